"""The direct method and `auto` beside their peers: seconds on one core, analysis included, to 1e-9.

    python benches/direct.py peers|auto|threads|memory [--scale S] [--only WORD ...]
    python benches/direct.py small [--files FILE ...]
    python benches/direct.py dense

`peers` and `memory` need `pip install mkl scikit-fem`; `peers` also times MUMPS if libmumps-seq-dev is there.
"""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"

import argparse
import ctypes.util
import multiprocessing
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from direct_peers import mumps, pardiso
from direct_problems import PROBLEMS, awkward, convection
from scipy.sparse.linalg import spsolve
from scipy.stats import gmean
from timing import best, table

import bsrsolve

RTOL = 1e-9


def ours(a: Any, b: Any, method: str = "direct", threads: int = 1, **options: Any) -> Any:
    return bsrsolve.solve(
        a, b, method=method, rtol=RTOL, device="cpu", threads=threads, check=False, **options
    ).x


def timed(a: Any, b: Any, ways: list[Callable[[], Any]], seconds: float = 1.0) -> float:
    """The time of the quickest way that reaches the tolerance."""
    times = [best(way, seconds) for way in ways]
    return min(
        (time for time, x in times if np.linalg.norm(a @ x - b) <= RTOL * np.linalg.norm(b)), default=np.inf
    )


def systems(options: argparse.Namespace) -> Iterator[tuple[str, str, Any, Any]]:
    for name, (kind, build) in PROBLEMS.items():
        if not options.only or any(word in name for word in options.only):
            a = sp.csr_array(build(options.scale))
            a.sum_duplicates()
            yield name, kind, a, np.random.default_rng(0).standard_normal(a.shape[0]).astype(a.dtype)


def peers(options: argparse.Namespace) -> None:
    row, ratios = table("Matrix", "Unknowns", "`direct`", "PARDISO", "MUMPS", "Ratio to the faster"), []
    for name, kind, a, b in systems(options):
        first, own = timed(a, b, pardiso(a, b, kind)), timed(a, b, [partial(ours, a, b)])
        second = timed(a, b, mumps(a, b, kind), 0.1) if ctypes.util.find_library("dmumps_seq") else np.inf
        ratios.append((first / own, min(first, second) / own))
        row(name, f"{len(b):,}", own, first, second, ratios[-1][1])
    print("Geometric means: {:.2f} over PARDISO, {:.2f} over the faster".format(*gmean(ratios)))


def auto(options: argparse.Namespace) -> None:
    row = table("Matrix", "`auto`", "It chose", "`direct`", "Best Krylov method", "Over the better")
    for name, kind, a, b in systems(options):
        seconds, result = best(partial(bsrsolve.solve, a, b, rtol=RTOL, device="cpu", threads=1))
        direct, product = timed(a, b, [partial(ours, a, b)]), best(partial(a.dot, b), 0.02)[0]
        # A method that needs more iterations than this cannot win.
        iterate = partial(ours, a, b, maxiter=int(min(direct, seconds) / product / 2))
        method = {"definite": "cg", "symmetric": "cocg"}.get(kind, "bicgstab")
        ways = [partial(iterate, method, preconditioner=name) for name in ("jacobi", "ilu", "amg")]
        krylov = timed(a, b, [partial(unless_refused, way, b) for way in ways], 0.3)
        row(
            name,
            seconds,
            f"{result.method} {result.preconditioner or ''}",
            direct,
            krylov,
            seconds / min(direct, krylov),
        )


def unless_refused(way: Callable[[], Any], b: Any) -> Any:
    try:
        return way()
    except ValueError:
        return 0 * b


def threads(options: argparse.Namespace) -> None:
    row = table("Matrix", "1 thread", "2 threads", "Speed-up", "Of a refactorisation")
    for name, _, a, b in systems(options):
        whole = [timed(a, b, [partial(ours, a, b, threads=count)]) for count in (1, 2)]
        solvers = [
            bsrsolve.Solver(a, method="direct", rtol=RTOL, device="cpu", threads=count) for count in (1, 2)
        ]
        again = [best(partial(refactor, solver, a, b), 2 * whole[0])[0] for solver in solvers]
        row(name, *whole, whole[0] / whole[1], again[0] / again[1])


def refactor(solver: bsrsolve.Solver, a: Any, b: Any) -> None:
    solver.update(a)
    solver.solve(b)


def peak_megabytes(work: Callable[[], Any]) -> float:
    """What it adds to the resident memory of a forked process."""

    def status(name: str) -> int:
        return int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    def measure() -> None:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before = status("VmRSS")
        work()
        queue.put((status("VmHWM") - before) * 1.024e-3)

    context = multiprocessing.get_context("fork")
    queue = context.SimpleQueue()
    context.Process(target=measure).start()
    return float(queue.get())


def memory(options: argparse.Namespace) -> None:
    row = table("Matrix", "Unknowns", "`direct`, MB", "PARDISO", "Ratio")
    for name, kind, a, b in systems(options):
        own, peer = peak_megabytes(partial(ours, a, b)), peak_megabytes(pardiso(a, b, kind)[0])
        row(name, f"{len(b):,}", round(own), round(peer), own / peer)


def small(options: argparse.Namespace) -> None:
    row, ratios = table("Matrix", "Unknowns", "Default solve, ms", "`spsolve`", "Ratio"), []
    files = {path.stem: bsrsolve.read_matrix(path) for path in options.files}
    for name, matrix in {**files, **awkward()}.items():
        a = sp.csr_array(matrix)
        b = a @ np.ones(a.shape[0])
        own, peer = (
            best(partial(bsrsolve.solve, a, b, threads=1), 0.3)[0],
            best(partial(spsolve, a, b), 0.3)[0],
        )
        ratios.append(peer / own)
        row(name, f"{len(b):,}", 1e3 * own, 1e3 * peer, ratios[-1])
    print(f"Geometric mean: {gmean(ratios):.2f}")
    a, b = sp.csr_array(convection([4])), np.ones(4)
    own, peer = (1e6 * best(partial(solve, a, b), 0.3)[0] for solve in (bsrsolve.solve, spsolve))
    print(f"Four unknowns: {own:.0f} µs, and {peer:.0f} µs by spsolve")


def dense(_: argparse.Namespace) -> None:
    row, rng = table("Task", "bsrsolve, ms", "NumPy", "Ratio"), np.random.default_rng(0)

    def random(*shape: int) -> Any:
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    def compare(name: str, own: Callable[[], Any], peer: Callable[[], Any]) -> None:
        (seconds, x), (other, expected) = best(own), best(peer)
        assert np.linalg.norm(x - expected) < 1e-6 * np.linalg.norm(expected)
        row(name, 1e3 * seconds, 1e3 * other, other / seconds)

    for name, shift in [("random", 0), ("with a strong diagonal", 100)]:
        a, b = random(1264, 1264) + shift * np.eye(1264), random(1264)
        compare(f"Complex, order 1,264, {name}", partial(ours, a, b, "auto"), partial(np.linalg.solve, a, b))
    for name, a in [("real", random(10_000, 14, 14).real.copy()), ("complex", random(10_000, 14, 14))]:
        invert = partial(bsrsolve.solve_batch, a, np.eye(14), threads=1)
        compare(
            f"10,000 {name} inverses of order 14", lambda invert=invert: invert().x, partial(np.linalg.inv, a)
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, auto, threads, memory, small, dense)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the unknowns")
    parser.add_argument("--only", nargs="+", help="the matrices whose names have one of these words")
    parser.add_argument("--files", nargs="+", type=Path, default=[], help="more matrices for `small`")
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments)
