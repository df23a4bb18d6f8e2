"""Occupied states: contours, the density matrix and the Fermi level."""

from __future__ import annotations

from typing import Any

import scipy.sparse as sp
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array
from ._hamiltonian import as_algorithm, as_real, hamiltonian, run


def contour(
    lowest: float,
    fermi: float,
    temperature: float = 0,
    *,
    highest: float | None = None,
    gap: float | None = None,
    rtol: float = 1e-8,
) -> tuple[Array, Array]:
    """Energies and weights for integrals over occupied states: a charge is −Im(weights @ G.trace)/π.

    Args:
        lowest: At zero temperature, where the arc starts: levels below do not count, and all must keep 2% of
            the arc's width away from it. At a finite temperature, a bound below all levels.
        temperature: k_B T, in the unit of the energies.
        highest: A bound above all levels, which a finite temperature needs.
        gap: At zero temperature, the least distance of a level from `fermi`; by default 1e-8 of the arc's
            width. A larger one saves points.
        rtol: The error in the occupation of any level.

    >>> import numpy as np, bsrsolve
    >>> energies, weights = bsrsolve.contour(-3, 0, gap=0.5)
    >>> G = bsrsolve.green(np.array([[0.0, 1.0], [1.0, 0.0]]), energies)
    >>> (-(weights @ G.trace).imag / np.pi).round(6)
    array([0.5, 0.5])
    """
    levels = (as_real("lowest", lowest), None if highest is None else as_real("highest", highest))
    fermi, temperature = as_real("fermi", fermi), as_real("temperature", temperature)
    return _native.contour(
        levels, fermi, temperature, None if gap is None else as_real("gap", gap), as_real("rtol", rtol)
    )


def density_matrix(
    H: Any,
    fermi: float,
    S: Any = None,
    temperature: float = 0,
    *,
    weights: ArrayLike | None = None,
    k: ArrayLike | None = None,
    algorithm: str = "auto",
    **options: Any,
) -> sp.csr_array[Any]:
    """The density matrix of one spin on the pattern of H and S, for a Hermitian problem.

    The diagonal of Sρ has the charges. `H`, `S`, `weights`, `k` and the options are those of `green`.

    Args:
        temperature: k_B T, in the unit of H.
        algorithm: "diagonalisation", or the one for the points of a contour; by default the cheapest.

    >>> import numpy as np, bsrsolve
    >>> bsrsolve.density_matrix(np.array([[0.0, -1.0], [-1.0, 0.0]]), fermi=0).toarray().round(6)
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    model = hamiltonian(H, S, weights=weights, k=k, orbitals=1)
    solver, choices = model.solver(options), (as_real("temperature", temperature), as_algorithm(algorithm))
    level = as_real("fermi", fermi)
    values, pattern = run(
        solver, lambda tick: model.native.density_matrix(level, choices, solver._options, tick)
    )
    return sp.csr_array((values.astype(model.dtype, copy=False), *pattern.arrays()), shape=pattern.shape)


def fermi_level(
    H: Any,
    charge: float,
    S: Any = None,
    temperature: float = 0,
    *,
    weights: ArrayLike | None = None,
    k: ArrayLike | None = None,
    algorithm: str = "auto",
    **options: Any,
) -> float:
    """The level at which tr(Sρ) is `charge`, the electrons of one spin. The rest is as for `density_matrix`.

    In a gap, diagonalisation gives its middle and a contour any point of it. At zero temperature, a charge
    that fills a level in part gives that level.

    >>> import numpy as np, bsrsolve
    >>> round(bsrsolve.fermi_level(np.diag([1.0, 2.0, 4.0]), charge=2), 6)
    3.0
    """
    model = hamiltonian(H, S, weights=weights, k=k, orbitals=1)
    solver, choices = model.solver(options), (as_real("temperature", temperature), as_algorithm(algorithm))
    count = as_real("charge", charge)
    return run(solver, lambda tick: model.native.fermi_level(count, choices, solver._options, tick))
