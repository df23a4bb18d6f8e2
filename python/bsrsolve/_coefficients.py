"""A, in whichever form it comes."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._arrays import DType, as_array, with_kind_of, working_type
from ._blocks import Blocks, as_blocks, has_blocks, is_sparse
from ._device import gpu_of
from ._operators import as_operator, is_operator, native_callback
from ._stencil import Helmholtz


class Coefficients(NamedTuple):
    """What a solver needs to know of A, and how to set up for it in a given type."""

    unknowns: int
    block_size: int
    dtype: DType
    session: Callable[[DType, _native.Pattern | None, _native.Options], _native.Session]
    stored_values: int | None = None
    gpu: int | None = None


def coefficients(A: Any, block_size: int | None, pattern: _native.Pattern | None) -> Coefficients:
    if isinstance(A, Coefficients):
        return A
    if isinstance(A, Helmholtz):
        return _stencil(A, block_size)
    if is_operator(A):
        return _user_operator(A, block_size, pattern)
    a = square_blocks("A", A, block_size, pattern)

    def session(dtype: DType, pattern: _native.Pattern | None, options: _native.Options) -> _native.Session:
        return _native.Session(a, dtype.str, pattern, options)

    return Coefficients(
        a.shape[0], a.block_shape[0], a.values.dtype, session, math.prod(a.values.shape), gpu_of(a.values)
    )


def _stencil(a: Helmholtz, block_size: int | None) -> Coefficients:
    if block_size not in (None, a.block_size):
        raise ValueError(f"block_size: is {block_size}, but that of the stencil is {a.block_size}")

    def session(dtype: DType, pattern: _native.Pattern | None, options: _native.Options) -> _native.Session:
        return _native.Session.from_helmholtz(a._native, dtype.str, pattern, options)

    return Coefficients(a.shape[0], a.block_size, a.dtype, session)


def _user_operator(A: Any, block_size: int | None, pattern: _native.Pattern | None) -> Coefficients:
    a = as_operator("A", A, None, np.dtype(float))
    own, n = working_type("A", a.dtype), chosen_block_size("A", a.size, block_size, pattern)

    def session(dtype: DType, pattern: _native.Pattern | None, options: _native.Options) -> _native.Session:
        # In the solver's precision, since solves are judged by what it returns.
        callback = native_callback("A", a, with_kind_of(np.finfo(dtype).dtype, own))
        return _native.Session.from_callback(callback, n, dtype.str, pattern, options)

    return Coefficients(a.size, n, own, session)


def square_blocks(name: str, matrix: Any, block_size: int | None, pattern: _native.Pattern | None) -> Blocks:
    """In blocks of the size asked for, or else its own, or else that which the pattern implies."""
    matrix = matrix if is_sparse(matrix) else as_array(name, matrix)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name}: must be a square matrix, but has shape {matrix.shape}")
    if block_size is None and has_blocks(matrix):
        blocks = as_blocks(name, matrix)
        if blocks.block_shape[0] == blocks.block_shape[1]:
            return blocks
    return as_blocks(name, matrix, (chosen_block_size(name, matrix.shape[0], block_size, pattern),) * 2)


def chosen_block_size(
    name: str, unknowns: int, block_size: int | None, pattern: _native.Pattern | None
) -> int:
    if block_size is not None:
        if operator.index(block_size) < 1 or unknowns % block_size:
            raise ValueError(
                f"block_size: is {block_size}, which does not divide the {unknowns} rows of {name}"
            )
        return int(block_size)
    if pattern is None or pattern.shape[0] == unknowns:
        return 1
    rows = pattern.shape[0]
    if not 0 < rows < unknowns or unknowns % rows:
        raise ValueError(f"pattern: has {rows} block rows, which do not divide the {unknowns} rows of {name}")
    return unknowns // rows
