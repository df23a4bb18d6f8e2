"""Matrices of any kind, as checked blocks.

SciPy's conversions trust their index arrays and crash on corrupt ones, so each format is checked first.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Array, Values, as_array, as_host_array, as_indices, check_range, working_type
from ._device import DeviceArray, is_on_gpu


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """Block compressed rows that SciPy cannot hold: with repeated blocks, or with values on a GPU.

    Attributes:
        data: The blocks, of shape (stored blocks, block height, block width).
        indices: The block column at each position.
        indptr: Where each block row starts among the positions.
        shape: The rows and columns, counted in scalars.
        indirection: For each position, which block of `data` stands there. Only A may have one.

    >>> import numpy as np, bsrsolve
    >>> twice = bsrsolve.BlockMatrix(2 * np.eye(2)[None], [0, 1], [0, 1, 2], (4, 4), indirection=[0, 0])
    >>> bsrsolve.solve(twice, np.ones(4)).x.round(6)
    array([0.5, 0.5, 0.5, 0.5])
    """

    data: Any
    indices: ArrayLike
    indptr: ArrayLike
    shape: tuple[int, int]
    indirection: ArrayLike | None = None


class Blocks(NamedTuple):
    """A matrix whose pattern is known to be sound, as the extension takes it."""

    values: Values
    pattern: _native.Pattern
    indirection: NDArray[np.uint32] | None = None

    @property
    def block_shape(self) -> tuple[int, int]:
        return (self.values.shape[1], self.values.shape[2])

    @property
    def shape(self) -> tuple[int, int]:
        (rows, columns), (n, m) = self.pattern.shape, self.block_shape
        return (rows * n, columns * m)

    def on_host(self, name: str) -> Array:
        """A block for each position."""
        if isinstance(self.values, DeviceArray):
            raise ValueError(f"{name}: is on a GPU, where it cannot be converted to the form needed here")
        return self.values if self.indirection is None else self.values[self.indirection]

    def to_scipy(self, name: str = "the matrix") -> sp.bsr_array[Any]:
        """Shares the values only if the indices are canonical, since otherwise SciPy sorts them in place."""
        matrix = sp.bsr_array((self.on_host(name), *self.pattern.arrays()), shape=self.shape)
        return matrix if matrix.has_canonical_format else matrix.copy()

    def to_dense(self, name: str) -> Array:
        _native.require_memory(math.prod(self.shape) * self.values.dtype.itemsize, f"{name} as a dense array")
        return self.to_scipy(name).toarray()


def is_sparse(matrix: object) -> bool:
    """Whether it is a `BlockMatrix`, or a sparse matrix of SciPy or, in CSR, of CuPy."""
    if isinstance(matrix, BlockMatrix) or sp.issparse(matrix):
        return True
    return getattr(matrix, "format", None) == "csr" and is_on_gpu(getattr(matrix, "data", None))


def has_blocks(matrix: object) -> bool:
    """Whether the caller has chosen a block size."""
    return isinstance(matrix, BlockMatrix) or getattr(matrix, "format", None) == "bsr"


def as_blocks(name: str, matrix: Any, block_shape: tuple[int, int] | None = None) -> Blocks:
    """`matrix` in blocks of the given shape, by default its own. A vector is one column."""
    if not is_sparse(matrix):
        if is_on_gpu(matrix):
            raise TypeError(f"{name}: is a dense array on a GPU, but blocks are needed: pass a BlockMatrix")
        return _nonzero_blocks(name, as_host_array(name, matrix), block_shape or (1, 1))
    blocks = _own_blocks(name, matrix)
    if block_shape in (None, blocks.block_shape):
        return blocks
    assert block_shape is not None
    _block_counts(name, blocks.shape, block_shape)
    return _own_blocks(name, blocks.to_scipy(name).tocsr().tobsr(block_shape))


def without_zeros(name: str, blocks: Blocks) -> Blocks:
    """Drops the blocks that hold nothing but zeros."""
    values = blocks.on_host(name)
    kept = (values != 0).any(axis=(1, 2))
    if kept.all():
        return blocks
    indices, starts = blocks.pattern.arrays()
    starts = np.concatenate([[0], np.cumsum(kept)])[starts]
    return Blocks(values[kept], _pattern(name, blocks.pattern.shape[1], starts, indices[kept]))


def canonical(name: str, blocks: Blocks) -> sp.csr_array[Any]:
    """A copy with sorted indices, and with neither repeats nor zeros."""
    matrix = blocks.to_scipy(name).tocsr(copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def as_pattern(name: str, pattern: Any) -> _native.Pattern:
    """The nonzeros of a sparse or dense array, sorted and without repeats."""
    if isinstance(pattern, _native.Pattern):
        marks = pattern_to_scipy(pattern)
        marks.sum_duplicates()
    else:
        marks = canonical(name, as_blocks(name, pattern, (1, 1)))
    return _pattern(name, marks.shape[1], marks.indptr, marks.indices)


def pattern_to_scipy(pattern: _native.Pattern) -> sp.csr_array[Any]:
    return sp.csr_array((np.ones(pattern.blocks, bool), *pattern.arrays()), shape=pattern.shape)


def matrix_shape(name: str, shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) not in (1, 2):
        raise ValueError(f"{name}: must have one or two axes, not {len(shape)}")
    return (shape[0], shape[1] if len(shape) == 2 else 1)


def _pattern(name: str, columns: int, starts: Array, indices: Array) -> _native.Pattern:
    return _native.Pattern(name, columns, starts.astype(np.int64, copy=False), as_indices(name, indices))


def _block_counts(name: str, shape: tuple[int, int], block_shape: tuple[int, int]) -> tuple[int, int]:
    (rows, columns), (n, m) = shape, block_shape
    if min(n, m) < 1 or rows % n or columns % m:
        raise ValueError(f"{name}: its shape {rows}×{columns} does not divide into blocks of {n}×{m}")
    return (rows // n, columns // m)


def _nonzero_blocks(name: str, dense: Array, block_shape: tuple[int, int]) -> Blocks:
    rows, columns = _block_counts(name, matrix_shape(name, dense.shape), block_shape)
    tiles = dense.reshape(rows, block_shape[0], columns, block_shape[1]).swapaxes(1, 2)
    stored = (tiles != 0).any(axis=(2, 3))
    if stored.all():
        pattern = _pattern(name, columns, np.arange(rows + 1) * columns, np.tile(np.arange(columns), rows))
        return Blocks(tiles.reshape(-1, *block_shape), pattern)
    starts = np.concatenate([[0], np.cumsum(stored.sum(axis=1))])
    return Blocks(tiles[stored], _pattern(name, columns, starts, np.nonzero(stored)[1]))


def _own_blocks(name: str, matrix: Any) -> Blocks:
    shape = matrix_shape(name, matrix.shape)
    if isinstance(matrix, BlockMatrix):
        return _compressed(name, matrix, shape)
    if matrix.format in ("csr", "bsr") and len(matrix.shape) == 2:
        return _compressed(name, matrix, shape)
    # The other formats can claim any number of rows at no cost.
    _native.require_memory(16 * shape[0], f"{name}, with its {shape[0]} rows,")
    if matrix.format in ("csc", "csr"):
        # The one row of a vector in CSR is laid out as a column in CSC.
        columns = _compressed(f"{name}ᵀ", matrix, shape[::-1])
        matrix = sp.csc_array((columns.on_host(name)[:, 0, 0], *columns.pattern.arrays()), shape=shape)
    elif matrix.format == "coo":
        matrix = _coordinates(name, matrix, shape)
    else:
        _check_lengths(name, matrix)
        if matrix.ndim == 1:
            return _own_blocks(name, matrix.tocoo())
        if matrix.format == "lil":
            # SciPy's conversion refuses read-only arrays of lists.
            matrix = copy.copy(matrix)
            matrix.rows, matrix.data = matrix.rows.copy(), matrix.data.copy()
    return _compressed(name, matrix.tocsr(), shape)


def _compressed(name: str, matrix: Any, shape: tuple[int, int]) -> Blocks:
    values = as_array(name, matrix.data)
    if values.ndim not in (1, 3):
        raise ValueError(f"{name}: its data must have one axis or three, not {values.ndim}")
    values = _first_blocks(values, len(values))
    rows, columns = _block_counts(name, shape, (values.shape[1], values.shape[2]))
    starts = as_indices(f"{name}: row pointers", matrix.indptr)
    indices = as_indices(f"{name}: column indices", matrix.indices)
    if len(starts) != rows + 1:
        raise ValueError(f"{name}: has {len(starts)} row pointers, but {rows} block rows need {rows + 1}")
    indirection = getattr(matrix, "indirection", None)
    if indirection is not None:
        indirection = as_indices(f"{name}: indirection", indirection)
        check_range(f"{name}: indirection", indirection, len(values))
    positions = len(values if indirection is None else indirection)
    if positions != len(indices):
        raise ValueError(f"{name}: has {len(indices)} column indices, but values for {positions}")
    # SciPy allows spare room after the last row.
    used = int(starts[-1]) if 0 <= starts[-1] == starts.max() else len(indices)
    pattern = _pattern(name, columns, starts, indices[:used])
    if indirection is None:
        return Blocks(_first_blocks(values, used), pattern)
    return Blocks(values, pattern, indirection[:used].astype(np.uint32))


def _first_blocks(values: Values, count: int) -> Values:
    if isinstance(values, DeviceArray):
        return values._first_blocks(count)
    return values[:count, None, None] if values.ndim == 1 else values[:count]


def _coordinates(name: str, matrix: Any, shape: tuple[int, int]) -> sp.coo_array[Any, tuple[int, int]]:
    # Repeats must add up in floating point, where they cannot wrap around.
    values = as_host_array(name, matrix.data)
    coordinates = [as_indices(f"{name}: coordinates", axis) for axis in matrix.coords]
    for axis, indices, extent in zip(("row", "column"), coordinates, shape, strict=False):
        if values.shape != indices.shape:
            raise ValueError(f"{name}: has {len(indices)} {axis} indices, but {values.size} values")
        check_range(f"{name}: {axis} indices", indices, extent)
    rows, columns, *_ = [*coordinates, np.zeros_like(coordinates[0])]
    return sp.coo_array((values, (rows, columns)), shape=shape)


def _check_lengths(name: str, matrix: Any) -> None:
    working_type(name, matrix.dtype)
    if matrix.format == "dia" and (matrix.data.ndim != 2 or matrix.offsets.shape != matrix.data.shape[:1]):
        raise ValueError(f"{name}: has {matrix.offsets.size} offsets, but data of shape {matrix.data.shape}")
    if matrix.format == "lil":
        if not len(matrix.rows) == len(matrix.data) == matrix.shape[0]:
            raise ValueError(f"{name}: must have a list of indices and a list of values for each row")
        for row, (indices, values) in enumerate(zip(matrix.rows, matrix.data, strict=True)):
            if len(indices) != len(values):
                raise ValueError(f"{name}: row {row} has {len(indices)} indices, but {len(values)} values")
