"""Times an iteration of GMRES(30), BiCGStab and tfQMR beside SciPy and PETSc, on one core.

    scripts/python-dev --release && PYTHONPATH=python python benches/krylov.py [--side 100]

The matrix is convection and diffusion on a cube, in seven points, with no preconditioner. Each time is that
of a whole solve of 30 iterations, after set-up, divided by 30 and by the number of columns. PETSc runs under
the Python that has petsc4py (add its folder to PYTHONPATH if need be), in the one scalar type that it was
built for. It solves several columns one by one.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import bsrsolve

ITERATIONS = 30
COLUMNS = 16
METHODS = ["gmres", "bicgstab", "tfqmr"]


def problem(side: int, dtype: str) -> tuple[Any, Any]:
    line = sp.diags_array([-1.05, 2.0, -0.95], offsets=[-1, 0, 1], shape=(side, side))
    a = sp.kronsum(sp.kronsum(line, line), line)
    random = np.random.default_rng(0)
    b = random.standard_normal((side**3, COLUMNS * (2 if dtype == "complex128" else 1))).view(dtype)
    return sp.csr_array(a + 0.01j * sp.eye_array(side**3) if dtype == "complex128" else a), b


def best_time(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats)) / ITERATIONS


def time_ours(a: Any, b: Any, method: str, repeats: int) -> float:
    solver = bsrsolve.Solver(
        a, method=method, rtol=0, maxiter=ITERATIONS, device="cpu", threads=1, check=False
    )
    if solver.solve(b).iterations != ITERATIONS:
        raise SystemExit(f"{method} stopped early")
    return best_time(lambda: solver.solve(b), repeats) / (b.size // len(b))


def time_scipy(a: Any, b: Any, method: str, repeats: int) -> float:
    # SciPy counts GMRES's cycles and tfQMR's half steps.
    limits = {"gmres": {"restart": ITERATIONS, "maxiter": 1}, "tfqmr": {"maxiter": 2 * ITERATIONS}}
    settings = limits.get(method, {"maxiter": ITERATIONS})

    def solve() -> None:
        if getattr(sla, method)(a, b, rtol=0, atol=1e-300, **settings)[1] <= 0:
            raise SystemExit(f"SciPy's {method} stopped early")

    return best_time(solve, repeats)


def time_petsc(a: Any, b: Any, method: str, options: argparse.Namespace) -> float | None:
    """None if PETSc was built for another scalar type."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.npz"
        np.savez(path, starts=a.indptr, indices=a.indices, values=a.data, b=b)
        script = Path(__file__).with_name("krylov_petsc.py")
        command = [options.petsc_python, script, path, method, str(ITERATIONS), str(options.repeats)]
        seconds: float | None = json.loads(subprocess.check_output(command))
    return seconds


def cell(peer: float | None, *ours: float) -> str:
    if peer is None:
        return " | ".join(["–"] * (1 + len(ours)))
    return " | ".join([f"{1e3 * peer:.1f}", *(f"{peer / own:.2f}" for own in ours)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--side", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    parser.add_argument("--types", nargs="+", default=["float64", "complex128"])
    parser.add_argument("--petsc-python", default="/usr/bin/python3")
    options = parser.parse_args()
    print(f"{options.side**3} unknowns; ms an iteration and column; ratios are theirs over ours\n")
    print(
        f"| Type | Method | 1 column | {COLUMNS} columns | SciPy | Ratio | PETSc | Ratio | With {COLUMNS} |"
    )
    print("|---" * 9 + "|")
    for dtype in options.types:
        a, block = problem(options.side, dtype)
        b = block[:, 0].copy()
        for method in options.methods:
            one, many = time_ours(a, b, method, options.repeats), time_ours(a, block, method, 1)
            scipy, petsc = time_scipy(a, b, method, options.repeats), time_petsc(a, b, method, options)
            row = [
                dtype,
                method,
                f"{1e3 * one:.1f}",
                f"{1e3 * many:.1f}",
                cell(scipy, one),
                cell(petsc, one, many),
            ]
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
