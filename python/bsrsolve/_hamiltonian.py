"""H and S in whichever form they come, and the running of a job on them."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, DType, as_host_array, as_indices, as_numpy
from ._blocks import Blocks, as_blocks, as_pattern, canonical, has_blocks, is_sparse
from ._coefficients import Coefficients, chosen_block_size
from ._geometry import _real
from ._progress import Ticker
from ._solver import Solver

T = TypeVar("T")
# One sparse matrix, or without a pattern a stack of dense ones.
Term: TypeAlias = tuple[Array, _native.Pattern | None]


@dataclass(frozen=True)
class Hamiltonian:
    """H and S at each k-point, with the atoms and the pattern that go with them."""

    h: list[Term]
    s: list[Term]
    weights: Array | None
    orbitals: Array
    pattern: _native.Pattern | None
    order: int
    dtype: DType

    @functools.cached_property
    def native(self) -> _native.Hamiltonian:
        return _native.Hamiltonian(self.h, self.s, self.weights, self.orbitals)

    @property
    def kpoints(self) -> int:
        return _count(self.h)

    @property
    def block_size(self) -> int:
        return int(self.orbitals.max(initial=1))

    def matrices(self, name: str) -> list[sp.csr_array[Any]]:
        """H or S at each k-point, in one form whatever it came in."""
        terms = _each(self.h if name == "H" else self.s)
        return [canonical(name, as_blocks(name, v[0]) if p is None else Blocks(v, p)) for v, p in terms]

    def at_kpoints(self, chosen: range) -> Hamiltonian:
        """With the weights that they have among all."""
        if len(chosen) == self.kpoints:
            return self
        weights = np.full(self.kpoints, 1 / self.kpoints) if self.weights is None else self.weights
        part = slice(chosen.start, chosen.stop, chosen.step)
        s = _each(self.s)[part] if _count(self.s) > 1 else self.s
        return replace(self, h=_each(self.h)[part], s=s, weights=weights[part].copy())

    def solver(self, options: dict[str, Any]) -> Solver:
        """One that only reads the options. The library sets up its own."""
        n, idle = self.block_size, SimpleNamespace(device=lambda: "auto")
        if options.get("block_size") not in (None, n):
            raise ValueError(f"block_size: must be {n}, the most orbitals of an atom: pass orbitals instead")
        size, dtype = self.order + sum(values.size for values, _ in self.h), np.result_type("F", self.dtype)
        session: Any = lambda *_: idle  # noqa: E731
        return Solver(Coefficients(n * len(self.orbitals), n, dtype, session, size), None, **options)


def run(solver: Solver, work: Callable[[Ticker], T], calls_back: bool = False) -> T:
    """Ctrl-C ends it promptly. Work that calls the user's code stays on the user's thread."""
    is_long = solver._is_large and solver._hook is None and not calls_back
    return solver._turns.take(lambda: work(solver._ticker(None)), is_long)


def hamiltonian(
    H: Any,
    S: Any,
    *,
    weights: ArrayLike | None = None,
    k: ArrayLike | None = None,
    orbitals: ArrayLike | None = None,
    pattern: Any = None,
) -> Hamiltonian:
    is_sum = weights is not None or k is not None
    if callable(getattr(H, "Hk", None)):
        H, S, own_orbitals = _from_model(H, S, k)
        orbitals, is_sum = own_orbitals if orbitals is None else orbitals, k is not None
    elif k is not None:
        raise TypeError(f"k: needs an H with a method Hk, not {type(H).__name__}")
    if callable(getattr(S, "Sk", None)):
        S = _at(S.Sk, k)
    (h, h_type), (s, s_type) = _terms("H", H, is_sum), _terms("S", S, is_sum and not _is_one(S))
    if not _count(h):
        raise ValueError("H: is given at no k-point")
    order = _shape(h[0])[0]
    for term in s:
        if _shape(term) != (order, order):
            raise ValueError(f"S: has shape {_shape(term)}, but H has {(order, order)}")
    x_pattern = None if pattern is None else as_pattern("pattern", pattern)
    if orbitals is None:
        first = H[0] if is_sum else H
        is_blocked = has_blocks(first) and h[0][0].shape[1] == h[0][0].shape[2]
        orbitals = h[0][0].shape[1] if is_blocked else chosen_block_size("H", order, None, x_pattern)
    given = as_numpy("orbitals", orbitals)
    counts = as_indices("orbitals", np.atleast_1d(given)).clip(min=0).astype(np.uintp)
    if given.ndim == 0 and counts[0]:
        counts = np.repeat(counts, order // int(counts[0]))
    shares = None if weights is None else np.atleast_1d(_real("weights", weights))
    if shares is not None and shares.ndim != 1:
        raise ValueError(f"weights: must have one axis, not {shares.ndim}")
    return Hamiltonian(h, s, shares, counts, x_pattern, order, np.result_type(h_type, s_type))


def as_term(name: str, matrix: Any) -> Term:
    return _terms(name, matrix, False)[0][0]


def as_energies(energies: ArrayLike) -> Array:
    points = np.atleast_1d(as_host_array("energies", energies)).astype(np.complex128)
    if points.ndim != 1:
        raise ValueError(f"energies: must have one axis, not {points.ndim}")
    return points


def as_real(name: str, value: object) -> float:
    value = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name}: must be a real number, not {type(value).__name__}")
    return float(value)


def as_algorithm(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"algorithm: must be a name, not {type(name).__name__}")
    return name.replace("diagonalization", "diagonalisation")


def _from_model(model: Any, S: Any, k: ArrayLike | None) -> tuple[Any, Any, Array | None]:
    """Such as sisl's Hamiltonian: its H and S, and the rows of each atom."""
    if getattr(getattr(model, "spin", None), "is_polarized", False):
        raise ValueError("H: is spin-polarised: pass H.Hk(spin=0) or H.Hk(spin=1), with S=H.Sk()")
    H = _at(model.Hk, k)
    if S is None and hasattr(model, "Sk") and not getattr(model, "orthogonal", False):
        S = model
    orbitals = getattr(getattr(model, "geometry", None), "orbitals", None)
    if orbitals is not None and len(H if k is not None else [H]):
        # With spin, each orbital has two rows or four.
        orbitals = np.asarray(orbitals) * (np.shape(H if k is None else H[0])[0] // np.sum(orbitals))
    return H, S, orbitals


def _at(method: Callable[..., Any], k: ArrayLike | None) -> Any:
    if k is None:
        return method()
    points = np.atleast_2d(_real("k", k))
    if points.shape[1:] != (3,):
        raise ValueError(f"k: must have shape (k-points, 3), not {points.shape}")
    takes_all = getattr(getattr(method, "__self__", None), "_takes_many_k", False)
    return method(points) if takes_all else [method(point) for point in points]


def _is_one(matrices: Any) -> bool:
    if matrices is None or is_sparse(matrices):
        return True
    return not _has_sparse(matrices) and as_host_array("S", matrices).ndim == 2


def _has_sparse(matrices: Any) -> bool:
    return isinstance(matrices, Sequence) and any(map(is_sparse, matrices))


def _terms(name: str, given: Any, is_sum: bool) -> tuple[list[Term], DType]:
    """In double precision, with the type that they came in."""
    if given is None and name == "S":
        return [], np.dtype(np.float32)
    if is_sum and _has_sparse(given):
        each = [_terms(name, matrix, False) for matrix in given]
        return [terms[0] for terms, _ in each], np.result_type(*{dtype for _, dtype in each})
    if is_sparse(given):
        if is_sum:
            raise TypeError(f"{name}: must be a list of matrices to go with weights, not one sparse matrix")
        blocks = as_blocks(name, given)
        values, pattern, shape = blocks.on_host(name), blocks.pattern, tuple(given.shape)
    else:
        if _has_sparse(given):
            raise TypeError(f"{name}: is a list of matrices, whose sum over k needs weights")
        values, pattern = as_host_array(name, given), None
        shape, values = (values.shape[1:], values) if is_sum else (values.shape, values[None])
    if len(shape) != 2 or shape[0] != shape[1]:
        wanted = "be square matrices, each" if is_sum else "be a square matrix, but"
        hint = "; a sum over k needs weights" if len(shape) == 3 and not is_sum else ""
        raise ValueError(f"{name}: must {wanted} has shape {shape}{hint}")
    _native.require_memory(16 * math.prod(values.shape), name)
    return [(np.ascontiguousarray(values, np.promote_types(values.dtype, "d")), pattern)], values.dtype


def _shape(term: Term) -> tuple[int, ...]:
    values, pattern = term
    return values.shape[1:] if pattern is None else Blocks(values, pattern).shape


def _count(terms: list[Term]) -> int:
    return sum(len(values) if pattern is None else 1 for values, pattern in terms)


def _each(terms: list[Term]) -> list[Term]:
    return [
        (own, pattern)
        for values, pattern in terms
        for own in (values[:, None] if pattern is None else [values])
    ]
