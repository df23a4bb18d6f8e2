"""What a solve says while it runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

Hook: TypeAlias = Callable[[int, float, int, int], object]
# Takes the columns that are finished, and a few words on the work at hand.
Ticker: TypeAlias = Callable[[int, str], object]


@dataclass(frozen=True)
class Progress:
    """What a callback gets after each iteration. Columns are solved in groups, each with its own count.

    Attributes:
        iteration: The iterations of the group that reported last.
        residual: That group's worst relative residual, by the method's estimate.
        columns_done: The columns that are finished.
        columns: All columns.
    """

    iteration: int
    residual: float
    columns_done: int
    columns: int


def iteration_hook(callback: Callable[[Progress], object] | None) -> Hook | None:
    """Calls `callback`, and answers whether to go on."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback: must be callable, not {type(callback).__name__}")

    def hook(iteration: int, residual: float, columns_done: int, columns: int) -> bool:
        answer = callback(Progress(iteration, residual, columns_done, columns))
        # Only True stops: a callback may well return whatever its last call did.
        return not (isinstance(answer, bool | np.bool_) and answer)

    return hook


def new_bar(total: int, unit: str, shown: bool = True) -> Any:
    # Imported late, since most runs show no bar.
    from tqdm import tqdm

    return tqdm(total=total, unit=unit, desc="bsrsolve", miniters=0, disable=not shown)


@contextmanager
def column_bar(wanted: bool, columns: int) -> Iterator[Ticker | None]:
    """A hook that moves a bar on standard error."""
    if not wanted:
        yield None
        return
    with new_bar(columns, "column") as bar:

        def hook(columns_done: int, work: str) -> None:
            bar.set_postfix_str(work, refresh=False)
            bar.update(columns_done - bar.n)

        yield hook
        bar.set_postfix_str("", refresh=False)
        bar.update(columns - bar.n)
