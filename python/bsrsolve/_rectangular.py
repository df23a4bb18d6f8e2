"""`lsqr`, and the filling up of a rectangular A with zeros to the square that a solver takes."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from . import _native
from ._arrays import Array, as_count, as_host_array, working_type, zeros
from ._blocks import BlockMatrix, as_blocks, is_sparse
from ._operators import Operator
from ._solver import Solver

_Fit: TypeAlias = tuple[Array, int, int, float, float, float, float, float, float, Array]

# From this many entries on, a call back into Python costs little beside the product.
_LARGE_DENSE = 50_000
_OUTCOMES = (
    "the start vector is exact",
    "the residual is within atol and btol",
    "the residual of the normal equations is within atol",
    "the condition estimate has reached conlim",
    "the residual is as small as rounding allows",
    "the residual of the normal equations is as small as rounding allows",
    "the condition estimate is beyond the precision",
    "no tolerance is met",
)


class Padded(NamedTuple):
    """The square matrix or operator, and the shape of the corner in which the given one lies."""

    square: Any
    shape: tuple[int, int]

    def vector(self, name: str, given: Any, axis: int) -> Array:
        """One as long as that axis of the corner, filled up."""
        values, length = as_host_array(name, given), self.shape[axis]
        if values.size != length or values.squeeze().ndim > 1:
            raise ValueError(
                f"{name}: has shape {values.shape}, but A has {length} {('rows', 'columns')[axis]}"
            )
        return _filled(name, values.reshape(length), max(self.shape))


def padded(name: str, given: Any, order: int = 0) -> Padded:
    """To its longer side, or to `order` if that is more."""
    is_operator = isinstance(given, Operator) or hasattr(given, "matvec")
    matrix = given if is_operator or is_sparse(given) else np.atleast_2d(as_host_array(name, given))
    if len(matrix.shape) != 2:
        raise ValueError(f"{name}: must have two axes, not {len(matrix.shape)}")
    rows, columns = matrix.shape
    order = max(rows, columns, order)
    if rows == columns == order:
        return Padded(matrix, (rows, columns))
    if isinstance(matrix, Operator):
        raise TypeError(f"{name}: must be a matrix or SciPy's LinearOperator where A is not square")
    if is_operator:
        own = aslinearoperator(matrix)
        square: Any = Operator(
            _between(name, own.matvec, columns, order),
            order,
            working_type(name, own.dtype),
            transpose=_between(name, lambda x: own.rmatvec(x.conj()).conj(), rows, order),
        )
    else:
        blocks = as_blocks(name, matrix, (1, 1))
        indices, starts = blocks.pattern.arrays()
        _native.require_memory(16 * order, f"{name}, with its {order} columns,")
        starts = np.pad(starts, (0, order - rows), "edge")
        square = BlockMatrix(blocks.on_host(name), indices, starts, (order, order))
    return Padded(square, (rows, columns))


def _filled(name: str, values: Array, length: int) -> Array:
    if len(values) == length:
        return values
    longer = zeros(name, (length,), values.dtype)
    longer[: len(values)] = values
    return longer


def _between(
    name: str, function: Callable[[Array], Any], length: int, order: int
) -> Callable[[Array], Array]:
    def column(x: Array) -> Array:
        return _filled(name, as_host_array(f"the result of {name}", function(x[:length])), order)

    # To a real operator, a complex vector comes as two columns.
    return lambda X: column(X[:, 0]) if X.shape[1] == 1 else np.stack([column(x) for x in X.T.copy()], axis=1)


def lsqr(
    A: Any,
    b: Any,
    damp: float = 0.0,
    atol: float = 1e-6,
    btol: float = 1e-6,
    conlim: float = 1e8,
    iter_lim: int | None = None,
    show: bool = False,
    calc_var: bool = False,
    x0: Any = None,
) -> _Fit:
    """Minimises ‖b − A x‖² + damp² ‖x − x0‖² for an `A` of any shape and rank, in double precision.

    An operator needs `rmatvec`. Below, Ā is A with damp·I under it, and r̄ the residual of that system.

    Returns:
        `(x, istop, itn, r1norm, r2norm, anorm, acond, arnorm, xnorm, var)`. `r1norm` = ‖b − A x‖,
        `r2norm` = ‖r̄‖, `arnorm` = ‖Āᴴ r̄‖ and `xnorm` are recomputed from x. `anorm` and `acond` estimate the
        Frobenius norm and the condition of Ā, and with `calc_var`, `var` the diagonal of (ĀᴴĀ)⁻¹.
        `istop` is 0 if the start is exact, 1 if r2norm ≤ btol·‖b‖ + atol·anorm·xnorm, 2 if
        arnorm ≤ atol·anorm·r2norm, and 4 or 5 if these are as small as rounding allows. The others are
        failures: 3 and 6 if acond has reached `conlim` or 1/ε, and 7 if `iter_lim` is used up or the
        recurrence has ended.

    >>> from bsrsolve.linalg import lsqr
    >>> x, istop = lsqr([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]], [1.0, 2.0, 6.0])[:2]
    >>> x.round(6), istop
    (array([0.5, 2.5]), 2)
    """
    A, frobenius = _dense_as_operator(A)
    a = padded("A", A)
    rhs, start = a.vector("b", b, 0), None if x0 is None else (a.vector("x0", x0, 1), None)
    given = {"damp": damp, "atol": 1e-6 if atol is None else atol, "btol": 1e-6 if btol is None else btol}
    numbers = [_real(name, value) for name, value in (given | {"conlim": conlim}).items()]
    maxiter = 2 * a.shape[1] if iter_lim is None else _count("iter_lim", iter_lim)
    dtype = np.result_type(np.float64, rhs, *(start or ())[:1])
    solver = Solver(a.square, method="craig", dtype=dtype)
    x = zeros("x", rhs.shape, solver.dtype)
    stop, iterations, (r1norm, r2norm, anorm, acond, arnorm, xnorm), variances = _native.lsqr(
        solver._sessions[solver.dtype],
        ((rhs, None), start, (x, None)),
        a.shape,
        [*numbers, frobenius],
        maxiter,
        bool(calc_var),
    )
    if show:
        print(f"LSQR on {a.shape[0]}×{a.shape[1]}: istop = {stop}, {_OUTCOMES[stop]}; itn = {iterations}")
        print(f"r1norm = {r1norm:.3e}, r2norm = {r2norm:.3e}, arnorm = {arnorm:.3e}")
        print(f"anorm = {anorm:.3e}, acond = {acond:.3e}, xnorm = {xnorm:.3e}")
    columns = a.shape[1]
    var = variances[:columns] if calc_var else zeros("var", (columns,), np.dtype(float))
    return x[:columns].copy(), stop, iterations, r1norm, r2norm, anorm, acond, arnorm, xnorm, var


def _dense_as_operator(A: Any) -> tuple[Any, float]:
    """BLAS multiplies by a large array several times as fast as a sparse kernel. With it comes its norm."""
    if type(A) is np.ndarray and A.ndim == 2 and A.size >= _LARGE_DENSE and A.dtype in (float, complex):
        with np.errstate(over="ignore", invalid="ignore"):
            frobenius = float(np.linalg.norm(A))
        # The solver names an entry that is not finite only in a matrix that it stores.
        if 0 < frobenius < np.inf:
            return LinearOperator(A.shape, A.dot, lambda y: (y.conj() @ A).conj(), dtype=A.dtype), frobenius
    return A, np.inf


def _real(name: str, value: Any) -> float:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if not isinstance(value, Real):
        raise TypeError(f"{name}: must be a real number, not {type(value).__name__}")
    return float(value)


def _count(name: str, value: Any) -> int:
    """SciPy takes 1e4, and infinity."""
    is_float = isinstance(value, float | np.floating) and value >= 0
    return as_count(name, int(np.ceil(min(value, 2.0**62))) if is_float else value)
