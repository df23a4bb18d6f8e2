"""The library's preconditioners, for use in other solvers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from scipy.sparse.linalg import LinearOperator

from ._arrays import Array
from ._options import PreconditionerOptions
from ._solver import Solver

# Only the newest SciPy can subscript the class at run time.
if TYPE_CHECKING:
    _Base = LinearOperator[Any]
else:
    _Base = LinearOperator


class Preconditioner(_Base):
    """A preconditioner of A as a SciPy `LinearOperator`, which applies M⁻¹.

    A pickle holds the present A and the options, and loading it pays the set-up again.

    Args:
        kind: A name such as "ilu" or "amg", or an options object.
        **options: `block_size`, `device` and `threads`, as for `Solver`.

    >>> import numpy as np, scipy.sparse.linalg, bsrsolve
    >>> A = bsrsolve.gallery.poisson((20, 20))
    >>> x, info = scipy.sparse.linalg.cg(A, np.ones(400), M=bsrsolve.Preconditioner(A, "jacobi"))
    >>> info
    0
    """

    def __init__(self, A: Any, kind: str | PreconditionerOptions, **options: Any) -> None:
        if not isinstance(kind, str | PreconditionerOptions):
            raise TypeError(f"kind: must be a name or an options object, not {type(kind).__name__}")
        self._name = kind if isinstance(kind, str) else kind.name
        # The flexible method takes every preconditioner, and nothing of it is set up before a solve.
        self._solver = Solver(A, method="fgmres", preconditioner=kind, **options)
        super().__init__(self._solver.dtype, self._solver.shape)  # type: ignore[call-arg]  # SciPy's stubs lack it

    def update(self, A: Any) -> None:
        """Follows new values of A, keeping what depends on its pattern alone."""
        self._solver.update(A)
        self.dtype = self._solver.dtype

    @property
    def summary(self) -> str:
        """What it says of itself, such as the levels of a multigrid hierarchy."""
        return self._solver.describe_preconditioner() or repr(self)

    def __str__(self) -> str:
        return self.summary

    def __repr__(self) -> str:
        return f"<Preconditioner {self._name} for {self.shape[0]} unknowns in {self.dtype}>"

    def _matmat(self, X: Array) -> Any:
        return self._solver._apply("precondition", X)

    def _rmatmat(self, X: Array) -> Any:
        return self._solver._apply("precondition_transposed", X.conj()).conj()

    def _rmatvec(self, x: Array) -> Any:
        return self._rmatmat(x)
