"""SciPy's factorisations and its triangular solve, which `linalg` exports."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from . import _native
from ._arrays import Array, DType, as_host_array, as_numpy, working_type, zeros
from ._blocks import BlockMatrix, is_sparse
from ._preconditioners import Ilu
from ._result import AccuracyWarning, Result, Status, warn
from ._solver import Solver

_ORDERINGS = ("NATURAL", "MMD_ATA", "MMD_AT_PLUS_A", "COLAMD")
_SINGULAR = "Factor is exactly singular"
_INSTEAD = (
    "use solve() to apply the inverse, nnz for the fill, bsrsolve.Solver(A).slogdet() for the determinant, "
    "or scipy.sparse.linalg for explicit factors"
)


class SuperLU:
    """The factors from `splu` or `spilu`. Of SciPy's attributes it has `solve`, `shape` and `nnz`.

    `L`, `U`, `perm_r` and `perm_c` raise AttributeError: the factors are those of a scaled matrix, and are
    held on the device in a form that is no pair of plain triangles.
    """

    __slots__ = ("__weakref__", "_is_complete", "_solver")
    _solver: Solver
    _is_complete: bool

    def __init__(self) -> None:
        raise TypeError("SuperLU: has no constructor: call splu or spilu")

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of A."""
        return self._solver.shape

    @property
    def nnz(self) -> int:
        """The entries that the factors hold. `splu` keeps only one triangle of a symmetric matrix."""
        if self._is_complete:
            return self._solver.estimate().entries
        return self._in_turn(_native.preconditioner_entries) or 0

    def solve(self, rhs: Any, trans: str = "N") -> Array:
        """Solves for a vector or the columns of a matrix: with A for "N", Aᵀ for "T" and Aᴴ for "H".

        After `splu`, an x that its recomputed residual does not bear out comes with an `AccuracyWarning`.
        """
        if trans not in ("N", "T", "H", "n", "t", "h"):
            raise ValueError(f"trans must be N, T, or H, not {trans!r}")
        trans = trans.upper()
        b, dtype = as_numpy("rhs", rhs), self._solver.dtype
        if b.dtype != dtype and not np.can_cast(b.dtype, dtype):
            raise TypeError(f"rhs: Cannot cast array data from {b.dtype} to the factors' {dtype}: convert A")
        b = _right_side("rhs", as_host_array("rhs", rhs).astype(dtype, copy=False), self.shape[0])
        if self._is_complete:
            x = self._substitute(b, trans)
            return self._refine(b, trans) if x is None else x
        if trans == "H":
            return self.solve(b.conj(), "T").conj()
        x = zeros("x", b.shape, dtype)
        apply = _native.Session.precondition if trans == "N" else _native.Session.precondition_transposed
        try:
            self._in_turn(lambda session: apply(session, (b, None), (x, None)))
        except ValueError as error:
            raise ValueError(str(error).replace("X:", "rhs:", 1)) from None
        return x

    def _in_turn(self, work: Callable[[_native.Session], Any], may_be_long: bool = False) -> Any:
        solver = self._solver
        return solver._turns.take(lambda: work(solver._sessions[solver.dtype]), may_be_long)

    def _substitute(self, b: Array, trans: str, may_be_long: bool = False) -> Array | None:
        """The quick way, which gives None unless the residual is near rounding."""
        x = zeros("x", b.shape, b.dtype)
        is_solved = self._in_turn(
            lambda own: _native.substitute(own, trans, (b, None), (x, None)), may_be_long
        )
        return x if is_solved else None

    def _refine(self, b: Array, trans: str) -> Array:
        result = self._solver.solve(b, transpose=trans)
        if Status.SINGULAR in result.status:
            raise RuntimeError(f"{_SINGULAR}, or too nearly so for working precision")
        warn_if_inaccurate(result)
        x: Array = result.x
        return x

    def __getattr__(self, name: str) -> Any:
        if name in ("L", "U", "perm_r", "perm_c"):
            reason = "its factors are scaled, and not held as two plain triangles with permutations"
            raise AttributeError(f"bsrsolve's SuperLU has no {name}, since {reason}: {_INSTEAD}")
        raise AttributeError(f"'SuperLU' object has no attribute {name!r}")

    def __reduce__(self) -> NoReturn:
        raise TypeError("a SuperLU cannot be pickled: use a bsrsolve.Solver or bsrsolve.Preconditioner")

    def __repr__(self) -> str:
        kind = "complete" if self._is_complete else "incomplete"
        return f"<SuperLU, {kind}, for {self.shape[0]} unknowns in {self._solver.dtype}>"


def splu(
    A: Any,
    permc_spec: str | None = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> SuperLU:
    """A sparse LU. It chooses its own ordering and pivots, so the arguments after `A` have no effect.

    Raises:
        RuntimeError: `A` is singular to working precision.

    >>> from bsrsolve.linalg import splu
    >>> splu([[2.0, 1.0], [0.0, 4.0]]).solve([4.0, 8.0])
    array([1., 2.])
    """
    _is_natural(permc_spec)
    a = _square(A)
    factors = _wrap(
        exact_solver(a, working_type("A", (a.data if isinstance(a, BlockMatrix) else a).dtype)),
        is_complete=True,
    )
    # Of a singular A, a b without any structure is almost surely outside the range.
    probe = np.random.default_rng(0).random(a.shape[0]).astype(factors._solver.dtype)
    if factors._substitute(probe, "N", factors._solver._is_large) is None:
        factors._refine(probe, "N")
    return factors


def spilu(
    A: Any,
    drop_tol: float | None = None,
    fill_factor: float | None = None,
    drop_rule: Any = None,
    permc_spec: str | None = None,
    diag_pivot_thresh: float | None = None,
    relax: int | None = None,
    panel_size: int | None = None,
    options: Mapping[str, Any] | None = None,
) -> SuperLU:
    """An incomplete LU by thresholds, whose `solve` is a preconditioner.

    Args:
        drop_tol: Drops what is smaller than this times the norm of the scaled row; by default 1e-4.
        fill_factor: The factors hold at most this many times the entries of A; by default 10.
        permc_spec: "NATURAL" keeps the order of the unknowns, and any other takes minimum degree.
        options: "ILU_DropTol", "ILU_FillFactor" and "ColPerm" replace those three. Its other keys, like the
            other arguments, have no effect.

    Raises:
        RuntimeError: No exchange of rows gives `A` a diagonal, or the factors overflow.
    """
    given = dict(options or {})
    ilu = Ilu(
        drop_tolerance=_number("drop_tol", given.get("ILU_DropTol", drop_tol), 1e-4, least=0),
        fill_factor=_number("fill_factor", given.get("ILU_FillFactor", fill_factor), 10, least=1),
        amd=not _is_natural(given.get("ColPerm", permc_spec)),
        scaling="ruiz",
        matching=True,
        exact=True,
    )
    try:
        return _wrap(Solver(_square(A), method="fgmres", preconditioner=ilu, block_size=1), is_complete=False)
    except ValueError as error:
        if "incomplete LU" not in str(error):
            raise
        raise RuntimeError(str(error) if "overflows" in str(error) else f"{_SINGULAR}: {error}") from None


def factorized(A: Any) -> Callable[..., Array]:
    """The `solve` of `splu(A)`."""
    return splu(A).solve


def spsolve_triangular(
    A: Any,
    b: Any,
    lower: bool = True,
    overwrite_A: bool = False,
    overwrite_b: bool = False,
    unit_diagonal: bool = False,
) -> Array:
    """Solves with a triangular `A` by substitution. Neither `A` nor `b` is ever overwritten.

    Raises:
        numpy.linalg.LinAlgError: `A` has a zero on its diagonal or an entry beyond it, or x overflows.
    """
    a = _square(A)
    rhs = _right_side("b", as_host_array("b", b), a.shape[0])
    # A GPU would take a launch for each level of the triangle, for a single use.
    solver = Solver(a, method="fgmres", block_size=1, dtype=rhs.dtype, device="cpu")
    x, session = zeros("x", rhs.shape, solver.dtype), solver._sessions[solver.dtype]
    if fault := _native.solve_triangular(session, bool(lower), bool(unit_diagonal), (rhs, None), (x, None)):
        raise np.linalg.LinAlgError(fault)
    return x


def exact_solver(a: Any, dtype: DType) -> Solver:
    """One that refines to working precision."""
    rtol = 8 * float(np.finfo(dtype).eps)
    return Solver(a, method="direct", rtol=rtol, check=False, dtype=dtype, factor_precision="double")


def warn_if_inaccurate(result: Result) -> None:
    if not result.rounding_limited and result.residuals.max(initial=0) > np.finfo(result.x.dtype).eps ** 0.5:
        warn(f"x is inaccurate: {result.failure}", AccuracyWarning)


def _wrap(solver: Solver, *, is_complete: bool) -> SuperLU:
    factors = object.__new__(SuperLU)
    factors._solver, factors._is_complete = solver, is_complete
    return factors


def _square(A: Any) -> Any:
    if hasattr(A, "matvec") or callable(A):
        raise TypeError("A: must be a matrix with entries, not an operator")
    a = A if is_sparse(A) else as_host_array("A", A)
    if len(a.shape) != 2 or a.shape[0] != a.shape[1]:
        raise ValueError(f"A: has shape {a.shape}, but one can only factor square matrices")
    return a


def _right_side(name: str, b: Array, rows: int) -> Array:
    if b.ndim not in (1, 2):
        fault = "object too deep for desired array" if b.ndim else "is a scalar"
        raise ValueError(f"{name}: {fault}: it must have one or two axes, not {b.ndim}")
    if len(b) != rows:
        raise ValueError(f"{name}: is of incompatible size: it has {len(b)} rows, but A has {rows}")
    return b


def _is_natural(permc_spec: object) -> bool:
    name = "COLAMD" if permc_spec is None else str(permc_spec).upper()
    if name not in _ORDERINGS:
        raise ValueError(f"permc_spec: {permc_spec!r} is not one of {', '.join(_ORDERINGS)}")
    return name == "NATURAL"


def _number(name: str, value: object, default: float, least: float) -> float:
    if value is None:
        return default
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name}: must be a real number, not {type(value).__name__}")
    if not least <= float(value) < np.inf:
        raise ValueError(f"{name}: is {value}, but must be finite and at least {least}")
    return float(value)
