"""The pattern of X, from where the atoms are."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ._arrays import Array, as_host_array, as_indices, check_range

# A shell at exactly the radius is taken whole, whichever way its distances were rounded.
_SLACK = 1 + 1e-9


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
    # Imported late, since it takes longer than the rest of the package.
    from scipy.spatial import cKDTree

    points = _real("positions", positions)
    if points.ndim != 2 or points.shape[1] == 0:
        raise ValueError(f"positions: must have shape (atoms, dimensions), not {points.shape}")
    centres = source_atoms(sources, len(points))
    if not isinstance(radius, numbers.Real):
        raise TypeError(f"radius: must be a real number, not {type(radius).__name__}")
    if not radius >= 0:
        raise ValueError(f"radius: is {radius}, but must not be negative")
    vectors = _lattice_vectors(cell, points.shape[1])
    dual = np.linalg.pinv(vectors) if len(vectors) else vectors.T
    points = points - np.floor(points @ dual) @ vectors
    images, columns = map(np.concatenate, zip(*_images(points[centres], vectors, dual, radius), strict=True))
    pairs = cKDTree(points).sparse_distance_matrix(cKDTree(images), radius * _SLACK, output_type="ndarray")
    marks = (np.ones(len(pairs), bool), (pairs["i"], columns[pairs["j"]]))
    return sp.csr_array(marks, shape=(len(points), len(centres)))


def source_atoms(sources: ArrayLike | None, atoms: int) -> Array:
    chosen = np.arange(atoms) if sources is None else as_indices("sources", np.atleast_1d(sources))
    check_range("sources", chosen, atoms)
    return chosen.astype(np.int64)


def _real(name: str, value: ArrayLike) -> Array:
    array = as_host_array(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name}: must be real")
    if not np.isfinite(array).all():
        raise ValueError(f"{name}: entry {np.argwhere(~np.isfinite(array))[0].tolist()} is not finite")
    return array.astype(np.float64)


def _lattice_vectors(cell: ArrayLike | None, dimensions: int) -> Array:
    vectors = np.zeros((0, dimensions)) if cell is None else _real("cell", cell)
    vectors = np.diag(vectors) if vectors.ndim == 1 else vectors
    if vectors.ndim != 2 or vectors.shape[1] != dimensions:
        raise ValueError(f"cell: must be {dimensions} edges, or vectors of {dimensions} components as rows")
    vectors = np.compress((vectors != 0).any(axis=1), vectors, axis=0)
    if len(vectors) and np.linalg.matrix_rank(vectors) < len(vectors):
        raise ValueError("cell: its vectors are not linearly independent")
    return vectors


def _images(centres: Array, vectors: Array, dual: Array, radius: float) -> Iterator[tuple[Array, Array]]:
    """Those periodic images of the centres that can be nearest to an atom, with the centre of each."""
    # Along the lattice, nothing is farther than this from a centre's nearest image.
    farthest = np.linalg.norm(vectors, axis=1).sum() / 2
    reach = min(radius, farthest) * _SLACK * np.linalg.norm(dual, axis=0) + (_SLACK - 1)
    fractions = centres @ dual
    for shift in itertools.product(*(range(-cells, cells + 1) for cells in np.ceil(reach).astype(int))):
        near = np.flatnonzero((abs(fractions + shift - 0.5) <= 0.5 + reach).all(axis=1))
        yield centres[near] + np.array(shift) @ vectors, near
