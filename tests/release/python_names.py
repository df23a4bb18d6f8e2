"""The facts of a Python package's public names."""

import dataclasses
import enum
import inspect
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any


def describe(module: ModuleType) -> Iterator[str]:
    for name in module.__all__:
        subject, value = f"{module.__name__}.{name}", getattr(module, name)
        yield f"{subject}: exists"
        if inspect.ismodule(value):
            yield from describe(value)
        elif inspect.isclass(value):
            yield from _class(subject, value, module.__name__.partition(".")[0])
        elif callable(value):
            yield from _signature(subject, value)
        elif not name.startswith("_"):
            yield f"{subject}: equals {value!r}"


def _class(subject: str, cls: type, package: str) -> Iterator[str]:
    own = [base for base in cls.__mro__ if base.__module__.partition(".")[0] == package]
    # What lies beyond the package's direct bases changes with Python and SciPy.
    for base in {parent for child in own for parent in child.__bases__} - {object}:
        if not base.__name__.startswith("_"):
            yield f"{subject}: derives from {base.__name__}"
    if issubclass(cls, enum.Enum):
        yield from (f"{subject}.{name}: equals {member.value!r}" for name, member in cls.__members__.items())
        return
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    yield from (f"{subject}: has the field {name}" for name in fields if not name.startswith("_"))
    # A warning that adds nothing to its base has no signature.
    if not issubclass(cls, BaseException) or any("__init__" in vars(base) for base in own):
        yield from _signature(subject, cls)
    for name in {name for base in own for name in vars(base)} - set(fields):
        member = getattr(cls, name)
        if not name.startswith("_") or _is_protocol(name, member):
            yield from _member(f"{subject}.{name}", member)


def _is_protocol(name: str, member: Any) -> bool:
    """Whether it is a special method that gives users an operation, such as `__dlpack__`."""
    plumbing = {"__init__", "__post_init__", "__setattr__", "__delattr__", "__replace__", "__annotate_func__"}
    return name.startswith("__") and inspect.isfunction(member) and name not in {*plumbing, "__repr__"}


def _member(subject: str, member: Any) -> Iterator[str]:
    if inspect.isroutine(member) and callable(member):
        yield f"{subject}: is a method"
        yield from _signature(subject, member)
        return
    yield f"{subject}: can be read"
    if isinstance(member, property) and member.fset:
        yield f"{subject}: can be set"
    if isinstance(member, str | int | float):
        yield f"{subject}: equals {member!r}"


def _signature(subject: str, function: Callable[..., Any]) -> Iterator[str]:
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        name, kind = parameter.name, parameter.kind
        if name == "self" or name.startswith("_"):
            continue
        if kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{subject}: takes any {kind.description} arguments"
            continue
        if kind != parameter.KEYWORD_ONLY:
            yield f"{subject}: takes {name} at position {position}"
        if kind != parameter.POSITIONAL_ONLY:
            yield f"{subject}: takes {name} by keyword"
        if parameter.default is parameter.empty:
            yield f"{subject}: requires {name}"
        else:
            yield f"{subject}: has the default {name}={parameter.default!r}"
