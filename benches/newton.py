"""Times `newton_krylov` beside SciPy's, on one core.

    scripts/python-dev --release && PYTHONPATH=python python benches/newton.py [PROBLEM ...] [--side N]

Each problem starts from zero, and ends when the 2-norm of F has fallen by 1e-8. Times include every set-up.
SciPy gets `spilu` of the first Jacobian, with the ordering, drop tolerance and inner method that were
quickest in trials such as those of `--tune`.
"""

import argparse
import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import scipy.optimize
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from timing import best, table

import bsrsolve

RTOL = 1e-8


class Problem(NamedTuple):
    F: Callable[[Any], Any]
    jacobian: Callable[[Any], Any]
    x0: Any
    # For SciPy.
    drop_tol: float = 1e-4
    method: Any = "bicgstab"


def bratu(side: int, strength: float, axes: int = 2, flow: float = 0.0) -> Problem:
    """−Δu + flow ∂u/∂x = strength exp(u) on the unit square or cube, with upwind differences."""
    h, n = 1 / (side + 1), side**axes
    upwind = sp.kron(sp.eye_array(n // side), sp.eye_array(side) - sp.eye_array(side, k=-1))
    a = sp.csr_array(bsrsolve.gallery.poisson((side,) * axes) / h**2 + flow / h * upwind)
    return Problem(
        lambda u: a @ u - strength * np.exp(u),
        lambda u: a - sp.diags_array(strength * np.exp(u)),
        np.zeros(n),
    )


def diffusion(side: int) -> Problem:
    """−∇·((1 + u²) ∇u) = 100, whose Jacobian changes much and is not symmetric."""
    a = sp.csr_array(bsrsolve.gallery.poisson((side, side)) * (side + 1) ** 2)
    return Problem(
        lambda u: a @ (u + u**3 / 3) - 100,
        lambda u: a @ sp.diags_array(1 + u**2),
        np.zeros(side**2),
    )


PROBLEMS: dict[str, Callable[[int], Problem]] = {
    "bratu": lambda side: bratu(side, 6.0),
    "mild": lambda side: bratu(side, 1.0)._replace(method="lgmres"),
    "fold": lambda side: bratu(side, 6.8),
    "flow": lambda side: bratu(side, 20.0, flow=50.0),
    "cube": lambda side: bratu(round(side ** (2 / 3)), 6.0, axes=3)._replace(drop_tol=0.1, method="lgmres"),
    "diffusion": diffusion,
}


def spilu(problem: Problem, ordering: str = "MMD_AT_PLUS_A") -> Any:
    a = sp.csc_array(problem.jacobian(problem.x0))
    factors = sla.spilu(a, drop_tol=problem.drop_tol, fill_factor=30, permc_spec=ordering)
    return sla.LinearOperator(a.shape, factors.solve, dtype=float)


def peer(problem: Problem, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """None if SciPy does not converge."""
    F, x0, norm, M = problem.F, problem.x0, np.linalg.norm, spilu(problem, ordering)
    try:
        return scipy.optimize.newton_krylov(
            F, x0, method=problem.method, inner_M=M, f_tol=RTOL * norm(F(x0)), tol_norm=norm, maxiter=25
        )
    except scipy.optimize.NoConvergence:
        return None


def compare(name: str, problem: Problem, row: Callable[..., None]) -> None:
    F, jacobian, x0 = problem[:3]

    def ours(rtol: float = RTOL, **options: Any) -> Any:
        return bsrsolve.newton_krylov(F, x0, rtol=rtol, device="cpu", threads=1, **options)

    def residual(x: Any) -> str:
        return "not converged" if x is None else f"{np.linalg.norm(F(x)) / np.linalg.norm(F(x0)):.0e}"

    runs: dict[str, Callable[[], Any]] = {
        "Jacobian, defaults": lambda: ours(jacobian=jacobian),
        "Differences, amg": lambda: ours(preconditioner=bsrsolve.Preconditioner(jacobian(x0), "amg")),
        "Differences, ilut": lambda: ours(
            preconditioner=bsrsolve.Preconditioner(jacobian(x0), bsrsolve.Ilu(drop_tolerance=1e-3, fill=30))
        ),
        "Differences, SciPy's ILU": lambda: ours(preconditioner=spilu(problem)),
    }
    reference, x = best(lambda: peer(problem), 0.7)
    row(name, "SciPy", reference, "", "", "", residual(x))
    if x is not None:
        reached = np.linalg.norm(F(x)) / np.linalg.norm(F(x0))
        runs["Jacobian, to SciPy's residual"] = lambda: ours(float(reached), jacobian=jacobian, check=False)
    for label, run in runs.items():
        seconds, result = best(run, 0.4)
        counts = (result.iterations, result.linear_iterations)
        row(name, label, seconds, "" if x is None else reference / seconds, *counts, residual(result.x))


def tune(problem: Problem) -> None:
    row = table("Ordering", "drop_tol", "Method", "SciPy's seconds")
    for ordering, factor in [("COLAMD", 1), *(("MMD_AT_PLUS_A", factor) for factor in (10, 3, 1, 0.3))]:
        for method in ("lgmres", "bicgstab"):
            tried = problem._replace(drop_tol=factor * problem.drop_tol, method=method)
            seconds, x = best(functools.partial(peer, tried, ordering), 0.1)
            row(ordering, tried.drop_tol, method, "not converged" if x is None else seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS), help=", ".join(PROBLEMS))
    parser.add_argument("--side", type=int, default=300)
    parser.add_argument("--tune", action="store_true", help="times SciPy with several ILUs instead")
    arguments = parser.parse_args()
    if arguments.tune:
        for name in arguments.problems:
            tune(PROBLEMS[name](arguments.side))
        return
    row = table("Problem", "Solver", "Seconds", "Ratio", "Steps", "Linear iterations", "Residual")
    for name in arguments.problems:
        compare(name, PROBLEMS[name](arguments.side), row)


if __name__ == "__main__":
    main()
