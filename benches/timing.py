"""Timing, and tables in Markdown."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def best(work: Callable[[], T], seconds: float = 1.0) -> tuple[float, T]:
    times: list[float] = []
    total = 0.0
    while total < seconds or (len(times) < 3 and total < 3 * seconds):
        started = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - started)
        total += times[-1]
    return min(times), outcome


def table(*headings: str) -> Callable[..., None]:
    def row(*cells: object) -> None:
        print(
            "| "
            + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
            + " |"
        )

    row(*headings)
    print("|---" * len(headings) + "|")
    return row
