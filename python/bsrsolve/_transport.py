"""Leads, and the transmission between them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Array, as_host_array
from ._blocks import as_blocks, is_sparse
from ._hamiltonian import as_energies, as_real, hamiltonian, run
from ._options import native_options
from ._result import judge, result_of


def lead_self_energy(
    H00: Any,
    H01: Any,
    energies: ArrayLike,
    S00: Any = None,
    S01: Any = None,
    *,
    eta: float | None = None,
    threads: int | None = None,
) -> Array:
    """Σ of a semi-infinite lead on the layer that it continues, of shape (energies, n, n).

    Args:
        H00: Within a layer of n orbitals. Layers couple only to their neighbours.
        H01: From a layer, as rows, to the next one further from the device. For a lead to the left, that is
            the adjoint of the hopping to the right.
        energies: Real ones give the retarded Σ.
        S00: The overlap within a layer; by default the identity.
        S01: The overlap that goes with `H01`; by default zero.
        eta: The least distance from the real axis; by default 1e-9 of the coupling between layers.

    >>> import bsrsolve
    >>> bsrsolve.lead_self_energy([[0.0]], [[1.0]], [1.0]).round(6)
    array([[[0.5-0.866025j]]])
    """
    h, points = [_square("H00", H00), _square("H01", H01)], as_energies(energies)
    s = [None if given is None else _square(name, given) for name, given in [("S00", S00), ("S01", S01)]]
    broadening = None if eta is None else as_real("eta", eta)
    sigma = _native.lead_self_energy(h, s, points, broadening, native_options({"threads": threads}))
    return sigma.reshape(len(points), *h[0].shape)


def transmission(H: Any, energies: ArrayLike, left: Any, right: Any, S: Any = None, **options: Any) -> Array:
    """The transmission tr(Γ_L G Γ_R Gᴴ) of one spin through a device, at each energy.

    Args:
        H: The device, in any form that `green` takes for one k-point.
        left: The self-energy on the first orbitals of H: an array (energies, n, n) as from
            `lead_self_energy`, one matrix for all energies, or a function of the energy.
        right: The same on the last orbitals.
        **options: Those of `Solver`.

    >>> import numpy as np, bsrsolve
    >>> chain, energies = np.eye(5, k=1) + np.eye(5, k=-1), [0.5, 3.0]
    >>> sigma = bsrsolve.lead_self_energy([[0.0]], [[1.0]], energies)
    >>> bsrsolve.transmission(chain, energies, sigma, sigma).round(6)
    array([1., 0.])
    """
    model, points = hamiltonian(H, S, orbitals=1), as_energies(energies)
    solver, found = model.solver(options), list[float]()
    if not len(points):
        return np.zeros(0)
    contacts = [_contact("left", left, points), _contact("right", right, points)]

    def solved(value: float, report: dict[str, Any]) -> None:
        judge(result_of(np.array(value), report), solver._check, f"at energy {points[len(found)]:g}: ")
        found.append(value)

    run(solver, lambda tick: model.native.transmission(points, contacts, solver._options, (tick, solved)))
    return np.array(found)


def _square(name: str, matrix: Any, axes: tuple[int, ...] = (2,)) -> Array:
    dense = as_blocks(name, matrix).to_dense(name) if is_sparse(matrix) else as_host_array(name, matrix)
    if dense.ndim not in axes or dense.shape[-1] != dense.shape[-2]:
        raise ValueError(f"{name}: must be a square matrix, but has shape {dense.shape}")
    return np.ascontiguousarray(dense, np.complex128)


def _contact(name: str, sigma: Any, energies: Array) -> Array:
    if callable(sigma):
        sigma = [_square(name, sigma(energy.item())) for energy in energies]
    matrices = _square(name, sigma, (2, 3))
    return matrices if matrices.ndim == 3 else matrices[None]
