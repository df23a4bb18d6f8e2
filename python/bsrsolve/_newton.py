"""`newton_krylov`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array, DType, as_host_array, with_kind_of, working_type, zeros
from ._blocks import Blocks, is_sparse
from ._coefficients import square_blocks
from ._operators import Operator, _borrowed, as_operator, is_operator, native_callback
from ._options import PreconditionerOptions, _converted, native_options
from ._progress import Progress, iteration_hook
from ._result import Result, Status, judge

# The keywords of `scipy.optimize.newton_krylov`, and what serves in their place.
_FOR_SCIPYS = {
    "f_tol": "give atol, which bounds the 2-norm of F, and rtol=0",
    "f_rtol": "give rtol",
    "x_tol": "only F decides: give rtol or atol",
    "x_rtol": "only F decides: give rtol or atol",
    "tol_norm": "the norm is always the 2-norm",
    "iter": "give maxiter and check=False",
    "verbose": "give callback=print",
    "inner_M": "give preconditioner",
    "inner_maxiter": "give linear_maxiter",
    "inner_rtol": "give forcing",
    "outer_k": "leave it out, or give restart",
    "rdiff": "leave it out, since the length of a difference is chosen here",
    "line_search": "leave it out, since steps are always shortened until the norm of F falls",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonlinearResult(Result):
    """What `newton_krylov` returns: a `Result` of one column, whose `x` has the shape of the start.

    `iterations` are the nonlinear ones. `residuals` and `history` hold the recomputed ‖F(x)‖₂ / ‖F(x0)‖₂.
    `method` and `preconditioner` are those of the last linear solve.

    Attributes:
        evaluations: The calls of F.
        linear_iterations: Those of all linear solves together.
    """

    evaluations: int
    linear_iterations: int


def newton_krylov(
    F: Callable[[Array], Any],
    x0: Any,
    jacobian: Callable[[Array], Any] | None = None,
    preconditioner: Any = None,
    *,
    method: str = "auto",
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    algorithm: str = "newton",
    forcing: float | None = None,
    linear_maxiter: int | None = None,
    reuse: bool = True,
    device: str = "auto",
    threads: int | None = None,
    check: bool = True,
    callback: Callable[[Progress], object] | None = None,
    **options: Any,
) -> NonlinearResult:
    """Finds an x with ‖F(x)‖₂ ≤ max(rtol·‖F(x0)‖₂, atol), by inexact Newton steps with a line search.

    Args:
        F: Takes an array of the shape of `x0`, and returns as many values.
        x0: The start, real or complex.
        jacobian: Takes x, and returns a sparse matrix, a dense array or an operator on the flattened x.
            Without it, products with the Jacobian are differences of F.
        preconditioner: An operator; or, with a `jacobian`, a name or an options object.
        method: That of the linear solves, which also get any further options, such as `restart`.
        rtol: By default 1e-8 in double and 1e-5 in single precision.
        maxiter: The most nonlinear iterations: by default 100, and 1,000 of "bicgstab".
        algorithm: "newton", or "bicgstab", which accelerates x -= M⁻¹F(x) and solves no linear system.
        forcing: The relative tolerance of each linear solve. By default it follows the convergence.
        linear_maxiter: The most iterations of each linear solve, by default as in `solve`.
        reuse: Whether to keep a preconditioner or factors for later Jacobians, while that pays.
        check: Whether to raise `ConvergenceError` if it finds no root.
        callback: Called after each nonlinear iteration. It stops the solve by returning True.

    >>> import bsrsolve
    >>> bsrsolve.newton_krylov(lambda x: x**3 - [8, 27], [1.0, 1.0]).x.round(5)
    array([2., 3.])
    """
    if not callable(F):
        raise TypeError(f"F: must be callable, not {type(F).__name__}")
    if not (jacobian is None or callable(jacobian)) or hasattr(jacobian, "matvec"):
        raise TypeError(f"jacobian: must be a function of x, not {type(jacobian).__name__}")
    for name in options:
        if name in _FOR_SCIPYS:
            raise TypeError(
                f"{name}: is a keyword of SciPy's newton_krylov, not of this one: {_FOR_SCIPYS[name]}"
            )
    if hasattr(preconditioner, "solve") and not is_operator(preconditioner):
        raise TypeError(
            f"preconditioner: is a {type(preconditioner).__name__}: pass a function such as its solve"
        )
    named = preconditioner is None or isinstance(preconditioner, str | PreconditionerOptions)
    native = native_options(
        {"method": method, "preconditioner": preconditioner if named else None}
        | {"rtol": rtol, "atol": atol, "maxiter": maxiter, "device": device, "threads": threads, **options}
    )
    own = {"algorithm": algorithm, "forcing": forcing, "linear_maxiter": linear_maxiter, "reuse": reuse}
    settings = [
        (name, str(_converted(name, np.asarray(value).item())))
        for name, value in own.items()
        if value is not None
    ]
    hook, start = iteration_hook(callback), as_host_array("x0", x0)
    function = _Function(F, start)
    x = zeros("x", (start.size,), function.dtype)
    x[:] = start.ravel()
    if not named:
        native.set_preconditioner(_operator("preconditioner", preconditioner, x))

    def derivative(address: int) -> Blocks | _native.Callback:
        assert jacobian is not None
        return _jacobian(jacobian(_borrowed(address, (x.size, 1), x.dtype).reshape(start.shape).copy()), x)

    f = native_callback("F", Operator(function, x.size, x.dtype), x.dtype)
    report = _native.newton_krylov((f, None if jacobian is None else derivative), x, native, settings, hook)
    status = [Status(name) for name in report.pop("status") or ["converged"]]
    result = NonlinearResult(
        x=x.reshape(start.shape), status=status, _is_excused=report.pop("accepted"), **report
    )
    judge(result, check)
    return result


class _Function:
    """F on columns. Its value at the start tells the type to compute in, and is held for the first call."""

    def __init__(self, F: Callable[[Array], Any], start: Array) -> None:
        self._F, self._shape, self._size = F, start.shape, start.size
        # The library names the fault in a start that is not finite, and F need not see it.
        first = self._evaluate(start.copy()) if np.isfinite(start).all() else start
        # Differences in double precision would be lost on an F that answers in single.
        real = min(start.real.dtype, first.real.dtype, key=lambda dtype: dtype.itemsize)
        self.dtype: DType = with_kind_of(with_kind_of(real, start.dtype), first.dtype)
        self._first = first if real == start.real.dtype else None

    def __call__(self, x: Array) -> Array:
        first, self._first = self._first, None
        return self._evaluate(x) if first is None else first

    def _evaluate(self, x: Array) -> Array:
        answer = as_host_array("the result of F", self._F(x.reshape(self._shape)))
        if answer.size != self._size:
            raise ValueError(
                f"F: returned {answer.size} values for {self._size} unknowns, but the system must be square"
            )
        return answer.reshape(-1, 1)


def _operator(name: str, given: Any, x: Array) -> _native.Callback:
    operator = as_operator(name, given, x.size, x.dtype)
    return native_callback(name, operator, with_kind_of(x.real.dtype, working_type(name, operator.dtype)))


def _jacobian(given: Any, x: Array) -> Blocks | _native.Callback:
    if is_operator(given):
        return _operator("jacobian", given, x)
    if not is_sparse(given):
        given = as_host_array("the result of jacobian", given)
        given = given.reshape(1, 1) if given.size == 1 else given
    return square_blocks("jacobian", given, None, None)
