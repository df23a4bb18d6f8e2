"""The speed-up and the memory of solves by block columns, and the iterations and the memory of multigrid by
rows, under mpirun on this machine.

python benches/mpi_scaling.py [speed] [memory] [multigrid] [multigrid-memory]

This process builds the problem and writes each rank's share to a file, so that no rank ever holds more.
The multigrid problems need scikit-fem.
"""

import importlib
import json
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from bsrsolve import Amg, gallery, mpi

REPEATS = 3
CASES = {
    "easy energy, tfqmr": (gallery.EASY_ENERGY, "tfqmr"),
    "hard energy, direct": (gallery.HARD_ENERGY, "direct"),
}


def resident(field: str) -> float:
    """In MB."""
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def work(folder: Path, method: str, repeats: int) -> None:
    from mpi4py import MPI

    comm, idle = MPI.COMM_WORLD, resident("VmRSS")
    rows, pattern, B = pickle.loads((folder / str(comm.rank)).read_bytes())
    solver = mpi.Solver(rows, pattern, method=method, device="cpu", threads=1)
    times = []
    for _ in range(repeats):
        comm.Barrier()
        start = time.perf_counter()
        solver.update(rows)
        fetched = time.perf_counter()
        solver.solve(B)
        times.append((comm.allreduce(time.perf_counter() - start, MPI.MAX), fetched - start))
    peaks = comm.gather(resident("VmHWM") - idle)
    if comm.rank == 0:
        print(json.dumps({"time": min(times)[0], "update": min(times)[1], "peaks": peaks}))


def work_by_rows(folder: Path, method: str) -> None:
    from mpi4py import MPI

    comm, idle = MPI.COMM_WORLD, resident("VmRSS")
    rows, modes, b = pickle.loads((folder / str(comm.rank)).read_bytes())
    comm.Barrier()
    start = time.perf_counter()
    solver = mpi.Solver(
        rows, method=method, preconditioner=Amg(near_null_space=modes), device="cpu", threads=1
    )
    setup = time.perf_counter() - start
    result = solver.solve(b)
    total = comm.allreduce(time.perf_counter() - start, MPI.MAX)
    peaks = comm.gather(resident("VmHWM") - idle)
    np.save(folder / f"x{comm.rank}.npy", result.x)
    if comm.rank == 0:
        print(json.dumps({"iterations": result.iterations, "peaks": peaks, "time": total, "setup": setup}))


def launch(ranks: int, *arguments: str) -> dict:
    environment = Path(__file__).parents[1] / "tests/mpi/environment"
    mpirun = ["bash", "-c", 'source "$0" && exec timeout 600 mpirun "$@"', environment, "-n", str(ranks)]
    worker = [sys.executable, "-m", "mpi4py", __file__, *arguments]
    return json.loads(subprocess.check_output([*mpirun, *worker], stdin=subprocess.DEVNULL))


def run(problem, ranks: int, method: str, repeats: int) -> dict:
    n, A, B = problem.A.blocksize[0], problem.A.tocsr(), problem.B.tocsc()
    atoms = B.indices[B.indptr[:-1:n]] // n
    owners = mpi.deal_sources(problem.positions[atoms], ranks, problem.pattern.sum(axis=0))
    cuts = len(problem.positions) * np.arange(ranks + 1) // ranks * n
    with tempfile.TemporaryDirectory() as folder:
        for rank in range(ranks):
            mine = np.flatnonzero(owners == rank)
            rows = A[cuts[rank] : cuts[rank + 1]].tobsr((n, n))
            own_b = B[:, (n * mine[:, None] + np.arange(n)).ravel()].tobsr((n, n))
            Path(folder, str(rank)).write_bytes(pickle.dumps((rows, problem.pattern[:, mine], own_b)))
        return launch(ranks, "work", folder, method, str(repeats))


def run_by_rows(A, modes, ranks: int, b=None, method: str = "cg") -> dict:
    """Multigrid to 1e-8, on even shares of the rows."""
    n = A.blocksize[0] if A.format == "bsr" else 1
    A, b = sp.csr_array(A), np.random.default_rng(0).standard_normal(A.shape[0]) if b is None else b
    cuts = len(b) // n * np.arange(ranks + 1) // ranks * n
    with tempfile.TemporaryDirectory() as folder:
        for rank in range(ranks):
            own = slice(cuts[rank], cuts[rank + 1])
            share = (
                A[own] if n == 1 else A[own].tobsr((n, n)),
                None if modes is None else modes[own],
                b[own],
            )
            Path(folder, str(rank)).write_bytes(pickle.dumps(share))
        outcome = launch(ranks, "work-by-rows", folder, method)
        x = np.concatenate([np.load(Path(folder, f"x{rank}.npy")) for rank in range(ranks)])
    assert np.linalg.norm(A @ x - b) <= 1.001e-8 * np.linalg.norm(b)
    return outcome | {"x": x}


def speed() -> None:
    print("| 64 sources | 1 rank | 2 ranks | Of that, `update` | Speed-up |\n|---|---|---|---|---|")
    for name, (energy, method) in CASES.items():
        problem = gallery.kkr(sources=64, energy=energy)
        one, two = (run(problem, ranks, method, REPEATS) for ranks in (1, 2))
        times = f"{one['time']:.2f} s | {two['time']:.2f} s | {two['update']:.3f} s"
        print(f"| {name} | {times} | {one['time'] / two['time']:.2f} |", flush=True)


def memory() -> None:
    print("| Ranks | Sources | All of A and X | Peak of a rank: mean | Largest |\n|---|---|---|---|---|")
    for ranks in (2, 4, 8):
        problem = gallery.kkr(sources=32 * ranks, energy=gallery.EASY_ENERGY)
        whole = (problem.A.data.nbytes + problem.pattern.nnz * problem.A.data[0].nbytes) / 1e6
        peaks = run(problem, ranks, "tfqmr", 1)["peaks"]
        sizes = f"{whole:.0f} MB | {np.mean(peaks):.0f} MB | {max(peaks):.0f} MB"
        print(f"| {ranks} | {32 * ranks} | {sizes} |", flush=True)


def multigrid() -> None:
    suite = importlib.import_module("multigrid_suite")
    problems = {
        "Poisson, 300²": lambda: (gallery.poisson((300, 300)), None),
        "Poisson, 64³": lambda: (gallery.poisson((64, 64, 64)), None),
        "Reservoir, 60×110×50": lambda: (suite.reservoir([60, 110, 50]), None),
        "Elasticity, 24³ cells": lambda: suite.problems.elasticity(24),
    }
    print("| Iterations | 1 rank | 2 | 4 | 8 |\n|---|---|---|---|---|")
    for name, make in problems.items():
        A, modes = make()
        counts = [str(run_by_rows(A, modes, ranks)["iterations"]) for ranks in (1, 2, 4, 8)]
        print(f"| {name} | {' | '.join(counts)} |", flush=True)


def multigrid_memory() -> None:
    print("| Ranks | Unknowns | Iterations | Peak of a rank: mean | Largest |\n|---|---|---|---|---|")
    for ranks in (2, 4, 8):
        A = gallery.poisson((50 * ranks, 50, 50))
        outcome = run_by_rows(A, None, ranks)
        sizes = f"{np.mean(outcome['peaks']):.0f} MB | {max(outcome['peaks']):.0f} MB"
        print(f"| {ranks} | {A.shape[0]:,} | {outcome['iterations']} | {sizes} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["work"]:
        work(Path(sys.argv[2]), sys.argv[3], int(sys.argv[4]))
    elif sys.argv[1:2] == ["work-by-rows"]:
        work_by_rows(Path(sys.argv[2]), sys.argv[3])
    else:
        parts = {
            "speed": speed,
            "memory": memory,
            "multigrid": multigrid,
            "multigrid-memory": multigrid_memory,
        }
        for part in sys.argv[1:] or parts:
            parts[part]()
