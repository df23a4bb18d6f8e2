"""`bsrsolve.linalg` beside `scipy.sparse.linalg`, on a small and a large problem, on one core."""

from __future__ import annotations

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as reference
from timing import best, table

from bsrsolve import gallery, linalg

# The function, and what makes the timed call for either library.
Case = tuple[str, Callable[[ModuleType], Callable[[], Any]]]


def cases(side: int) -> Iterator[Case]:
    n, rng = side**2, np.random.default_rng(0)
    laplacian = sp.csr_array(gallery.poisson((side, side)))
    a = sp.csc_array(laplacian + sp.diags_array([-0.3, 0.3], offsets=[-1, 1], shape=(n, n)))
    lower, b = sp.tril(a, format="csr"), rng.standard_normal(n)
    tall = sp.vstack([laplacian, sp.random_array((n, n), density=3 / n, rng=rng)], format="csr")
    long_b = rng.standard_normal(2 * n)

    def preconditioned(module: ModuleType) -> None:
        inverse = reference.LinearOperator(a.shape, module.spilu(a).solve, dtype=float)
        assert reference.bicgstab(a, b, rtol=1e-8, maxiter=200, M=inverse)[1] == 0

    # With no tolerance to meet, both libraries do the same iterations.
    fixed = {"atol": 0, "btol": 0, "conlim": 0, "iter_lim": 50}
    yield "`splu`, `factorized`", lambda module: partial(module.splu, a)
    yield "Its `solve`", lambda module: partial(module.splu(a).solve, b)
    yield "`spilu`", lambda module: partial(module.spilu, a)
    yield "Its `solve`", lambda module: partial(module.spilu(a).solve, b)
    yield "`spilu`, and SciPy's `bicgstab` to 1e-8", lambda module: partial(preconditioned, module)
    yield "`spsolve_triangular`", lambda module: partial(module.spsolve_triangular, lower, b)
    yield "`minres`, 50 iterations", lambda module: partial(module.minres, laplacian, b, rtol=0, maxiter=50)
    yield "`lsqr`, 50 iterations", lambda module: partial(module.lsqr, tall, long_b, **fixed)
    operator = reference.aslinearoperator(tall)
    yield "The same with an operator", lambda module: partial(module.lsqr, operator, long_b, **fixed)
    dense, dense_b = rng.standard_normal((10 * side, 5 * side)), rng.standard_normal(10 * side)
    yield "The same with a dense array", lambda module: partial(module.lsqr, dense, dense_b, **fixed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sides", type=int, nargs="*", default=[20, 200], help="of the square grids")
    row = table("Function", "Unknowns", "bsrsolve, ms", "SciPy, ms", "Ratio")
    for side in parser.parse_args().sides:
        for name, call in cases(side):
            ours, theirs = (1e3 * best(call(module), 0.1)[0] for module in (linalg, reference))
            row(name, side**2, ours, theirs, theirs / ours)


if __name__ == "__main__":
    main()
