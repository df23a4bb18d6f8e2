"""Interfaces as sets of lines `subject: fact`, to which later releases may add.

A fact that starts with "requires" binds the caller instead: it may go, but no released subject may gain one.
"""

from collections.abc import Iterable
from pathlib import Path


def read(path: Path) -> set[str]:
    return set(path.read_text().splitlines())


def write(path: Path, facts: Iterable[str]) -> None:
    path.write_text("".join(f"{fact}\n" for fact in sorted(set(facts))))


def broken(released: set[str], current: Iterable[str]) -> list[str]:
    """What a program written against the release could trip over."""
    current = set(current)
    subjects = {fact.partition(": ")[0] for fact in released}
    lost = [f"lost {fact}" for fact in released - current if ": requires " not in fact]
    demands = [fact for fact in current - released if fact.partition(": requires ")[0] in subjects]
    return sorted(lost + [f"new {fact}" for fact in demands])
