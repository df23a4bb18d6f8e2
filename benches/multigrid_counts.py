"""Multigrid's iteration counts and scaling on large problems, beside published counts where there are any.

    scripts/python-dev --release
    PYTHONPATH=python python benches/multigrid_counts.py [STUDY ...]

"Products only" marks the smoother that a GPU takes by default. It needs scikit-fem.
"""

import argparse
import ctypes
import itertools
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import bsrsolve
from bsrsolve import Amg, Maxwell, Stokes

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "python"))
import multigrid_problems as problems
from multigrid_problems import cycles, iterations

PRODUCTS_ONLY = "polynomial_gauss_seidel"


def random(a: Any, *columns: int) -> Any:
    return np.random.default_rng(0).uniform(-1, 1, (a.shape[0], *columns))


def resident_bytes(field: str) -> int:
    """Of this process, from Linux's counters."""
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def timed(a: Any, b: Any) -> tuple[float, float, Any]:
    """The best seconds of set-up and of a solve, and the solver."""
    setups, solves = [], []
    for _ in range(3):
        started = time.perf_counter()
        solver = bsrsolve.Solver(a, method="cg", preconditioner="amg", device="cpu")
        ready = time.perf_counter()
        solver.solve(b)
        setups.append(ready - started)
        solves.append(time.perf_counter() - ready)
    return min(setups), min(solves), solver


def scaling() -> None:
    for n in (32, 56, 100, 121):
        a = problems.poisson(n)
        b = random(a)
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before = resident_bytes("VmRSS")
        count = iterations(a, "amg", b)
        peak = resident_bytes("VmHWM") - before
        setup, solve, solver = timed(a, b)
        print(
            f"{n}³: {count} iterations, {solver.describe_preconditioner().splitlines()[-1]}; for each unknown"
        )
        print(f"    {(setup + solve) / len(b) * 1e6:.2f} µs and at most {peak / len(b):.0f} bytes")


def columns() -> None:
    a = problems.poisson(100)
    (setup, one, _), (_, many, _) = timed(a, random(a)), timed(a, random(a, 16))
    print(f"100³: set-up {setup:.2f} s; one right-hand side {one:.2f} s; sixteen {many:.2f} s")
    print(f"cost of each beside one: {many / 16 / one:.2f}")
    print(f"the same with the set-up: {(setup + many) / 16 / (setup + one):.2f}")


def smoothers() -> None:
    a = problems.poisson(100)
    choices = (Amg(smoother="gauss_seidel"), *(Amg(smoother=PRODUCTS_ONLY, inner_steps=k) for k in (2, 1)))
    print("Poisson, Gauss–Seidel; two inner steps; one:", [iterations(a, amg, random(a)) for amg in choices])
    a = problems.jumps(100)
    for smoother in ("ilu", ["ilu", PRODUCTS_ONLY]):
        counts = [iterations(a, Amg(smoother=smoother, ilu={"sweeps": k}), random(a)) for k in ("none", 3)]
        print(f"jumps, {smoother} with exact solves; three Jacobi steps:", counts)


def lattice() -> None:
    for n, published in ((30, 0.201), (65, 0.184), (131, 0.197), (291, 0.228)):
        a, b = problems.pinned_lattice(n)
        choices = (
            Amg(coarsening="pairwise", dimension=2, smoother=s) for s in ("gauss_seidel", PRODUCTS_ONLY)
        )
        counts = [iterations(a, amg, b, "gcr", 1e-6) for amg in choices]
        print(
            f"{n}²: Gauss–Seidel; products only: {counts}; published {np.log(1e-6) / np.log(published):.1f}"
        )


def lines() -> None:
    for smoother in ("line", "gauss_seidel"):
        factor = cycles(
            problems.stretched(), Amg(smoother=smoother, presweeps=2, aggressive_levels=0), reduction=1e-30
        )[1]
        print(f"V(2,1) with {smoother}: factor {factor:.3f}; published for two grids with lines 0.059")


def stokes() -> None:
    """The published runs take one sweep each way, and our default two."""
    choices: list[dict[str, Any]] = [{}, {"smoother": PRODUCTS_ONLY}, {"presweeps": 1, "postsweeps": 1}]
    for name, size, published in (("Q2–Q1", 256, "19–20"), ("Q1–Q1", 512, "12")):
        for cells in (size // 4, size):
            a, b, labels = problems.cavity(cells, name == "Q2–Q1")
            counts = [iterations(a, Stokes(labels=labels, **more), b, "gcr", 1e-6) for more in choices]
            print(f"{name}, {cells}²: default; products only; one sweep: {counts}")
        print(f"published at {size}²: {published}")


def eddy() -> None:
    """For a uniform current on a fine mesh, rounding x alone leaves a residual above 1e-12."""
    for cells, frequency in itertools.product((32, 128, 512), (50, 50_000)):
        a, b = problems.eddy_currents(cells, frequency)
        result = bsrsolve.solve(a, b, method="cocg", preconditioner="amg", rtol=1e-12, check=False)
        count, true = np.flatnonzero(result.history <= 1e-12)[:1], np.linalg.norm(b - a @ result.x)
        floor = np.linalg.norm(a @ (result.x * random(a))) * 2.0**-53
        print(
            f"{cells}², {frequency} Hz: random b {iterations(a, 'amg', random(a), 'cocg', 1e-12)};", end=" "
        )
        print(f"uniform current {count}, true residual {true / np.linalg.norm(b):.1e},", end=" ")
        print(f"from rounding x {floor / np.linalg.norm(b):.1e}")


def edge_node() -> None:
    for cells, published in ((128, 23), (256, 25), (512, 26)):
        options = problems.edge_node_options(cells)
        for jumping in (False, True):
            a = problems.square_maxwell(cells, jumping=jumping)
            counts = [cycles(a, Maxwell(**options, smoother=s))[0] for s in (None, PRODUCTS_ONLY)]
            print(f"{cells}², jumps {jumping}: default; products only: {counts}; published {published}")


def auxiliary() -> None:
    for cells in (4, 8, 16, 32):
        for name, beta, iron in (("β = 1", 1.0, 1.0), ("magnetostatics with iron", 0.0, 1e3)):
            a, gradient, points = problems.tetrahedral_maxwell(cells, beta, iron)
            choices = (
                Maxwell(gradient=gradient, coordinates=points, smoother=s) for s in (None, PRODUCTS_ONLY)
            )
            b = random(a) if beta else None
            print(
                f"{a.shape[0]} edges, {name}: default; products only:", [iterations(a, m, b) for m in choices]
            )


def patches() -> None:
    for sweeps, published in ((1, 0.790), (2, 0.624), (3, 0.493)):
        amg = Amg(**problems.vertex_patch_options(4, sweeps))
        factor = cycles(problems.cube_maxwell(4), amg, reduction=1e-30)[1]
        print(f"V({sweeps},{sweeps}): {factor:.3f}; published {published:.3f}")


def main() -> None:
    every = (scaling, columns, smoothers, lattice, lines, stokes, eddy, edge_node, auxiliary, patches)
    studies = {study.__name__: study for study in every}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(studies), help=", ".join(studies))
    for name in parser.parse_args().studies:
        print(f"\n{name}")
        studies[name]()


if __name__ == "__main__":
    main()
