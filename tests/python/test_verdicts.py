"""A small residual must not hide a wrong x, and a failure must be one."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import MatrixRankWarning, spsolve

import bsrsolve
from bsrsolve.gallery import poisson
from problems import residual


def penalised(side, penalty):
    """One edge of a square is held at one."""
    b = np.where(np.arange(side**2) < side, penalty, 0)
    return sp.csr_array(poisson((side, side)) + sp.diags_array(b)), b


@pytest.mark.parametrize("penalty", [1e10, 1e30])
@pytest.mark.parametrize("options", [{}, {"method": "direct", "block_size": 2}, {"preconditioner": "amg"}])
def test_a_penalty_does_not_hide_the_other_equations(penalty, options):
    a, b = penalised(30, penalty)
    assert_allclose(bsrsolve.solve(a, b, **options).x, spsolve(a, b), atol=1e-6)
    assert_allclose(bsrsolve.linalg.spsolve(a.tobsr((2, 2)), b), spsolve(a, b), atol=1e-10)


def test_a_named_method_warns_of_a_penalty():
    with pytest.warns(bsrsolve.AccuracyWarning, match="rows of A differ"):
        assert bsrsolve.solve(*penalised(30, 1e30), method="gmres").converged


@pytest.mark.parametrize(("rows", "columns"), [(14, 0), (0, 100), (8, 8)])
def test_wild_units_leave_a_regular_matrix_regular(rng, rows, columns):
    left, right = (10 ** rng.uniform(-digits, digits, 100) for digits in (rows, columns))
    a, x = sp.diags_array(left) @ poisson((10, 10)) @ sp.diags_array(right), rng.uniform(1, 2, 100)
    assert_allclose(bsrsolve.linalg.spsolve(a, a @ (x / right)) * right, x, rtol=1e-8)


def test_a_system_without_a_solution_is_called_singular():
    a, b = sp.csr_array(np.diag([1.0, 0.0])), np.array([1.0, 1e-4])
    with pytest.warns(MatrixRankWarning):
        bsrsolve.linalg.spsolve(a, b)
    result = bsrsolve.solve(a, b, check=False)
    assert result.status == ["singular"] and result.condition > 1e15


@pytest.mark.parametrize("a", [poisson((100, 100)).astype("f4"), poisson((300,)) @ poisson((300,))])
def test_only_the_default_tolerance_accepts_what_rounding_allows(a):
    b = np.ones(a.shape[0], a.dtype)
    with pytest.warns(bsrsolve.AccuracyWarning, match="residual"):
        result = bsrsolve.solve(a, b)
    assert result.accepted and not result.converged
    assert_allclose(result.x, spsolve(sp.csr_array(a, dtype=float), b.astype(float)), rtol=1e-3)
    with pytest.raises(bsrsolve.ConvergenceError):
        bsrsolve.solve(a, b, rtol=residual(a, result.x, b) / 100)


def test_a_refused_update_keeps_the_old_matrix():
    solver = bsrsolve.Solver(sp.diags_array([1.0, 2, 4]), method="cg", preconditioner="jacobi")
    with pytest.raises(ValueError, match=r"singular|zero"):
        solver.update(sp.csr_array(([7.0, 0, 9], [0, 1, 2], [0, 1, 2, 3])))
    assert_allclose(solver.solve(np.array([1.0, 2, 4])).x, 1)
