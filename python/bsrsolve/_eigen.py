"""SciPy's `eigsh` and `eigs`."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackNoConvergence

from . import _native
from ._arrays import Array, DType, as_count, as_host_array, as_parts, with_kind_of, working_type
from ._blocks import Blocks, as_blocks, is_sparse
from ._coefficients import square_blocks
from ._device import check_gpu, device_for, gpu_of
from ._interrupt import LONG_FROM_VALUES, Turns
from ._operators import as_operator, is_operator, native_callback
from ._options import native_options
from ._result import AccuracyWarning, warn

# SciPy's names, and the library's.
_HERMITIAN_ENDS = {"LM": "LM", "SM": "SM", "LA": "LR", "SA": "SR", "BE": "BE"}
_GENERAL_ENDS = {name: name for name in ("LM", "SM", "LR", "SR", "LI", "SI")}
_MODES = {name: name for name in ("normal", "buckling", "cayley")}
_PARTS = {"r": "normal", "R": "normal", "i": "imaginary", "I": "imaginary"}


def eigsh(
    A: Any,
    k: int = 6,
    M: Any = None,
    sigma: complex | None = None,
    which: str = "LM",
    v0: Any = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Any = None,
    OPinv: Any = None,
    mode: str = "normal",
    rng: Any = None,
    *,
    device: str = "auto",
) -> Any:
    """`k` eigenvalues of A x = λ M x, for a Hermitian `A` and a positive definite `M`, and their vectors.

    With `sigma` it finds those nearest to it, on factors of A − sigma M. A degenerate eigenvalue comes as
    often as it belongs among the `k`. Each pair is judged by its true residual, and `ArpackNoConvergence`
    holds those that passed if there are too few. Without `rng`, the same input gives the same bits.

    >>> from bsrsolve.gallery import poisson
    >>> from bsrsolve.linalg import eigsh
    >>> values, vectors = eigsh(poisson((20, 20)), k=3, sigma=0)
    >>> values.round(4), vectors.shape
    (array([0.0447, 0.1112, 0.1112]), (400, 3))
    """
    problem = _Problem(A, k, M, is_hermitian=True)
    if problem.count >= problem.size:
        return (scipy.linalg.eigh if return_eigenvectors else scipy.linalg.eigvalsh)(*problem.dense("N"))
    # SciPy's ordering of complex problems is that of eigs, whose names it also takes for them.
    is_complex = problem.dtype.kind == "c"
    ends = _HERMITIAN_ENDS | ({"LR": "LR", "SR": "SR"} if is_complex else {})
    choices = {
        "which": _chosen("which", which, ends),
        "mode": _chosen("mode", mode, _MODES),
        "method": "arnoldi",
    }
    found = problem.solve(choices, sigma, (Minv, OPinv), (v0, rng), (ncv, maxiter, tol), device)
    is_ascending = which == "BE" or (not is_complex and (return_eigenvectors or sigma is not None))
    return found.returned(is_ascending, return_eigenvectors)


def eigs(
    A: Any,
    k: int = 6,
    M: Any = None,
    sigma: complex | None = None,
    which: str = "LM",
    v0: Any = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    Minv: Any = None,
    OPinv: Any = None,
    OPpart: str | None = None,
    rng: Any = None,
    *,
    method: str = "arnoldi",
    device: str = "auto",
) -> Any:
    """As `eigsh`, for any square `A` and `M`. The results are complex.

    `method="lanczos"` takes the two-sided Lanczos method, for which operators need `rmatvec`.

    >>> import numpy as np
    >>> from bsrsolve.linalg import eigs
    >>> values, vectors = eigs(np.triu(np.arange(36.0).reshape(6, 6)), k=2, sigma=12)
    >>> values.round(6)
    array([14.+0.j,  7.+0.j])
    """
    problem = _Problem(A, k, M, is_hermitian=False)
    if problem.count >= problem.size - 1:
        return scipy.linalg.eig(*problem.dense("N - 1"), right=bool(return_eigenvectors))
    if OPpart is not None and (sigma is None or problem.dtype.kind == "c"):
        raise ValueError("OPpart: applies only to a real problem with sigma")
    mode = "normal" if OPpart is None else _chosen("OPpart", OPpart, _PARTS)
    choices = {"which": _chosen("which", which, _GENERAL_ENDS), "mode": mode, "method": method}
    found = problem.solve(choices, sigma, (Minv, OPinv), (v0, rng), (ncv, maxiter, tol), device)
    return found.returned(False, return_eigenvectors)


def _chosen(name: str, given: object, choices: dict[str, str]) -> str:
    if not isinstance(given, str) or given not in choices:
        raise ValueError(f"{name}: {given!r} is not one of {', '.join(choices)}")
    return choices[given]


class _Term(NamedTuple):
    """A matrix or an operator."""

    native: Blocks | _native.Callback
    size: int
    dtype: DType


def _term(name: str, given: Any) -> _Term:
    if is_operator(given):
        operator = as_operator(name, given, None, np.dtype(float))
        dtype = working_type(name, operator.dtype)
        return _Term(native_callback(name, operator, dtype), operator.size, dtype)
    blocks = square_blocks(name, given, None, None)
    return _Term(blocks, blocks.shape[0], blocks.values.dtype)


class _Found(NamedTuple):
    """The most wanted first."""

    values: Array
    vectors: Array
    failure: str | None

    def returned(self, is_ascending: bool, with_vectors: bool) -> Any:
        places = np.arange(len(self.values))[:: 1 if with_vectors else -1]
        places = np.argsort(self.values, kind="stable") if is_ascending else places
        if self.failure is not None:
            raise ArpackNoConvergence(self.failure, self.values[places], self.vectors[places].T)
        return (self.values[places], self.vectors[places].T) if with_vectors else self.values[places]


class _Problem:
    """What the two functions share."""

    def __init__(self, A: Any, k: int, M: Any, is_hermitian: bool) -> None:
        self.given, self.is_hermitian = {"A": A, "M": M}, is_hermitian
        self.a, self.m = _term("A", A), None if M is None else _term("M", M)
        self.size, self.count, self.dtype = self.a.size, _count("k", k), self.a.dtype
        if self.m is not None:
            if self.m.size != self.size:
                raise ValueError(f"M: has {self.m.size} rows, but A has {self.size}")
            self.dtype = with_kind_of(self.dtype, self.m.dtype)
        if self.count == 0:
            raise ValueError("k: must be positive")

    def dense(self, limit: str) -> tuple[Any, Any]:
        """A and M for SciPy's dense solver, to which SciPy too leaves a k this large."""
        warn(f"k >= {limit} for a matrix of order N, so scipy.linalg finds all eigenvalues", RuntimeWarning)
        A, M = self.given.values()
        if is_sparse(A) or is_operator(A) or is_operator(M):
            raise TypeError(
                f"k: is {self.count}, and k >= {limit} needs dense arrays: lower k, or convert them"
            )
        return A, as_blocks("M", M).to_dense("M") if is_sparse(M) else M

    def solve(
        self,
        choices: dict[str, str],
        sigma: Any,
        inverses: tuple[Any, Any],
        start: tuple[Any, Any],
        limits: tuple[int | None, int | None, float],
        device: str,
    ) -> _Found:
        (v0, rng), (ncv, maxiter, tol) = start, limits
        if not isinstance(_unwrapped(tol), numbers.Real):
            raise TypeError(f"tol: must be a real number, not {type(tol).__name__}")
        inverse = _inverse(sigma, *inverses)
        arguments: dict[str, object] = {
            **choices,
            "a": self.a.native,
            "m": self.m and self.m.native,
            "inverse": inverse and inverse.native,
            "scalar": self.dtype.str,
            "is_hermitian": self.is_hermitian,
            "count": self.count,
            "shift": None if sigma is None else as_parts("sigma", _unwrapped(sigma)),
            "start": None if v0 is None else self._start(v0),
            "seed": 0 if rng is None else int(np.random.default_rng(rng).integers(2**32)),
            "basis_size": max(2 * self.count + 1, 20) if ncv is None else _count("ncv", ncv),
            "maxiter": 10 * self.size if maxiter is None else _count("maxiter", maxiter),
            "tolerance": float(tol),
        }
        values, parts, failure, warning = self._run(arguments, [self.a, self.m, inverse], device)
        if warning is not None:
            warn(warning, AccuracyWarning)
        dtype = self.dtype if self.is_hermitian else with_kind_of(self.dtype, values.dtype)
        vectors = (parts.view(complex) if dtype.kind == "c" else parts).reshape(len(values), self.size)
        values = values.real.astype(np.finfo(dtype).dtype) if self.is_hermitian else values.astype(dtype)
        return _Found(values, vectors.astype(dtype, copy=False), failure)

    def _start(self, v0: Any) -> Array:
        start = as_host_array("v0", v0)
        if start.shape not in ((self.size,), (self.size, 1)):
            raise ValueError(f"v0: has shape {start.shape}, but A has {self.size} rows")
        if start.dtype.kind == "c" != self.dtype.kind:
            if start.imag.any():
                warn(
                    "v0 is complex, but the problem is real: its real part is taken",
                    np.exceptions.ComplexWarning,
                )
            return start.real
        return start

    @staticmethod
    def _run(
        arguments: dict[str, object], terms: list[_Term | None], device: str
    ) -> tuple[Array, Array, str | None, str | None]:
        natives = [term.native for term in terms if term is not None]
        stored = [native.values for native in natives if isinstance(native, Blocks)]
        gpu = next((gpu for gpu in map(gpu_of, stored) if gpu is not None), None)
        options = native_options({"device": device_for(device, gpu)})
        for values in stored:
            check_gpu("a matrix", gpu_of(values), options.device)
        # The user's code has to stay on the user's thread.
        is_long = len(stored) == len(natives) and math.prod(stored[0].shape) >= LONG_FROM_VALUES
        turns = Turns()
        return turns.take(
            lambda: _native.eigenpairs(arguments, options, lambda *_: turns.stop_if_abandoned()), is_long
        )


def _inverse(sigma: Any, Minv: Any, OPinv: Any) -> _Term | None:
    if sigma is None and OPinv is not None:
        raise ValueError("OPinv: is of no use without sigma")
    if sigma is not None and Minv is not None:
        raise ValueError("Minv: is of no use with sigma")
    name, given = ("Minv", Minv) if sigma is None else ("OPinv", OPinv)
    return None if given is None else _term(name, given)


def _unwrapped(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _count(name: str, value: Any) -> int:
    """SciPy takes `maxiter=1e4`."""
    return as_count(name, int(value) if isinstance(value, float) and value.is_integer() else value)
