"""Periodic Hamiltonians in real space, as Wannier90 writes them."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, as_count, as_host_array, as_indices, as_numpy
from ._blocks import Blocks
from ._geometry import _real


@dataclass(frozen=True, eq=False, repr=False)
class TightBinding:
    """The hoppings H_mn(R) = ⟨m, 0|H|n, R⟩ of an orthogonal basis.

    Attributes:
        cells: Each R in lattice vectors: integers of shape (cells, 3).
        hoppings: Of shape (cells, orbitals, orbitals).

    >>> import bsrsolve
    >>> chain = bsrsolve.TightBinding([[1, 0, 0], [-1, 0, 0]], [[[-1.0]], [[-1.0]]])
    >>> chain.Hk([0.5, 0, 0]).real, chain.supercell([3, 1, 1], periodic=False).toarray()[0].real
    (array([[2.]]), array([ 0., -1.,  0.]))
    """

    cells: Array
    hoppings: Array
    _takes_many_k: ClassVar[bool] = True

    def __post_init__(self) -> None:
        cells, hoppings = as_numpy("cells", self.cells), as_host_array("hoppings", self.hoppings)
        if cells.shape[1:] != (3,):
            raise ValueError(f"cells: must have shape (cells, 3), not {cells.shape}")
        if hoppings.ndim != 3 or hoppings.shape != (len(cells), *[hoppings.shape[2]] * 2):
            raise ValueError(
                f"hoppings: must be {len(cells)} square matrices, but has shape {hoppings.shape}"
            )
        vars(self)["cells"] = as_indices("cells", cells.ravel()).astype(np.int64).reshape(-1, 3)
        vars(self)["hoppings"] = np.array(hoppings, np.complex128, order="C")

    def Hk(self, k: ArrayLike = (0, 0, 0)) -> Array:
        """Σ_R exp(2πi k·R) H(R), for k in reciprocal lattice vectors: one of shape (3,), or (k-points, 3)."""
        points = _real("k", k)
        if points.shape[-1:] != (3,):
            raise ValueError(f"k: must have three components, but has shape {points.shape}")
        sums = _native.bloch_sums((self.cells, self.hoppings), points.reshape(-1, 3))
        return sums.reshape(points.shape[:-1] + self.hoppings.shape[1:])

    def supercell(self, counts: ArrayLike, periodic: ArrayLike = True) -> sp.bsr_array[Any]:
        """H of this many cells along each axis, with a block for each. The last axis runs fastest.

        Args:
            periodic: Whether hoppings wrap around, or are cut off at a surface: for all axes or for each.
        """
        extents, wraps = as_indices("counts", counts), as_numpy("periodic", periodic)
        if extents.shape != (3,) or wraps.shape not in ((), (3,)):
            raise ValueError("counts and periodic: must have an entry for each of the three axes")
        sizes, flags = [as_count("counts", extent) for extent in extents], np.broadcast_to(wraps, 3)
        return Blocks(
            *_native.supercell((self.cells, self.hoppings), sizes, list(map(bool, flags)))
        ).to_scipy()

    def __repr__(self) -> str:
        return (
            f"<TightBinding of {self.hoppings.shape[1]} orbitals, with hoppings to {len(self.cells)} cells>"
        )


def read_wannier90(path: str | os.PathLike[str]) -> TightBinding:
    """Reads a `seedname_hr.dat`, and divides each hopping by the degeneracy of its lattice vector.

    Raises:
        ValueError: The file breaks the format; the message names the line.
    """
    n, cells, hoppings = _native.read_wannier90(os.fspath(path))
    return TightBinding(cells.reshape(-1, 3), hoppings.reshape(-1, n, n))
