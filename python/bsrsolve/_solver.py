"""`solve` and `Solver`."""

from __future__ import annotations

import logging
import operator
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _native
from ._arrays import DType, as_array, working_type
from ._blocks import Blocks, as_blocks, as_pattern, has_blocks, is_sparse
from ._layout import Layout, Vectors
from ._options import native_options
from ._progress import Hook, Progress, column_bar, iteration_hook
from ._result import ConvergenceError, Result, Status

_log = logging.getLogger("bsrsolve")


class Solver:
    """Solves A X = B for one pattern of A, paying the set-up once.

    It takes the options of `solve`, and keeps its own copy of A. Threads that share a solver take turns.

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
        common = {"method": method, "preconditioner": preconditioner, "device": device, "threads": threads}
        self._options = native_options({**common, "rtol": rtol, "atol": atol, "maxiter": maxiter, **options})
        self._check, self._hook, self._progress = check, iteration_hook(callback), progress
        self._lock = threading.RLock()
        x_pattern = None if pattern is None else as_pattern("pattern", pattern)
        a = _coefficients(A, block_size, x_pattern)
        self._layout = Layout(a.shape[0], a.block_shape[0], x_pattern)
        least = np.float32 if dtype is None else working_type("dtype", dtype)
        self._dtype: DType = np.promote_types(a.values.dtype, least)
        # One for each type that has been needed; the others are made from the first.
        self._sessions = {self._dtype: _native.Session(a, self._dtype.str, x_pattern, self._options)}
        self._device = self._sessions[self._dtype].device()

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
        """Where the solver works; never "auto"."""
        return self._device

    def __repr__(self) -> str:
        pattern, n = self._layout.pattern, self.block_size
        x = (
            "dense X"
            if pattern is None
            else f"X of {pattern.blocks} blocks in {pattern.shape[1]} block columns"
        )
        return f"<Solver for {self.shape[0]} unknowns in {n}×{n} {self.dtype} blocks, {x}, on {self.device}>"

    def solve(
        self,
        B: Any,
        x0: Any = None,
        *,
        check: bool | None = None,
        callback: Callable[[Progress], object] | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Solves for `B`, starting from `x0`. The keywords replace the solver's own for this call."""
        b, start, x = self._operands(B, x0)
        columns = x.values.shape[-1] if x.values.ndim > 1 else 1
        columns *= 1 if x.pattern is None else x.pattern.shape[1]
        with column_bar(self._progress if progress is None else progress, columns) as ticker:
            result = self._run((b, start, x), (iteration_hook(callback) or self._hook, ticker, False))
        if not result.converged and (self._check if check is None else check):
            raise ConvergenceError(result)
        return result

    def update(self, A: Any) -> None:
        """Takes new values for A, on its pattern or a part of it. Bad values leave the old ones in place."""
        a = _coefficients(A, self.block_size, None)
        if a.shape != self.shape:
            raise ValueError(f"A: has shape {a.shape}, but had {self.shape}")
        dtype = np.promote_types(self._dtype, a.values.dtype)
        with self._lock:
            first = self._session(dtype)
            wider = {own: other for own, other in self._sessions.items() if np.can_cast(dtype, own)}
            # Should anything fail, no session with other values than the first one's may be left.
            self._sessions = {self._dtype: self._sessions[self._dtype]}
            first.update(a)
            self._dtype, self._sessions = dtype, {dtype: first}
            for own, other in wider.items():
                if other is not first:
                    other.update(a)
                    self._sessions[own] = other

    def multiply(self, X: Any) -> Any:
        """A·X, cut back to the pattern: a `bsr_array` if there is one, else an array of X's shape."""
        x = self._layout.vectors("X", X)
        y = self._layout.result("A·X", x, np.promote_types(self._dtype, x.values.dtype))
        with self._lock:
            self._session(y.values.dtype).multiply(x, y)
        return y.exported()

    def _session(self, dtype: DType) -> _native.Session:
        dtype = np.promote_types(dtype, self._dtype)
        if dtype not in self._sessions:
            _log.info("setting up a second time, in %s", dtype)
            self._sessions[dtype] = self._sessions[self._dtype].converted(dtype.str)
        return self._sessions[dtype]

    def _operands(self, B: Any, x0: Any) -> tuple[Vectors, Vectors | None, Vectors]:
        diagonal_only = self._options.diagonal_only
        b = self._layout.vectors("B", B, in_blocks=diagonal_only)
        dtype, start = np.promote_types(self._dtype, b.values.dtype), None
        if x0 is not None:
            width = b.values.shape[2] if diagonal_only else None
            start = self._layout.vectors("x0", x0, in_blocks=diagonal_only, width=width)
            dtype = _with_kind_of(dtype, start.values.dtype)
        return b, start, self._layout.result("X", b, dtype, only_its_blocks=diagonal_only)

    def _run(
        self, operands: tuple[Vectors, Vectors | None, Vectors], hooks: tuple[Hook | None, Hook | None, bool]
    ) -> Result:
        x = operands[2]
        with self._lock:
            report = self._session(x.values.dtype).solve(operands, hooks)
        report["status"] = [Status(name) for name in report["status"]]
        result = Result(x=x.exported(), **report)
        _log.debug("%r", result)
        return result


def solve(
    A: Any,
    B: Any,
    pattern: Any = None,
    method: str = "auto",
    preconditioner: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    maxiter: int | None = None,
    x0: Any = None,
    device: str = "auto",
    threads: int | None = None,
    check: bool = True,
    **options: Any,
) -> Result:
    """Solves A X = B. A column has converged when its recomputed ‖b − A x‖₂ ≤ max(rtol·‖b‖₂, atol).

    Args:
        A: A SciPy sparse array or matrix, a dense array, a `BlockMatrix` or an operator. A BSR matrix keeps
            its block size.
        B: An array with one or two axes, or a sparse one.
        pattern: A sparse or dense array of shape (block rows, block columns) whose nonzeros are the blocks
            of X. Every product A·X is cut back to it. Without it X is dense.
        method: "auto", "tfqmr", "direct", "gmres", "fgmres", "gcr", "bicgstab", "cgs", "cg", "cocg", "qmr"
            or "bicg".
        preconditioner: A name such as "jacobi", "ilu" or "amg", an options object, or an operator that
            approximates A⁻¹. With `method="auto"`, None lets the library choose.
        rtol: By default 1e-8 in double and 1e-5 in single precision.
        maxiter: The most iterations of any column. By default ten times the unknowns, from 1,000 to 20,000.
        x0: The start vector, in any form that B may have.
        device: "auto", "cpu", "cuda", "cuda:N", or "cuda:N,M" for several GPUs.
        threads: By default as many as the process may use. The result does not depend on it.
        check: Whether an unconverged solve raises `ConvergenceError`.
        **options: `callback`, called with a `Progress` after each iteration, which stops the solve by
            returning True; `progress`, for a bar; `block_size`, to cut A into blocks; and the options of the
            methods, such as `restart`.

    Raises:
        ConvergenceError: A column did not converge; its attribute `result` holds what was reached.
        ValueError: An argument holds a bad value.
        TypeError: An argument has a bad type, or a keyword is unknown.

    >>> import numpy as np, scipy.sparse as sp, bsrsolve
    >>> A = sp.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> result = bsrsolve.solve(A, np.ones((100, 3)), method="tfqmr", rtol=1e-10)
    >>> result.x.shape, bool(result.residuals.max() <= 1e-10)
    ((100, 3), True)
    """
    B = B if is_sparse(B) else as_array("B", B)
    dtype = working_type("B", B.dtype if hasattr(B, "dtype") else as_array("B", B.data).dtype)
    if (least := options.pop("dtype", None)) is not None:
        dtype = np.promote_types(dtype, working_type("dtype", least))
    limits = (rtol, atol, maxiter)
    solver = Solver(
        A, pattern, method, preconditioner, *limits, device, threads, check, dtype=dtype, **options
    )
    return solver.solve(B, x0)


def _with_kind_of(dtype: DType, other: DType) -> DType:
    """Keeps the precision of `dtype`, and makes it complex if `other` is."""
    return np.promote_types(dtype, np.complex64) if other.kind == "c" else dtype


def _coefficients(A: Any, block_size: int | None, pattern: _native.Pattern | None) -> Blocks:
    """A in square blocks: of the size asked for, or else its own, or else that which the pattern implies."""
    A = A if is_sparse(A) else as_array("A", A)
    if len(A.shape) != 2 or A.shape[0] != A.shape[1]:
        raise ValueError(f"A: must be a square matrix, but has shape {A.shape}")
    if block_size is not None:
        return as_blocks("A", A, (operator.index(block_size),) * 2)
    if has_blocks(A):
        blocks = as_blocks("A", A)
        if blocks.block_shape[0] == blocks.block_shape[1]:
            return blocks
    unknowns = A.shape[0]
    rows = unknowns if pattern is None else pattern.shape[0]
    if rows != unknowns and (rows == 0 or unknowns % rows):
        raise ValueError(f"pattern: has {rows} block rows, which do not divide the {unknowns} rows of A")
    return as_blocks("A", A, (unknowns // rows if rows else 1,) * 2)
