"""Blocks of a Green function at many energies."""

from __future__ import annotations

import copy
import html
import operator
import sys
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, zeros
from ._blocks import Blocks
from ._geometry import source_atoms
from ._hamiltonian import Hamiltonian, Term, as_algorithm, as_energies, as_term, hamiltonian, run
from ._progress import Ticker, new_bar
from ._result import AccuracyWarning, ConvergenceError, Result, result_of, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The default of a field that follows from the others unless it is given.
DERIVED: Any = None
_SHOWN_ENERGIES = 12
_NAMED_CURVES = 8


class Blockwise:
    """What a Green function offers, whether one process has computed it or several."""

    energies: Array
    sources: Array
    orbitals: Array
    diagonal: Array
    results: list[Result]
    algorithm: str
    trace: Array
    truncation_error: Array

    def __post_init__(self) -> None:
        """Release 0.1.0 did not note the overlap, nor the pattern unless all its blocks were kept."""
        known, blocks = vars(self), len(self.orbitals) * len(self.sources)
        if known.get("trace") is None:
            known["trace"] = np.trace(self.diagonal, axis1=2, axis2=3)
        if known.get("truncation_error") is None:
            is_whole = bool(self.results) and len(self.results[0].x.indices) == blocks
            known["truncation_error"] = np.full(self.trace.shape, 0.0 if is_whole else np.nan)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def dos(self) -> Array:
        """The local density of states −Im tr(S G)/π of each source, of shape (energies, sources)."""
        return np.asarray(-self.trace.imag / np.pi)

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
        column, rows, columns = np.argmax(self.sources == source), self.orbitals[atom], self.orbitals[source]
        if atom == source:
            return self.diagonal[:, column, :rows, :columns].copy()
        blocks = np.zeros((len(self.energies), rows, columns), self.diagonal.dtype)
        for number, block in enumerate(blocks):
            x = self.results[number].x if self.results else None
            row = slice(0) if x is None else slice(*x.indptr[atom : atom + 2])
            found = [] if x is None else x.data[row][x.indices[row] == column]
            if not len(found):
                raise KeyError(
                    f"block ({atom}, {source}) is outside the pattern, or needs diagonal_only=False"
                )
            block[...] = found[0][:rows, :columns]
        return blocks

    def plot(self, ax: Axes | None = None, **line: Any) -> Axes:
        """Draws `dos` over Re E on `ax`, by default in a new figure: of each source, or the mean of many.

        Keywords go to Matplotlib's `plot`.
        """
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError("Green.plot needs Matplotlib: pip install matplotlib") from error
            ax = pyplot.subplots()[1]
        order, dos = np.argsort(self.energies.real, kind="stable"), self.dos
        curves = [(f"atom {atom}", own) for atom, own in zip(self.sources, dos.T, strict=True)]
        if len(curves) > _NAMED_CURVES:
            curves = [(f"mean of {len(curves)} atoms", dos.mean(axis=1))]
        for label, values in curves:
            ax.plot(self.energies.real[order], values[order], **{"label": label, **line})
        ax.set(xlabel="energy", ylabel="density of states")
        if curves:
            ax.legend()
        return ax

    def __repr__(self) -> str:
        sizes = f"{len(self.sources)} sources at {len(self.energies)} energies"
        return f"<Green function of {sizes}, by {self.algorithm.replace('_', ' ')}>"

    def _repr_html_(self) -> str:
        """A table for notebooks: for each energy the sum of `dos`, and the worst residual and error."""

        def row(tag: str, *cells: object) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        def of_energy(number: int) -> str:
            solve: tuple[str, ...] = ("", "", "")
            if self.results:
                result = self.results[number]
                solve = (
                    result._label(),
                    f"{result.residuals.max(initial=0):.1e}",
                    "yes" if result.converged else "no",
                )
            error = self.truncation_error[number].max(initial=0)
            return row(
                "td", f"{self.energies[number]:.6g}", f"{dos[number].sum():.6g}", *solve, f"{error:.1e}"
            )

        headings = ("energy", "density of states", "method", "residual", "converged", "truncation error")
        count, half, dos = len(self.energies), _SHOWN_ENERGIES // 2, self.dos
        if count <= _SHOWN_ENERGIES:
            body = list(map(of_energy, range(count)))
        else:
            gap = row("td", *"⋮" * len(headings))
            body = [*map(of_energy, range(half)), gap, *map(of_energy, range(count - half, count))]
        caption = f"<caption>{html.escape(repr(self)[1:-1])}</caption>"
        return f"<table>{caption}<thead>{row('th', *headings)}</thead><tbody>{''.join(body)}</tbody></table>"


@dataclass(frozen=True, eq=False, repr=False)
class Green(Blockwise):
    """Blocks of G(E) = (E·S − H − Σ)⁻¹, or of its weighted sum over k.

    Attributes:
        energies: As they were given.
        sources: The atom of each block column.
        orbitals: How many each atom has.
        diagonal: Each source's own block, of shape (energies, sources, n, n). Where an atom has fewer than
            the largest number n of orbitals, the rest is zero.
        results: The solve at each energy, with the worst residuals of any k-point. Its `x` has all blocks
            that were kept, n×n each.
        algorithm: The one that was used; never "auto".
        trace: That of each source's own block of S G, of shape (energies, sources).
        truncation_error: A bound on what the pattern changes in each source's own block of G, in the
            Frobenius norm, of shape (energies, sources). It is zero without a pattern.
    """

    energies: Array
    sources: Array
    orbitals: Array
    diagonal: Array
    results: list[Result]
    _: KW_ONLY
    algorithm: str = "columns"
    trace: Array = DERIVED
    truncation_error: Array = DERIVED


def green(
    H: Any,
    energies: ArrayLike,
    S: Any = None,
    sources: ArrayLike | None = None,
    pattern: Any = None,
    *,
    orbitals: ArrayLike | None = None,
    diagonal_only: bool = True,
    weights: ArrayLike | None = None,
    k: ArrayLike | None = None,
    self_energy: Callable[[complex], Any] | None = None,
    algorithm: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> Green:
    """Blocks of G(E) = (E·S − H − Σ)⁻¹ at each energy, by the algorithm that suits the problem.

    Args:
        H: The Hamiltonian, sparse or dense, with the orbitals of each atom adjacent. With `weights`, a list
            or an array with one for each k-point. Or an object with a method `Hk`, such as a `TightBinding`
            or sisl's `Hamiltonian`, which also brings its overlap and its atoms.
        energies: Complex numbers.
        S: The overlap matrix, or one for each k-point; by default the identity.
        sources: The atoms whose block columns are wanted; by default all.
        pattern: Of shape (atoms, sources), as from `pattern_from_positions`. Each block column is then that
            of the cluster which the pattern cuts out, and so approximates G. Without it G is exact.
        orbitals: How many each atom has: one number, or one for each atom. By default the block size of H.
        diagonal_only: Whether to keep just each source's own block.
        weights: One for each k-point, for the weighted sum over them.
        k: The k-points at which to call `H.Hk`, of shape (k-points, 3). By default they have equal weights.
        self_energy: Returns Σ at an energy, as a matrix of H's shape. It is the same for all k-points.
        algorithm: "auto", "selected_inversion", "lanczos", "diagonalisation", "inversion" or "columns".
        progress: Whether to show a bar; by default on a terminal.
        **options: Those of `Solver`.

    Warns:
        AccuracyWarning: The error of truncation may exceed G, or far blocks are too small to be trusted.

    >>> import numpy as np, bsrsolve
    >>> G = bsrsolve.green(np.array([[0.0, 1.0], [1.0, 0.0]]), [1j, 2j], sources=[0])
    >>> G.diagonal[:, 0, 0, 0].imag.round(6)
    array([-0.5, -0.4])
    """
    model = hamiltonian(H, S, weights=weights, k=k, orbitals=orbitals, pattern=pattern)
    G, warnings = compute(
        request(model, energies, sources, diagonal_only), self_energy, algorithm, progress, **options
    )
    for warning in warnings:
        warn(warning, AccuracyWarning)
    return G


class Request(NamedTuple):
    """Which blocks of G are wanted at which energies."""

    hamiltonian: Hamiltonian
    energies: Array
    sources: Array
    kept: _native.Pattern

    def template(self) -> Any:
        """A `bsr_array` on the blocks that are kept, whose values take no memory."""
        n = self.hamiltonian.block_size
        return Blocks(np.broadcast_to(0j, (self.kept.blocks, n, n)), self.kept).to_scipy()

    def own_blocks(self, x: Any) -> Array:
        """Where each source's own block is among those of x."""
        places = np.flatnonzero(
            np.repeat(np.arange(len(x.indptr) - 1), np.diff(x.indptr)) == self.sources[x.indices]
        )
        return places[np.argsort(x.indices[places])]


def request(
    model: Hamiltonian, energies: ArrayLike, sources: ArrayLike | None, diagonal_only: bool
) -> Request:
    points, atoms = as_energies(energies), len(model.orbitals)
    native, chosen = model.native, source_atoms(sources, atoms)
    kept = _native.own_blocks(chosen, atoms)
    native.check(points, (chosen, model.pattern, kept))
    if not diagonal_only:
        count = len(chosen)
        _native.require_memory(16 * atoms * count * (model.pattern is None), "all blocks of G")
        kept = model.pattern or _native.Pattern(
            "G", count, np.arange(atoms + 1) * count, np.tile(np.arange(count), atoms)
        )
    return Request(model, points, chosen, kept)


def with_values(template: Any, values: Array) -> Any:
    """Quicker than SciPy's constructor, which checks the indices anew."""
    x = copy.copy(template)
    x.data, x.indices, x.indptr = values.reshape(x.data.shape), x.indices.copy(), x.indptr.copy()
    return x


def compute(
    wanted: Request,
    self_energy: Callable[[complex], Any] | None = None,
    algorithm: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> tuple[Green, list[str]]:
    """Returns the warnings too."""
    model, energies, sources, kept = wanted
    if self_energy is not None and not callable(self_energy):
        raise TypeError(f"self_energy: must be a function of the energy, not {type(self_energy).__name__}")
    solver, n, dtype = model.solver(options), model.block_size, np.result_type("F", model.dtype)
    shape, template = (len(energies), len(sources)), wanted.template()
    diagonal, own = zeros("G", (*shape, n, n), dtype), wanted.own_blocks(template)
    trace, error = zeros("G", shape, dtype), zeros("G", shape, np.dtype(float))
    results: list[Result] = []
    warnings: list[str] = []

    def solved(values: Array, traces: Array, errors: Array, report: dict[str, Any]) -> None:
        solver._turns.stop_if_abandoned()
        number = len(results)
        result = result_of(with_values(template, values.astype(solver.dtype, copy=False)), report)
        if solver._check and not result.accepted:
            raise ConvergenceError(result, f"at energy {energies[number]:g}: ")
        if result.warning and not warnings and (solver._check or result.converged):
            warnings.append(f"at energy {energies[number]:g}: {result.warning}")
        diagonal[number], trace[number], error[number] = result.x.data[own], traces, errors
        results.append(result)
        bar.update()

    def sigma(number: int) -> Term:
        assert self_energy is not None
        return as_term("self_energy", self_energy(energies[number].item()))

    def work(tick: Ticker) -> tuple[str, str | None]:
        hooks = (solver._hook, tick, None if self_energy is None else sigma, solved)
        choices = (as_algorithm(algorithm), solver.dtype.str)
        return model.native.green((energies, (sources, model.pattern, kept)), choices, solver._options, hooks)

    with new_bar(len(energies), "energy", sys.stderr.isatty() if progress is None else progress) as bar:
        used, warning = run(solver, work, self_energy is not None)
    atoms, counts = sources.astype(np.int64), model.orbitals.astype(np.int64)
    G = Green(energies, atoms, counts, diagonal, results, algorithm=used, trace=trace, truncation_error=error)
    return G, warnings + ([warning] if warning else [])
