"""Operators as A and as preconditioners, and the library's preconditioners as operators."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from numpy.testing import assert_allclose

import bsrsolve
from problems import DTYPES, dense, dominant, random_array, residual, solve_views, truncated


def on_vectors_only(a):
    def apply(x):
        assert x.ndim == 1
        return a @ x

    return apply


FORMS = {
    "function": on_vectors_only,
    "matvec": lambda a: spla.LinearOperator(a.shape, on_vectors_only(a), dtype=a.dtype),
    "matmat": spla.aslinearoperator,
    "Operator": lambda a: bsrsolve.Operator(a.__matmul__, a.shape[0], a.dtype),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("a_type", DTYPES)
@pytest.mark.parametrize("b_type", DTYPES)
def test_an_operator_serves_as_a(rng, form, a_type, b_type):
    a, b = dominant(rng, 12, 1, a_type), random_array(rng, (12, 3), b_type)
    x = bsrsolve.solve(FORMS[form](a), b).x
    assert x.dtype == np.result_type(a_type, b_type)
    assert residual(a, x, b) <= (1e-8 if np.finfo(x.dtype).bits == 64 else 1.1e-5)


@pytest.mark.parametrize("form", [*FORMS, "sparse", "dense"])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_an_operator_serves_as_preconditioner(rng, form, dtype):
    a, b = dominant(rng, 12), random_array(rng, (12, 3))
    inverse = np.linalg.inv(dense(a)) * (1j if dtype is np.complex128 else 1)
    given = {**FORMS, "sparse": sp.coo_array, "dense": np.asarray}[form](inverse)
    result = bsrsolve.solve(a, b, method="gmres", preconditioner=given)
    assert result.iterations == 1
    assert residual(a, result.x, b) <= 1e-8


def test_conformance_of_an_operator_on_a_pattern(rng, device):
    a, b, pattern = truncated(rng)
    x = bsrsolve.solve(spla.aslinearoperator(a), b, pattern, rtol=1e-12, device=device).x
    assert x.blocksize == (3, 2)
    assert_allclose(x.toarray(), solve_views(a, b, pattern), atol=1e-11)


def test_a_kept_solver_widens_its_operator(rng):
    a, b = dominant(rng, 12, 1, np.float32), random_array(rng, 12, complex)
    solver = bsrsolve.Solver(spla.aslinearoperator(a), rtol=1e-12)
    assert residual(a, solver.solve(b).x, b) <= 1e-12
    with pytest.raises(ValueError, match="only a stored matrix"):
        solver.update(a)


@pytest.mark.parametrize("method", ["qmr", "bicg"])
def test_the_transpose_comes_from_rmatvec(rng, method):
    a, b = dominant(rng, 40, 1, complex), random_array(rng, 40, complex)
    stored, free = (bsrsolve.solve(given, b, method=method) for given in (a, spla.aslinearoperator(a)))
    assert_allclose(free.history[:5], stored.history[:5])
    with pytest.raises(ValueError, match="transpose"):
        bsrsolve.solve(a.__matmul__, b, method=method)


def test_a_varying_preconditioner_gets_a_flexible_method():
    a, b = bsrsolve.gallery.poisson((12, 12)), np.ones(144)
    inner = bsrsolve.Solver(a, method="gmres", maxiter=4, check=False)
    varying = bsrsolve.Operator(lambda r: inner.solve(r).x, 144, varying=True)
    result = bsrsolve.solve(a, b, method="gmres", preconditioner=varying)
    assert result.method == "fgmres"
    assert residual(a, result.x, b) <= 1e-8


def test_an_operator_may_change_keep_and_reuse_its_arrays(rng):
    kept, reused, b = [], np.zeros(5), random_array(rng, (5, 2))

    def double(x):
        kept.append(x)
        reused[:], x[:] = 2 * x, np.nan
        return reused

    assert_allclose(bsrsolve.solve(double, b).x, b / 2)
    assert np.isnan(kept).all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"A": bsrsolve.Operator(lambda x: x[:2], 3)}, ValueError, "A: returned shape"),
        ({"A": lambda x: x[:2]}, ValueError, "A: returned shape"),
        ({"A": lambda x: None}, TypeError, "the result of A"),
        ({"A": bsrsolve.Operator(lambda x: 1j * x, 3)}, TypeError, "A: returned complex values"),
        ({"A": spla.aslinearoperator(np.ones((3, 2)))}, ValueError, "A: must be square"),
        ({"A": lambda x: x, "method": "direct"}, ValueError, "operator"),
        ({"A": lambda x: x, "preconditioner": "ilu"}, ValueError, "operator"),
        ({"preconditioner": np.eye(4)}, ValueError, "preconditioner: has 4 rows"),
        ({"preconditioner": 3}, TypeError, "preconditioner: must be"),
        ({"preconditioner": bsrsolve.Ilu}, TypeError, r"Ilu\(\)"),
        ({"preconditioner": bsrsolve.Ilu(level=-1)}, ValueError, "level"),
    ],
)
def test_bad_operators_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        bsrsolve.solve(**{"A": np.eye(3), "B": np.ones(3), **arguments})


def test_an_operator_that_returns_nan_gives_a_finite_x():
    result = bsrsolve.solve(lambda x: np.nan * x, np.ones(3), check=False)
    assert (result.converged, np.isfinite(result.x).all()) == (False, True)


EVERY_FIELD = [
    bsrsolve.Jacobi(blocks=False, precision="half"),
    bsrsolve.Neumann(degree=2, blocks=True, precision="single"),
    bsrsolve.Chebyshev(degree=4, ratio=20.5, blocks=False, precision="double"),
    bsrsolve.Ilu(level=1, sweeps=3, scaling="ruiz", amd=True, subdomains=2, overlap=1, blocks=False),
    bsrsolve.Ilu(drop_tolerance=1e-3, fill=20, precision="single"),
    bsrsolve.Schur(degree=1, precision="double"),
]


@pytest.mark.parametrize("options", EVERY_FIELD, ids=repr)
def test_options_objects_reach_their_preconditioner(rng, options):
    a, b = bsrsolve.gallery.poisson((12, 12)).tobsr((2, 2)), random_array(rng, 144)
    given, default = (bsrsolve.solve(a, b, method="gmres", preconditioner=p) for p in (options, options.name))
    assert given.preconditioner.startswith(options.name)
    assert residual(a, given.x, b) <= 1e-8
    assert not np.array_equal(given.history, default.history)
    assert vars(eval(repr(options), vars(bsrsolve))) == dataclasses.asdict(options)


@pytest.mark.parametrize("name", ["cg", "gmres", "bicgstab", "bicg"])
def test_a_preconditioner_speeds_up_scipys_solvers(rng, name):
    a, b, counts = bsrsolve.gallery.poisson((20, 20)), random_array(rng, 400, complex), []
    keywords = {"callback_type": "pr_norm"} if name == "gmres" else {}
    for m in [None, bsrsolve.Preconditioner(a, bsrsolve.Ilu(level=2))]:
        steps = []
        x, _ = getattr(spla, name)(a, b, M=m, callback=steps.append, **keywords)
        assert residual(a, x, b) <= 1e-5
        counts.append(len(steps))
    assert counts[1] < counts[0] / 2


def test_a_preconditioner_applies_the_inverse_and_follows_updates(rng):
    a, r = dominant(rng, 5, 3, complex), random_array(rng, (15, 2), complex)
    inverse = np.linalg.inv(dense(a) * np.kron(np.eye(5), np.ones((3, 3))))
    m = bsrsolve.Preconditioner(a, "jacobi")
    assert_allclose(m @ r, inverse @ r)
    assert_allclose(m.H @ r[:, 0], inverse.conj().T @ r[:, 0])
    m.update(2 * a)
    assert_allclose(m @ r[:, 0], inverse @ r[:, 0] / 2)
    assert "jacobi" in str(m).lower()


@pytest.mark.parametrize(("energy", "dtype"), [(-1, np.float32), (-1 + 0.5j, np.complex128)])
def test_conformance_of_the_stencil(rng, device, energy, dtype):
    cubes = [[0, 0, 0], [1, 0, 0]]
    a = bsrsolve.Helmholtz(cubes, 0.5, energy, order=2, dtype=np.finfo(dtype).dtype)
    # The grid's fastest index is the last of `poisson`, and the first within a cube.
    order = np.arange(128).reshape(4, 4, 2, 4).transpose(2, 0, 1, 3).ravel()
    expected = (2 * bsrsolve.gallery.poisson((4, 4, 8)).toarray() - energy * np.eye(128))[
        np.ix_(order, order)
    ]
    assert_allclose(a.tobsr().toarray(), expected)
    b = random_array(rng, (128, 2), dtype)
    x = bsrsolve.solve(a, b, method="cocg", rtol=1e-4, device=device).x
    assert (x.dtype, a.tobsr().dtype) == (dtype, dtype)
    assert residual(expected, x, b) <= 1e-4


def test_the_stencils_green_function_decays_as_the_analytic_one():
    problem = bsrsolve.gallery.helmholtz(radius=12, spacing=0.5, energy=-0.5)
    x = bsrsolve.solve(problem.A, problem.B, problem.pattern, "cg", rtol=1e-6).x
    corner = x.data[problem.A.cubes.tolist().index([1, 1, 0]), 0, 0]
    distance = 0.5 * np.hypot(4, 4)
    assert_allclose(corner, np.exp(-distance) / (2 * np.pi * distance), rtol=0.02)


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"cubes": [[0.5, 0, 0]]}, TypeError),
        ({"cubes": [0, 0, 0]}, ValueError),
        ({"cubes": [[2**40, 0, 0]]}, ValueError),
        ({"cubes": [[0, 0, 0]] * 2}, ValueError),
        ({"spacing": 0}, ValueError),
        ({"energy": "low"}, TypeError),
        ({"order": 3}, ValueError),
    ],
)
def test_a_bad_stencil_is_named(arguments, error):
    with pytest.raises(error, match=next(iter(arguments))):
        bsrsolve.Helmholtz(**{"cubes": [[0, 0, 0]], "spacing": 1, "energy": 0, **arguments})
