"""The Krylov methods beside SciPy's, and on inputs that only Python can give."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import bsrsolve
from problems import random_array, residual

METHODS = [
    "tfqmr",
    "gmres",
    "fgmres",
    "gcr",
    "bicgstab",
    "cgs",
    "cg",
    "cocg",
    "qmr",
    "bicg",
    "direct",
    "auto",
]


def convection(side, dtype):
    line = sp.diags_array([-1.3, 2.02, -0.7], offsets=[-1, 0, 1], shape=(side, side))
    shift = 0.1j if np.dtype(dtype).kind == "c" else 0
    return sp.csr_array(sp.kronsum(line, line) + shift * sp.eye_array(side**2))


def scipy_count(method, a, b, **settings):
    calls = []
    _, info = method(a, b, rtol=1e-8, callback=calls.append, **settings)
    assert info == 0
    return len(calls)


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("restart", [10, 30, 200])
def test_gmres_counts_are_within_five_percent_of_scipys(rng, dtype, restart):
    a, b = convection(30, dtype), random_array(rng, 900, dtype)
    expected = scipy_count(sla.gmres, a, b, restart=restart, callback_type="pr_norm")
    for kind in ["triangular", "neumann", "cgs2"]:
        result = bsrsolve.solve(a, b, method="gmres", restart=restart, orthogonalisation=kind)
        assert residual(a, result.x, b) <= 1e-8
        assert result.iterations == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("method", ["cg", "bicg", "qmr"])
def test_counts_with_scipys_shadow_vector_are_scipys(rng, method):
    a = bsrsolve.gallery.poisson((20, 20)) if method == "cg" else convection(20, np.float64)
    b = random_array(rng, 400)
    expected = scipy_count(getattr(sla, method), a, b)
    assert bsrsolve.solve(a, b, method=method).iterations == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_odd_arrays_and_a_complex_right_side_are_solved(rng, method):
    clean = bsrsolve.gallery.poisson((5, 4))
    a = sp.csr_array(clean, dtype=np.int16)
    a.indices, a.indptr = a.indices.astype(np.int64), a.indptr.astype(np.int64)
    b = random_array(rng, (40, 4), np.complex128)[::2, ::2]
    b.flags.writeable = a.data.flags.writeable = False
    x = bsrsolve.solve(a, b, method=method, rtol=1e-8).x
    assert x.dtype == np.complex128
    assert residual(clean, x, b) <= 1e-8
