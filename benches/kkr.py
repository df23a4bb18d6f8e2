"""Whole KKR solves, set-up included, to a relative residual of 1e-9.

    python benches/kkr.py peers|auto|threads|scaling

`peers` needs Debian's python3-petsc4py-complex for MUMPS. Every time is the best of several runs.
"""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import ctypes
import json
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu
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


def mumps(a: Any, b: np.ndarray) -> float:
    """Debian's OpenBLAS does not know every recent processor, so its AVX-512 kernels are forced."""
    forced = {"OPENBLAS_CORETYPE": "SkylakeX"} if "avx512f" in Path("/proc/cpuinfo").read_text() else {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "view.npz"
        np.savez(path, data=a.data, indices=a.indices.astype(np.int32), indptr=a.indptr.astype(np.int32), b=b)
        command = ["/usr/bin/python3", "-E", Path(__file__).with_name("mumps_peer.py"), path]
        seconds, residual = json.loads(subprocess.check_output(command, env=os.environ | forced))
    assert residual <= RTOL
    return float(seconds)


def peers() -> None:
    row = table("Block", "Atoms", "bsrsolve, s", "MUMPS, s", "Ratio", "SuperLU, s", "Ratio")
    for atoms, spin in [(249, False), (249, True), (1061, False)]:
        # With one source, the view is all of A.
        problem = kkr(sources=1, atoms=atoms, spin=spin)
        a, b, (seconds, result) = problem.A.tocsr(), problem.B.toarray(), ours(problem, "direct")
        factor = partial(splu, a.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        superlu, x = best(lambda factor=factor, b=b: factor().solve(b))
        for answer in [x, result.x.toarray()]:
            assert np.linalg.norm(a @ answer - b, axis=0).max() <= RTOL
        by_mumps = mumps(a, b)
        row(problem.A.blocksize[0], atoms, seconds, by_mumps, by_mumps / seconds, superlu, superlu / seconds)


def auto() -> None:
    row = table("Atoms", "E", "tfqmr, s", "Iterations", "direct, s", "auto, s", "Chose", "Over the better")
    cases = [(249, energy) for energy in [EASY_ENERGY, 0.62 + 0.25j, 0.62 + 0.1j, 0.62 + 0.04j, HARD_ENERGY]]
    for atoms, energy in cases + [(1061, energy) for _, energy in cases[:-1]]:
        problem = kkr(sources=1, atoms=atoms, energy=energy)
        (tfqmr, iterated), (direct, _), (chosen, result) = (
            ours(problem, m) for m in ["tfqmr", "direct", "auto"]
        )
        row(
            atoms,
            energy,
            tfqmr,
            iterated.iterations,
            direct,
            chosen,
            result.method,
            chosen / min(tfqmr, direct),
        )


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
    parts = {part.__name__: part for part in [peers, auto, threads, scaling]}
    parser = argparse.ArgumentParser(description="Whole KKR solves.")
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        parts[name]()
