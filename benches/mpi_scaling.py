"""The speed-up and the memory of solves by block columns, under mpirun on this machine.

python benches/mpi_scaling.py [speed] [memory]

This process builds the problem and writes each rank's share to a file, so that no rank ever holds more.
"""

import json
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bsrsolve import gallery, mpi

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
        environment = Path(__file__).parents[1] / "tests/mpi/environment"
        launch = ["bash", "-c", 'source "$0" && exec timeout 600 mpirun "$@"', environment, "-n", str(ranks)]
        worker = [sys.executable, "-m", "mpi4py", __file__, "work", folder, method, str(repeats)]
        return json.loads(subprocess.check_output([*launch, *worker], stdin=subprocess.DEVNULL))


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


if __name__ == "__main__":
    if sys.argv[1:2] == ["work"]:
        work(Path(sys.argv[2]), sys.argv[3], int(sys.argv[4]))
    else:
        for part in sys.argv[1:] or ["speed", "memory"]:
            {"speed": speed, "memory": memory}[part]()
