"""`solve_batch`, beside NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from problems import DTYPES, dominant, random_array, residual, truncated


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("n", "columns"), [(1, 1), (2, 5), (14, 14), (17, 1), (33, 9), (90, 2)])
def test_dense_matrices_report_their_true_residuals(rng, dtype, n, columns):
    a = random_array(rng, (7, n, n), dtype) + np.roll(np.eye(n, dtype=dtype), 1, 0) * n
    b = random_array(rng, (7, n, columns), dtype)
    result, rtol = bsrsolve.solve_batch(a, b), np.finfo(dtype).eps ** 0.5 / 3
    assert (result.x.shape, result.x.dtype, result.status) == (b.shape, dtype, ["converged"] * 7 * columns)
    true = np.linalg.norm(a.astype(complex) @ result.x - b, axis=1) / np.linalg.norm(b, axis=1)
    assert true.max() <= max(rtol, 1e-8)
    assert_allclose(result.residuals, true, rtol=1e-3, atol=1e-14)


def test_layouts_shared_sides_and_transposes(rng):
    a, b = random_array(rng, (5, 6, 12), complex)[:, :, ::2], random_array(rng, (6, 5)).T
    assert_allclose(bsrsolve.solve_batch(a, np.eye(6)).x, np.linalg.inv(a))
    assert_allclose(bsrsolve.solve_batch(list(a), b[0]).x, np.linalg.solve(a, b[0]))
    for transpose, matrices in [("N", a), ("T", a.swapaxes(1, 2)), ("H", a.swapaxes(1, 2).conj())]:
        result = bsrsolve.solve_batch(a, b, transpose=transpose)
        assert_allclose(result.x, np.linalg.solve(matrices, b[..., None])[..., 0])
        assert result.residuals.shape == (5,)
    assert bsrsolve.solve_batch(np.zeros((0, 3, 3)), np.zeros((0, 3))).x.shape == (0, 3)


def test_one_members_trouble_spares_the_others(rng):
    a, x = random_array(rng, (6, 4, 4)), rng.uniform(1, 2, (6, 4))
    a[1, 0, 0], a[2], a[3, :, 1], x[4] = 1e30, 1e-200 * a[2], 0, 0
    b = np.einsum("kij,kj->ki", a, x)
    b[3] += 1
    with pytest.raises(bsrsolve.ConvergenceError, match=r"matrix 3: .* singular") as caught:
        bsrsolve.solve_batch(a, b)
    assert caught.value.result.status == ["converged"] * 3 + ["singular"] + ["converged"] * 2
    assert_allclose(np.delete(caught.value.result.x, 3, 0), np.delete(x, 3, 0), rtol=1e-6)
    a[5, 2, 1] = np.nan
    with pytest.raises(ValueError, match=r"matrix 5: A: entry \(2, 1\).* is NaN"):
        bsrsolve.solve_batch(a, b)


@pytest.mark.parametrize("options", [{}, {"method": "gmres", "preconditioner": "ilu"}])
def test_sparse_members_get_the_bits_of_their_own_solves(rng, options):
    first = dominant(rng, 30, 2)
    a, b = [first * (1 + k) + k * sp.eye_array(60) for k in range(5)], random_array(rng, (5, 60, 2))
    a = [sp.bsr_array(own, blocksize=(2, 2)) for own in a]
    alone = [bsrsolve.solve(*system, **options).x for system in zip(a, b, strict=True)]
    for threads in [1, 3]:
        assert_array_equal(bsrsolve.solve_batch(a, b, threads=threads, **options).x, alone)
    assert residual(a[4], alone[4], b[4]) <= 1e-8


def test_a_large_batch_does_not_depend_on_the_threads(rng):
    a, b = random_array(rng, (3000, 9, 9)), random_array(rng, (3000, 9))
    one, two = (bsrsolve.solve_batch(a, b, threads=threads).x for threads in (1, 2))
    assert_array_equal(one, two)
    assert_allclose(one, np.linalg.solve(a, b[..., None])[..., 0], rtol=1e-6)


def test_members_on_a_pattern(rng):
    a, b, pattern = truncated(rng)
    result = bsrsolve.solve_batch([a, 1j * a], b, pattern)
    assert result.residuals.shape == (2, 6)
    assert residual(a, result.x[0], b, pattern) <= 1e-8 and residual(1j * a, result.x[1], b, pattern) <= 1e-8


def test_a_callback_stops_a_batch(rng):
    a = [dominant(rng, 30)] * 4
    result = bsrsolve.solve_batch(
        a, np.ones(30), method="tfqmr", callback=lambda _: True, threads=1, check=False
    )
    assert result.status == ["interrupted"] * 4


def test_bad_batches_are_refused_with_their_place():
    eye, full = sp.eye_array(3, format="csr"), sp.csr_array(np.tri(3))
    for a, b, error, words in [
        ([eye, full], np.ones(3), ValueError, "matrix 1: A: block .* outside the pattern"),
        ([eye, sp.eye_array(4)], np.ones(3), ValueError, "matrix 1: A"),
        ([eye, eye], np.ones((5, 4)), ValueError, "Bs: has shape"),
        (np.ones((2, 3, 4)), np.ones(3), ValueError, "square"),
        (eye, np.ones(3), TypeError, "list of matrices"),
    ]:
        with pytest.raises(error, match=words):
            bsrsolve.solve_batch(a, b)
