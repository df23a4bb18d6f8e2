"""`lsqr` and `craig`, beside NumPy's dense least squares."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as reference
from numpy.linalg import lstsq, norm, pinv
from numpy.testing import assert_allclose, assert_array_equal

from bsrsolve import linalg
from problems import random_array

every_form = pytest.mark.parametrize("form", [np.asarray, sp.csc_array, reference.aslinearoperator])
TIGHT = {"atol": 1e-12, "btol": 1e-12, "iter_lim": 200}


@every_form
@pytest.mark.parametrize("shape", [(14, 6), (6, 14), (7, 7), (1, 3), (3, 1)])
@pytest.mark.parametrize("types", [(float, float), (complex, float), (float, complex)])
@pytest.mark.parametrize("damp", [0, 0.6])
def test_lsqr_finds_the_solution_nearest_to_the_start(rng, form, shape, types, damp):
    a, b = random_array(rng, shape, types[0]), random_array(rng, shape[0], types[1])
    x0 = random_array(rng, shape[1])
    x, stop, _, r1norm, r2norm, anorm, _, arnorm, xnorm, _ = linalg.lsqr(form(a), b, damp, x0=x0, **TIGHT)
    whole = np.vstack([a, damp * np.eye(shape[1])])
    assert_allclose(x, x0 + lstsq(whole, np.r_[b - a @ x0, 0 * x0])[0], atol=1e-9)
    assert stop == (2 if damp or shape[0] > shape[1] else 1)
    r = np.r_[b - a @ x, damp * (x0 - x)]
    expected = [norm(b - a @ x), norm(r), norm(whole.conj().T @ r), norm(x)]
    assert_allclose([r1norm, r2norm, arnorm, xnorm], expected, atol=1e-13)
    assert form is reference.aslinearoperator or anorm <= norm(whole) * (1 + 1e-14)


@every_form
@pytest.mark.parametrize("damp", [0, 0.3])
@pytest.mark.parametrize("limits", [{}, {"iter_lim": 3}, {"conlim": 4}])
def test_lsqr_returns_scipys_tuple(rng, form, damp, limits):
    a, b = form(random_array(rng, (90, 30))), random_array(rng, (90, 1))
    ours, theirs = (module.lsqr(a, b, damp, calc_var=True, **limits) for module in (linalg, reference))
    for own, expected in zip(ours, theirs, strict=True):
        assert_allclose(own, expected, rtol=1e-4, atol=1e-9)
    assert_array_equal(linalg.lsqr(a, b)[-1], np.zeros(30))


@pytest.mark.parametrize("dtype", [float, complex])
def test_lsqr_takes_a_large_dense_array(rng, dtype):
    a, b = random_array(rng, (2500, 20), dtype) * np.logspace(0, -4, 20), random_array(rng, 2500, complex)
    x, stop, _, _, _, anorm = linalg.lsqr(a, b, **TIGHT)[:6]
    assert (stop, anorm) == (2, pytest.approx(norm(a)))
    assert_allclose(x, lstsq(a, b)[0], rtol=1e-5)
    a[7, 3] = np.inf
    with pytest.raises(ValueError, match=r"A: entry \(7, 3\)"):
        linalg.lsqr(a, b)


def test_lsqr_solves_a_singular_system_and_any_scale(rng):
    a, b = random_array(rng, (12, 3)) @ random_array(rng, (3, 8)), random_array(rng, 12)
    for a_size, b_size in [(1, 1), (1e-90, 1), (1e90, 1), (1, 1e-250), (1, 1e250)]:
        x, stop = linalg.lsqr(a_size * a, b_size * b, **TIGHT)[:2]
        assert stop == 2
        assert_allclose(x * a_size / b_size, pinv(a) @ b, atol=1e-10)
    for size in [1e-200, 1e200]:
        with pytest.raises(ValueError, match=r"A: .*(under|over)flow"):
            linalg.lsqr(size * a, b)
    for a, b in [
        (np.zeros((3, 2)), np.ones(3)),
        (np.ones((3, 2)), np.zeros(3)),
        (np.ones((0, 2)), np.ones(0)),
    ]:
        x, stop, iterations = linalg.lsqr(a, b)[:3]
        assert (list(x), stop, iterations) == ([0, 0], 0, 0)


def test_lsqr_claims_only_what_the_recomputed_residual_shows(rng):
    a, b = random_array(rng, (40, 10)), random_array(rng, 40)
    rounded = reference.LinearOperator(
        a.shape, lambda x: np.float32(a @ x), lambda y: np.float32(a.T @ y), dtype=float
    )
    assert reference.lsqr(rounded, b, **TIGHT)[1] == 2
    assert linalg.lsqr(rounded, b, **TIGHT)[1] == 7
    assert linalg.lsqr(rounded, b, atol=1e-5)[1] == 2
    none = {"atol": 0, "btol": 0, "conlim": 0, "iter_lim": 1e3}
    assert (linalg.lsqr(a, b, **none)[1], linalg.lsqr(a.T, b[:10], **none)[1]) == (5, 4)
    assert linalg.lsqr(a, b, iter_lim=0)[1:4] == (7, 0, pytest.approx(norm(b)))


def test_lsqr_computes_in_double_and_prints_only_when_asked(capsys):
    assert linalg.lsqr(np.eye(3, 2, dtype=np.float32), np.ones(3, np.float32))[0].dtype == np.float64
    assert capsys.readouterr().out == ""
    linalg.lsqr(np.eye(2), [1, 2], show=True)
    assert "istop = 1" in capsys.readouterr().out


@pytest.mark.parametrize("solver", [linalg.lsqr, linalg.craig])
def test_bad_input_is_named(solver):
    a, b = np.eye(3, 2), np.array([1.0, 2.0, 0.0])
    for arguments, keywords, words in [
        ((a, b[:2]), {}, "b: has shape .* 3 rows"),
        ((a, b), {"x0": b}, "x0: has shape .* 2 columns"),
        ((a * [1, np.nan], b), {}, r"A: entry \(0, 1\) is NaN"),
        ((a, b + np.array([0, np.inf, 0])), {}, r"[bB]: entry \(1, 0\) is infinite"),
        ((a, b), {"atol": -1}, "atol"),
        ((np.ones((2, 2, 2)), b), {}, "two axes"),
    ]:
        with pytest.raises(ValueError, match=words):
            solver(*arguments, **keywords)
    with pytest.raises(NotImplementedError, match="rmatvec"):
        solver(reference.LinearOperator((3, 2), lambda x: a @ x), b)


def test_lsqr_refuses_an_operator_that_returns_nan():
    with pytest.raises(ValueError, match="not finite"):
        linalg.lsqr(reference.aslinearoperator(np.full((3, 2), np.nan)), np.ones(3))


@every_form
@pytest.mark.parametrize("shape", [(14, 6), (6, 14), (7, 7)])
@pytest.mark.parametrize("types", [(float, float), (complex, float), (float, complex)])
def test_craig_finds_the_solution_nearest_to_the_start(rng, form, shape, types):
    a, x0, iterates = random_array(rng, shape, types[0]), random_array(rng, shape[1]), []
    b = a @ random_array(rng, shape[1], types[1])
    for inverse in [None, form(np.diag(rng.uniform(1, 2, shape[0])))]:
        x, info = linalg.craig(form(a), b, x0, rtol=1e-11, M=inverse, callback=iterates.append)
        assert info == 0
        assert_allclose([x, iterates[-1]], [x0 + pinv(a) @ (b - a @ x0)] * 2, atol=1e-8)


def test_craig_fails_where_there_is_no_solution(rng):
    a, b = random_array(rng, (14, 6)), random_array(rng, 14)
    x, info = linalg.craig(a, b)
    assert info != 0
    assert norm(b - a @ x) <= norm(b)
