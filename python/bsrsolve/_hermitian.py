"""The arguments `shift` and `check` of `minres`."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._arrays import Array
from ._coefficients import square_blocks
from ._operators import Operator, as_operator, is_operator
from ._solver import Solver


def shifted(A: Any, shift: Any, b: Array) -> Any:
    """A − shift·I. A matrix stays one, so that a preconditioner can be built from it."""
    shift = shift.item() if isinstance(shift, np.ndarray) and shift.size == 1 else shift
    if not isinstance(shift, numbers.Real):
        raise TypeError(f"shift: must be a real number, not {type(shift).__name__}")
    amount = float(shift)
    if not np.isfinite(amount):
        raise ValueError(f"shift: is {shift}, but must be finite")
    if amount == 0:
        return A
    if not is_operator(A):
        a = square_blocks("A", A, 1, None).to_scipy("A").tocsr()
        return a - amount * sp.eye_array(a.shape[0], dtype=a.dtype, format="csr")
    own = as_operator("A", A, len(b), b.dtype)
    if own.on_gpu:
        raise ValueError("shift: cannot be applied to an operator on a GPU: make it part of the operator")
    # The shift comes first, since the operator may change its argument.
    return Operator(lambda x: -amount * x + np.reshape(own.apply(x), x.shape), own.size, own.dtype)


def check_hermitian(name: str, given: Any, b: Array) -> None:
    """Compares ⟨x, A y⟩ with ⟨A x, y⟩ for two seeded vectors."""
    a = as_operator(name, given, len(b), b.dtype) if name != "A" or is_operator(given) else given
    solver = Solver(a, method="minres")
    x, y = np.random.default_rng(0).standard_normal((2, len(b))).astype(solver.dtype)
    ax, ay = solver.multiply(x), solver.multiply(y)
    # The squares in a norm must neither overflow nor vanish.
    largest = max(abs(ax).max(initial=0), abs(ay).max(initial=0)) or 1
    ax, ay = ax / largest, ay / largest
    size = np.linalg.norm(ax) + np.linalg.norm(ay)
    if abs(np.vdot(x, ay) - np.vdot(ax, y)) > np.finfo(solver.dtype).eps ** 0.5 * size:
        raise ValueError(f"{name}: is not symmetric or Hermitian, as minres needs")
