"""Finds the options by trial, since the library has no list of them: any word in its source may be one."""

import re
from collections.abc import Iterator

from options import MATRIX, refusal
from product import REPOSITORY

SAMPLES = ("1", "2", "0.5", "true", "false", "none", "auto", MATRIX)
NONSENSE = "?"


def choices(preconditioner: str, name: str) -> list[str]:
    """Those that the error for a wrong one lists."""
    listed = (refusal(preconditioner, name, NONSENSE) or "").partition("is not one of ")[2]
    return listed.replace(":N,M", ":0,1").replace(":N", ":1").split(", ") if listed else []


def accepted() -> Iterator[str]:
    """Lines for `options.refused`."""
    source = "".join(path.read_text() for path in (REPOSITORY / "src").rglob("*.rs"))
    words = set(re.findall(r'\b([a-z][a-z0-9_]*)[":]', source))
    yield from _lines("none", words)
    # One level down are a smoother's options, as in `ilu.fill`, and a list's items, as in `patches.0`.
    nested = {f"ilu.{word}" for word in words} | {f"{word}.0" for word in words}
    for preconditioner in choices("none", "preconditioner"):
        yield from _lines(preconditioner, {f"preconditioner.{name}" for name in words | nested})


def _lines(preconditioner: str, names: set[str]) -> Iterator[str]:
    for name in names:
        values = dict.fromkeys([*choices(preconditioner, name), *SAMPLES])
        if taken := [value for value in values if not refusal(preconditioner, name, value)]:
            yield " ".join([preconditioner, name, *taken])
