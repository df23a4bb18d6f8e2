"""Seeded problems, and references computed without the solver."""

import numpy as np
import scipy.sparse as sp

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


def random_array(rng, shape, dtype=np.float64):
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def random_blocks(rng, marks, block_shape, dtype=np.float64):
    """Random blocks where `marks` is true."""
    marks = sp.csr_array(marks)
    data = random_array(rng, (marks.nnz, *block_shape), dtype)
    return sp.bsr_array((data, marks.indices, marks.indptr), shape=np.multiply(marks.shape, block_shape))


def dominant(rng, rows, n=1, dtype=np.float64):
    """A nonsymmetric, diagonally dominant BSR matrix, all of whose views are well conditioned."""
    a = random_blocks(rng, (rng.random((rows, rows)) < 3 / rows) | np.eye(rows, dtype=bool), (n, n), dtype)
    return sp.bsr_array(a + sp.diags_array(2 * abs(a).sum(axis=1)), dtype=dtype, blocksize=(n, n))


def truncated(rng, rows=9, columns=3, n=3, m=2, dtype=np.complex128):
    """A, B and the pattern of X, with one block of B in each block column."""
    homes = np.eye(rows, columns, dtype=bool)
    pattern = (rng.random((rows, columns)) < 0.5) | homes
    return dominant(rng, rows, n, dtype), random_blocks(rng, homes, (n, m), dtype), pattern


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def scalar_mask(pattern, shape):
    pattern = dense(pattern) != 0
    return np.kron(pattern, np.ones(np.floor_divide(shape, pattern.shape), bool))


def solve_views(a, b, pattern):
    """A dense solve of each column on its own view."""
    a, b = dense(a).astype(complex), dense(b)
    x = np.zeros(b.shape, complex)
    for column, rows in enumerate(scalar_mask(pattern, b.shape).T):
        x[rows, column] = np.linalg.solve(a[np.ix_(rows, rows)], b[rows, column])
    return x


def residual(a, x, b, pattern=None):
    """The worst relative residual of any column that is not zero, in double precision."""
    b = dense(b).astype(complex).reshape(a.shape[0], -1)
    r = b - a @ dense(x).astype(complex).reshape(b.shape)
    if pattern is not None:
        r *= scalar_mask(pattern, b.shape)
    lengths = np.linalg.norm(b, axis=0)
    return np.max(np.linalg.norm(r, axis=0) / np.where(lengths > 0, lengths, 1))
