"""Arrays in GPU memory, which come and go through DLPack or `__cuda_array_interface__`."""

from __future__ import annotations

import dataclasses
import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native

_CUDA, _CUDA_MANAGED = 2, 13
# The solver's stream waits for this one by itself.
_LEGACY_STREAM = 1


@dataclasses.dataclass(frozen=True, eq=False)
class DeviceArray:
    """An array in GPU memory. `cupy.asarray` and `torch.from_dlpack` take it without a copy.

    Attributes:
        address: Of its first entry.
        gpu: The ordinal of its GPU.
        strides: In bytes, or None if it is packed row by row.
        stream: The CUDA stream on which work on it may still be queued, or None.
    """

    address: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    gpu: int
    strides: tuple[int, ...] | None = None
    stream: int | None = None
    _owner: object = dataclasses.field(default=None, repr=False)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        return {
            "version": 3,
            "data": (self.address, False),
            "shape": self.shape,
            "strides": self.strides,
            "typestr": self.dtype.str,
            "stream": _LEGACY_STREAM if self.stream == 0 else self.stream,
        }

    def __dlpack_device__(self) -> tuple[int, int]:
        return (_CUDA, self.gpu)

    def __dlpack__(
        self,
        *,
        stream: int | None = None,
        max_version: tuple[int, int] | None = None,
        dl_device: tuple[int, int] | None = None,
        copy: bool | None = None,
    ) -> object:
        if copy or dl_device not in (None, self.__dlpack_device__()):
            raise BufferError("a DeviceArray is exported only in place; get() copies it to the host")
        if stream not in (-1, self.stream):
            self._wait()
        strides = [stride // self.dtype.itemsize for stride in self._strides()]
        kind = (self.dtype.kind, self.dtype.itemsize)
        return _native.export_dlpack(self, (self.address, self.gpu, kind, self.shape, strides))

    def get(self) -> NDArray[Any]:
        """A copy on the host."""
        if 0 in self.shape:
            return np.empty(self.shape, self.dtype)
        reaches = [(length - 1) * stride for length, stride in zip(self.shape, self._strides(), strict=True)]
        before = -sum(reach for reach in reaches if reach < 0)
        self._wait()
        span = _native.download(self.gpu, self.address - before, sum(map(abs, reaches)) + self.dtype.itemsize)
        return np.ndarray(self.shape, self.dtype, span, before, self._strides())

    def _wait(self) -> None:
        if self.stream is not None:
            _native.wait_for(self.gpu, self.stream or _LEGACY_STREAM)

    def _strides(self) -> tuple[int, ...]:
        packed = (math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize for axis in range(self.ndim))
        return self.strides or tuple(packed)

    def _first_blocks(self, count: int) -> DeviceArray:
        """The first entries of the first axis, with any scalars as 1×1 blocks."""
        added = 3 - self.ndim
        shape, strides = (
            (count, *self.shape[1:], *[1] * added),
            (*self._strides(), *[self.dtype.itemsize] * added),
        )
        return dataclasses.replace(self, shape=shape, strides=strides)


def _offers_dlpack(value: Any) -> bool:
    return hasattr(value, "__dlpack_device__") and value.__dlpack_device__()[0] in (_CUDA, _CUDA_MANAGED)


def is_on_gpu(value: Any) -> bool:
    return not isinstance(value, np.ndarray) and (
        _offers_dlpack(value) or hasattr(value, "__cuda_array_interface__")
    )


def as_device_array(name: str, value: Any) -> DeviceArray:
    """`value` in place, ready for work on the solver's stream."""
    if isinstance(value, DeviceArray):
        array = value
    elif _offers_dlpack(value):
        # Preferred, since PyTorch's other interface is silent on streams and on pending conjugation.
        try:
            capsule = value.__dlpack__(stream=_LEGACY_STREAM, max_version=(1, 0))
        except TypeError:
            capsule = value.__dlpack__(stream=_LEGACY_STREAM)
        address, gpu, (kind, size), shape, steps = _native.import_dlpack(capsule)
        strides = None if steps is None else tuple(step * size for step in steps)
        array = DeviceArray(
            address, tuple(shape), np.dtype(f"{kind}{size}"), gpu, strides, None, (capsule, value)
        )
    else:
        array = _from_interface(name, value)
    array._wait()
    return dataclasses.replace(array, stream=None)


def _from_interface(name: str, value: Any) -> DeviceArray:
    interface = value.__cuda_array_interface__
    if interface.get("mask") is not None:
        raise ValueError(f"{name}: has masked entries: fill them first")
    (address, _), shape, strides = interface["data"], tuple(interface["shape"]), interface.get("strides")
    gpu = 0 if 0 in shape else _native.gpu_at(address)
    dtype = np.dtype(interface["typestr"])
    return DeviceArray(address, shape, dtype, gpu, strides and tuple(strides), interface.get("stream"), value)


def gpu_of(values: object) -> int | None:
    return values.gpu if isinstance(values, DeviceArray) else None


def device_zeros(shape: tuple[int, ...], dtype: np.dtype[Any], gpu: int) -> DeviceArray:
    allocation = _native.Allocation(gpu, math.prod(shape) * dtype.itemsize)
    return DeviceArray(allocation.address, shape, dtype, gpu, _owner=allocation)


def in_library_of(model: object, array: DeviceArray) -> Any:
    """`array` as the kind of array that `model` is, if its library says how."""
    if hasattr(model, "__array_namespace__"):
        return model.__array_namespace__().from_dlpack(array)
    for kind in type(model).__mro__:
        library = sys.modules.get(kind.__module__.partition(".")[0])
        if library is not None and hasattr(library, "from_dlpack"):
            return library.from_dlpack(array)
    return array


def device_for(device: str, gpu: int | None) -> str:
    """Left to choose, the solver goes where the data are."""
    return f"cuda:{gpu}" if gpu is not None and device == "auto" else device


def check_gpu(name: str, gpu: int | None, device: str) -> None:
    """A solver that is left to choose follows the array."""
    if gpu is not None and device not in ("auto", f"cuda:{gpu}"):
        raise ValueError(f"{name}: is in the memory of cuda:{gpu}, but the solver is on {device}")
