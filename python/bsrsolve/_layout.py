"""How B, x0 and X are laid out for a solver: dense, or in blocks on its pattern."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import scipy.sparse as sp

from . import _native
from ._arrays import DType, Values, as_array, zeros
from ._blocks import (
    BlockMatrix,
    Blocks,
    as_blocks,
    as_pattern,
    has_blocks,
    is_sparse,
    matrix_shape,
    without_zeros,
)
from ._device import DeviceArray, device_zeros, gpu_of, in_library_of


class Vectors(NamedTuple):
    """A dense array, or blocks with their pattern, as the extension takes them."""

    values: Values
    pattern: _native.Pattern | None

    @property
    def columns(self) -> int:
        width = self.values.shape[-1] if self.values.ndim > 1 else 1
        return width * (1 if self.pattern is None else self.pattern.shape[1])

    def exported(self, model: Any) -> Any:
        """As the user gets it; on a GPU, in the array library that `model` is from."""
        if not isinstance(self.values, DeviceArray):
            return self.values if self.pattern is None else Blocks(self.values, self.pattern).to_scipy()
        values = in_library_of(model.data if is_sparse(model) else model, self.values)
        if self.pattern is None:
            return values
        return BlockMatrix(values, *self.pattern.arrays(), Blocks(self.values, self.pattern).shape)


@dataclass(frozen=True)
class Layout:
    unknowns: int
    block_size: int
    pattern: _native.Pattern | None

    def vectors(self, name: str, given: Any, *, in_blocks: bool = False, width: int | None = None) -> Vectors:
        """Checks `given`. Without a pattern it becomes dense, unless it is wanted `in_blocks`."""
        given = given if is_sparse(given) else as_array(name, given)
        rows, columns = matrix_shape(name, given.shape)
        if rows != self.unknowns:
            raise ValueError(f"{name}: has {rows} rows, but A has {self.unknowns}")
        if getattr(given, "indirection", None) is not None:
            raise ValueError(f"{name}: has an indirection, which only A may have")
        if self.pattern is None and not in_blocks:
            dense = as_blocks(name, given).to_dense(name).reshape(given.shape) if is_sparse(given) else given
            return Vectors(dense, None)
        blocks = as_blocks(name, given, (self.block_size, width or self._width(name, given, columns)))
        if sp.issparse(given) and not has_blocks(given):
            blocks = without_zeros(name, blocks)
        return Vectors(blocks.values, blocks.pattern)

    def _width(self, name: str, given: Any, columns: int) -> int:
        if self.pattern is None:
            if has_blocks(given):
                return as_blocks(name, given).block_shape[1]
            return 1 if columns % self.block_size else self.block_size
        count = self.pattern.shape[1]
        if columns == count == 0:
            return self.block_size
        if min(columns, count) == 0 or columns % count:
            raise ValueError(f"{name}: its {columns} columns do not divide into the pattern's {count}")
        width = columns // count
        # Blocks of another width are a sign of the wrong pattern, not a request to cut them anew.
        own = as_blocks(name, given).block_shape[1] if has_blocks(given) else 1
        if own not in (1, width):
            raise ValueError(f"{name}: has {columns // own} block columns, but the pattern has {count}")
        return width

    def result(self, name: str, like: Vectors, dtype: DType, *, only_its_blocks: bool = False) -> Vectors:
        """Zeros for a result with the columns of `like`, in the memory where that is."""
        shape, pattern = like.values.shape, None
        if like.pattern is not None:
            pattern = (
                as_pattern(name, like.pattern) if only_its_blocks or self.pattern is None else self.pattern
            )
            shape = (pattern.blocks, *shape[1:])
        gpu = gpu_of(like.values)
        return Vectors(zeros(name, shape, dtype) if gpu is None else device_zeros(shape, dtype, gpu), pattern)
