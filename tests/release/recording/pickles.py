"""python -m recording.pickles FOLDER: pickles each kind of object that users store, and notes its values."""

import pickle
import sys
from collections.abc import Iterator
from pathlib import Path

import facts
import numpy as np
import stored

import bsrsolve


def samples() -> Iterator[tuple[str, object]]:
    a, b = bsrsolve.gallery.poisson((4,)), np.arange(8.0).reshape(4, 2)
    kkr = bsrsolve.gallery.kkr(sources=2, atoms=13, lmax=0)
    yield "result_dense", bsrsolve.solve(a, b, method="gmres", preconditioner="jacobi")
    yield "result_single", bsrsolve.solve(a.astype(np.float32), b[:, 0].astype(np.float32))
    yield "result_blocks", bsrsolve.solve(kkr.A, kkr.B, pattern=kkr.pattern, method="direct")
    yield "dual_result", bsrsolve.Solver(a, method="qmr").solve_dual(b, b + 1)
    try:
        bsrsolve.solve(a, b, method="tfqmr", maxiter=1)
    except bsrsolve.ConvergenceError as error:
        yield "convergence_error", error
    green = bsrsolve.green(a, [1j, 2 + 1j], sources=[1, 0], orbitals=[1, 2, 1], diagonal_only=False)
    yield "green", green
    yield "mpi_green", bsrsolve.mpi.Green(green.energies, green.sources, green.diagonal, green)
    yield "mpi_green_idle", bsrsolve.mpi.Green(green.energies, green.sources, green.diagonal, None)
    yield "statuses", list(bsrsolve.Status)
    yield "progress", bsrsolve.Progress(3, 0.5, 1, 2)
    yield "problem", bsrsolve.Problem(a, b, a, 1e-9, np.eye(4, 3))
    yield "block_matrix", bsrsolve.BlockMatrix(np.eye(2)[None], [0, 1], [0, 1, 2], (4, 4), [0, 0])
    yield "jacobi", bsrsolve.Jacobi(blocks=False)
    yield "neumann", bsrsolve.Neumann(degree=2)
    yield "chebyshev", bsrsolve.Chebyshev(degree=4, ratio=20.0)
    yield "ilu", bsrsolve.Ilu(level=1, scaling="ruiz", precision="single")
    yield "schur", bsrsolve.Schur(degree=1)
    yield "amg", bsrsolve.Amg(smoother=["ilu", "jacobi"], ilu={"level": 1}, near_null_space=b)
    yield "stokes", bsrsolve.Stokes(labels=[0, 0, 1, 1], pressure=1)
    yield "maxwell", bsrsolve.Maxwell(gradient=a, coordinates=b)


release = Path(sys.argv[1])
(release / "pickles").mkdir()
for name, value in samples():
    (release / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
facts.write(release / "pickles.txt", stored.pickles(release / "pickles"))
