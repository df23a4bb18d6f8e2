"""`solve`, `Solver` and the result."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from problems import (
    DTYPES,
    dense,
    dominant,
    random_array,
    random_blocks,
    residual,
    scalar_mask,
    solve_views,
    truncated,
)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("columns", [(), (1,), (5,)])
def test_conformance_of_a_dense_solve(rng, device, dtype, columns):
    a, b = dominant(rng, 8, 2, dtype), random_array(rng, (16, *columns), dtype)
    result = bsrsolve.solve(a, b, method="tfqmr", device=device)
    assert (type(result.x), result.x.shape, result.x.dtype) == (np.ndarray, b.shape, dtype)
    assert residual(a, result.x, b) <= (1e-8 if np.finfo(dtype).bits == 64 else 1e-5)
    assert_allclose(result.residuals.max(), residual(a, result.x, b), rtol=1e-3, atol=1e-15)


@pytest.mark.parametrize("dtype", DTYPES)
def test_conformance_on_a_pattern(rng, device, dtype):
    a, b, pattern = truncated(rng, dtype=dtype)
    x = bsrsolve.solve(a, b, pattern=pattern, device=device).x
    assert (type(x), x.blocksize, x.dtype, len(x.data)) == (sp.bsr_array, (3, 2), dtype, pattern.sum())
    assert_allclose(x.toarray(), solve_views(a, b, pattern), atol=1e3 * np.finfo(dtype).eps ** 0.7)


@pytest.mark.parametrize("seed", range(12))
def test_any_block_shape_multiplies_and_solves(seed):
    rng = np.random.default_rng(seed)
    n, m, columns = rng.integers(1, 7, 3)
    a, b, pattern = truncated(rng, 10, columns, n, m, DTYPES[1 + 2 * (seed % 2)])
    solver = bsrsolve.Solver(a, pattern=sp.csr_array(pattern), rtol=1e-11)
    x = random_blocks(rng, pattern, (n, m), a.dtype)
    expected = (a @ x.toarray()) * scalar_mask(pattern, x.shape)
    assert_allclose(solver.multiply(x).toarray(), expected, atol=1e-11)
    assert residual(a, solver.solve(b).x, b, pattern) <= 1e-11


def test_the_result_describes_the_solve(rng):
    result = bsrsolve.solve(dominant(rng, 30), random_array(rng, (30, 2)), method="tfqmr", device="cpu")
    assert result.converged is True
    assert result.status == ["converged"] * 2 == [bsrsolve.Status.CONVERGED] * 2
    assert (result.method, result.device, result.failure) == ("tfqmr", "cpu", None)
    assert len(result.history) == result.iterations + 1 > 1
    assert (result.history[0], result.history[-1]) == (1, result.residuals.max())
    assert sorted(result.timings) == ["setup", "solve"]
    assert f"converged: tfqmr on cpu, {result.iterations} iterations" in repr(result)


def test_an_unconverged_solve_raises_with_its_result(rng):
    a, b = dominant(rng, 30), random_array(rng, 30)
    with pytest.raises(bsrsolve.ConvergenceError, match=r"iteration limit.*raise maxiter") as caught:
        bsrsolve.solve(a, b, method="tfqmr", maxiter=1)
    unchecked = bsrsolve.solve(a, b, method="tfqmr", maxiter=1, check=False)
    assert (unchecked.converged, unchecked.iterations, unchecked.status) == (False, 1, ["iteration_limit"])
    assert "not converged (1 iteration_limit)" in repr(unchecked)
    # A process pool sends exceptions by pickle.
    assert_array_equal(pickle.loads(pickle.dumps(caught.value)).result.x, unchecked.x)


def test_update_takes_new_values_and_keeps_the_old_after_bad_ones(rng):
    a, b, pattern = truncated(rng)
    solver = bsrsolve.Solver(a, pattern=pattern, rtol=1e-12)
    first = solver.solve(b).x.toarray()
    solver.update((2 * a).tocsr())
    with pytest.raises(ValueError, match="NaN"):
        solver.update(np.nan * a)
    with pytest.raises(ValueError, match="outside the pattern"):
        solver.update(np.ones(a.shape))
    with pytest.raises(ValueError, match="had"):
        solver.update(sp.eye_array(3))
    assert_allclose(solver.solve(b).x.toarray(), first / 2, atol=1e-11)


def test_a_kept_solver_widens_its_arithmetic(rng):
    a = dominant(rng, 10, 2, np.float32)
    kept = a.copy()
    solver = bsrsolve.Solver(kept)
    kept.data[:] = 0
    for scale in [None, 2, np.complex64(1j)]:
        current = a if scale is None else scale * a
        if scale is not None:
            solver.update(current)
        for dtype in [*DTYPES, np.float32]:
            b = random_array(rng, 20, dtype)
            x = solver.solve(b).x
            assert x.dtype == solver.multiply(b).dtype == np.result_type(current.dtype, dtype)
            assert residual(current, x, b) <= (1e-8 if np.finfo(dtype).bits == 64 else 1e-5)


def test_results_share_nothing_with_the_solver(rng):
    a, b, pattern = truncated(rng)
    solver = bsrsolve.Solver(a, pattern=pattern)
    first = solver.solve(b).x
    expected = first.toarray()
    first.indices[:], first.data[:] = 0, 0
    assert_array_equal(solver.solve(b).x.toarray(), expected)


@pytest.mark.parametrize("with_pattern", [True, False])
def test_diagonal_only_returns_the_blocks_where_b_has_them(rng, with_pattern):
    a, b, pattern = truncated(rng)
    pattern |= not with_pattern
    x = bsrsolve.solve(a, b, pattern=pattern if with_pattern else None, diagonal_only=True, rtol=1e-12).x
    assert len(x.data) == 3
    assert_allclose(x.toarray(), solve_views(a, b, pattern) * (dense(b) != 0), atol=1e-11)


def test_warm_start_begins_at_the_last_solution(rng):
    a, b, pattern = truncated(rng)
    solver = bsrsolve.Solver(a, pattern=pattern, method="tfqmr", warm_start=True)
    assert solver.solve(b).iterations > 0 == solver.solve(b).iterations


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "newton"}, ValueError, "method.*newton.*tfqmr"),
        ({"method": 3}, TypeError, "method"),
        ({"preconditioner": "magic"}, ValueError, "preconditioner.*magic"),
        ({"rtol": -1}, ValueError, "rtol"),
        ({"rtol": float("nan")}, ValueError, "rtol"),
        ({"rtol": "tight"}, TypeError, "rtol"),
        ({"maxiter": -1}, ValueError, "maxiter"),
        ({"maxiter": 2.5}, TypeError, "maxiter"),
        ({"threads": 0}, ValueError, "threads"),
        ({"device": "tpu"}, ValueError, "device"),
        ({"restart": object()}, TypeError, "restart"),
        ({"tol": 1e-6}, TypeError, "tol: is no option"),
        ({"tol": None}, TypeError, "tol: is no option"),
        ({"block_size": 2}, ValueError, "block_size: is 2"),
        ({"callback": 1}, TypeError, "callback"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        bsrsolve.solve(np.eye(3), np.ones(3), **options)


def test_options_may_be_numpy_scalars(rng):
    options = {"rtol": np.float32(0), "maxiter": np.int64(2), "restart": 1e1, "warm_start": np.True_}
    assert (
        bsrsolve.solve(dominant(rng, 30), np.ones(30), method="tfqmr", check=False, **options).iterations == 2
    )


@pytest.mark.parametrize("method", ["qmr", "bicg"])
def test_a_dual_solve_corrects_its_functional(rng, method):
    a, b, pattern = truncated(rng, rows=20)
    g = random_blocks(rng, pattern, (3, 2), complex)
    both = bsrsolve.Solver(a, pattern, method, rtol=1e-5).solve_dual(b, g)
    assert residual(a, both.primal.x, b, pattern) <= 1e-5 >= residual(a.T, both.dual.x, g, pattern)
    assert_allclose(both.functionals, (dense(g) * solve_views(a, b, pattern)).sum(axis=0), atol=1e-9)
    with pytest.raises(bsrsolve.ConvergenceError, match="the primal solve: "):
        bsrsolve.Solver(a, pattern, method, maxiter=1).solve_dual(b, g)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(40,), (40, 1), (40, 3)])
def test_the_short_way_of_a_small_system_gives_what_a_solver_does(rng, dtype, shape):
    a, b = dominant(rng, 40, dtype=dtype).tocsr(), random_array(rng, shape, dtype)
    a.indices, a.indptr = a.indices.astype("i4"), a.indptr.astype("i4")
    for options in [{}, {"method": "gmres", "rtol": 1e-3}]:
        once, kept = bsrsolve.solve(a, b, **options), copy.copy(bsrsolve.Solver(a, **options)).solve(b)
        assert_array_equal(once.x, kept.x, strict=True)
        assert (once.status, once.method, once.iterations) == (kept.status, kept.method, kept.iterations)
