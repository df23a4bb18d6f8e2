"""Matrices and whole problems in files."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from . import _native
from ._arrays import Array
from ._blocks import Blocks, pattern_to_scipy
from ._display import describe
from ._interrupt import interruptibly


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """The parts of A X = B, as `solve` takes them. Those that a file or a model lacks are None.

    Attributes:
        pattern: The blocks of X.
        rtol: The relative residual that a file asks for.
        positions: Where each block row's atom is.
    """

    A: Any
    B: Any = None
    pattern: sp.csr_array[Any] | None = None
    rtol: float | None = None
    positions: NDArray[np.float64] | None = None

    def __repr__(self) -> str:
        parts = [
            f"{name} {describe(part)}" for name, part in [("A", self.A), ("B", self.B)] if part is not None
        ]
        if self.pattern is not None:
            parts.append("pattern " + "×".join(map(str, self.pattern.shape)))
        if self.rtol is not None:
            parts.append(f"rtol {self.rtol:g}")
        if self.positions is not None:
            parts.append(f"{len(self.positions)} positions")
        return f"<Problem: {', '.join(parts)}>"


def read_matrix(path: str | os.PathLike[str]) -> Any:
    """Reads a SciPy sparse array, or a NumPy array from a dense file; from a whole problem, its A.

    The content tells the format: Matrix Market, Harwell-Boeing, Rutherford-Boeing, NumPy's `.npy`, SciPy's
    `.npz`, MATLAB's `.mat`, PETSc's binary format, tfQMRgpu's XML, KKRnano's dump, or a table of numbers or
    of `i j value` triplets. Each may be compressed with gzip, bzip2 or xz, and be in a tar archive. A matrix
    stored in blocks is a `bsr_array`, and any other sparse one a `csr_array`. Integers become floating-point
    numbers.

    Raises:
        ValueError: The file breaks the rules of its format, or has two readings; the message gives the line.
        OSError: It cannot be read.

    >>> import numpy as np, bsrsolve
    >>> np.save("vector.npy", [1.0, 2.0])
    >>> bsrsolve.read_matrix("vector.npy")
    array([1., 2.])
    """
    return read_problem(path).A


def read_problem(path: str | os.PathLike[str]) -> Problem:
    """Reads A and whatever else the file holds, from any format that `read_matrix` knows."""
    a, b, pattern, rtol = interruptibly(lambda: _native.read_problem(os.fsdecode(path)), True)
    marks = None if pattern is None else pattern_to_scipy(pattern)
    return Problem(from_native(*a), None if b is None else from_native(*b), marks, rtol)


def from_native(values: Array, pattern: _native.Pattern | None) -> Any:
    if pattern is None:
        return values
    if values.shape[1:] == (1, 1):
        return sp.csr_array((values.ravel(), *pattern.arrays()), shape=pattern.shape)
    return Blocks(values, pattern).to_scipy()
