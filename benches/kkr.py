"""Whole KKR solves, set-up included, to a relative residual of 1e-9.

    python benches/kkr.py threads|scaling

Every time is the best of several runs.
"""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import ctypes
from functools import partial
from typing import Any

from timing import best, table

import bsrsolve
from bsrsolve.gallery import EASY_ENERGY, HARD_ENERGY, kkr

RTOL = 1e-9


def ours(problem: Any, method: str, threads: int = 1) -> tuple[float, Any]:
    options = {
        "pattern": problem.pattern,
        "method": method,
        "rtol": RTOL,
        "device": "cpu",
        "threads": threads,
    }
    return best(partial(bsrsolve.solve, problem.A, problem.B, **options), 2.0)


def threads() -> None:
    row = table("Method", "Sources", "1 thread, s", "2 threads, s", "Speed-up")
    for method, sources, energy in [
        ("tfqmr", 1, 0.62 + 0.1j),
        ("tfqmr", 16, EASY_ENERGY),
        ("direct", 16, HARD_ENERGY),
    ]:
        problem = kkr(sources=sources, energy=energy)
        one, two = (ours(problem, method, count)[0] for count in [1, 2])
        row(method, sources, one, two, one / two)


def scaling() -> None:
    row = table("Method", "Sources", "Set-up, s", "Set-up memory, MB", "Total, s", "Workspace, MB", "X, MB")
    for method, energy in [("tfqmr", EASY_ENERGY), ("direct", HARD_ENERGY)]:
        for sources in [16, 160]:
            problem = kkr(sources=sources, energy=energy)
            plan = partial(
                bsrsolve.Solver, problem.A, pattern=problem.pattern, method=method, device="cpu", threads=1
            )
            before = allocated()
            solver = plan()
            memory = allocated() - before
            del solver
            seconds, result = ours(problem, method)
            row(
                method,
                sources,
                best(plan, 0.3)[0],
                memory,
                seconds,
                result.workspace / 1e6,
                result.x.data.nbytes / 1e6,
            )


def allocated() -> float:
    """Megabytes on loan from glibc's allocator. Resident memory would hide what it reuses."""
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = type("Info", (ctypes.Structure,), {"_fields_": [("counts", ctypes.c_size_t * 10)]})
    _, _, _, _, mapped, _, _, in_heap, _, _ = mallinfo().counts
    return float(mapped + in_heap) / 1e6


if __name__ == "__main__":
    parts = {part.__name__: part for part in [threads, scaling]}
    parser = argparse.ArgumentParser(description="Whole KKR solves.")
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        parts[name]()
