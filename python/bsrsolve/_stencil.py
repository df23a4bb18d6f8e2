"""The built-in finite-difference operator."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, DTypeLike

from . import _native
from ._arrays import Array, DType, as_count, as_numpy, as_parts, with_kind_of, working_type
from ._blocks import Blocks


class Helmholtz:
    """−½Δ − E by central differences, as an A that stores no matrix.

    The grid is made of cubes of 4×4×4 points. Each cube is a block row, with its point (i, j, k) in row
    i + 4j + 16k. Outside the cubes, and outside the view of a block column, the solution is zero.

    Args:
        cubes: The integer place of each cube, counted in cubes, of shape (cubes, 3).
        spacing: The distance between points.
        order: Of the differences: even, and at most 16.
        dtype: Its precision. A complex energy makes it complex.

    >>> import numpy as np, bsrsolve
    >>> A = bsrsolve.Helmholtz([[0, 0, 0], [1, 0, 0]], spacing=0.5, energy=-1.0)
    >>> x = bsrsolve.solve(A, np.ones(128), method="cg").x
    >>> np.allclose(A.tobsr() @ x, 1)
    True
    """

    block_size = 64

    def __init__(
        self,
        cubes: ArrayLike,
        spacing: float,
        energy: complex,
        order: int = 16,
        dtype: DTypeLike = np.float64,
    ) -> None:
        places = as_numpy("cubes", cubes)
        if places.dtype.kind not in "iu":
            raise TypeError(f"cubes: must be integers, not of type {places.dtype}")
        if places.shape[1:] != (3,):
            raise ValueError(f"cubes: must have shape (cubes, 3), not {places.shape}")
        if not np.array_equal(places, places.astype(np.int32)):
            raise ValueError("cubes: must fit 32 bits")
        parts = as_parts("energy", energy)
        self._native = _native.Helmholtz(places.tolist(), spacing, parts, as_count("order", order))
        self._dtype = with_kind_of(working_type("dtype", dtype), np.dtype(complex if parts[1] else float))
        self._cubes = places.astype(np.int32)
        self._cubes.flags.writeable = False
        self._arguments = (self._cubes, spacing, energy, order, self._dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    @property
    def cubes(self) -> Array:
        """The place of each block row's cube."""
        return self._cubes

    @property
    def dtype(self) -> DType:
        """The narrowest type in which it can be applied."""
        return self._dtype

    @property
    def shape(self) -> tuple[int, int]:
        """Counted in points."""
        return (self.block_size * len(self._cubes),) * 2

    def tobsr(self) -> sp.bsr_array[Any]:
        """The same operator in 64×64 blocks, for methods that need the entries of A."""
        return Blocks(*self._native.matrix(self._dtype.str)).to_scipy()

    def __repr__(self) -> str:
        return f"<Helmholtz stencil on {len(self._cubes)} cubes in {self._dtype}>"
