"""Times six eigenpairs by `eigsh` and `eigs` beside SciPy's, on one core.

    scripts/python-dev --release && PYTHONPATH=python python benches/eigen.py [WORD ...]

It runs the problems whose names hold one of the words, or all. Both sides get the same arguments, with their
default tolerance. The residual is the largest ‖A x − λ x‖ / ‖A‖∞, and a value counts as missed by one side if
the other has a better one in its place.
"""

import argparse
import os
from collections.abc import Callable
from functools import partial
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg
from timing import best, table

import bsrsolve.linalg


def anderson(
    *edges: int, disorder: float, periodic: bool = True, flux: float = 0.0, drift: float = 0.0
) -> Any:
    """Hopping −1, and levels spread evenly over a width of `disorder`. `drift` favours one direction."""
    sites = np.arange(np.prod(edges)).reshape(edges)
    positions, random = np.indices(edges), np.random.default_rng(0)
    h = sp.diags_array(disorder * random.uniform(-0.5, 0.5, sites.size))
    for axis, edge in enumerate(edges):
        bonds = periodic | (positions[axis] < edge - 1)
        phases = np.exp(2j * np.pi * flux * positions[0]) if flux and axis == 1 else np.ones(edges)
        ends = (sites[bonds], np.roll(sites, -1, axis)[bonds])
        hopping = sp.coo_array((-phases[bonds], ends), shape=h.shape)
        h = h + (1 + drift) * hopping + (1 - drift) * hopping.conj().T
    return sp.csr_array(h)


cube, square = partial(anderson, 30, 30, 30), partial(anderson, 300, 300)
PROBLEMS: dict[str, tuple[Callable[[], Any], str, dict[str, Any]]] = {
    "30³, W = 16.5": (partial(cube, disorder=16.5), "eigsh", {"sigma": 0.0}),
    "30³, W = 4, open": (partial(cube, disorder=4, periodic=False), "eigsh", {"sigma": 0.5}),
    "30³, W = 1, open": (partial(cube, disorder=1, periodic=False), "eigsh", {"sigma": 0.0}),
    "24³, W = 8, flux": (partial(anderson, 24, 24, 24, disorder=8, flux=0.25), "eigsh", {"sigma": 1.0}),
    "24³, clean, open": (partial(anderson, 24, 24, 24, disorder=0, periodic=False), "eigsh", {"sigma": 0.3}),
    "300², W = 4": (partial(square, disorder=4), "eigsh", {"sigma": 0.0}),
    "300², W = 1, flux": (partial(square, disorder=1, flux=0.1), "eigsh", {"sigma": -1.0}),
    "300², W = 4, drift": (partial(square, disorder=4, drift=0.1), "eigs", {"sigma": 0.5}),
    "edge of 30³, W = 16.5": (partial(cube, disorder=16.5), "eigsh", {"which": "SA"}),
    "edge of 30³, W = 4, flux": (partial(cube, disorder=4, flux=0.1), "eigsh", {"which": "SA"}),
    "edge of 30³, clean": (partial(cube, disorder=0), "eigsh", {"which": "SA"}),
    "edge of 300², W = 1": (partial(square, disorder=1), "eigsh", {"which": "SA"}),
    "edge of 30³, W = 4, drift": (partial(cube, disorder=4, drift=0.1), "eigs", {"which": "SR"}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", default=[""])
    words = parser.parse_args().words
    row = table("Lattice", "Call", "Ours, s", "SciPy, s", "Ratio", "Residuals", "Missed")
    for name, (build, function, arguments) in PROBLEMS.items():
        if not any(word in name for word in words):
            continue
        a, times, residuals, ranks = build(), [], [], []
        for module in (bsrsolve.linalg, scipy.sparse.linalg):
            seconds, (values, vectors) = best(partial(getattr(module, function), a, 6, rng=0, **arguments))
            residual = np.linalg.norm(a @ vectors - vectors * values, axis=0).max() / abs(a).sum(axis=1).max()
            times.append(seconds)
            residuals.append(f"{residual:.0e}")
            ranks.append(np.sort(abs(values - arguments["sigma"]) if "sigma" in arguments else values.real))
        missed = [str(np.sum(own > other + 1e-9)) for own, other in (ranks, ranks[::-1])]
        call = ", ".join([function, *(f"{key}={value}" for key, value in arguments.items())])
        row(name, call, *times, times[1] / times[0], ", ".join(residuals), ", ".join(missed))


if __name__ == "__main__":
    main()
