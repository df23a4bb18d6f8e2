"""Model problems, for examples, tests and benchmarks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence, ValuesView
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _native
from ._arrays import as_count, as_parts, check_readable
from ._blocks import Blocks, pattern_to_scipy
from ._files import Problem, from_native
from ._stencil import Helmholtz

__all__ = ["EASY_ENERGY", "HARD_ENERGY", "helmholtz", "kkr", "poisson"]

HARD_ENERGY = complex(*_native.HARD_ENERGY)
"""Close to the real axis at the Fermi level, where Krylov methods need over a thousand iterations."""
EASY_ENERGY = complex(*_native.EASY_ENERGY)
"""High on the contour, where Krylov methods need a few tens of iterations."""


def kkr(
    sources: int = 16,
    atoms: int = 249,
    lmax: int = 3,
    spin: bool = False,
    energy: complex = HARD_ENERGY,
    seed: int = 0,
    cluster: int = 13,
) -> Problem:
    """The screened-KKR problem (1 − G_ref Δt) X = B of a random binary fcc alloy.

    Args:
        sources: Adjacent source atoms, one for each block column. B has a unit block at each.
        atoms: The atoms within the truncation radius of each source.
        lmax: The highest angular momentum, at most 6. Blocks are (lmax + 1)² wide.
        spin: Gives each atom a moment in a random direction, which doubles the width of a block.
        energy: In Rydberg. Positions are in bohr.
        seed: Chooses the alloy and its moments.
        cluster: The atoms of the reference cluster, and so the blocks in a row of A: 13, 19, 43 or 55.

    >>> import bsrsolve
    >>> problem = bsrsolve.gallery.kkr(sources=2, atoms=19, lmax=2)
    >>> bsrsolve.solve(problem.A, problem.B, pattern=problem.pattern).x.data.shape
    (38, 9, 9)
    """
    counts = (
        as_count("sources", sources),
        as_count("atoms", atoms),
        as_count("lmax", lmax),
        as_count("seed", seed),
        as_count("cluster", cluster),
    )
    a, b, pattern, positions = _native.kkr(counts, bool(spin), as_parts("energy", energy))
    return Problem(Blocks(*a).to_scipy(), Blocks(*b).to_scipy(), pattern_to_scipy(pattern), None, positions)


def poisson(grid: Sequence[int]) -> Any:
    """The negative Laplacian on a grid of one to three extents, with zero boundary values, in CSR.

    >>> import bsrsolve
    >>> bsrsolve.gallery.poisson((2,)).toarray()
    array([[ 2., -1.],
           [-1.,  2.]])
    """
    if not isinstance(grid, Iterator | ValuesView):
        check_readable("grid", grid, "a sequence of integers")
    return from_native(*_native.poisson([as_count("grid", extent) for extent in grid]))


def helmholtz(
    radius: float = 16.0,
    sources: int = 1,
    spacing: float = 1.0,
    energy: complex = -0.1,
    order: int = 16,
    dtype: DTypeLike = np.float64,
) -> Problem:
    """(−½Δ − E) G = δ, for all 64 points of each source cube, with a `Helmholtz` stencil as A.

    For E < 0, G approaches exp(−κr) / (2πr) with κ = √(−2E).

    Args:
        radius: A view holds the cubes whose centres lie within this many spacings of its source's.
        sources: The source cubes, in a row from the origin along the first axis.

    >>> import bsrsolve
    >>> problem = bsrsolve.gallery.helmholtz(radius=4)
    >>> bsrsolve.solve(problem.A, problem.B, pattern=problem.pattern).x.data.shape
    (7, 64, 64)
    """
    cubes, b, pattern = _native.helmholtz(radius, as_count("sources", sources), spacing)
    a = Helmholtz(cubes, spacing, energy, order, dtype)
    return Problem(a, Blocks(b[0].astype(a.dtype), b[1]).to_scipy(), pattern_to_scipy(pattern))
