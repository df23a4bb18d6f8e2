"""Iterations a second of tfQMR on one core, with the Helmholtz operator as a stencil and as 64×64 blocks.

scripts/python-dev --release && PYTHONPATH=python python benches/helmholtz.py [--radii 16 24]
"""

import argparse
import time
from typing import Any

import bsrsolve

ITERATIONS = 20


def rate(a: Any, problem: Any, repeats: int) -> float:
    settings = {"rtol": 0, "maxiter": ITERATIONS, "device": "cpu", "threads": 1, "check": False}
    solver = bsrsolve.Solver(a, pattern=problem.pattern, method="tfqmr", **settings)

    def once() -> float:
        start = time.perf_counter()
        return solver.solve(problem.B).iterations / (time.perf_counter() - start)

    return max(once() for _ in range(repeats))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--radii", type=float, nargs="+", default=[16, 24])
    parser.add_argument("--types", nargs="+", default=["float64", "complex128", "complex64"])
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    print("| Type | Radius | Cubes | Stencil | Blocks | Ratio |\n" + "|---" * 6 + "|")
    for radius in options.radii:
        for dtype in options.types:
            problem = bsrsolve.gallery.helmholtz(radius, dtype=dtype)
            stencil, blocks = (rate(a, problem, options.repeats) for a in [problem.A, problem.A.tobsr()])
            row = f"{len(problem.A.cubes)} | {stencil:.1f} | {blocks:.2f} | {stencil / blocks:.1f}"
            print(f"| {dtype} | {radius:g} | {row} |", flush=True)


if __name__ == "__main__":
    main()
