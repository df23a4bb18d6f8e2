"""`solve_batch`."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array, as_host_array, zeros
from ._blocks import as_pattern, is_sparse
from ._coefficients import square_blocks
from ._device import gpu_of
from ._layout import Layout
from ._options import PreconditionerOptions, native_options
from ._progress import Hook, Progress, column_bar, iteration_hook
from ._result import Result, judge, result_of


def solve_batch(
    As: Any,
    Bs: Any,
    pattern: Any = None,
    *,
    check: bool = True,
    block_size: int | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Solves A X = B for many matrices on one pattern, which is analysed once, with the options of `solve`.

    Args:
        As: An array of shape (batch, n, n), or a list of matrices that all lie on the pattern of the first.
        Bs: A list or an array with a vector or a matrix for each A. A single one serves them all, unless its
            shape is (batch, n).

    Returns:
        One result, whose `x` and `residuals` have a first axis for the batch. With a `pattern`, the entries
        of `x` are `bsr_array`s. `status` lists the columns of one matrix after those of the other.

    >>> import numpy as np, bsrsolve
    >>> As = np.array([[[2.0, 0.0], [0.0, 4.0]], [[0.0, 1.0], [8.0, 0.0]]])
    >>> bsrsolve.solve_batch(As, [[2.0, 2.0], [3.0, 8.0]]).x
    array([[1. , 0.5],
           [1. , 3. ]])
    """
    if not isinstance(options.get("preconditioner"), str | PreconditionerOptions | None):
        raise TypeError("preconditioner: must be a name or an options object, since each matrix gets its own")
    if is_sparse(As):
        raise TypeError("As: must be a list of matrices or an array with three axes, not one sparse matrix")
    native, hook = native_options(options), iteration_hook(callback)
    if native.diagonal_only:
        raise ValueError("diagonal_only: does not apply to a batch")
    if pattern is None and block_size is None and not any(map(_has_sparse, (As, Bs))):
        x, report = _solve_dense(as_host_array("As", As), Bs, native, (hook, progress))
    else:
        x, report = _solve_each(As, Bs, (pattern, block_size), native, (hook, progress))
    if x.ndim != 2 and len(x):
        report["residuals"] = report["residuals"].reshape(len(x), report["residuals"].size // len(x))
    return judge(result_of(x, report), check)


def _has_sparse(matrices: Any) -> bool:
    return is_sparse(matrices) or (isinstance(matrices, Sequence) and any(map(is_sparse, matrices)))


def _stacked(Bs: Any, count: int, n: int) -> Array:
    b = as_host_array("Bs", Bs)
    is_shared = b.ndim == 1 or (b.ndim == 2 and b.shape != (count, n) and len(b) == n)
    stacked = b[None] if is_shared else b
    if stacked.ndim not in (2, 3) or stacked.shape[1] != n or len(stacked) not in (1, count):
        raise ValueError(f"Bs: has shape {b.shape}, which does not suit {count} matrices of order {n}")
    return np.broadcast_to(stacked, (count, *stacked.shape[1:]))


def _solve_dense(
    a: Array, Bs: Any, options: _native.Options, hooks: tuple[Hook | None, bool]
) -> tuple[Array, dict[str, Any]]:
    if a.ndim != 3 or a.shape[1] != a.shape[2]:
        raise ValueError(f"As: must be square matrices, of shape (batch, n, n), but has shape {a.shape}")
    b = _stacked(Bs, *a.shape[:2])
    x = zeros("X", b.shape, np.promote_types(a.dtype, b.dtype))
    with column_bar(hooks[1], x[:, :1].size) as ticker:
        return x, _native.solve_dense_batch([a, b, x], x.dtype.str, options, (hooks[0], ticker))


@contextlib.contextmanager
def _naming(number: int) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"matrix {number}: {error}") from error


def _solve_each(
    As: Any,
    Bs: Any,
    blocking: tuple[Any, int | None],
    options: _native.Options,
    hooks: tuple[Hook | None, bool],
) -> tuple[Array, dict[str, Any]]:
    As = As if isinstance(As, Sequence) else as_host_array("As", As)
    if len(As) == 0:
        raise ValueError("As: is empty")
    pattern = None if blocking[0] is None else as_pattern("pattern", blocking[0])
    with _naming(0):
        first = square_blocks("A", As[0], blocking[1], pattern)
    layout = Layout(first.shape[0], first.block_shape[0], pattern)
    Bs = (
        [Bs] * len(As) if is_sparse(Bs) else Bs if _has_sparse(Bs) else _stacked(Bs, len(As), layout.unknowns)
    )
    if len(Bs) != len(As):
        raise ValueError(f"Bs: has {len(Bs)} entries, but there are {len(As)} matrices")
    systems = []
    for number, (A, B) in enumerate(zip(As, Bs, strict=True)):
        with _naming(number):
            a, b = square_blocks("A", A, layout.block_size, None) if number else first, layout.vectors("B", B)
            if gpu_of(a.values) is not None or gpu_of(b.values) is not None:
                raise TypeError("a batch must be in host memory")
            systems.append((a, b))
            if b.columns != systems[0][1].columns:
                raise ValueError(f"B: has {b.columns} columns, but the first has {systems[0][1].columns}")
    dtype = np.result_type(*{part.values.dtype for system in systems for part in system})
    members = [(a, b, layout.result("X", b, dtype)) for a, b in systems]
    with column_bar(hooks[1], len(members) * systems[0][1].columns) as ticker:
        report = _native.solve_batch(members, dtype.str, pattern, options, (hooks[0], ticker))
    solutions = [x.exported(None) for *_, x in members]
    return np.stack(solutions) if pattern is None else np.fromiter(solutions, object), report
