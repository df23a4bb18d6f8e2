"""Solving across processes, with mpi4py.

Every rank of `comm` makes each call, and an error on one rank is raised on all.
"""

from __future__ import annotations

import contextlib
import hashlib
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _gather, _green, _native, _solver
from ._arrays import Array, DType, as_array, as_count, as_host_array
from ._blocks import Blocks, as_blocks, as_pattern, has_blocks, is_sparse, pattern_to_scipy
from ._coefficients import Coefficients, chosen_block_size
from ._device import check_gpu, gpu_of
from ._geometry import _real
from ._hamiltonian import hamiltonian
from ._layout import Vectors
from ._link import communicator, connect, together
from ._operators import is_operator
from ._options import native_options
from ._result import AccuracyWarning, ConvergenceError, Result, warn

__all__ = ["Green", "Solver", "deal_sources", "green", "own_rows"]


class Solver(_solver.Solver):
    """A `bsrsolve.Solver` for a matrix whose block rows are spread over the ranks of `comm`.

    Args:
        A: This rank's block rows, with all of A's columns. They follow those of the rank before.
        pattern: All block rows, and this rank's own block columns. The rank then solves for those by
            itself, and its B and X are those block columns. Without a pattern the ranks solve one system
            together, and B and X are this rank's rows.
        comm: By default `MPI.COMM_WORLD`. It must outlive the solver.
        **options: Those of `bsrsolve.Solver`. The arithmetic is that of the widest A or `dtype` on any rank,
            and a wider B is an error. `overlap` and `independent` are for ranks alone.
    """

    def __init__(
        self, A: Any, pattern: Any = None, comm: Any = None, *, block_size: int | None = None, **options: Any
    ) -> None:
        self._ranks = connect(comm)[1]
        with together(self._ranks):
            x_pattern = None if pattern is None else as_pattern("pattern", pattern)
            a = _block_rows("A", A, block_size, x_pattern)

            def session(dtype: DType, pattern: _native.Pattern | None, options: _native.Options) -> Any:
                self._shared, agreed, self._solves_alone = self._ranks.session(a, dtype.str, pattern, options)
                self._dtype = np.dtype(agreed)
                return self._shared

            self._shape, rows = a.shape, a.shape[0 if pattern is None else 1]
            # With no values to speak of, nothing moves to a helper thread, from which MPI must not be called.
            given = Coefficients(rows, a.block_shape[0], a.values.dtype, session, 0, gpu_of(a.values))
            super().__init__(given, x_pattern, **options)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of this rank's rows of A."""
        return self._shape

    def solve(self, B: Any, x0: Any = None, **choices: Any) -> Result:
        """As `bsrsolve.Solver.solve`. `converged` and `failure` speak for all ranks."""
        with self._solving():
            return super().solve(B, x0, **choices)

    def multiply(self, X: Any) -> Any:
        """This rank's part of A·X."""
        with self._solving():
            return super().multiply(X)

    def update(self, A: Any, *, symmetriser: Any = None) -> None:
        """Takes new values for this rank's rows. Bad values on any rank leave the old ones on all."""
        with together(self._ranks):
            if symmetriser is not None:
                raise ValueError("symmetriser: cannot be given to a solver that spans ranks")
            a = _block_rows("A", A, self.block_size, None)
            check_gpu("A", gpu_of(a.values), self.device)
            self._check_type("A", a.values)
            self._turns.take(lambda: self._shared.update(a))

    def _solving(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext() if self._solves_alone else together(self._ranks)

    def _session(self, dtype: DType) -> _native.Session:
        return self._shared

    def _vectors(self, name: str, given: Any, in_blocks: bool = False, width: int | None = None) -> Vectors:
        vectors = super()._vectors(name, given, in_blocks, width)
        if name != "x0":
            self._check_type(name, vectors.values)
        return vectors

    def _check_type(self, name: str, values: Any) -> None:
        if all(values.shape) and not np.can_cast(values.dtype, self._dtype):
            wider = np.promote_types(values.dtype, self._dtype)
            raise ValueError(
                f"{name}: is {values.dtype}, but the solver is {self._dtype}: pass dtype={wider}"
            )


def _block_rows(name: str, matrix: Any, block_size: int | None, pattern: _native.Pattern | None) -> Blocks:
    if is_operator(matrix):
        raise TypeError(f"{name}: must be a stored matrix to be spread over ranks, not an operator")
    matrix = matrix if is_sparse(matrix) else as_array(name, matrix)
    if len(matrix.shape) != 2:
        raise ValueError(f"{name}: must have two axes, not {len(matrix.shape)}")
    if block_size is None and has_blocks(matrix):
        blocks = as_blocks(name, matrix)
        if blocks.block_shape[0] == blocks.block_shape[1]:
            return blocks
    return as_blocks(name, matrix, (chosen_block_size(name, matrix.shape[1], block_size, pattern),) * 2)


def own_rows(matrix: Any, comm: Any = None, block_size: int | None = None) -> Any:
    """This rank's even share of the block rows of a whole sparse matrix or array. It sends no message.

    Args:
        block_size: The rows of a block; by default those of a BSR matrix, or 1.
    """
    comm = communicator(comm)
    sparse = is_sparse(matrix)
    whole: Any = as_blocks("matrix", matrix).to_scipy() if sparse else as_host_array("matrix", matrix)
    if block_size is None:
        block_size = whole.blocksize[0] if sparse else 1
    n = chosen_block_size("matrix", whole.shape[0], block_size, None)
    first, last = (whole.shape[0] // n * rank // comm.size * n for rank in (comm.rank, comm.rank + 1))
    if not sparse:
        return whole[first:last].copy()
    if whole.blocksize[0] != n:
        whole = whole.tobsr((n, n if whole.shape[1] % n == 0 else 1))
    starts = whole.indptr[first // n : last // n + 1]
    blocks = slice(starts[0], starts[-1])
    arrays = (whole.data[blocks].copy(), whole.indices[blocks].copy(), starts - starts[0])
    return type(whole)(arrays, shape=(last - first, whole.shape[1]), blocksize=whole.blocksize)


def deal_sources(positions: ArrayLike, ranks: int, costs: ArrayLike | None = None) -> Array:
    """The rank of each source, such that each rank's sources lie close together and cost about the same.

    The result depends on the arguments alone, so every rank can work it out for itself.

    Args:
        positions: Of shape (sources, dimensions).
        costs: In any unit, such as the atoms of each view; by default equal.
    """
    points = _real("positions", positions)
    if points.ndim != 2:
        raise ValueError(f"positions: must have shape (sources, dimensions), not {points.shape}")
    weights = None if costs is None else _real("costs", costs).ravel()
    owners = _native.deal_sources(points.ravel(), points.shape[1], weights, as_count("ranks", ranks))
    return np.array(owners, np.int64)


@dataclass(frozen=True, eq=False, repr=False)
class Green(_green.Blockwise):
    """Blocks of G that several ranks have computed. Every rank has all that a `bsrsolve.Green` has.

    Attributes:
        own: The `bsrsolve.Green` of this rank's energies, sources and k-points, or None if it had none.
        algorithm: That of the first rank.
    """

    energies: Array
    sources: Array
    diagonal: Array
    own: _green.Green | None
    _: KW_ONLY
    orbitals: Array = _green.DERIVED
    results: list[Result] = _green.DERIVED
    algorithm: str = "columns"
    trace: Array = _green.DERIVED
    truncation_error: Array = _green.DERIVED

    def __post_init__(self) -> None:
        """Release 0.1.0 kept the orbitals and the results only in `own`."""
        own, known = self.own, vars(self)
        if known.get("orbitals") is None:
            alike = np.full(self.sources.max(initial=-1) + 1, self.diagonal.shape[-1])
            known["orbitals"] = alike if own is None else own.orbitals
        if known.get("results") is None:
            known["results"] = own.results if own and own.diagonal.shape == self.diagonal.shape else []
        super().__post_init__()


def green(
    H: Any,
    energies: ArrayLike,
    S: Any = None,
    sources: ArrayLike | None = None,
    pattern: Any = None,
    *,
    comm: Any = None,
    energy_groups: int | None = None,
    positions: ArrayLike | None = None,
    **options: Any,
) -> Green:
    """`bsrsolve.green`, with the energies and the sources or k-points partitioned.

    All ranks give the same arguments, and hold H. Where that is too large, use `Solver`. Ranks whose
    arguments differ, other than in the self-energy and the solver's options, get a `ValueError`.

    Args:
        energy_groups: The ranks form this many groups, which take the energies in turn. Each deals the
            k-points among its ranks, or the sources if it has more ranks than k-points. By default the
            number that keeps all ranks at work.
        positions: Of all atoms, to put the sources in compact clusters. By default they go in their order.
        **options: Those of `bsrsolve.green`.
    """
    link, ranks = connect(comm)
    rank, size = link.comm.rank, link.comm.size
    share, failure = None, None
    with together(ranks):
        given = {name: options.pop(name, None) for name in ("orbitals", "weights", "k")}
        keeps_own = options.pop("diagonal_only", True)
        whole = _green.request(hamiltonian(H, S, pattern=pattern, **given), energies, sources, keeps_own)
        model, atoms = whole.hamiltonian, whole.sources.astype(np.int64)
        views = None if model.pattern is None else pattern_to_scipy(model.pattern)
        parts = max(len(atoms), model.kpoints)
        groups = _energy_groups(energy_groups, (len(whole.energies), parts), size, views is not None)
        places = _source_positions(positions, atoms, len(model.orbitals))
        identity = [sp.eye_array(model.order, format="csr")]
        fingerprints = {
            "H": list(map(_fingerprint, model.matrices("H"))),
            "S": list(map(_fingerprint, model.matrices("S") or identity)),
            "weights": None if model.weights is None else _fingerprint(model.weights),
            "energies": _fingerprint(whole.energies),
            "orbitals": _fingerprint(model.orbitals),
            "sources": _fingerprint(atoms),
            "pattern": None if views is None else _fingerprint(views),
            "diagonal_only": bool(keeps_own),
            "positions": _fingerprint(places),
            "energy_groups": groups,
        }
        ranks.agree(None)
    _require_same(link.comm.allgather(fingerprints))
    with together(ranks):
        members, member = len(range(rank % groups, size, groups)), rank // groups
        points, columns = np.arange(len(whole.energies))[rank % groups :: groups], np.arange(len(atoms))
        if model.kpoints >= min(members, len(atoms) + 1):
            model = model.at_kpoints(range(member, model.kpoints, members))
        else:
            costs = None if views is None else np.bincount(views.indices, minlength=len(atoms))
            columns = np.flatnonzero(deal_sources(places, members, costs) == member)
            model = (
                model if views is None else replace(model, pattern=as_pattern("pattern", views[:, columns]))
            )
        if len(points) and len(columns) and model.kpoints:
            where = native_options({name: options.get(name) for name in ("device", "threads")})
            options["device"], options["threads"] = ranks.localise(where)
            options["progress"] = options.get("progress") if rank == 0 else False
            try:
                own = _green.request(model, whole.energies[points], atoms[columns], keeps_own)
                share = _gather.Share(points, columns, *_green.compute(own, **options))
            except ConvergenceError as error:
                failure = ConvergenceError(error.result, f"rank {rank}: {error.args[1]}")
        ranks.agree(None)
    failures, shares = zip(*link.comm.allgather((failure, share)), strict=True)
    if any(failures):
        raise next(filter(None, failures))
    done = list(filter(None, shares))
    for warning in [warning for share in done for warning in share.warnings][:1]:
        warn(warning, AccuracyWarning)
    all_of_it = _gather.joined(whole, done) if done else _green.compute(whole, progress=False)[0]
    return Green(**vars(all_of_it), own=share and share.green)


def _energy_groups(given: int | None, extents: tuple[int, int], ranks: int, is_truncated: bool) -> int:
    """Truncated columns share no work, so they are spread most evenly. Others go by energy first."""
    energies, parts = extents

    def idle_and_load(groups: int) -> tuple[int, int]:
        busy = sum(min(len(range(group, ranks, groups)), parts) for group in range(groups))
        return ranks - busy, -(-energies // groups) * -(-parts // (ranks // groups))

    most = max(1, min(energies, ranks))
    best = min(range(1, most + 1), key=idle_and_load) if is_truncated else most
    groups = best if given is None else as_count("energy_groups", given)
    if not 1 <= groups <= ranks:
        raise ValueError(f"energy_groups: is {groups}, but must be from 1 to the {ranks} ranks")
    return groups


def _source_positions(positions: ArrayLike | None, atoms: Array, count: int) -> Array:
    if positions is None:
        return np.arange(len(atoms))[:, None]
    everywhere = _real("positions", positions)
    if everywhere.shape[:1] != (count,):
        raise ValueError(f"positions: has shape {everywhere.shape}, but there are {count} atoms")
    return everywhere.take(atoms, axis=0)


def _fingerprint(value: Any) -> bytes:
    """Of the numbers in an array or a canonical CSR matrix, whatever their type and the signs of zeros."""
    digest = hashlib.sha256(repr(tuple(map(int, value.shape))).encode())
    for array in (
        [value.ravel()] if isinstance(value, np.ndarray) else [value.indptr, value.indices, value.data]
    ):
        for first in range(0, len(array), 2**16):
            digest.update((array[first : first + 2**16].astype(np.complex128) + 0j).tobytes())
    return digest.digest()


def _require_same(fingerprints: list[dict[str, object]]) -> None:
    for name, first in fingerprints[0].items():
        for rank, own in enumerate(fingerprints):
            if own[name] != first:
                raise ValueError(f"{name}: differs between ranks 0 and {rank}, but must be the same on all")
