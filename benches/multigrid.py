"""Times multigrid beside hypre's BoomerAMG and PyAMG: set-up plus CG or GMRES to 1e-8, on the same cores.

    scripts/python-dev --release
    PYTHONPATH=python python benches/multigrid.py [tuned|held-out|elasticity|PROBLEM ...]

It needs PyAMG, scikit-fem, mpicc and hypre (Debian's libhypre-dev). hypre gets one MPI rank for each of
our threads. PyAMG has no threads. Each time is the best of `--repeats` runs,
and each residual is computed here.
"""

import argparse
import importlib
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from mpi_scaling import run_by_rows
from multigrid_suite import HELD_OUT, TUNED, problems

import bsrsolve

HERE = Path(__file__).parent
RTOL = 1e-8
SUITE = TUNED | HELD_OUT
HALVES = {"tuned": list(TUNED), "held-out": list(HELD_OUT)}


class Run(NamedTuple):
    setup: float
    solve: float
    iterations: int
    x: Any


def ours(a: Any, modes: Any, b: Any, method: str, threads: int) -> Run:
    started = time.perf_counter()
    amg = bsrsolve.Amg(near_null_space=modes)
    solver = bsrsolve.Solver(a, method=method, preconditioner=amg, rtol=RTOL, device="cpu", threads=threads)
    ready = time.perf_counter()
    result = solver.solve(b)
    return Run(ready - started, time.perf_counter() - ready, result.iterations, result.x)


def on_ranks(a: Any, modes: Any, b: Any, method: str, ranks: int) -> Run:
    outcome = run_by_rows(a, modes, ranks, b, method)
    return Run(outcome["setup"], outcome["time"] - outcome["setup"], outcome["iterations"], outcome["x"])


def with_pyamg(build: Callable[[], Any], b: Any, method: str) -> Run:
    history: list[float] = []
    started = time.perf_counter()
    solver = build()
    ready = time.perf_counter()
    x = solver.solve(b, tol=RTOL, accel=method, maxiter=1000, residuals=history)
    return Run(ready - started, time.perf_counter() - ready, len(history) - 1, x)


def with_hypre(a: Any, b: Any, method: str, aggressive_levels: int, ranks: int, folder: Path) -> Run:
    program, problem, solution = folder / "boomeramg", folder / "problem", folder / "solution"
    if not program.exists():
        source = HERE / "boomeramg.c"
        subprocess.run(["mpicc", "-O2", "-I/usr/include/hypre", source, "-lHYPRE", "-o", program], check=True)
    indices = np.concatenate([[a.shape[0], a.nnz], a.indptr, a.indices]).astype(np.int32)
    problem.write_bytes(indices.tobytes() + a.data.tobytes() + b.tobytes())
    launch = ["mpirun", "--allow-run-as-root", "-n", str(ranks), str(program), str(problem), str(solution)]
    output = subprocess.check_output(
        [*launch, str(aggressive_levels), str(RTOL), method],
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        text=True,
    )
    setup, solve, iterations = output.split()
    return Run(float(setup), float(solve), int(iterations), np.fromfile(solution))


def contenders(
    a: Any, modes: Any, b: Any, arguments: argparse.Namespace, folder: Path
) -> Iterator[tuple[str, Callable[[], Run]]]:
    method = "cg" if abs(a - a.T).max() <= 1e-12 * abs(a).max() else "gmres"
    threads = arguments.threads
    yield "bsrsolve", lambda: ours(a, modes, b, method, threads)
    if arguments.mpi:
        yield "bsrsolve on ranks", lambda: on_ranks(a, modes, b, method, threads)
    if modes is None:
        yield "hypre, defaults", lambda: with_hypre(a, b, method, 0, threads, folder)
        yield "hypre, one aggressive level", lambda: with_hypre(a, b, method, 1, threads, folder)
        yield "pyamg, Ruge–Stüben", lambda: with_pyamg(lambda: pyamg().ruge_stuben_solver(a), b, method)
    yield (
        "pyamg, smoothed aggregation",
        lambda: with_pyamg(lambda: pyamg().smoothed_aggregation_solver(a, modes), b, method),
    )


def pyamg() -> Any:
    return importlib.import_module("pyamg")


def load(name: str, cache: Path | None) -> tuple[Any, Any]:
    """A matrix, and its near-null space if the constant is not enough."""
    if cache and (cache / f"{name}.npz").exists():
        return sp.load_npz(cache / f"{name}.npz"), None
    a, modes = problems.elasticity(36) if name == "elasticity" else (sp.csr_array(SUITE[name](1.0)), None)
    a.sum_duplicates()
    a.indices, a.indptr = a.indices.astype(np.int32), a.indptr.astype(np.int32)
    if cache and modes is None:
        sp.save_npz(cache / f"{name}.npz", a, compressed=False)
    return a, modes


def compare(name: str, arguments: argparse.Namespace, folder: Path) -> dict[str, float]:
    """Prints a table, and returns how many times faster we are than each peer at its best."""
    a, modes = load(name, arguments.cache)
    b = np.random.default_rng(0).uniform(-1, 1, a.shape[0])
    print(f"\n{name}: {a.shape[0]:,} unknowns, {a.nnz:,} entries")
    print(f"{'':30} set-up   solve   total  iterations  residual")
    best: dict[str, float] = {}
    for label, contender in contenders(a, modes, b, arguments, folder):
        solver = label.split(",")[0]
        if solver in arguments.without:
            continue
        runs = (contender() for _ in range(1 if solver == "pyamg" else arguments.repeats))
        run = min(runs, key=lambda run: run.setup + run.solve)
        total, residual = run.setup + run.solve, np.linalg.norm(b - a @ run.x) / np.linalg.norm(b)
        print(
            f"{label:30}{run.setup:7.2f} {run.solve:7.2f} {total:7.2f} {run.iterations:11} {residual:9.1e}",
            flush=True,
        )
        best[solver] = min(total, best.get(solver, total))
    own = {name: best.pop(name) for name in list(best) if name.startswith("bsrsolve")}
    return {f"{name} beside {peer}": best[peer] / own[name] for name in own for peer in best}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", default=["tuned"], help=", ".join([*HALVES, *SUITE]))
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--repeats", type=int, default=2, help="of bsrsolve and hypre; PyAMG runs once")
    parser.add_argument("--mpi", action="store_true", help="also with a rank for each thread; needs mpi4py")
    parser.add_argument("--without", nargs="*", default=[], choices=["hypre", "pyamg"])
    parser.add_argument("--cache", type=Path, help="a folder that keeps the matrices between runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        names = [name for given in arguments.problems for name in HALVES.get(given, [given])]
        ratios = [compare(name, arguments, Path(folder)) for name in names]
    for peer in sorted({peer for ratio in ratios for peer in ratio}):
        each = [ratio[peer] for ratio in ratios if peer in ratio]
        listed = ", ".join(f"{ratio:.2f}" for ratio in each)
        print(f"{peer}, times as fast: {listed}; geometric mean {geometric_mean(each):.2f}")


if __name__ == "__main__":
    main()
