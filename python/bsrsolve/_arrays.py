"""Dense arrays and their types."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _native

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = "np.dtype[Any]"


def working_type(name: str, dtype: DTypeLike) -> DType:
    """The one of the four scalar types in which values of this type are computed."""
    given = np.dtype(dtype)
    if given.kind in "biu":
        return np.dtype(np.float64)
    if given.kind not in "fc":
        raise TypeError(f"{name}: must hold numbers, not values of type {given}")
    working = np.promote_types(given, np.float32).newbyteorder("=")
    if np.finfo(working).bits > 64:
        raise TypeError(f"{name}: is of type {given}, but double is the highest precision: convert it")
    return working


def as_array(name: str, value: Any) -> Array:
    """`value` in a working type, and in place unless its type or layout rules that out."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name}: has masked entries: fill them first")
    array = np.asarray(value)
    if array.dtype == object and array.ndim == 0:
        raise TypeError(f"{name}: must be an array or a sparse matrix, not {type(value).__name__}")
    dtype = working_type(name, array.dtype)
    usable = array.dtype == dtype and array.flags.aligned and min(array.strides, default=0) >= 0
    return array if usable else np.array(array, dtype, order="C")


def as_indices(name: str, value: Any) -> Array:
    """A contiguous vector of 32-bit or 64-bit integers."""
    array = np.asarray(value)
    if array.dtype.kind not in "iu" and array.size:
        raise TypeError(f"{name} must be integers, not of type {array.dtype}")
    if array.ndim != 1:
        raise ValueError(f"{name} must have one axis, not {array.ndim}")
    return np.require(array, np.int32 if array.dtype == np.int32 else np.int64, ["C", "A", "E"])


def zeros(purpose: str, shape: tuple[int, ...], dtype: DType) -> Array:
    """Refuses at once what the system would grant now and kill the process for later."""
    _native.require_memory(math.prod(shape) * dtype.itemsize, purpose)
    return np.zeros(shape, dtype)
