"""Hidden symmetry halves the factors' work, and never changes an answer."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import bsrsolve
from problems import random_array

N, SIDE = 6, 7
ATOMS = SIDE**3


def scattering(rng, is_diagonal, on_the_right=False):
    """A = T G − 1 or G T − 1 with a complex symmetric G, and T's blocks."""
    g = sp.bsr_array(sp.kron(bsrsolve.gallery.poisson((SIDE,) * 3), np.ones((N, N))), blocksize=(N, N))
    g.data = 0.04 * random_array(rng, g.data.shape, complex)
    t = np.eye(N) + 0.1 * random_array(rng, (ATOMS, N, N), complex)
    weights = np.logspace(0, -3, N)
    t = (t + t.transpose(0, 2, 1)) * np.outer(weights, weights) * (np.eye(N) if is_diagonal else 1)
    g, blocks = g + g.T, sp.block_diag(t)
    a = (g @ blocks if on_the_right else blocks @ g) - sp.eye_array(N * ATOMS)
    return sp.bsr_array(a, blocksize=(N, N)), t


def work(a, b, **options):
    """The operations of a solve, which has to be right."""
    result = bsrsolve.solve(a, b, method="direct", rtol=1e-11, device="cpu", **options)
    oriented = {"N": a, "T": a.T, "H": a.T.conj()}[options.get("transpose", "N")]
    assert np.linalg.norm(oriented @ result.x - b) <= 1e-11 * np.linalg.norm(b) and result.iterations <= 3
    return result.flops


def with_phases(rng, a):
    return sp.bsr_array((a.data * np.exp(1j * rng.random((len(a.data), 1, 1))), a.indices, a.indptr))


@pytest.mark.parametrize("transpose", ["N", "T", "H"])
@pytest.mark.parametrize("on_the_right", [False, True])
def test_a_diagonal_scaling_is_found(rng, transpose, on_the_right):
    a, b = scattering(rng, True, on_the_right)[0], random_array(rng, N * ATOMS, complex)
    general = work(with_phases(rng, a), b, transpose=transpose)
    assert work(a, b, transpose=transpose) < 0.75 * general
    assert work(a.tocsr(), b, transpose=transpose) < 0.75 * general


@pytest.mark.parametrize("on_the_right", [False, True])
def test_full_blocks_are_taken_from_the_option(rng, on_the_right):
    (a, t), b = scattering(rng, False, on_the_right), random_array(rng, N * ATOMS, complex)
    general = work(a, b)
    assert work(a, b, symmetriser=t) < 0.75 * general
    assert work(a, b, symmetriser=sp.block_diag(t)) < 0.75 * general
    assert work(a, b, symmetriser=t[::-1]) == work(a, b, symmetriser=0 * t) == general


def test_full_blocks_are_taken_from_b_where_every_atom_is_a_source(rng):
    a, t = scattering(rng, False)
    pattern = sp.lil_array(sp.eye_array(ATOMS))
    pattern[:, 0] = 1
    b = sp.bsr_array(sp.block_diag(t), blocksize=(N, N))
    found, plain = (bsrsolve.solve(a, side, pattern, "direct", device="cpu") for side in (b, abs(b)))
    assert found.flops < 0.85 * plain.flops
    assert_allclose(a @ found.x.tocsc()[:, :N].toarray(), b.tocsc()[:, :N].toarray(), atol=1e-7)


def test_each_update_is_judged_anew(rng):
    (a, t), (other, other_t) = scattering(rng, False), scattering(rng, False)
    b, solver = (
        random_array(rng, N * ATOMS, complex),
        bsrsolve.Solver(a, method="direct", symmetriser=t, device="cpu"),
    )
    flops = []
    for matrix, hint in [(a, None), (with_phases(rng, a), None), (other, None), (other, other_t)]:
        solver.update(matrix, symmetriser=hint)
        result = solver.solve(b)
        assert np.linalg.norm(matrix @ result.x - b) <= 1e-8 * np.linalg.norm(b)
        flops.append(result.flops)
    assert max(flops[0], flops[3]) < 0.75 * min(flops[1], flops[2])
    with pytest.raises(ValueError, match="symmetriser: has shape"):
        solver.update(a, symmetriser=t[1:])


@pytest.mark.parametrize("spoilt", [1, 30, 3000])
def test_an_asymmetry_that_the_sample_misses_is_repaired(rng, spoilt):
    a, b = scattering(rng, True)[0], random_array(rng, N * ATOMS, complex)
    a.data[rng.integers(len(a.data) // 2, len(a.data), spoilt), 1, 2] += 0.5
    x = bsrsolve.solve(a, b, method="direct", rtol=1e-11).x
    assert np.linalg.norm(a @ x - b) <= 1e-11 * np.linalg.norm(b)


def test_what_follows_from_the_factors_is_that_of_a_itself(rng):
    a = scattering(rng, True)[0]
    solver, fresh = (bsrsolve.Solver(a, method="direct", factor_precision="double") for _ in range(2))
    solver.solve(np.ones(N * ATOMS))
    assert_allclose(solver.slogdet(), fresh.slogdet(), atol=1e-9)
    assert_allclose((a @ solver.selected_inverse()).diagonal(), 1, atol=1e-9)


@pytest.mark.parametrize("rtol", [1e-4, 1e-6])
def test_rounded_factors_do_not_stop_at_the_edge(rng, rtol):
    a, b = scattering(rng, False)[0], random_array(rng, N * ATOMS, complex)
    x = bsrsolve.solve(a, b, method="direct", factor_precision="single", rtol=rtol).x
    assert np.linalg.norm(a @ x - b) <= 1e-11 * np.linalg.norm(b)
