"""Blocks of a Green function along a contour."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ._arrays import Array, as_host_array, as_indices, zeros
from ._blocks import BlockMatrix, as_blocks, as_pattern, pattern_to_scipy
from ._coefficients import square_blocks
from ._geometry import source_atoms
from ._progress import new_bar
from ._result import ConvergenceError, Result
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
    contour = _contour(energies)
    x_pattern = None if pattern is None else as_pattern("pattern", pattern)
    h = square_blocks("H", H, None, x_pattern if orbitals is None else None).to_scipy("H")
    counts = _orbital_counts(h.blocksize[0] if orbitals is None else orbitals, h.shape[0])
    s = sp.eye_array(h.shape[0], dtype=h.dtype) if S is None else as_blocks("S", S).to_scipy("S")
    if s.shape != h.shape:
        raise ValueError(f"S: has shape {s.shape}, but H has {h.shape}")
    pencil, atoms = _Pencil(h, s, counts), source_atoms(sources, len(counts))
    if x_pattern is not None:
        pattern = pattern_to_scipy(x_pattern)
        _check_pattern(pattern, atoms, len(counts))
    elif not diagonal_only:
        pattern = np.ones((len(counts), len(atoms)), bool)

    b, solver, results = pencil.units(atoms), None, []
    diagonal = zeros("G", (len(contour), len(atoms), pencil.n, pencil.n), pencil.dtype)
    with new_bar(len(contour), "energy", sys.stderr.isatty() if progress is None else progress) as bar:
        for energy, blocks in zip(contour, diagonal, strict=True):
            try:
                if solver is None:
                    solver = Solver(pencil.at(energy), pattern, diagonal_only=diagonal_only, **options)
                else:
                    solver.update(pencil.at(energy))
                results.append(solver.solve(b))
            except ConvergenceError as error:
                raise ConvergenceError(error.result, f"at energy {energy:g}: ") from None
            x = results[-1].x
            own = _block_rows(x) == atoms[x.indices]
            blocks[x.indices[own]] = x.data[own]
            bar.update()
    return Green(contour, atoms, counts, diagonal, results)


class _Pencil:
    """E·S − H on one pattern for all E. Smaller atoms are padded with orbitals that couple to nothing."""

    def __init__(self, h: Any, s: Any, counts: Array) -> None:
        self.counts, self.n = counts, int(counts.max(initial=1))
        self.dtype = np.result_type(h.dtype, s.dtype, np.complex64)
        self.used = np.arange(self.n) < counts[:, None]
        self.shape = (self.used.size, self.used.size)
        padding = sp.diags_array((~self.used).ravel().astype(h.dtype))
        self.terms = [self._padded("H", h), self._padded("S", s), padding.tobsr((self.n, self.n))]
        keys = [_block_rows(term) * len(counts) + term.indices for term in self.terms]
        union = np.unique(np.concatenate(keys))
        self.places = [np.searchsorted(union, own) for own in keys]
        self.indptr = np.searchsorted(union, np.arange(len(counts) + 1) * len(counts))
        self.indices = union % max(len(counts), 1)

    def _padded(self, name: str, matrix: Any) -> Any:
        if getattr(matrix, "blocksize", None) != (self.n, self.n) or not self.used.all():
            entries, places = matrix.tocoo(), np.flatnonzero(self.used)
            stored = entries.data != 0
            coordinates = (places[entries.row[stored]], places[entries.col[stored]])
            matrix = sp.csr_array((entries.data[stored], coordinates), shape=self.shape).tobsr(
                (self.n, self.n)
            )
        elif not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        if not np.isfinite(matrix.data).all():
            block = np.argmin(np.isfinite(matrix.data).all(axis=(1, 2)))
            atoms = f"{_block_rows(matrix)[block]} and {matrix.indices[block]}"
            raise ValueError(f"{name}: has a NaN or an infinity between atoms {atoms}")
        return matrix

    def at(self, energy: complex) -> BlockMatrix:
        data = zeros("E·S − H", (len(self.indices), self.n, self.n), self.dtype)
        for factor, term, places in zip((-1, energy, 1), self.terms, self.places, strict=True):
            data[places] += factor * term.data
        return BlockMatrix(data, self.indices, self.indptr, self.shape)

    def units(self, atoms: Array) -> BlockMatrix:
        """The identity's block columns at these atoms."""
        order = np.argsort(atoms, kind="stable")
        data = np.eye(self.n, dtype=self.dtype) * self.used[atoms[order], None, :]
        indptr = np.searchsorted(atoms[order], np.arange(len(self.counts) + 1))
        return BlockMatrix(data, order, indptr, (self.shape[0], len(atoms) * self.n))


def _block_rows(matrix: Any) -> Array:
    return np.repeat(np.arange(len(matrix.indptr) - 1, dtype=np.int64), np.diff(matrix.indptr))


def _contour(energies: ArrayLike) -> Array:
    contour = np.atleast_1d(as_host_array("energies", energies)).astype(np.complex128)
    if contour.ndim != 1:
        raise ValueError(f"energies: must have one axis, not {contour.ndim}")
    if not np.isfinite(contour).all():
        raise ValueError(f"energies: entry {np.argmin(np.isfinite(contour))} is not finite")
    return contour


def _orbital_counts(orbitals: ArrayLike, total: int) -> Array:
    counts = as_indices("orbitals", np.atleast_1d(orbitals))
    if (counts < 1).any():
        raise ValueError("orbitals: every atom needs at least one")
    if np.ndim(orbitals) == 0:
        counts = np.repeat(counts, total // counts[0])
    if counts.sum() != total:
        raise ValueError(f"orbitals: do not add up to the {total} rows of H")
    return counts.astype(np.int64)


def _check_pattern(pattern: Any, atoms: Array, count: int) -> None:
    if pattern.shape != (count, len(atoms)):
        raise ValueError(
            f"pattern: has shape {pattern.shape}, but there are {count} atoms and {len(atoms)} sources"
        )
    at_home = pattern.indices[_block_rows(pattern) == atoms[pattern.indices]]
    for column in np.setdiff1d(np.arange(len(atoms)), at_home)[:1]:
        raise ValueError(f"pattern: block column {column} lacks its source, atom {atoms[column]}")
