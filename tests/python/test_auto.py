"""What `auto` chooses. Its choices count operations, never time."""

import numpy as np
import pytest
import scipy.sparse as sp

import bsrsolve
from bsrsolve.gallery import poisson
from problems import residual


def choice(a, **options):
    b = np.random.default_rng(0).random(a.shape[0])
    result = bsrsolve.solve(a, b, **options)
    assert residual(a, result.x, b) <= 1e-8
    return result.method, result.preconditioner


def test_a_scalar_problem_in_blocks_is_seen_through():
    a = sp.csr_array(poisson((24, 24, 24)))
    assert choice(a) == choice(a.tobsr((4, 4))) == ("cg", "amg")


def test_an_update_may_fill_the_zeros_of_the_blocks(rng):
    a = sp.csr_array(poisson((12, 12))).tobsr((4, 4))
    solver = bsrsolve.Solver(a)
    for noise in [0, 0.1, 0]:
        filled = sp.bsr_array((a.data + noise * rng.random(a.data.shape), a.indices, a.indptr))
        solver.update(filled)
        assert residual(filled, solver.solve(np.ones(144)).x, np.ones(144)) <= 1e-8


def test_jacobi_is_enough_on_a_network(rng):
    n = 20_000
    newer = np.repeat(np.arange(1, n), 3)
    edges = sp.coo_array(
        (np.ones(newer.size), (newer, (newer * rng.random(newer.size) ** 2).astype(int))), (n, n)
    )
    assert choice(sp.csgraph.laplacian(edges + edges.T) + 0.01 * sp.eye_array(n)) == ("cg", "jacobi")


def test_no_incomplete_factors_where_they_cost_as_much_as_complete_ones(rng):
    edge = sp.csr_array(np.ones((1, 9999)))
    arrow = sp.block_array([[sp.csr_array([[1e4]]), edge], [edge.T, 4 * sp.eye_array(9999)]])
    for a in [arrow, rng.random((300, 300)) + 10 * np.eye(300)]:
        assert choice(a)[1] in (None, "jacobi")


def test_a_complex_symmetric_matrix_gets_one_product_an_iteration():
    assert choice(poisson((24, 24, 24)) + 0.01j * sp.eye_array(24**3)) == ("cocg", "amg")


def test_a_shift_below_the_lowest_mode_leaves_a_diffusion_problem():
    lowest = 3 * (np.pi / 25) ** 2
    assert choice(poisson((24, 24, 24)) - 0.2 * lowest * sp.eye_array(24**3)) == ("cg", "amg")
    assert choice(poisson((24, 24, 24)) - 3 * lowest * sp.eye_array(24**3))[1] != "amg"


def test_an_indefinite_matrix_is_factored_at_once():
    a = poisson((60, 60)) - 0.3 * sp.eye_array(3600)
    assert (
        bsrsolve.solve(a, np.ones(3600)).iterations
        == bsrsolve.solve(a, np.ones(3600), method="direct").iterations
    )


@pytest.mark.parametrize("updates", [False, True])
def test_a_kept_solver_does_not_repeat_a_lost_trial(updates):
    problem = bsrsolve.gallery.kkr(sources=1, atoms=555, lmax=1, energy=bsrsolve.gallery.HARD_ENERGY)
    solver = bsrsolve.Solver(problem.A, problem.pattern, rtol=1e-3)
    first = solver.solve(problem.B)
    if updates:
        solver.update(1.01 * problem.A)
    second = solver.solve(problem.B)
    assert first.method == second.method == "direct"
    assert second.iterations <= 2 < first.iterations
