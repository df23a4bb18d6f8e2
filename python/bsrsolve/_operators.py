"""Matrix-free operators, as A or as a preconditioner."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from . import _native
from ._arrays import Array, DType, as_host_array, as_numpy, working_type
from ._blocks import as_blocks, is_sparse
from ._device import DeviceArray


@dataclass(frozen=True)
class Operator:
    """A function as A or as a preconditioner, for what a SciPy `LinearOperator` cannot say.

    Attributes:
        apply: Takes an array of shape (size, columns) and returns the operator times it.
        size: The rows of the operator.
        dtype: The type of its values. A real operator gets real and imaginary parts as separate columns.
        transpose: The same for the transpose, with nothing conjugated. "qmr", "bicg", "craig" and
            transposed solves need it.
        varying: Whether, as a preconditioner, it is not one fixed linear map, as an inner iteration is not.
        on_gpu: Whether the functions work in GPU memory. They are then called as `apply(x, y)` with two
            `DeviceArray`s, valid during the call, and must queue the work that fills y on `y.stream`.

    >>> import numpy as np, bsrsolve
    >>> shifted = bsrsolve.Operator(lambda X: 3 * X - np.roll(X, 1, axis=0), size=4)
    >>> bsrsolve.solve(shifted, np.ones(4)).x.round(6)
    array([0.5, 0.5, 0.5, 0.5])
    """

    apply: Callable[..., Any]
    size: int
    dtype: DTypeLike = np.float64
    _: KW_ONLY
    transpose: Callable[..., Any] | None = None
    varying: bool = False
    on_gpu: bool = False

    def __post_init__(self) -> None:
        if not callable(self.apply) or not (self.transpose is None or callable(self.transpose)):
            raise TypeError("Operator: apply and transpose must be callable")
        if operator.index(self.size) < 0:
            raise ValueError(f"size: is {self.size}, but must not be negative")

    @property
    def shape(self) -> tuple[int, int]:
        return (self.size, self.size)


def is_operator(given: object) -> bool:
    return isinstance(given, Operator) or hasattr(given, "matvec") or callable(given)


def as_operator(name: str, given: Any, size: int | None, dtype: DType) -> Operator:
    """A bare function acts on one vector, of the given size, and its answer to zeros tells its type."""
    if isinstance(given, Operator):
        found = given
    elif isinstance(given, type):
        raise TypeError(f"{name}: is a class; pass an instance, such as {given.__name__}()")
    elif hasattr(given, "matvec"):
        found = _from_scipy(name, aslinearoperator(given))
    elif not callable(given):
        wanted = "a name, options, a matrix or an operator"
        if not is_sparse(given) and as_numpy(name, given, wanted).ndim != 2:
            raise TypeError(f"{name}: must be {wanted}, not {type(given).__name__}")
        found = _from_scipy(name, as_linear_operator(name, given))
    elif size is None:
        raise TypeError(f"{name}: a function does not tell its size: pass bsrsolve.Operator(function, size)")
    else:
        answer = as_host_array(f"the result of {name}", given(np.zeros(size, dtype)))
        found = Operator(_by_column(name, given), size, answer.dtype)
    if size not in (None, found.size):
        raise ValueError(f"{name}: has {found.size} rows, but the system has {size}")
    return found


def as_linear_operator(name: str, given: Any) -> LinearOperator[Any]:
    """A matrix, or anything with `matvec`, as SciPy's operator."""
    if not hasattr(given, "matvec"):
        given = as_blocks(name, given).to_scipy(name) if is_sparse(given) else as_host_array(name, given)
    return aslinearoperator(given)


def native_callback(name: str, given: Operator, dtype: DType) -> _native.Callback:
    """The operator as the extension takes it, to be called with values of type `dtype`."""

    def call(x: int, y: int, shape: tuple[int, int], transpose: bool, gpu: int | None, stream: int) -> None:
        function = given.transpose if transpose and given.transpose else given.apply
        if given.on_gpu:
            assert gpu is not None
            function(*(DeviceArray(address, shape, dtype, gpu, stream=stream) for address in (x, y)))
            return
        # The function gets a copy, which it may change or keep.
        answer = as_host_array(f"the result of {name}", function(_borrowed(x, shape, dtype).copy()))
        if answer.shape != shape and (*answer.shape, 1) != shape:
            raise ValueError(f"{name}: returned shape {answer.shape} for an argument of shape {shape}")
        if answer.dtype.kind == "c" != dtype.kind:
            raise TypeError(f"{name}: returned complex values, but its dtype is real")
        with np.errstate(over="ignore"):
            _borrowed(y, shape, dtype)[...] = answer.reshape(shape)

    return _native.Callback(
        call, given.size, dtype.str, (given.transpose is not None, given.varying, given.on_gpu)
    )


def _borrowed(address: int, shape: tuple[int, int], dtype: DType) -> Array:
    interface = {"data": (address, False), "shape": shape, "typestr": dtype.str, "version": 3}
    return np.asarray(SimpleNamespace(__array_interface__=interface))


def _by_column(name: str, function: Callable[[Array], Any]) -> Callable[[Array], Array]:
    name = f"the result of {name}"
    return lambda x: np.stack([as_numpy(name, function(column)).flatten() for column in x.T.copy()], axis=1)


def _from_scipy(name: str, given: LinearOperator[Any]) -> Operator:
    if given.shape[0] != given.shape[1]:
        raise ValueError(f"{name}: must be square, but has shape {given.shape}")
    # SciPy's solvers pass vectors with one axis, and many a matvec has never been tried with anything else.
    has_matmat = getattr(type(given), "_matmat", None) is not getattr(LinearOperator, "_matmat", None)
    has_matmat &= getattr(given, "_CustomLinearOperator__matmat_impl", True) is not None
    by_column, adjoint_by_column = _by_column(name, given.matvec), _by_column(name, given.rmatvec)

    def apply(x: Array) -> Any:
        return given.matmat(x) if has_matmat and x.shape[1] > 1 else by_column(x)

    def transpose(x: Array) -> Array:
        return adjoint_by_column(x.conj()).conj()

    dtype = given.dtype or as_host_array(name, given.matvec(np.zeros(given.shape[0]))).dtype
    return Operator(apply, given.shape[0], working_type(name, dtype), transpose=transpose)
