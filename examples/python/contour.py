"""Follows a KKR problem down an energy contour with one solver, which picks its method at each point."""

import numpy as np

import bsrsolve


def main() -> None:
    solver = None
    for energy in np.linspace(bsrsolve.gallery.EASY_ENERGY, bsrsolve.gallery.HARD_ENERGY, 4):
        problem = bsrsolve.gallery.kkr(sources=2, atoms=55, energy=energy)
        if solver is None:
            solver = bsrsolve.Solver(problem.A, pattern=problem.pattern, diagonal_only=True)
        else:
            solver.update(problem.A)
        result = solver.solve(problem.B)
        print(f"E = {energy:.3f}: mean trace {np.trace(result.x.data.mean(axis=0)):.4f}, {result!r}")


if __name__ == "__main__":
    main()
