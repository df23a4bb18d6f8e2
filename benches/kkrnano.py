"""KKRnano's own matrices, and views too large to factor, on one core.

    python benches/kkrnano.py views|cells|auto|circulant [--data FOLDER]

The folder has problems as `load` reads them. `views` needs `pip install mkl` and libmumps-seq-dev.
"""

from __future__ import annotations

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from direct_peers import Pardiso, mumps
from scipy.linalg.lapack import zgesv
from timing import best, table

import bsrsolve
from bsrsolve.gallery import kkr

ONE_CORE: dict[str, Any] = {"device": "cpu", "threads": 1}


def load(path: Path) -> bsrsolve.Problem:
    """A = Δt G_ref − 1 and B = Δt at the sources, from the arrays of an .npz file."""
    stored = np.load(path.with_suffix(".npz"))
    dt, sources, starts = stored["dt"], stored["sources"], stored["a_indptr"]
    (atoms, n), rows = dt.shape[:2], np.repeat(np.arange(len(dt)), np.diff(starts))
    product = sp.bsr_array((dt[rows] @ stored["g_ref"][stored["g_of_block"]], stored["a_indices"], starts))
    product.data[rows == product.indices] -= np.eye(n)
    columns = sp.csr_array((np.ones(len(sources)), (sources, np.arange(len(sources)))), (atoms, len(sources)))
    b = sp.bsr_array((dt[np.sort(sources)], columns.indices, columns.indptr), (atoms * n, len(sources) * n))
    pattern = sp.csr_array((np.ones(len(stored["x_indices"])), stored["x_indices"], stored["x_indptr"]))
    return bsrsolve.Problem(product, b, pattern)


def in_turns(*ways: Callable[[], Any], seconds: float = 0.3) -> list[float]:
    """The best time of each, from rounds in which they take turns."""
    return list(np.min([[best(way, seconds)[0] for way in ways] for _ in range(3)], axis=0))


def again(a: Any, b: Any, pattern: Any, **options: Any) -> Callable[[], Any]:
    """One point of a contour: new values for a kept solver, and a solve."""
    solver = bsrsolve.Solver(a, pattern, **ONE_CORE, **options)

    def point() -> Any:
        solver.update(a)
        return solver.solve(b).x

    return point


def first_view(problem: bsrsolve.Problem) -> tuple[Any, Any]:
    n, atoms = problem.A.blocksize[0], sp.csc_array(problem.pattern)[:, [0]].indices
    rows = (np.sort(atoms)[:, None] * n + np.arange(n)).ravel()
    a, b = problem.A.tocsr()[rows][:, rows], problem.B.tocsr()[rows][:, :n]
    return a.tobsr((n, n)), b.tobsr((n, n))


def views(folder: Path) -> None:
    row = table("View", "Symmetry", "bsrsolve, s", "PARDISO", "Ratio", "With the analysis", "MUMPS", "Ratio")
    cases = {name: first_view(load(folder / name)) for name in ["feco169_hard", "cu249_hard"]}
    for name, (symmetric, b) in cases.items():
        broken = symmetric.copy()
        broken.data *= np.exp(0.1j * np.random.default_rng(0).standard_normal((len(broken.data), 1, 1)))
        for symmetry, a in [("Hidden", symmetric), ("Broken", broken)]:
            pattern, sides = np.ones((len(a.indptr) - 1, 1)), np.asfortranarray(b.toarray(), np.complex64)
            peer = Pardiso(a.tocsr().astype(np.complex64), 13, {28: 1})
            peer.run(11, sides)
            own = again(a, b, pattern, rtol=1e-9)
            assert (
                np.linalg.norm((a @ own() - b).toarray(), axis=0) <= 1e-9 * np.linalg.norm(sides, axis=0)
            ).all()
            whole = partial(bsrsolve.solve, a, b, pattern, rtol=1e-9, **ONE_CORE)
            times = in_turns(own, whole, partial(peer.run_all, (22, 33, 33, 33), sides))
            other = min(best(way, 0.01)[0] for way in mumps(a.tocsr(), b.toarray(), "general"))
            row(name, symmetry, times[0], times[2], times[2] / times[0], times[1], other, other / times[1])


def cells(folder: Path) -> None:
    row = table("Cell", "Order", "bsrsolve, ms", "`zgesv`", "Ratio", "Difference")
    for name in ["feco16_hard", "zno8_hard"]:
        problem = load(folder / name)
        own = again(problem.A, problem.B, problem.pattern, rtol=1e-6)
        peer = partial(zgesv, problem.A.toarray(order="F"), problem.B.toarray(order="F"))
        times, expected = in_turns(own, peer), peer()[2]
        difference = np.linalg.norm(own().toarray() - expected) / np.linalg.norm(expected)
        row(name, len(expected), 1e3 * times[0], 1e3 * times[1], times[1] / times[0], difference)


def auto(folder: Path) -> None:
    row = table("Problem", "`tfqmr`, s", "`direct`", "`auto`", "It chose", "Over the better")
    cases = {"feco169_easy": load(folder / "feco169_easy")}
    for cluster, atoms in [(13, 249), (43, 249), (13, 555)]:
        for energy in [-0.2 + 0.5j, 0.3 + 0.25j, 0.62 + 0.25j, 0.62 + 0.1j]:
            name = f"{atoms} atoms, cluster of {cluster}, {energy.real}+{energy.imag}i"
            cases[name] = kkr(sources=1, atoms=atoms, energy=energy, cluster=cluster)
    for name, problem in cases.items():
        solve = partial(bsrsolve.solve, problem.A, problem.B, problem.pattern, rtol=1e-9, **ONE_CORE)
        times = in_turns(*(partial(solve, method) for method in ["tfqmr", "direct", "auto"]), seconds=0.02)
        row(name, *times, solve().method, times[2] / min(times[:2]))


def circulant(_: Path) -> None:
    row = table("Atoms", "tfQMR, s", "Iterations", "With `Circulant`", "Iterations", "Ratio", "Workspace, MB")
    for atoms in [1061, 5000]:
        problem = kkr(sources=1, atoms=atoms, energy=0.62 + 0.04j)
        solve = partial(bsrsolve.solve, problem.A, problem.B, problem.pattern, "tfqmr", rtol=1e-6, **ONE_CORE)
        inverse = bsrsolve.Circulant(bsrsolve.cells_from_positions(problem.positions))
        (plain, slow), (own, quick) = best(solve), best(partial(solve, preconditioner=inverse))
        row(f"{atoms:,}", plain, slow.iterations, own, quick.iterations, plain / own, quick.workspace / 1e6)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (views, cells, auto, circulant)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--data", type=Path, default=Path(), help="the folder of KKRnano's matrices")
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.data)
