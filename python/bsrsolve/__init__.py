"""Block-sparse linear systems with many right-hand sides, on CPUs and NVIDIA GPUs.

>>> import numpy as np, bsrsolve
>>> result = bsrsolve.solve(np.array([[2.0, 1.0], [0.0, 4.0]]), np.array([4.0, 8.0]))
>>> result.converged, result.x.round(6)
(True, array([1., 2.]))
"""

from ._blocks import BlockMatrix
from ._native import __version__
from ._options import PreconditionerOptions
from ._progress import Progress
from ._result import ConvergenceError, Result, Status
from ._solver import Solver, solve

__all__ = [
    "BlockMatrix",
    "ConvergenceError",
    "PreconditionerOptions",
    "Progress",
    "Result",
    "Solver",
    "Status",
    "__version__",
    "solve",
]
