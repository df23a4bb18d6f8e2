"""`splu`, `spilu`, `factorized` and `spsolve_triangular`."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as reference
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from bsrsolve import linalg
from problems import DTYPES, dominant, random_array, residual

both = pytest.mark.parametrize("factor", [linalg.splu, linalg.spilu])


def steps(a, factors):
    count, inverse = [], reference.LinearOperator(a.shape, factors.solve, dtype=a.dtype)
    b = np.cos(np.arange(a.shape[0]))
    x, _ = reference.gmres(
        a, b, rtol=1e-9, restart=100, M=inverse, callback=count.append, callback_type="pr_norm"
    )
    assert residual(a, x, b) <= 1e-9
    return len(count)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("columns", [(), (0,), (1,), (35,)])
def test_factors_without_dropping_solve_as_scipys_do(rng, dtype, columns):
    a = sp.csc_array(sp.csr_array(dominant(rng, 20, 1, dtype))[rng.permutation(20)])
    b, theirs = random_array(rng, (20, *columns), dtype), reference.splu(a)
    for ours in [linalg.splu(a), linalg.spilu(a, drop_tol=0, fill_factor=400)]:
        assert ours.shape == theirs.shape
        assert a.nnz <= ours.nnz <= 2 * 20**2
        for trans in "NTH":
            x, expected = ours.solve(b, trans), theirs.solve(b, trans)
            assert (x.shape, x.dtype) == (expected.shape, expected.dtype)
            assert_allclose(x, expected, atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("rows, columns", [(0, 0), (12, 0), (0, 12), (6, 6)])
def test_splu_does_not_depend_on_units(rng, rows, columns):
    a = sp.csr_array(bsrsolve.gallery.poisson((8, 8)))[rng.permutation(64)]
    left, right = (10 ** rng.uniform(-spread, spread, 64) for spread in (rows, columns))
    x, scaled = rng.uniform(1, 2, 64), sp.diags_array(left) @ a @ sp.diags_array(right)
    factors = linalg.splu(scaled)
    for size in [1, 1e-200, 1e200]:
        assert_allclose(factors.solve(size * left * (a @ x)) * right, size * x, rtol=1e-11)
    assert_allclose(factors.solve(right * (a.T @ x), "T") * left, x, rtol=1e-11)


def test_splu_tells_a_singular_matrix_from_an_ill_conditioned_one(rng):
    grid = sp.csr_array(bsrsolve.gallery.poisson((30, 30)))
    for singular in [np.ones((2, 2)), np.diag([1.0, 0.0]), grid - sp.diags_array(grid.sum(axis=1))]:
        with pytest.raises(RuntimeError, match="exactly singular"):
            linalg.splu(singular)
    a, b = scipy.linalg.hilbert(10), random_array(rng, 10)
    assert_allclose(linalg.factorized(a)(b), scipy.linalg.invhilbert(10) @ b, rtol=1e-2)


def test_drop_tol_and_fill_factor_trade_entries_for_iterations():
    a = sp.csc_array(bsrsolve.gallery.poisson((30, 30)))
    by_tolerance = [linalg.spilu(a, drop_tol=tolerance) for tolerance in (1e-1, 1e-2, 1e-4)]
    by_fill = [linalg.spilu(a, 0, factor) for factor in (1, 2, 4)]
    for series in [by_tolerance, by_fill]:
        assert series[0].nnz < series[1].nnz < series[2].nnz
        assert steps(a, series[0]) > steps(a, series[1]) > steps(a, series[2])
    assert all(factors.nnz <= limit * a.nnz for factors, limit in zip(by_fill, (1, 2, 4), strict=True))
    assert steps(a, linalg.spilu(a)) <= steps(a, reference.spilu(a)) + 1
    assert linalg.spilu(a, options={"ILU_DropTol": 0.1}).nnz == by_tolerance[0].nnz
    assert linalg.spilu(a, 0, 100, permc_spec="NATURAL").nnz > 50 * 900 > linalg.spilu(a, 0, 100).nnz


def test_spilu_preconditions_a_saddle_point(rng):
    constraints = sp.random_array((60, 400), density=0.01, rng=rng) + sp.eye_array(60, 400)
    a = sp.block_array(
        [[bsrsolve.gallery.poisson((20, 20)), constraints.T], [constraints, None]], format="csc"
    )
    assert steps(a, linalg.spilu(a)) <= 10


@both
def test_what_superlu_lacks_is_explained(factor):
    factors = factor(sp.eye_array(3))
    assert isinstance(factors, linalg.SuperLU)
    for name in ["L", "U", "perm_r", "perm_c"]:
        with pytest.raises(AttributeError, match=f"no {name}, since .*slogdet"):
            getattr(factors, name)
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(factors)


@both
def test_bad_input_to_factors_is_named(factor):
    for a, error, words in [
        (np.ones((2, 3)), ValueError, "square"),
        (np.diag([1, np.nan]), ValueError, r"A: entry \(1, 1\) is NaN"),
        (np.array([[1, 1], [0, 0]]), RuntimeError, "singular"),
        (reference.aslinearoperator(np.eye(2)), TypeError, "not an operator"),
    ]:
        with pytest.raises(error, match=words):
            factor(a)
    with pytest.raises(ValueError, match="permc_spec"):
        factor(np.eye(2), permc_spec="best")
    solve = factor(np.eye(2)).solve
    for arguments, error, words in [
        (([1, np.inf],), ValueError, r"rhs: entry \(1, 0\) is infinite"),
        (([1, 2, 3],), ValueError, "3 rows"),
        (([1, 1j],), TypeError, "complex128"),
        (([1, 2], "C"), ValueError, "trans"),
    ]:
        with pytest.raises(error, match=words):
            solve(*arguments)
    assert_array_equal(solve([1, 2]), [1, 2])
    assert factor(sp.csc_array((0, 0))).solve(np.ones(0)).shape == (0,)


@pytest.mark.parametrize("keywords", [{"drop_tol": -1}, {"drop_tol": np.nan}, {"fill_factor": 0.5}])
def test_spilu_checks_its_numbers(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        linalg.spilu(np.eye(2), **keywords)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("lower", [True, False])
@pytest.mark.parametrize("unit", [True, False])
def test_triangular_solves_are_lapacks(rng, dtype, lower, unit):
    a = (sp.tril if lower else sp.triu)(dominant(rng, 12, 1, dtype), format="csr") / 4
    for b in [random_array(rng, 12, dtype), random_array(rng, (12, 40), np.complex128)]:
        x = linalg.spsolve_triangular(a, b, lower, unit_diagonal=unit)
        expected = scipy.linalg.solve_triangular(a.toarray(), b, lower=lower, unit_diagonal=unit)
        assert x.dtype == expected.dtype
        assert_allclose(x, expected, atol=100 * np.finfo(dtype).eps)


def test_bad_input_to_a_triangular_solve_is_named():
    for a, b, error, words in [
        ([[1, 0], [1, 0]], [1, 1], np.linalg.LinAlgError, "row 1 is zero"),
        ([[1, 2], [0, 1]], [1, 1], np.linalg.LinAlgError, r"not lower triangular.*\(0, 1\)"),
        ([[1e-200, 0], [1, 1e-200]], [1, 1], np.linalg.LinAlgError, "overflows"),
        ([[1, 0], [np.inf, 1]], [1, 1], ValueError, r"A: entry \(1, 0\)"),
        (np.eye(2), [1, np.nan], ValueError, r"b: entry \(1, 0\)"),
        (np.eye(2, 3), [1, 1], ValueError, "square"),
    ]:
        with pytest.raises(error, match=words):
            linalg.spsolve_triangular(a, b)


def test_stones_compensation_is_an_option_of_ilu_and_of_its_smoother():
    a = bsrsolve.gallery.poisson((40, 40))

    def iterations(preconditioner):
        return bsrsolve.solve(a, np.ones(1600), method="gmres", preconditioner=preconditioner).iterations

    assert iterations(bsrsolve.Ilu(relaxation=0.9)) < 0.75 * iterations("ilu")
    cycles = (bsrsolve.Amg(smoother="ilu", ilu={"relaxation": alpha}) for alpha in (0, 0.5))
    plain, relaxed = (bsrsolve.Preconditioner(a, cycle) @ np.ones(1600) for cycle in cycles)
    assert 1e-6 < np.linalg.norm(relaxed - plain) / np.linalg.norm(plain) < 0.2
    for keywords in [{"relaxation": 1.5}, {"relaxation": 0.5, "drop_tolerance": 0.1}]:
        with pytest.raises(ValueError, match="relaxation"):
            iterations(bsrsolve.Ilu(**keywords))


@both
def test_trans_in_lower_case(factor):
    factors, b = factor(np.array([[2, 1j], [0, 4]])), np.ones(2)
    for trans in "nth":
        assert_array_equal(factors.solve(b, trans), factors.solve(b, trans.upper()))
