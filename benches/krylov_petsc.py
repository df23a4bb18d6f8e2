"""PETSc's half of krylov.py. Prints the seconds of an iteration, or null for a foreign scalar type."""

import json
import sys
import time

import numpy as np
from petsc4py import PETSc


def seconds(path: str, method: str, iterations: int, repeats: int) -> float | None:
    problem = np.load(path)
    b = problem["b"]
    if b.dtype != PETSc.ScalarType:
        return None
    indices = [problem[name].astype(PETSc.IntType) for name in ["starts", "indices"]]
    a = PETSc.Mat().createAIJ((len(b), len(b)), csr=(*indices, problem["values"]))
    x, right_side = a.createVecs()
    right_side.setArray(b)
    solver = PETSc.KSP().create()
    solver.setOperators(a)
    solver.setType({"bicgstab": "bcgs"}.get(method, method))
    solver.getPC().setType("none")
    solver.setTolerances(rtol=0, atol=0, divtol=1e300, max_it=iterations)
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        solver.solve(right_side, x)
        times.append(time.perf_counter() - start)
        if solver.getIterationNumber() != iterations:
            raise SystemExit(f"PETSc's {method} stopped early")
    return min(times) / iterations


if __name__ == "__main__":
    print(json.dumps(seconds(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))))
