"""Blocks of a Green function along a contour."""

from __future__ import annotations

import math
import operator
import sys
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, DType, as_host_array, as_indices, as_numpy
from ._blocks import Blocks, as_blocks, as_pattern
from ._coefficients import Coefficients, square_blocks
from ._geometry import source_atoms
from ._progress import new_bar
from ._result import Result, judge, result_of
from ._solver import Solver


@dataclass(frozen=True, eq=False, repr=False)
class Green:
    """Blocks of G(E) = (E·S − H)⁻¹.

    Attributes:
        energies: As they were given.
        sources: The atom of each block column.
        orbitals: How many each atom has.
        diagonal: Each source's own block, of shape (energies, sources, n, n). Where an atom has fewer than
            the largest number n of orbitals, the rest is zero.
        results: The solve at each energy. Its `x` has all blocks that were kept, n×n each.
    """

    energies: Array
    sources: Array
    orbitals: Array
    diagonal: Array
    results: list[Result]

    def block(self, atom: int, source: int) -> Array:
        """G between two atoms, of shape (energies, orbitals of `atom`, orbitals of `source`).

        Raises:
            KeyError: The block was not kept, or lies outside the pattern.
        """
        atom, source = operator.index(atom), operator.index(source)
        if source not in self.sources:
            raise KeyError(f"atom {source} is no source")
        if not 0 <= atom < len(self.orbitals):
            raise KeyError(f"there is no atom {atom}")
        column = np.argmax(self.sources == source)
        blocks = np.zeros(
            (len(self.results), self.orbitals[atom], self.orbitals[source]), self.diagonal.dtype
        )
        for block, result in zip(blocks, self.results, strict=True):
            row = slice(*result.x.indptr[atom : atom + 2])
            found = result.x.data[row][result.x.indices[row] == column]
            if not len(found):
                raise KeyError(
                    f"block ({atom}, {source}) is outside the pattern, or needs diagonal_only=False"
                )
            block[...] = found[0, : block.shape[0], : block.shape[1]]
        return blocks

    def __repr__(self) -> str:
        return f"<Green function of {len(self.sources)} sources at {len(self.energies)} energies>"


def green(
    H: Any,
    energies: ArrayLike,
    S: Any = None,
    sources: ArrayLike | None = None,
    pattern: Any = None,
    *,
    orbitals: ArrayLike | None = None,
    diagonal_only: bool = True,
    progress: bool | None = None,
    **options: Any,
) -> Green:
    """Block columns of G(E) = (E·S − H)⁻¹ at each energy, with one set-up for all.

    Args:
        H: The Hamiltonian, sparse or dense, with the orbitals of each atom adjacent.
        energies: Complex numbers, solved in this order.
        S: The overlap matrix; by default the identity.
        sources: The atoms whose block columns are wanted; by default all.
        pattern: Of shape (atoms, sources), as from `pattern_from_positions`. Each block column is then that
            of the cluster which the pattern cuts out, and so approximates G. Without it G is exact.
        orbitals: How many each atom has: one number, or one for each atom. By default the block size of H.
        diagonal_only: Whether to keep just each source's own block.
        progress: Whether to show a bar; by default on a terminal.
        **options: Those of `Solver`.

    >>> import numpy as np, bsrsolve
    >>> G = bsrsolve.green(np.array([[0.0, 1.0], [1.0, 0.0]]), [1j, 2j], sources=[0])
    >>> G.diagonal[:, 0, 0, 0].imag.round(6)
    array([-0.5, -0.4])
    """
    h, s, contour = arguments(H, energies, S, sources, pattern, orbitals)
    n = contour.block_size
    if options.get("block_size") not in (None, n):
        raise ValueError(f"block_size: must be {n}, the most orbitals of an atom: pass orbitals instead")
    dtype = np.result_type(np.complex64, *(term.values.dtype for term in (h, s) if term is not None))
    # This solver only reads the options. The contour sets up its own, at the first energy.
    idle: Any = SimpleNamespace(device=lambda: "auto")
    a = Coefficients(
        n * len(contour.orbitals), n, dtype, lambda *_: idle, h.shape[0] + math.prod(h.values.shape)
    )
    solver = Solver(a, None, diagonal_only=diagonal_only, **options)
    results: list[Result] = []

    def tick(*_: object) -> None:
        solver._turns.stop_if_abandoned()

    def solved(x: tuple[Array, _native.Pattern], report: dict[str, Any]) -> None:
        tick()
        result = result_of(Blocks(*x).to_scipy(), report)
        results.append(judge(result, solver._check, f"at energy {contour.energies[len(results)]:g}: "))
        bar.update()

    def work() -> Array:
        terms = _term("H", h, solver.dtype), None if s is None else _term("S", s, solver.dtype)
        hooks = (solver._hook, tick, solved)
        return _native.solve_contour(contour, *terms, solver.dtype.str, solver._options, hooks)

    shown = sys.stderr.isatty() if progress is None else progress
    with new_bar(len(contour.energies), "energy", shown) as bar:
        diagonal = solver._turns.take(work, solver._is_large and solver._hook is None)
    diagonal = diagonal.astype(dtype, copy=False).reshape(len(results), len(contour.sources), n, n)
    atoms, counts = contour.sources.astype(np.int64), contour.orbitals.astype(np.int64)
    return Green(contour.energies, atoms, counts, diagonal, results)


class Contour(NamedTuple):
    """Which blocks of G are wanted at which energies, as the extension takes it."""

    energies: Array
    orbitals: Array
    sources: Array
    pattern: _native.Pattern | None

    @property
    def block_size(self) -> int:
        return int(self.orbitals.max(initial=1))


def arguments(
    H: Any, energies: ArrayLike, S: Any, sources: ArrayLike | None, pattern: Any, orbitals: ArrayLike | None
) -> tuple[Blocks, Blocks | None, Contour]:
    """H, S and the contour, checked against each other."""
    points = np.atleast_1d(as_host_array("energies", energies)).astype(np.complex128)
    if points.ndim != 1:
        raise ValueError(f"energies: must have one axis, not {points.ndim}")
    x_pattern = None if pattern is None else as_pattern("pattern", pattern)
    h = square_blocks("H", H, None, x_pattern if orbitals is None else None)
    s = None if S is None else as_blocks("S", S)
    if s is not None and s.shape != h.shape:
        raise ValueError(f"S: has shape {s.shape}, but H has {h.shape}")
    given = as_numpy("orbitals", h.block_shape[0] if orbitals is None else orbitals)
    counts = as_indices("orbitals", np.atleast_1d(given)).clip(min=0).astype(np.uintp)
    if given.ndim == 0 and counts[0]:
        counts = np.repeat(counts, h.shape[0] // int(counts[0]))
    contour = Contour(points, counts, source_atoms(sources, len(counts)), x_pattern)
    _native.check_contour(contour, h.shape[0])
    return h, s, contour


def _term(name: str, blocks: Blocks, dtype: DType) -> tuple[Array, _native.Pattern]:
    return np.ascontiguousarray(blocks.on_host(name), dtype), blocks.pattern
