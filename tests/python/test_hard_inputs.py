"""Small inputs on which other solvers have failed, as a Python user meets them."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from problems import dominant, random_array, residual, truncated

KRYLOV = ["tfqmr", "gmres", "fgmres", "gcr", "bicgstab", "cgs", "cg", "cocg", "qmr", "bicg"]
every_method = pytest.mark.parametrize("method", ["auto", "direct", *KRYLOV])


@pytest.fixture
def a():
    """Real, symmetric and definite, so that every method applies."""
    return bsrsolve.gallery.poisson((5, 6))


@every_method
def test_a_start_that_solves_the_system_is_kept(a, rng, method):
    x0 = random_array(rng, 30)
    result = bsrsolve.solve(a, a @ x0, x0=x0, method=method)
    assert result.iterations == 0
    assert_array_equal(result.x, x0)


@every_method
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_each_column_has_its_own_scale(a, rng, method, scale):
    b = random_array(rng, (30, 4), complex) * [1, 0, 1e12, scale]
    result = bsrsolve.solve(scale * a, b, x0=np.outer(np.ones(30), [0, 1, 0, 0]), method=method)
    assert residual(scale * a, result.x, b) <= 1e-8
    assert not result.x[:, 1].any()


@pytest.mark.parametrize("method", KRYLOV)
@pytest.mark.parametrize("maxiter", [0, 1, 3])
def test_maxiter_is_met_exactly(method, maxiter):
    a, b = scipy.linalg.hilbert(48), np.ones(48)
    result = bsrsolve.solve(a, b, method=method, maxiter=maxiter, restart=2, check=False)
    assert (result.status, result.iterations) == (["iteration_limit"], maxiter)
    assert_allclose(result.residuals, residual(a, result.x, b))


@every_method
@pytest.mark.parametrize("diagonal", [[2, 2, 2, 2], [1, 3, 1, 3]])
def test_an_exhausted_krylov_space_is_no_breakdown(method, diagonal):
    assert_allclose(bsrsolve.solve(np.diag(diagonal), np.ones(4), method=method).x, np.divide(1, diagonal))


@every_method
def test_a_zero_diagonal_gives_no_nan(method):
    result = bsrsolve.solve([[0, 1], [1, 0]], [1, 0], method=method, check=False)
    if method in ("cg", "cocg") and not result.converged:
        assert result.status == ["breakdown"]
        assert np.isfinite(result.x).all()
    else:
        assert_allclose(result.x, [0, 1], atol=1e-8)


@every_method
def test_a_singular_system_has_a_named_cause(method):
    with pytest.raises(bsrsolve.ConvergenceError) as caught:
        bsrsolve.solve(np.diag([1, 0]), [1, 1], method=method)
    assert caught.value.result.status[0] in ("singular", "stagnation", "breakdown")
    assert residual(np.diag([1, 0]), caught.value.result.x, [1, 1]) <= 1


@pytest.mark.parametrize("method", KRYLOV)
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_scale_of_a_preconditioner_does_not_matter(a, rng, method, scale):
    b = random_array(rng, 30)
    assert (
        residual(a, bsrsolve.solve(a, b, method=method, preconditioner=scale * sp.eye_array(30)).x, b) <= 1e-8
    )


def test_stagnation_is_visible():
    shift = np.roll(np.eye(25), 1, axis=0)
    with pytest.raises(bsrsolve.ConvergenceError, match="stagnation"):
        bsrsolve.solve(shift, np.eye(25)[0], method="gmres", restart=24)


@every_method
def test_a_tolerance_beyond_single_precision_stagnates(rng, method):
    a, b = bsrsolve.gallery.poisson((150,)).astype(np.float32), random_array(rng, 150, np.float32)
    result = bsrsolve.solve(a, b, method=method, rtol=1e-9, restart=150, maxiter=20_000, check=False)
    assert (result.status, result.iterations < 3000) == (["stagnation"], True)
    assert_allclose(result.residuals, residual(a, result.x, b), rtol=1e-3)


@every_method
@pytest.mark.filterwarnings("ignore::bsrsolve.AccuracyWarning")
@pytest.mark.parametrize("name", ["west0479.mtx", "fs_183_6.rua"])
def test_no_success_that_the_true_residual_denies(shared, method, name):
    a = bsrsolve.read_matrix(shared / "data" / "matrices" / name)
    b = a @ np.ones(a.shape[0])
    result = bsrsolve.solve(a, b, method=method, rtol=1e-12, maxiter=500, check=False)
    assert residual(a, result.x, b) <= (1.01e-12 if result.converged else 1)


@pytest.mark.parametrize("preconditioner", ["jacobi", "ilu"])
def test_a_missing_diagonal_block_is_named(preconditioner):
    with pytest.raises(ValueError, match="row 1"):
        bsrsolve.solve(
            sp.csr_array(np.diag([1.0, 0, 1])), np.ones(3), method="gmres", preconditioner=preconditioner
        )


@pytest.mark.parametrize(
    ("method", "preconditioner"), [("direct", None), ("gmres", "ilu"), ("gmres", "jacobi")]
)
def test_an_update_reaches_factors_and_preconditioners(rng, method, preconditioner):
    a, b = dominant(rng, 12, 2), random_array(rng, 24)
    solver = bsrsolve.Solver(a, method=method, preconditioner=preconditioner)
    first = solver.solve(b)
    solver.update(2 * a)
    second = solver.solve(b)
    assert_allclose(second.x, first.x / 2, atol=1e-12)
    assert second.iterations == first.iterations


@pytest.mark.parametrize("method", ["auto", "direct", "tfqmr", "gmres"])
def test_the_bits_do_not_depend_on_the_threads(rng, method):
    a, b, pattern = truncated(rng, rows=80, columns=4, n=8, m=8)
    first, *others = (bsrsolve.solve(a, b, pattern, method, threads=count).x.data for count in [1, 1, 2, 3])
    for other in others:
        assert_array_equal(other, first)


def test_a_gpu_that_cannot_be_had_is_an_error():
    with pytest.raises(RuntimeError, match=r"(?i)cuda|gpu"):
        bsrsolve.solve(np.eye(2), np.ones(2), device="cuda:99")
