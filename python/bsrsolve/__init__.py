"""Block-sparse linear systems with many right-hand sides, on CPUs and NVIDIA GPUs.

>>> import numpy as np, bsrsolve
>>> result = bsrsolve.solve(np.array([[2.0, 1.0], [0.0, 4.0]]), np.array([4.0, 8.0]))
>>> result.converged, result.x.round(6)
(True, array([1., 2.]))
"""

import sys as _sys

from . import _native, gallery, linalg, mpi
from ._batch import solve_batch
from ._blocks import BlockMatrix
from ._density import contour, density_matrix, fermi_level
from ._device import DeviceArray
from ._files import Problem, read_matrix, read_problem
from ._geometry import cells_from_positions, pattern_from_positions
from ._green import Green, green
from ._multigrid import Amg, Maxwell, Stokes
from ._native import __version__
from ._newton import NonlinearResult, newton_krylov
from ._operators import Operator
from ._options import PreconditionerOptions
from ._periodic import TightBinding, read_wannier90
from ._preconditioners import Chebyshev, Circulant, Ilu, Jacobi, Neumann, Schur
from ._progress import Progress
from ._result import AccuracyWarning, ConvergenceError, DualResult, Estimate, Result, Status
from ._solve import solve
from ._solver import Solver
from ._standalone import Preconditioner
from ._stencil import Helmholtz
from ._transport import lead_self_energy, transmission

__all__ = [
    "AccuracyWarning",
    "Amg",
    "BlockMatrix",
    "Chebyshev",
    "Circulant",
    "ConvergenceError",
    "DeviceArray",
    "DualResult",
    "Estimate",
    "Green",
    "Helmholtz",
    "Ilu",
    "Jacobi",
    "Maxwell",
    "Neumann",
    "NonlinearResult",
    "Operator",
    "Preconditioner",
    "PreconditionerOptions",
    "Problem",
    "Progress",
    "Result",
    "Schur",
    "Solver",
    "Status",
    "Stokes",
    "TightBinding",
    "__version__",
    "cells_from_positions",
    "contour",
    "density_matrix",
    "fermi_level",
    "gallery",
    "green",
    "lead_self_energy",
    "linalg",
    "mpi",
    "newton_krylov",
    "pattern_from_positions",
    "read_matrix",
    "read_problem",
    "read_wannier90",
    "solve",
    "solve_batch",
    "transmission",
]

# NVIDIA's wheels put NVRTC among the Python packages.
_native.search_packages([str(folder) for folder in _sys.path])
