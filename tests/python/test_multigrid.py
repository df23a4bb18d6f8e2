"""Algebraic multigrid on finite-element problems, and as a preconditioner in SciPy's solvers."""

import re

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse.linalg

import bsrsolve
from bsrsolve import Amg, Maxwell, Stokes

pytest.importorskip("skfem")
import multigrid_problems as problems
from multigrid_problems import cycles, iterations


def test_poisson_has_a_lean_hierarchy_that_serves_scipy(rng):
    a = problems.poisson(32)
    b, steps, m = rng.random(a.shape[0]), [], bsrsolve.Preconditioner(a, "amg")
    x, _ = scipy.sparse.linalg.cg(a, b, M=m, rtol=1e-8, callback=steps.append)
    assert np.linalg.norm(b - a @ x) <= 2e-8 * np.linalg.norm(b)
    assert len(steps) <= 12
    levels = np.array(re.findall(r"^ +\d+ +(\d+) +(\d+) ", m.summary, re.MULTILINE), dtype=int)
    assert tuple(levels[0]) == (a.shape[0], a.nnz)
    complexity = levels[:, 1].sum() / a.nnz
    assert complexity < 1.5
    assert f"operator complexity {complexity:.2f}" in m.summary


@pytest.mark.parametrize(("coarsening", "keeps"), [("greedy", False), ("smoothed_aggregation", True)])
def test_an_update_keeps_aggregates_but_not_coarse_points(coarsening, keeps):
    def sizes(m):
        return re.findall(r"^ +\d+ +(\d+) ", m.summary, re.MULTILINE)

    first, second = problems.anisotropic(60, epsilon=0.9), problems.anisotropic(60)
    amg = bsrsolve.Amg(coarsening=coarsening)
    m = bsrsolve.Preconditioner(first, amg)
    before = sizes(m)
    m.update(second)
    fresh = sizes(bsrsolve.Preconditioner(second, amg))
    assert before != fresh
    assert sizes(m) == (before if keeps else fresh)


@pytest.mark.parametrize(
    ("build", "most"),
    [
        (lambda: problems.anisotropic(120), 25),
        (lambda: problems.jumps(25), 14),
        (lambda: problems.ball(4), 18),
    ],
    ids=["anisotropic", "jumps", "ball"],
)
def test_the_benchmark_problems_at_a_small_size(build, most):
    assert iterations(build(), "amg") <= most


def test_jacobi_steps_stand_in_for_triangular_solves_on_every_level():
    a = problems.jumps(30)
    exact, iterated = (iterations(a, Amg(smoother="ilu", ilu={"sweeps": steps})) for steps in ("none", 3))
    assert iterated <= 1.2 * exact


@pytest.mark.parametrize("angle", [0.0, 0.1])
def test_anisotropy_along_the_grid(angle):
    assert iterations(problems.anisotropic(100, angle=angle), "amg") <= 20


def test_blocks_that_only_store_a_scalar_problem_are_undone():
    a = problems.poisson(48, 2)
    assert iterations(a.tobsr((4, 4)), "amg") == iterations(a, "amg")


def test_a_singular_line_is_smoothed():
    step = problems.difference(999)
    assert iterations(0.3 * step.T @ step, Amg(smoother="line")) <= 5


@pytest.mark.parametrize("n", [30, 65, 131])
def test_scaled_aggregation_on_a_lattice(n):
    a, b = problems.pinned_lattice(n)
    assert iterations(a, Amg(coarsening="pairwise", dimension=2), b, "gcr", 1e-6) <= 11


def test_lines_make_up_for_a_coarsening_that_ignores_stretching():
    a = problems.stretched()
    assert cycles(a, Amg(smoother="line", presweeps=2), reduction=1e-30)[1] < 0.2
    blind = {"strength": 0.0, "aggressive_levels": 0, "presweeps": 2}
    assert cycles(a, Amg(smoother="line", **blind))[1] < 0.2 < cycles(a, Amg(**blind))[1]


@pytest.mark.parametrize("frequency", [50, 50e3])
def test_eddy_currents(frequency):
    a, b = problems.eddy_currents(64, frequency)
    assert iterations(a, "amg", b, "cocg", 1e-12) <= 15


def test_rigid_body_modes_in_blocks_or_scalars():
    a, modes = problems.elasticity(10)
    count = iterations(a, Amg(near_null_space=modes))
    assert count <= 14
    assert iterations(a.tocsr(), Amg(near_null_space=modes, block_size=3)) == count
    assert iterations(a, Amg(near_null_space=modes[:, :3])) > count
    # Modes that depend on the others add nothing and do no harm.
    assert iterations(a, Amg(near_null_space=np.hstack([modes, modes[:, :1] + modes[:, 4:5]]))) <= count + 1


@pytest.mark.parametrize(("quadratic", "most"), [(True, 15), (False, 11)])
@pytest.mark.parametrize("smoother", [None, "polynomial_gauss_seidel"])
def test_stokes_cavity(quadratic, most, smoother):
    a, b, labels = problems.cavity(24, quadratic)
    assert iterations(a, Stokes(labels=labels, smoother=smoother), b, "gcr", 1e-6) <= most


def test_stokes_takes_any_order_of_the_fields_and_either_sign_of_continuity():
    a, b, labels = problems.cavity(16, quadratic=True)
    usual = iterations(a, Stokes(labels=labels), b, "gcr", 1e-6)
    signs = np.where(labels == 2, -1.0, 1.0)
    order = np.argsort(np.concatenate([np.linspace(0, 1, count) for count in np.bincount(labels)]))
    mixed = problems.restricted(scipy.sparse.diags_array(signs) @ a, order)
    assert (
        iterations(mixed, Stokes(labels=2 - labels[order], pressure=0), (signs * b)[order], "gcr", 1e-6)
        <= usual + 1
    )


@pytest.mark.parametrize("smoother", [None, "polynomial_gauss_seidel"])
def test_the_edge_node_cycle_follows_the_coefficients(smoother):
    a, options = problems.square_maxwell(64), problems.edge_node_options(64)
    assert cycles(a, Maxwell(**options, smoother=smoother))[0] <= 26


def test_hybrid_smoothing_and_given_node_prolongations():
    a, grids = problems.square_maxwell(32, oscillating=False, jumping=False), [32, 16, 8, 4]
    edges = [problems.edge_prolongation(cells, 2) for cells in grids]
    nodes = [problems.node_prolongation(cells, 2) for cells in grids]
    finest, *coarse = (problems.grid_gradient(cells, 2) for cells in grids)
    assert cycles(a, Maxwell(gradient=finest, prolongations=edges, coarse_gradients=coarse))[0] <= 20
    assert cycles(a, Maxwell(gradient=finest, prolongations=edges, node_prolongations=nodes))[0] <= 20
    assert cycles(a, Amg(prolongations=edges))[1] > 0.8
    with pytest.raises(ValueError, match=r"coarse_gradients\.1: is missing"):
        bsrsolve.Preconditioner(a, Maxwell(gradient=finest, prolongations=edges, coarse_gradients=coarse[:1]))


@pytest.mark.parametrize(("beta", "iron"), [(1.0, 1.0), (1e-6, 1e3), (0.0, 1e3)])
def test_auxiliary_spaces_down_to_magnetostatics(beta, iron):
    a, gradient, points = problems.tetrahedral_maxwell(8, beta, iron)
    assert iterations(a, Maxwell(gradient=gradient, coordinates=points)) <= 15


def test_auxiliary_spaces_for_a_conductor_in_air():
    curl, gradient, points = problems.tetrahedral_maxwell(8, beta=0.0)
    mass = problems.tetrahedral_maxwell(8, beta=1.0)[0] - curl
    inside = scipy.sparse.diags_array(1.0 * (abs(gradient) @ points[:, 0] < 1))
    a = curl + 100j * inside @ mass @ inside
    assert iterations(a, Maxwell(gradient=gradient, coordinates=points), method="cocg") <= 25


@pytest.mark.parametrize(("sweeps", "published"), [(1, 0.790), (2, 0.624), (3, 0.493)])
def test_vertex_patches_reproduce_the_published_factors(sweeps, published):
    options = problems.vertex_patch_options(4, sweeps)
    assert cycles(problems.cube_maxwell(4), Amg(**options), reduction=1e-30)[1] == pytest.approx(
        published, abs=5e-4
    )


@pytest.mark.parametrize("seed", range(3))
def test_one_sided_dependence_does_not_stall_the_coarsening(seed):
    """Pressure in rock whose permeability varies by orders of magnitude, with harmonic means on the faces."""
    grid, rng = (24, 30, 20), np.random.default_rng(seed)
    field = scipy.ndimage.gaussian_filter(rng.standard_normal(grid), (2, 2, 0.5))
    resistance = np.exp(-3 * field / field.std()).ravel()
    a = scipy.sparse.diags_array((np.arange(field.size) < field[0].size) / resistance)
    for axis, weight in enumerate([1, 4, 100]):
        lines = [scipy.sparse.eye_array(points) for points in grid]
        lines[axis] = scipy.sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(grid[axis] - 1, grid[axis]))
        gradient = scipy.sparse.csr_array(problems.kron(*lines))
        a = a + gradient.T @ scipy.sparse.diags_array(2 * weight / (abs(gradient) @ resistance)) @ gradient
    solver, b = bsrsolve.Solver(a, method="cg", preconditioner="amg"), rng.standard_normal(field.size)
    result = solver.solve(b)
    assert np.linalg.norm(a @ result.x - b) <= 1e-8 * np.linalg.norm(b) and result.iterations <= 25
    assert float(re.findall(r"operator complexity (.*)", solver.describe_preconditioner())[0]) < 2.8
