"""Arrays as untidy as their format allows, and their raw contents."""

import numpy as np
import scipy.sparse as sp

FORMATS = ["bsr", "coo", "csc", "csr", "dia", "dok", "lil", "dense"]


def untidy(rng, values, form, writable):
    """`values` with unsorted and repeated indices. BSR has blocks of 2×2 where they fit."""
    if form == "dense":
        matrix = values.copy()
    elif form == "bsr":
        matrix = sp.bsr_array(values, blocksize=(1, 1) if np.any(np.mod(values.shape, 2)) else (2, 2))
    else:
        matrix = sp.coo_array(values).asformat(form)
    if form in ("bsr", "csc", "csr"):
        lines = np.repeat(np.arange(len(matrix.indptr) - 1), 2 * np.diff(matrix.indptr))
        order = np.lexsort((rng.random(len(lines)), lines)) // 2
        arrays = (matrix.data[order] / 2, matrix.indices[order], 2 * matrix.indptr)
        matrix = type(matrix)(arrays, shape=matrix.shape)
    elif form == "coo":
        order = rng.permutation(2 * matrix.nnz) // 2
        matrix = sp.coo_array((matrix.data[order] / 2, (matrix.row[order], matrix.col[order])), matrix.shape)
    elif form == "dia":
        order = rng.permutation(len(matrix.offsets))
        matrix = sp.dia_array((matrix.data[order], matrix.offsets[order]), matrix.shape)
    for array in _arrays(matrix):
        array.flags.writeable = writable
    return matrix


def raw(arguments):
    """A snapshot that reads each argument's arrays as they are stored."""
    return {
        name: list(value.items())
        if isinstance(value, sp.dok_array)
        else [(array.dtype, array.shape, repr(array.tolist())) for array in _arrays(value)]
        for name, value in arguments.items()
    }


def _arrays(matrix):
    if not sp.issparse(matrix):
        return [matrix]
    names = ("data", "indices", "indptr", "row", "col", "offsets", "rows")
    return [getattr(matrix, name) for name in names if hasattr(matrix, name)]
