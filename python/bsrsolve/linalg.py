"""SciPy's solvers, with their signatures, defaults and return values: changing the import is enough.

The iterative ones but `lsqr` return `(x, info)`. `info` is 0 if the recomputed
‖b − A x‖₂ ≤ max(rtol·‖b‖₂, atol), negative after a breakdown, and otherwise `maxiter`. `M` may also be the
name or the options object of one of this library's preconditioners, and `callback(x)` is called
after each iteration.

>>> import numpy as np
>>> from bsrsolve.linalg import gmres
>>> x, info = gmres(np.array([[2.0, 1.0], [0.0, 4.0]]), np.array([4.0, 8.0]))
>>> x.round(4), info
(array([1., 2.]), 0)
"""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning

from ._arrays import Array, as_host_array, zeros
from ._blocks import as_blocks, is_sparse
from ._eigen import eigs, eigsh
from ._hermitian import check_hermitian, shifted
from ._operators import as_linear_operator
from ._options import PreconditionerOptions
from ._rectangular import lsqr, padded
from ._result import Result, Status, judge, warn
from ._solve import one_time_solver
from ._solver import Solver
from ._superlu import SuperLU, exact_solver, factorized, spilu, splu, spsolve_triangular, warn_if_inaccurate

__all__ = [
    "SuperLU",
    "bicg",
    "bicgstab",
    "cg",
    "cgs",
    "craig",
    "eigs",
    "eigsh",
    "factorized",
    "gmres",
    "lsqr",
    "minres",
    "qmr",
    "spilu",
    "splu",
    "spsolve",
    "spsolve_triangular",
    "tfqmr",
]

_SINGULAR = "Matrix is exactly singular"
_Callback: TypeAlias = Callable[[Any], object] | None
_Answer: TypeAlias = tuple[Array, int]
# Gets the iteration, its residual estimate and the iterate.
_Watcher: TypeAlias = Callable[[int, float, Array], object]

# The columns of a sparse b that are made dense at a time: whole panels, of about this many entries in all.
_PANEL, _BATCH_ENTRIES = 32, 2**18


def bicg(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: _Callback = None,
) -> _Answer:
    """Biconjugate gradients. An operator as `A` or `M` needs `rmatvec`."""
    return _System(A, b, x0, M, rtol, atol).answer("bicg", maxiter, callback)


def bicgstab(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: _Callback = None,
) -> _Answer:
    """Stabilised biconjugate gradients."""
    return _System(A, b, x0, M, rtol, atol).answer("bicgstab", maxiter, callback)


def cg(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: _Callback = None,
) -> _Answer:
    """Conjugate gradients, for a Hermitian definite `A` and `M`."""
    return _System(A, b, x0, M, rtol, atol).answer("cg", maxiter, callback)


def cgs(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: _Callback = None,
) -> _Answer:
    """Conjugate gradients squared."""
    return _System(A, b, x0, M, rtol, atol).answer("cgs", maxiter, callback)


def craig(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: _Callback = None,
) -> _Answer:
    """Craig's method, for an `A` of any shape with `b` in its range.

    Of many solutions it finds the nearest to `x0`. `M` has as many rows and columns as `A` has rows, and is
    applied from the left. Operators need `rmatvec`.
    """
    a = padded("A", A)
    rows, columns = a.shape
    if rows != columns and M is not None:
        if isinstance(M, str | PreconditionerOptions):
            raise ValueError("M: must be a matrix or an operator, since A is not square")
        M, shape = padded("M", M, max(a.shape))
        if shape != (rows, rows):
            raise ValueError(f"M: has shape {shape}, but A has {rows} rows")
    start = None if x0 is None else a.vector("x0", x0, 1)
    system = _System(a.square, a.vector("b", b, 0), start, M, rtol, atol)
    x, info = system.answer("craig", maxiter, None if callback is None else lambda x: callback(x[:columns]))
    return x[:columns].copy(), info


def minres(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    shift: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: _Callback = None,
    show: bool = False,
    check: bool = False,
) -> _Answer:
    """Minimal residuals for (A − shift·I) x = b, with a Hermitian `A` and a definite `M`.

    If `A` is singular and `b` not in its range, x is a least-squares solution and `info` is positive.
    With `check`, an `A` or `M` that is not Hermitian raises ValueError.
    """
    system = _System(A, b, x0, M, rtol, 0.0)
    if check:
        check_hermitian("A", A, system.b)
        if not (M is None or isinstance(M, str | PreconditionerOptions)):
            check_hermitian("M", M, system.b)
    system.A = shifted(A, shift, system.b)
    x, info = system.answer("minres", 5 * system.size if maxiter is None else maxiter, callback)
    if show:
        print(f"MINRES: {'not ' if info else ''}converged after {system.iterations} iterations")
    return x, info


def qmr(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M1: Any = None,
    M2: Any = None,
    callback: _Callback = None,
) -> _Answer:
    """Quasi-minimal residuals, preconditioned by `M2 @ M1`. Operators need `rmatvec`."""
    M = M2 if M1 is None else M1
    if M1 is not None and M2 is not None:
        M = as_linear_operator("M2", M2) @ as_linear_operator("M1", M1)
    return _System(A, b, x0, M, rtol, atol).answer("qmr", maxiter, callback)


def tfqmr(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: _Callback = None,
    show: bool = False,
) -> _Answer:
    """Transpose-free QMR. An iteration is a full step, which SciPy counts as two."""
    system = _System(A, b, x0, M, rtol, atol)
    x, info = system.answer("tfqmr", min(10_000, 10 * system.size) if maxiter is None else maxiter, callback)
    if show:
        outcome = "converged due to reach TOL" if info == 0 else "not converged due to reach MAXIT"
        print(f"TFQMR: Linear solve {outcome} iterations {system.iterations}")
    return x, max(info, -1)


def gmres(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    M: Any = None,
    callback: _Callback = None,
    callback_type: str | None = None,
) -> _Answer:
    """GMRES, restarted after `restart` steps, by default 20. `maxiter` counts those cycles.

    With `callback_type="x"` the callback gets the iterate after each cycle, and with "pr_norm" the relative
    residual after each step. The default, "legacy", is "pr_norm" with `maxiter` counting steps.
    """
    if callback_type not in (None, "x", "pr_norm", "legacy"):
        raise ValueError(f"callback_type: {callback_type!r} is not one of x, pr_norm, legacy")
    system = _System(A, b, x0, M, rtol, atol)
    steps = min(20 if restart is None else operator.index(restart), max(system.size, 1))
    maxiter = 10 * system.size if maxiter is None else maxiter
    if callback is None:
        result = system.run("gmres", maxiter * steps, restart=steps)
    elif callback_type == "x":
        result = system.run("gmres", maxiter * steps, lambda k, _, x: k % steps or callback(x), restart=steps)
        if result.iterations % steps:
            callback(result.x)
    else:
        limit = maxiter * steps if callback_type == "pr_norm" else maxiter
        result = system.run(
            "gmres", limit, lambda _, norm, __: callback(np.float64(norm)), shows_x=False, restart=steps
        )
    return result.x, 0 if result.converged else max(int(maxiter), 1)


def spsolve(A: Any, b: Any, permc_spec: str | None = None, use_umfpack: bool = True) -> Any:
    """Solves by a sparse LU, refined to working precision. `permc_spec` and `use_umfpack` have no effect.

    One column gives a vector, and a sparse `b` of several a sparse x. A singular `A` gives NaNs and a
    `MatrixRankWarning`.
    """
    a = as_blocks("A", A).to_scipy("A") if is_sparse(A) else as_host_array("A", A)
    rhs: Any = as_blocks("b", b).to_scipy("b").tocsc() if is_sparse(b) else as_host_array("b", b)
    dtype = np.promote_types(a.dtype, rhs.dtype)
    solver = exact_solver(a, dtype)
    stays_sparse = is_sparse(b) and rhs.shape[1] != 1
    parts: list[Any] = []
    is_factored = False
    for batch in _batches(rhs) if is_sparse(b) else [rhs]:
        result = solver.solve(batch)
        if Status.SINGULAR in result.status:
            is_singular = True
            break
        warn_if_inaccurate(result)
        is_factored |= result.iterations > 0
        parts.append(sp.csc_array(result.x) if stays_sparse else result.x)
    else:
        is_singular = not is_factored and _is_singular(solver)
    if is_singular:
        warn(_SINGULAR, MatrixRankWarning)
        nans = zeros("x", rhs.shape, dtype)
        nans.fill(np.nan)
        parts = [sp.csc_array(nans) if stays_sparse else nans]
    if not stays_sparse:
        return parts[0].ravel() if rhs.shape[1:] == (1,) else parts[0]
    x = sp.hstack(parts, format="csc")
    return type(A)(x) if getattr(A, "format", None) in ("csr", "csc") else sp.csc_array(x)


def _batches(b: Any) -> Iterator[Array]:
    # The solver would count the columns from the start of the batch.
    for place in np.flatnonzero(~np.isfinite(b.data))[:1]:
        column = np.searchsorted(b.indptr, place, "right") - 1
        raise ValueError(f"b: entry ({b.indices[place]}, {column}) is not finite")
    width = _PANEL * max(_BATCH_ENTRIES // (_PANEL * max(b.shape[0], 1)), 1)
    for first in range(0, max(b.shape[1], 1), width):
        yield b[:, first : first + width].toarray()


def _is_singular(solver: Solver) -> bool:
    """For a b of zeros, which is solved without a look at A."""
    return Status.SINGULAR in solver.solve(np.cos(np.arange(solver.shape[0]), dtype=solver.dtype)).status


class _System:
    """The arguments that all iterative solvers share."""

    def __init__(self, A: Any, b: Any, x0: Any, M: Any, rtol: float, atol: float) -> None:
        if atol is None or isinstance(atol, str):
            raise ValueError(f"atol: is {atol!r}, but must be a number that is not negative")
        self.A, self.b, self.M = A, _vector("b", b), M
        self.rtol, self.atol = _finite(rtol), _finite(atol)
        self.size, self.iterations = len(self.b), 0
        if isinstance(x0, str):
            if x0 != "Mb" or isinstance(M, str | PreconditionerOptions):
                raise ValueError('x0: must be a vector, or "Mb" with a matrix or an operator as M')
            # M gets a copy, which it may change.
            x0 = self.b if M is None else as_linear_operator("M", M).matvec(self.b.copy())
        self.x0 = None if x0 is None else _vector("x0", x0)

    def run(
        self, method: str, maxiter: int, watch: _Watcher | None = None, shows_x: bool = True, **options: Any
    ) -> Result:
        limits: dict[str, Any] = {"rtol": self.rtol, "atol": self.atol, "maxiter": min(maxiter, 2**62)}
        solver = one_time_solver(self.A, self.b, method=method, preconditioner=self.M, **limits, **options)
        b, start, solution = solver._operands(self.b, self.x0)
        # As in SciPy, a start from zero costs no product.
        is_zero = self.x0 is not None and self.x0.shape == self.b.shape and not self.x0.any()
        operands = (b, None if is_zero else start, solution)
        x = as_host_array("x", solution.values)

        def hook(iteration: int, residual: float, *_: int) -> bool:
            assert watch is not None
            watch(iteration, residual, x.copy() if shows_x else x)
            return True

        result = solver._run(operands, (hook, None, shows_x) if watch else (None, None, False))
        self.iterations = result.iterations
        return judge(result, check=False)

    def answer(self, method: str, maxiter: int | None, callback: _Callback) -> _Answer:
        maxiter = 10 * self.size if maxiter is None else maxiter
        result = self.run(method, maxiter, None if callback is None else lambda _, __, x: callback(x))
        if result.converged:
            return result.x, 0
        return result.x, -10 if result.status == [Status.BREAKDOWN] else max(int(maxiter), 1)


def _finite(tolerance: float) -> float:
    """SciPy takes an infinite tolerance, which any x meets."""
    is_infinite = isinstance(tolerance, float | np.floating) and tolerance == np.inf
    return sys.float_info.max if is_infinite else tolerance


def _vector(name: str, value: Any) -> Array:
    array = as_host_array(name, value)
    if array.ndim == 0 or array.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name}: must have shape (N,) or (N, 1), not {array.shape}")
    return array.reshape(len(array))
