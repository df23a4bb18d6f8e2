"""What a solve returns or raises."""

from __future__ import annotations

import logging
import sys
import warnings
from collections import Counter
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._display import describe, html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_log = logging.getLogger("bsrsolve")


class Status(str, Enum):
    """How the solve of one column ended. Each member equals its name in lower case."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    STAGNATION = "stagnation"
    BREAKDOWN = "breakdown"
    SINGULAR = "singular"
    INTERRUPTED = "interrupted"

    def __str__(self) -> str:
        return self.value

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A solution, and how it was reached. Columns are the scalar columns of X.

    Attributes:
        x: A `bsr_array` if the solver has a pattern, else an array of B's shape. It is finite, and in each
            column no worse than the start vector, with the rows scaled alike if they are uneven.
        converged: Whether every column has.
        iterations: The largest count of any column.
        residuals: Each column's recomputed ‖b − A x‖₂ / ‖b‖₂.
        status: Each column's outcome.
        history: The worst relative residual at the start and after each iteration. The first and the last
            are true residuals, and those between the method's estimates.
        method: The method that finished most columns; never "auto".
        preconditioner: The name of the preconditioner that went with it.
        device: Where it ran.
        timings: Seconds of "setup" since the last solve, and of this "solve".
        backward_errors: Each column's ‖r‖ / (‖b‖ + ‖A‖∞‖x‖), after GMRES or FGMRES on a stored matrix.
        flops: The floating-point operations of all block products.
        workspace: The bytes of work vectors and work factors that the solver holds.
        failure: Why the solve did not converge and what to try, or None if it did.
        accepted: Whether x can be used: it has converged, or no `rtol` was given and it is as accurate as
            rounding allows. If not, `check=True` raises.
        rounding_limited: Whether some columns have not converged, but only because of rounding.
        warning: Why x may be less accurate than was asked for although it is accepted, or None.
        condition: After the direct method, a lower bound on the condition number of the scaled A.
    """

    x: Any
    converged: bool
    iterations: int
    residuals: NDArray[np.float64]
    status: list[Status]
    history: NDArray[np.float64]
    method: str
    preconditioner: str | None
    device: str
    timings: dict[str, float]
    backward_errors: NDArray[np.float64] | None
    flops: int
    workspace: int
    failure: str | None
    rounding_limited: bool = False
    warning: str | None = None
    condition: float | None = None
    _is_excused: bool = False

    @property
    def accepted(self) -> bool:
        return self.converged or self._is_excused

    def __repr__(self) -> str:
        return (
            f"<Result {self._outcome()}: {self._label()} on {self.device}, {self.iterations} iterations, "
            f"worst residual {self.residuals.max(initial=0):.2e}, {sum(self.timings.values()):.3g} s, "
            f"x of shape {self.x.shape}>"
        )

    def _repr_html_(self) -> str:
        rows = {
            "Outcome": self._outcome(),
            "Method": f"{self._label()} on {self.device}",
            "Iterations": self.iterations,
            "Worst residual": f"{self.residuals.max(initial=0):.2e}",
            "Condition": None if self.condition is None else f"at least {self.condition:.1e}",
            "x": describe(self.x),
            "Time": ", ".join(f"{step} {seconds:.3g} s" for step, seconds in self.timings.items()),
            "Failure": self.failure,
            "Warning": self.warning,
        }
        return html_table("Result", rows)

    def _outcome(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in Counter(self.status).items())
        return "converged" if self.converged else f"not converged ({counts})"

    def _label(self) -> str:
        return self.method + (f" with {self.preconditioner}" if self.preconditioner else "")

    def plot(self, ax: Axes | None = None, **line: Any) -> Axes:
        """Draws `history` on `ax`, by default in a new figure. Keywords go to Matplotlib's `plot`."""
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError("Result.plot needs Matplotlib: pip install matplotlib") from error
            ax = pyplot.subplots()[1]
        # A logarithmic axis has no place for an exact solution.
        ax.semilogy(np.maximum(self.history, 1e-17), **{"label": self._label(), **line})
        ax.set(xlabel="iteration", ylabel="worst relative residual")
        ax.legend()
        return ax


@dataclass(frozen=True, eq=False)
class DualResult:
    """What `Solver.solve_dual` returns.

    Attributes:
        primal: The solve of A X = B.
        dual: The solve of Aᵀ Y = G.
        functionals: Each column's gᵀA⁻¹b, with an error of the order of the product of both residuals.
    """

    primal: Result
    dual: Result
    functionals: NDArray[Any]


@dataclass(frozen=True)
class Estimate:
    """What the direct method's factorisation will take, from the analysis alone.

    Attributes:
        flops: The operations for all views, at eight to a complex multiply-add and two to a real one.
        entries: The scalars in the factors of all views.
        memory: The bytes of the factors that are held at one time.
    """

    flops: float
    entries: int
    memory: int


def result_of(x: Any, report: dict[str, Any]) -> Result:
    """From the extension's report."""
    names = report.pop("status")
    status = [Status.CONVERGED] * report["residuals"].size if names is None else list(map(Status, names))
    result = Result(x=x, status=status, _is_excused=report.pop("accepted"), **report)
    _log.debug("%r", result)
    return result


class AccuracyWarning(RuntimeWarning):
    """x is returned, but may be less accurate than was asked for."""


def judge(result: Result, check: bool, context: str = "") -> Result:
    """Raises if `check` and x is not accepted. Warns where `converged` alone would mislead the caller."""
    if check and not result.accepted:
        raise ConvergenceError(result, context)
    if result.warning and (check or result.converged):
        warn(context + result.warning, AccuracyWarning)
    return result


def warn(message: str, category: type[Warning]) -> None:
    """In the name of the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class ConvergenceError(RuntimeError):
    """A column did not converge. The attribute `result` holds what was reached."""

    def __init__(self, result: Result, context: str = "") -> None:
        super().__init__(result, context)
        self.result = result

    def __str__(self) -> str:
        return f"{self.args[1]}{self.result.failure}"
