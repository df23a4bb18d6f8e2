"""`solve`: one system, with no solver to keep."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from . import _native
from ._arrays import as_array, working_type
from ._blocks import is_sparse, matrix_shape
from ._device import device_for, gpu_of, is_on_gpu
from ._interrupt import LONG_FROM_VALUES
from ._operators import as_operator
from ._options import native_options
from ._result import Result, judge, result_of
from ._solver import Solver

_COMPRESSED_ROWS = (sp.csr_array, sp.csr_matrix)
# Options that only the library reads, and their defaults.
_PLAIN = {"method": "auto", "rtol": None, "atol": 0.0, "maxiter": None, "device": "auto", "threads": None}
# A dense matrix of this order or more is quicker as one block.
_ONE_BLOCK = 32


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
        method: "auto", "tfqmr", "direct", "gmres", "fgmres", "gcr", "bicgstab", "cgs", "cg", "cocg", "qmr",
            "bicg", "minres" or "craig".
        preconditioner: A name such as "jacobi", "ilu" or "amg", an options object, or an operator that
            approximates A⁻¹. With `method="auto"`, None lets the library choose.
        rtol: By default 1e-8 in double and 1e-5 in single precision.
        maxiter: The most iterations of any column. By default ten times the unknowns, from 1,000 to 20,000.
        x0: The start vector, in any form that B may have.
        device: "auto", "cpu", "cuda", "cuda:N", or "cuda:N,M" for several GPUs.
        threads: By default as many as the process may use. The result does not depend on it.
        check: Whether an unconverged solve raises `ConvergenceError`. With no `rtol` given, one that is as
            accurate as rounding allows gives an `AccuracyWarning` instead.
        **options: `callback`, called with a `Progress` after each iteration, which stops the solve by
            returning True; `progress`, for a bar; `block_size`, to cut A into blocks; and the options of the
            methods, such as `restart` and `transpose`.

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
    plain: dict[str, Any] = {"method": method, "rtol": rtol, "atol": atol, "maxiter": maxiter}
    plain |= {"device": device, "threads": threads}
    if pattern is None and preconditioner is None and not options:
        if x0 is None and (result := _solve_small(A, B, plain)):
            return judge(result, check)
        if isinstance(method, str) and method in ("auto", "direct") and _is_one_block(A):
            options["block_size"] = len(A)
    solver = one_time_solver(
        A, B, pattern=pattern, preconditioner=preconditioner, check=check, **plain, **options
    )
    return solver.solve(B, x0)


def _solve_small(A: Any, B: Any, options: dict[str, Any]) -> Result | None:
    """The short way for small systems in the usual form. It leaves all others to the long one."""
    if type(A) not in _COMPRESSED_ROWS or type(B) is not np.ndarray or A.shape != B.shape[:1] * 2:
        return None
    if getattr(A.data, "size", LONG_FROM_VALUES) >= LONG_FROM_VALUES:
        return None
    given = {name: value for name, value in options.items() if not _is_default(value, _PLAIN[name])}
    solved = _native.solve_plain((A.indptr, A.indices, A.data, B), native_options(given))
    return None if solved is None else result_of(*solved)


def _is_default(value: object, default: object) -> bool:
    return type(value) is type(default) and value == default


def _is_one_block(A: Any) -> bool:
    """Rows with a zero on the diagonal have to be matched one by one."""
    is_square = type(A) is np.ndarray and A.dtype.kind in "fc" and A.ndim == 2 and len(A) == A.shape[1]
    return is_square and len(A) >= _ONE_BLOCK and bool(A.diagonal().all())


def one_time_solver(
    A: Any, B: Any, device: str = "auto", dtype: DTypeLike | None = None, **options: Any
) -> Solver:
    """A solver in the type, and on the GPU, that B calls for."""
    if is_sparse(B) and hasattr(B, "dtype") and not is_on_gpu(getattr(B, "data", None)):
        shape, own, gpu = B.shape, working_type("B", B.dtype), None
    else:
        values = as_array("B", B.data if is_sparse(B) else B)
        shape, own, gpu = B.shape if is_sparse(B) else values.shape, values.dtype, gpu_of(values)
    dtype = own if dtype is None else np.promote_types(own, working_type("dtype", dtype))
    if callable(A) and not hasattr(A, "matvec"):
        A = as_operator("A", A, matrix_shape("B", shape)[0], dtype)
    return Solver(A, device=device_for(device, gpu), dtype=dtype, **options)
