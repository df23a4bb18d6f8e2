"""`Solver`."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from . import _native
from ._arrays import Array, DType, as_array, as_indices, check_range, with_kind_of, working_type, zeros
from ._blocks import BlockMatrix, Blocks, as_pattern, is_sparse, pattern_to_scipy
from ._coefficients import Coefficients, coefficients, square_blocks
from ._device import check_gpu, device_for, gpu_of
from ._interrupt import LONG_FROM_VALUES, Turns, interruptibly
from ._layout import Layout, Vectors
from ._operators import as_operator, is_operator, native_callback
from ._options import PreconditionerOptions, native_options
from ._progress import Hook, Progress, Ticker, column_bar, iteration_hook
from ._result import DualResult, Estimate, Result, judge, result_of
from ._threads import register_with_threadpoolctl

T = TypeVar("T")

_log = logging.getLogger("bsrsolve")
register_with_threadpoolctl()


class Solver:
    """Solves A X = B for one pattern of A, paying the set-up once.

    It takes the options of `solve`, and keeps its own copy of A. Threads that share a solver take turns.
    A pickle holds the present A and the options, and loading it pays the set-up again.

    Args:
        dtype: The narrowest type to compute in. A wider B, or a wider A in `update`, widens the
            arithmetic at the cost of a second set-up, which naming that type here avoids.

    >>> import numpy as np, scipy.sparse as sp, bsrsolve
    >>> A = sp.diags_array([1.0, 2.0, 4.0])
    >>> solver = bsrsolve.Solver(A)
    >>> solver.solve(np.full(3, 8.0)).x.round(6)
    array([8., 4., 2.])
    >>> solver.update(2 * A)
    >>> solver.solve(np.full(3, 8.0)).x.round(6)
    array([4., 2., 1.])
    """

    def __init__(
        self,
        A: Any,
        pattern: Any = None,
        method: str = "auto",
        preconditioner: Any = None,
        rtol: float | None = None,
        atol: float = 0.0,
        maxiter: int | None = None,
        device: str = "auto",
        threads: int | None = None,
        check: bool = True,
        *,
        block_size: int | None = None,
        dtype: DTypeLike | None = None,
        callback: Callable[[Progress], object] | None = None,
        progress: bool = False,
        **options: Any,
    ) -> None:
        x_pattern = None if pattern is None else as_pattern("pattern", pattern)
        a = coefficients(A, block_size, x_pattern)
        self._layout = Layout(a.unknowns, a.block_size, x_pattern)
        self._dtype: DType = (
            a.dtype if dtype is None else np.promote_types(a.dtype, working_type("dtype", dtype))
        )
        named = preconditioner is None or isinstance(preconditioner, str | PreconditionerOptions)
        self._options = native_options(
            {"method": method, "preconditioner": preconditioner if named else None}
            | {"rtol": rtol, "atol": atol, "maxiter": maxiter}
            | {"device": device_for(device, a.gpu), "threads": threads, **options}
        )
        check_gpu("A", a.gpu, self._options.device)
        if not named:
            inverse = as_operator("preconditioner", preconditioner, a.unknowns, self._dtype)
            own = working_type("preconditioner", inverse.dtype)
            self._options.set_preconditioner(native_callback("preconditioner", inverse, own))
            self._dtype = with_kind_of(self._dtype, own)
        self._check, self._hook, self._progress = check, iteration_hook(callback), progress
        self._turns = Turns()
        # What a pickle needs besides the stored values. The ranks of an MPI solver hold only a part of those.
        self._is_whole, self._operator = (
            not isinstance(A, Coefficients),
            A if a.stored_values is None else None,
        )
        self._arguments = (
            {
                "method": method,
                "preconditioner": preconditioner,
                "rtol": rtol,
                "atol": atol,
                "maxiter": maxiter,
            }
            | {
                "device": device,
                "threads": threads,
                "check": check,
                "callback": callback,
                "progress": progress,
            }
            | options
        )
        # Stored values are not held on to: sessions in wider types are made from the first one's copy.
        self._matrix_free = a if a.stored_values is None else None
        # The user's code has to stay on the user's thread.
        self._is_large = named and (a.stored_values or 0) >= LONG_FROM_VALUES
        first = interruptibly(lambda: a.session(self._dtype, x_pattern, self._options), self._is_large)
        self._sessions, self._device = {self._dtype: first}, first.device()

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of A."""
        return (self._layout.unknowns, self._layout.unknowns)

    @property
    def block_size(self) -> int:
        """The rows, and the columns, of a block of A."""
        return self._layout.block_size

    @property
    def dtype(self) -> DType:
        """The type in which A is held."""
        return self._dtype

    @property
    def device(self) -> str:
        """Where the solver was set up or has last solved; never "auto"."""
        return self._device

    def __repr__(self) -> str:
        pattern, n = self._layout.pattern, self.block_size
        x = (
            "dense X"
            if pattern is None
            else f"X of {pattern.blocks} blocks in {pattern.shape[1]} block columns"
        )
        return f"<Solver for {self.shape[0]} unknowns in {n}×{n} {self.dtype} blocks, {x}, on {self.device}>"

    def __getstate__(self) -> dict[str, Any]:
        """The arguments that make this solver again."""
        if not self._is_whole:
            raise TypeError(
                "a Solver that spans MPI ranks cannot be pickled: pickle A, and make a new solver"
            )
        pattern = self._layout.pattern

        def state() -> dict[str, Any]:
            return self._arguments | {
                "A": self._stored() if self._operator is None else self._operator,
                "pattern": None if pattern is None else pattern_to_scipy(pattern),
                "block_size": self.block_size,
                "dtype": self._dtype.str,
            }

        return self._turns.take(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Solver.__init__(self, **state)

    def __copy__(self) -> Solver:
        """Shares the set-up, which `__setstate__` would pay again."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def solve(
        self,
        B: Any,
        x0: Any = None,
        *,
        transpose: str | None = None,
        check: bool | None = None,
        callback: Callable[[Progress], object] | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Solves for `B`, starting from `x0`. The keywords replace the solver's own for this call.

        `transpose` is "N" to solve with A, "T" with Aᵀ and "H" with Aᴴ, all on the same factors.
        """
        options = None if transpose is None else native_options({"transpose": transpose})
        b, start, x = self._operands(B, x0)
        with column_bar(self._progress if progress is None else progress, x.columns) as ticker:
            result = self._run(
                (b, start, x), (iteration_hook(callback) or self._hook, ticker, False), B, options
            )
        return judge(result, self._check if check is None else check)

    def solve_dual(self, B: Any, G: Any) -> DualResult:
        """Solves A X = B and Aᵀ Y = G, with nothing conjugated, in one run of "qmr" or "bicg" from zero.

        >>> import bsrsolve
        >>> solver = bsrsolve.Solver([[2.0, 1.0], [0.0, 4.0]], method="qmr")
        >>> solver.solve_dual([4.0, 8.0], [1.0, 1.0]).functionals.round(6)
        array([3.])
        """
        if self._options.diagonal_only:
            raise ValueError("diagonal_only: does not apply to a dual solve")
        b, g = self._vectors("B", B), self._vectors("G", G)
        dtype = np.result_type(self._dtype, b.values.dtype, g.values.dtype)
        x, y = self._layout.result("X", b, dtype), self._layout.result("Y", g, dtype)
        with column_bar(self._progress, x.columns) as ticker:
            *reports, functionals = self._turns.take(
                lambda: self._session(dtype).solve_dual([b, g, x, y], self._hook, ticker)
            )
        primal, dual = result_of(x.exported(B), reports[0]), result_of(y.exported(G), reports[1])
        for side, result in [("the primal solve: ", primal), ("the dual solve: ", dual)]:
            judge(result, self._check, side)
        return DualResult(primal, dual, functionals if dtype.kind == "c" else functionals.real)

    def update(self, A: Any, *, symmetriser: Any = None) -> None:
        """Takes new values for A, on its pattern or a part of it. If it fails, the old ones stay.

        A `symmetriser` replaces the option of that name, which changes with A as Δt does with the energy.
        """
        if self._matrix_free is not None or is_operator(A):
            raise ValueError(
                "A: only a stored matrix has values to update; for an operator make a new solver"
            )
        A = A if is_sparse(A) else as_array("A", A)
        if A.shape != self.shape:
            raise ValueError(f"A: has shape {A.shape}, but had {self.shape}")
        a = square_blocks("A", A, self.block_size, None)
        self._check_gpu("A", a.values)
        options = None if symmetriser is None else native_options({"symmetriser": symmetriser})

        def work() -> None:
            self._update(a, options)
            if symmetriser is not None:
                self._arguments["symmetriser"] = symmetriser

        self._turns.take(work, self._is_large)

    def multiply(self, X: Any) -> Any:
        """A·X, cut back to the pattern: a `bsr_array` if there is one, else an array of X's shape."""
        return self._apply("multiply", X)

    def estimate(self) -> Estimate:
        """What the direct method will take. This analyses A for later solves, but does not factor it."""
        return Estimate(*self._from_factors(lambda session, _: session.estimate()))

    def slogdet(self) -> tuple[Any, Any]:
        """The sign of the determinant and the logarithm of its modulus, as `numpy.linalg.slogdet` gives them.

        With a pattern they are arrays, with an entry for each view.

        >>> import bsrsolve
        >>> sign, logarithm = bsrsolve.Solver([[0.0, 2.0], [0.5, 7.0]]).slogdet()
        >>> float(sign), float(logarithm)
        (-1.0, 0.0)
        """
        pattern = self._layout.pattern
        found = self._from_factors(_native.Session.slogdet, 1 if pattern is None else pattern.shape[1])
        real, imaginary, logarithms = np.reshape(found, (-1, 3)).T
        signs = (real + 1j * imaginary if self._dtype.kind == "c" else real).astype(self._dtype)
        logarithms = logarithms.astype(signs.real.dtype)
        return (signs[0], logarithms[0]) if pattern is None else (signs, logarithms)

    def schur(self, indices: Any) -> Array:
        """The dense Schur complement on these scalar unknowns, in their order.

        >>> import bsrsolve
        >>> bsrsolve.Solver([[2.0, 1.0], [4.0, 5.0]]).schur([1]).round(6)
        array([[3.]])
        """
        kept = as_indices("indices", indices)
        check_range("indices", kept, self.shape[0])
        s = zeros("the Schur complement", (len(kept),) * 2, self._dtype)
        self._from_factors(lambda session, tick: session.schur(kept.astype(np.uintp), s, tick), len(kept))
        return s

    def selected_inverse(self) -> Any:
        """A⁻¹ on the pattern of A: a `csr_array`, or a `bsr_array` if A is in blocks.

        >>> import bsrsolve
        >>> bsrsolve.Solver([[2.0, 1.0], [0.0, 4.0]]).selected_inverse().toarray().round(6)
        array([[ 0.5  , -0.125],
               [ 0.   ,  0.25 ]])
        """

        def work(session: _native.Session, tick: Ticker) -> Blocks:
            pattern = session.pattern()
            g = zeros("the selected inverse", (pattern.blocks, self.block_size, self.block_size), self._dtype)
            session.selected_inverse(pattern, g, tick)
            return Blocks(g, pattern)

        g = self._from_factors(work).to_scipy()
        return g.tocsr() if self.block_size == 1 else g

    def describe_preconditioner(self) -> str | None:
        """What the preconditioner says of itself, such as the levels of a multigrid hierarchy."""
        return self._turns.take(lambda: self._session(self._dtype).describe_preconditioner())

    def _apply(
        self, operation: Literal["multiply", "precondition", "precondition_transposed"], X: Any
    ) -> Any:
        x = self._vectors("X", X)
        y = self._layout.result("the product", x, np.promote_types(self._dtype, x.values.dtype))
        self._turns.take(lambda: getattr(self._session(y.values.dtype), operation)(x, y))
        return y.exported(X)

    def _update(self, a: Blocks, symmetrising: _native.Options | None = None) -> None:
        if symmetrising is not None:
            for session in self._sessions.values():
                session.set_symmetriser(symmetrising)
        dtype = np.promote_types(self._dtype, a.values.dtype)
        first = self._session(dtype)
        first.update(a)
        wider = {own: other for own, other in self._sessions.items() if np.can_cast(dtype, own)}
        self._dtype, self._sessions = dtype, {dtype: first}
        for own, other in wider.items():
            # One that cannot follow is made anew from the first when it is needed.
            with contextlib.suppress(ValueError, MemoryError):
                if other is not first:
                    other.update(a)
                    self._sessions[own] = other

    def _stored(self) -> BlockMatrix:
        session = self._session(self._dtype)
        count, indirection = _native.stored_blocks(session)
        values = zeros("a copy of A", (count, self.block_size, self.block_size), self._dtype)
        _native.copy_blocks(session, values)
        return BlockMatrix(values, *session.pattern().arrays(), self.shape, indirection)

    def _session(self, dtype: DType) -> _native.Session:
        dtype = np.promote_types(dtype, self._dtype)
        if dtype not in self._sessions:
            _log.info("setting up a second time, in %s", dtype)
            if self._matrix_free is None:
                self._sessions[dtype] = self._sessions[self._dtype].converted(dtype.str)
            else:
                self._sessions[dtype] = self._matrix_free.session(dtype, self._layout.pattern, self._options)
        return self._sessions[dtype]

    def _check_gpu(self, name: str, values: object) -> None:
        check_gpu(name, gpu_of(values), "auto" if self._options.device == "auto" else self._device)

    def _vectors(self, name: str, given: Any, in_blocks: bool = False, width: int | None = None) -> Vectors:
        vectors = self._layout.vectors(name, given, in_blocks=in_blocks, width=width)
        self._check_gpu(name, vectors.values)
        return vectors

    def _operands(self, B: Any, x0: Any) -> tuple[Vectors, Vectors | None, Vectors]:
        diagonal_only = self._options.diagonal_only
        b = self._vectors("B", B, diagonal_only)
        dtype, start = np.promote_types(self._dtype, b.values.dtype), None
        if x0 is not None:
            start = self._vectors("x0", x0, diagonal_only, b.values.shape[2] if diagonal_only else None)
            dtype = with_kind_of(dtype, start.values.dtype)
        return b, start, self._layout.result("X", b, dtype, only_its_blocks=diagonal_only)

    def _ticker(self, bar: Ticker | None) -> Ticker:
        def tick(columns_done: int, work: str) -> None:
            self._turns.stop_if_abandoned()
            if bar is not None:
                bar(columns_done, work)

        return tick

    def _from_factors(self, work: Callable[[_native.Session, Ticker], T], columns: int = 1) -> T:
        with column_bar(self._progress, columns) as bar:
            return self._turns.take(
                lambda: work(self._session(self._dtype), self._ticker(bar)), self._is_large
            )

    def _run(
        self,
        operands: tuple[Vectors, Vectors | None, Vectors],
        hooks: tuple[Hook | None, Ticker | None, bool],
        model: Any = None,
        transposing: _native.Options | None = None,
    ) -> Result:
        x, (callback, bar, shows_x) = operands[2], hooks

        def work() -> dict[str, Any]:
            session = self._session(x.values.dtype)
            if transposing is not None:
                session.set_transpose(transposing)
            try:
                return session.solve(operands, (callback, self._ticker(bar), shows_x))
            finally:
                if transposing is not None:
                    session.set_transpose(self._options)

        report = self._turns.take(work, self._is_large and callback is None)
        self._device = report["device"]
        return result_of(x.exported(model), report)
