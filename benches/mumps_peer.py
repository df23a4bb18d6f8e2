"""Solves one saved view with MUMPS through PETSc, and prints the best time and its residual as JSON.

benches/kkr.py runs this under Debian's own Python, which is the one that has petsc4py.
"""

from __future__ import annotations

import glob
import json
import sys
import time

import numpy as np

sys.path += glob.glob("/usr/lib/petscdir/*/*-complex/lib/python3/dist-packages")
from petsc4py import PETSc

# MUMPS's own choice, approximate minimum fill, SCOTCH and PORD.
ORDERINGS = [7, 2, 3, 4]


def solve(view: dict[str, np.ndarray], ordering: int) -> tuple[float, float]:
    b = np.asfortranarray(view["b"])
    a = PETSc.Mat().createAIJ((len(b), len(b)), csr=(view["indptr"], view["indices"], view["data"]))
    rhs = PETSc.Mat().createDense(b.shape, array=b)
    x = rhs.duplicate()
    started = time.perf_counter()
    lu = PETSc.PC().create()
    lu.setOperators(a)
    lu.setType("lu")
    lu.setFactorSolverType("mumps")
    lu.setFactorSetUpSolverType()
    lu.getFactorMatrix().setMumpsIcntl(7, ordering)
    lu.setUp()
    lu.getFactorMatrix().matSolve(rhs, x)
    seconds = time.perf_counter() - started
    errors = np.linalg.norm(a.matMult(x).getDenseArray() - b, axis=0) / np.linalg.norm(b, axis=0)
    lu.destroy()
    return seconds, float(errors.max())


if __name__ == "__main__":
    saved = dict(np.load(sys.argv[1]))
    print(json.dumps(min(solve(saved, ordering) for ordering in ORDERINGS)))
