"""Dense arrays and their types."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike, NDArray

from . import _native
from ._device import DeviceArray, as_device_array, is_on_gpu

Array: TypeAlias = NDArray[Any]
Values: TypeAlias = Array | DeviceArray
DType: TypeAlias = "np.dtype[Any]"

_SCALARS = (numbers.Number, np.generic, str)
_PROTOCOLS = ("__array__", "__array_interface__", "__array_struct__")
_CONVERSIONS = ("Hk", "Sk", "to_scipy_sparse", "to_scipy", "tocsr", "toarray", "todense", "to_dense")
_MOST_AXES = 32
_WORKING_TYPES = {dtype: dtype for dtype in map(np.dtype, "fdFD")}


def working_type(name: str, dtype: DTypeLike) -> DType:
    """The one of the four scalar types in which values of this type are computed."""
    given = np.dtype(dtype)
    if given in _WORKING_TYPES:
        return _WORKING_TYPES[given]
    if given.kind in "biu":
        return np.dtype(np.float64)
    if given.kind not in "fc":
        raise TypeError(f"{name}: must hold numbers, not values of type {given}")
    working = np.promote_types(given, np.float32).newbyteorder("=")
    if np.finfo(working).bits > 64:
        raise TypeError(f"{name}: is of type {given}, but double is the highest precision: convert it")
    return working


def with_kind_of(dtype: DType, other: DType) -> DType:
    """Keeps the precision of `dtype`, and makes it complex if `other` is."""
    return np.promote_types(dtype, np.complex64) if other.kind == "c" else dtype


def as_array(name: str, value: Any) -> Values:
    """`value` in a working type, and in place unless its type or layout rules that out."""
    if not is_on_gpu(value):
        return as_host_array(name, value)
    array = as_device_array(name, value)
    if array.dtype != working_type(name, array.dtype):
        raise TypeError(
            f"{name}: is of type {array.dtype} on the GPU: convert it to single or double precision"
        )
    if any(
        stride < 0 and length > 1 for length, stride in zip(array.shape, array.strides or (), strict=False)
    ):
        raise ValueError(f"{name}: has negative strides on the GPU: pass a copy")
    return array


def as_host_array(name: str, value: Any) -> Array:
    if is_on_gpu(value):
        raise TypeError(f"{name}: must be in host memory here, but is on a GPU")
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name}: has masked entries: fill them first")
    array = as_numpy(name, value, "an array or a sparse matrix")
    dtype = working_type(name, array.dtype)
    usable = array.dtype == dtype and array.flags.aligned and min(array.strides, default=0) >= 0
    return array if usable else np.array(array, dtype, order="C")


def as_numpy(name: str, value: Any, wanted: str = "an array") -> Array:
    """As `np.asarray`, which would iterate over anything with a length and items, however long that takes."""
    if type(value) is np.ndarray:
        return value
    if hasattr(value, "__dlpack__") and not hasattr(value, "__array__"):
        return np.from_dlpack(value)
    check_readable(name, value, wanted)
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def check_readable(name: str, value: Any, wanted: str = "an array", depth: int = 0) -> None:
    """Passes scalars, arrays, buffers, and sequences of these."""
    if type(value) not in (list, tuple) and (isinstance(value, (*_SCALARS, range)) or _is_array(value)):
        return
    if not isinstance(value, Sequence):
        rule = "hold numbers" if depth else "be dense" if sp.issparse(value) else f"be {wanted}"
        methods = " or ".join(f".{method}()" for method in _CONVERSIONS if hasattr(type(value), method))
        hint = f", perhaps with {methods}" if methods else " to an array of NumPy or SciPy"
        raise TypeError(f"{name}: must {rule}, not {type(value).__name__}: convert it{hint}")
    if depth == _MOST_AXES:
        raise ValueError(f"{name}: is nested too deeply to be an array")
    # A look at the types alone keeps long lists of numbers quick.
    if not all(issubclass(kind, _SCALARS) for kind in set(map(type, value))):
        for item in value:
            check_readable(name, item, wanted, depth + 1)


def _is_array(value: Any) -> bool:
    if any(hasattr(value, protocol) for protocol in _PROTOCOLS):
        return True
    try:
        memoryview(value).release()
    except TypeError:
        return False
    return True


def as_indices(name: str, value: Any) -> Array:
    """A contiguous vector of 32-bit or 64-bit integers."""
    array = as_device_array(name, value).get() if is_on_gpu(value) else as_numpy(name, value)
    if array.dtype.kind not in "iu" and array.size:
        raise TypeError(f"{name} must be integers, not of type {array.dtype}")
    if array.ndim != 1:
        raise ValueError(f"{name} must have one axis, not {array.ndim}")
    is_usable = array.dtype in (np.int32, np.int64) and array.flags.c_contiguous and array.flags.aligned
    return array if is_usable else np.array(array, np.int32 if array.dtype == np.int32 else np.int64)


def as_count(name: str, value: object) -> int:
    if not isinstance(value, numbers.Integral):
        raise TypeError(f"{name}: must be an integer, not {type(value).__name__}")
    if not 0 <= int(value) < 2**63:
        raise ValueError(f"{name}: is {value}, which is negative or too large")
    return int(value)


def as_parts(name: str, value: object) -> tuple[float, float]:
    """The real and the imaginary part of a number."""
    if not isinstance(value, numbers.Complex):
        raise TypeError(f"{name}: must be a number, not {type(value).__name__}")
    return (complex(value).real, complex(value).imag)


def check_range(name: str, indices: Array, extent: int) -> None:
    if indices.size and not 0 <= indices.min() <= indices.max() < extent:
        place = np.flatnonzero((indices < 0) | (indices >= extent))[0]
        reason = f"index {indices[place]} at position {place} is out of the range 0 to {extent - 1}"
        raise ValueError(f"{name}: {reason}")


def zeros(purpose: str, shape: tuple[int, ...], dtype: DType) -> Array:
    """Refuses at once what the system would grant now and kill the process for later."""
    _native.require_memory(math.prod(shape) * dtype.itemsize, purpose)
    return np.zeros(shape, dtype)
