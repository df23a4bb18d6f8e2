"""Options: from keywords and options objects to the settings by name that the library takes."""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
import numbers
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import scipy.sparse as sp

from . import _native
from ._arrays import as_count, as_host_array, as_numpy
from ._blocks import as_blocks, is_sparse

_KINDS: dict[str, tuple[type, str]] = {
    "method": (str, "a name"),
    "device": (str, "a name"),
    "rtol": (numbers.Real, "a real number"),
    "atol": (numbers.Real, "a real number"),
    "maxiter": (numbers.Real, "an integer"),
    "threads": (numbers.Real, "an integer"),
}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class PreconditionerOptions:
    """The base of the options objects that `preconditioner=` takes.

    Each field of a subclass is the preconditioner's option of that name. `None` leaves its default.
    """

    name: ClassVar[str]
    _positional: ClassVar[tuple[str, ...]] = ()

    if TYPE_CHECKING:
        # Type checkers cannot see the fields that `from_table` adds.
        def __init__(self, *positional: Any, **options: Any) -> None: ...
        def __getattr__(self, option: str) -> Any: ...

    def _settings(self) -> Iterator[tuple[str, object]]:
        """Its options, in the order in which they are set."""
        for field in dataclasses.fields(self):
            given = getattr(self, field.name)
            if field.metadata.get("by_level") and given is not None:
                matrices = given if isinstance(given, list | tuple) else [given]
                given = {str(level): matrix for level, matrix in enumerate(matrices)}
            yield field.name, given

    def __repr__(self) -> str:
        given = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))
        arguments = ", ".join(f"{name}={value!r}" for name, value in given if value is not None)
        return f"{type(self).__name__}({arguments})"


_Kind = TypeVar("_Kind", bound=type[PreconditionerOptions])


def from_table(kind: _Kind) -> _Kind:
    """Gives the class a field for each option that the library's preconditioner of its name has."""
    fields: dict[str, Any] = {}
    lines = [inspect.cleandoc(kind.__doc__ or ""), "", "Attributes, of which None leaves the default:"]
    for name, description, by_level in _native.Options.of_preconditioner(kind.name):
        if name not in fields:
            fields[name] = Any
            field = dataclasses.field(
                default=None, kw_only=name not in kind._positional, metadata={"by_level": by_level}
            )
            setattr(kind, name, field)
            lines.append(f"    {name}: {description}")
    kind.__annotations__, kind.__doc__ = fields, "\n".join(lines)
    dataclasses.dataclass(kind, frozen=True, kw_only=True, eq=False, repr=False)
    return kind


def native_options(options: Mapping[str, object]) -> _native.Options:
    native = _native.Options()
    for name, value in _flattened("", options):
        if value is not None:
            native.set(name, _setting(name, value))
        elif "." not in name:
            _check_name(name)
    return native


def _flattened(prefix: str, options: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """An options object becomes its name, followed by its fields under that option's prefix."""
    for name, value in options.items():
        if isinstance(value, PreconditionerOptions):
            yield prefix + name, value.name
            yield from _flattened(f"{prefix}{name}.", dict(value._settings()))
        elif isinstance(value, Mapping) and not is_sparse(value):
            yield from _flattened(f"{prefix}{name}.", value)
        else:
            yield prefix + name, value


def _check_name(name: str) -> None:
    """None means the default, but must not hide a misspelt keyword, which is a TypeError."""
    with contextlib.suppress(ValueError):
        _native.Options().set(name, "none")


def _setting(name: str, value: Any) -> object:
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    kind, wanted = _KINDS.get(name, (object, ""))
    if not isinstance(value, kind):
        raise TypeError(f"{name}: must be {wanted}, not {type(value).__name__}")
    if wanted == "an integer":
        value = as_count(name, int(value) if isinstance(value, float) and value.is_integer() else value)
    return _converted(name, value)


def _converted(name: str, value: Any) -> object:
    if isinstance(value, str | int):
        return str.__str__(value) if isinstance(value, str) else str(value)
    if isinstance(value, float):
        # Without its ".0", a count such as maxiter=1e4 is understood.
        return repr(value).removesuffix(".0")
    if isinstance(value, complex):
        return f"{value.real!r}{value.imag:+}i"
    if isinstance(value, list | tuple) and value and all(isinstance(item, str) for item in value):
        return ",".join(value)
    if is_sparse(value):
        blocks = as_blocks(name, value)
        return (np.ascontiguousarray(blocks.on_host(name), np.complex128), blocks.pattern)
    array = as_numpy(name, value, "a name, a number or an array")
    if name == "symmetriser" and array.ndim in (2, 3):
        return _converted(name, _block_diagonal(name, array) if array.ndim == 3 else sp.csr_array(array))
    if array.ndim == 0:
        raise TypeError(f"{name}: cannot take a value of type {type(value).__name__}")
    if array.ndim > 2:
        raise ValueError(f"{name}: must have one or two axes, not {array.ndim}")
    if array.ndim == 1 and array.dtype.kind in "biu":
        return np.ascontiguousarray(array, np.int64)
    return np.ascontiguousarray(
        as_host_array(name, array if array.ndim == 2 else array[:, None]), np.complex128
    )


def _block_diagonal(name: str, blocks: Any) -> Any:
    count, rows, columns = blocks.shape
    if rows != columns or rows == 0:
        raise ValueError(f"{name}: must have shape (atoms, n, n), not {blocks.shape}")
    return sp.bsr_array((blocks, np.arange(count), np.arange(count + 1)), shape=(count * rows,) * 2)
