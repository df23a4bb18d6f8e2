"""The pattern of X and the cells of a lattice, from where the atoms are."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, as_host_array, as_indices, as_numpy, check_range
from ._blocks import pattern_to_scipy
from ._interrupt import LONG_FROM_VALUES, interruptibly


def pattern_from_positions(
    positions: ArrayLike, sources: ArrayLike | None, radius: float, cell: ArrayLike | None = None
) -> sp.csr_array[Any]:
    """The pattern whose block column c holds the atoms within `radius` of atom `sources[c]`.

    Args:
        positions: Of shape (atoms, dimensions).
        sources: The numbers of the source atoms, or None for all.
        radius: An atom at exactly this distance is included.
        cell: The lattice vectors of a periodic system as rows, or the edges of a rectangular box. Give fewer
            vectors, or zero ones, for a slab or a wire. Distances are those to the nearest image.

    >>> import bsrsolve
    >>> ring = bsrsolve.pattern_from_positions([[0], [1], [2], [3], [4]], [0], radius=1, cell=[5])
    >>> ring.toarray().ravel()
    array([ True,  True, False, False,  True])
    """
    points = _real("positions", positions)
    if points.ndim != 2 or points.shape[1] == 0:
        raise ValueError(f"positions: must have shape (atoms, dimensions), not {points.shape}")
    centres = source_atoms(sources, len(points))
    if not isinstance(radius, numbers.Real):
        raise TypeError(f"radius: must be a real number, not {type(radius).__name__}")
    dimensions = points.shape[1]
    vectors = np.zeros((0, dimensions)) if cell is None else _real("cell", cell)
    vectors = np.diag(vectors) if vectors.shape == (dimensions,) else vectors
    if vectors.shape[1:] != (dimensions,):
        raise ValueError(f"cell: must be {dimensions} edges, or vectors of {dimensions} components as rows")
    pattern = interruptibly(
        lambda: _native.pattern_from_positions(points, centres, float(radius), vectors),
        len(points) * len(centres) >= LONG_FROM_VALUES,
    )
    return pattern_to_scipy(pattern)


def cells_from_positions(positions: ArrayLike, lattice: ArrayLike | None = None) -> Array:
    """The integer cell of each atom, of shape (atoms, 3), as `Circulant` takes it.

    Args:
        positions: Of shape (atoms, dimensions). Atoms may be missing, or a little off their sites.
        lattice: The lattice vectors as rows; by default the shortest that map the atoms onto each other.
            For a periodic supercell, give vectors along its edges.

    >>> import bsrsolve
    >>> bsrsolve.cells_from_positions([[0.0], [0.3], [1.0], [1.3], [2.0]], lattice=[[1.0]])[:, 0]
    array([0, 0, 1, 1, 2])
    """
    points = _real("positions", positions)
    if points.ndim != 2:
        raise ValueError(f"positions: must have shape (atoms, dimensions), not {points.shape}")
    vectors = points[:0] if lattice is None else _real("lattice", lattice)
    if vectors.shape[1:] != points.shape[1:]:
        raise ValueError(f"lattice: must have vectors of {points.shape[1]} components as rows")
    return _native.cells_from_positions(points, vectors).reshape(-1, 3)


def source_atoms(sources: ArrayLike | None, atoms: int) -> Array:
    given = np.arange(atoms) if sources is None else as_numpy("sources", sources)
    chosen = as_indices("sources", np.atleast_1d(given))
    check_range("sources", chosen, atoms)
    return chosen.astype(np.uintp)


def _real(name: str, value: ArrayLike) -> Array:
    array = as_host_array(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name}: must be real")
    return array.astype(np.float64, order="C")
