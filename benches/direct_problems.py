"""Sparse matrices of different families, for the benchmarks of the direct method."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.spatial import Delaunay
from skfem.helpers import curl, div, dot
from skfem.models import laplace, mass, vector_laplace
from skfem.models.elasticity import lame_parameters, linear_elasticity


class Problem(NamedTuple):
    # "definite", "symmetric", "hermitian" or "general": what the peers are told.
    kind: str
    # Of a size that grows the unknowns by about this factor.
    build: Callable[[float], Any]


def sized(scale: float, *grid: int) -> list[int]:
    return [round(points * scale ** (1 / len(grid))) for points in grid]


def convection(grid: list[int], peclet: float = 0.0) -> Any:
    lines = [sp.diags_array([-1 - peclet, 2.0, -1 + peclet], offsets=[-1, 0, 1], shape=(m, m)) for m in grid]
    return reduce(sp.kronsum, lines)


def shifted(a: Any, shift: complex) -> Any:
    return a - shift * sp.eye_array(a.shape[0])


def anderson(grid: list[int]) -> Any:
    a = shifted(convection(grid), 2 * len(grid))
    return a + sp.diags_array(np.random.default_rng(0).uniform(-4, 4, a.shape[0]))


def magnetic(grid: list[int]) -> Any:
    """A square lattice with a flux through each cell, less an energy inside the spectrum."""
    up, right = (sp.eye_array(m, k=1) for m in grid)
    phases = sp.diags_array(np.exp(0.37j * np.arange(grid[0])))
    hopping = sp.kron(up, sp.eye_array(grid[1])) + sp.kron(phases, right)
    return shifted(hopping + hopping.T.conj(), 2.9)


def box(kind: Any, grid: list[int]) -> Any:
    return kind.init_tensor(*(np.linspace(0, 1, m) for m in grid))


def scattered(kind: Any, grid: list[int]) -> Any:
    """A Delaunay mesh on points that are shaken off a grid."""
    points = np.stack(np.meshgrid(*map(np.arange, grid)), -1).reshape(-1, len(grid)).astype(float)
    points += np.random.default_rng(0).uniform(-0.4, 0.4, points.shape)
    return kind(points.T.copy(), Delaunay(points).simplices.T.copy())


def clamped(form: Any, mesh: Any, element: Any) -> Any:
    basis = skfem.Basis(mesh, element)
    return skfem.condense(form.assemble(basis), D=basis.get_dofs(), expand=False)


def elasticity(mesh: Any, element: Any) -> Any:
    return clamped(linear_elasticity(*lame_parameters(1.0, 0.3)), mesh, skfem.ElementVector(element))


def stokes(mesh: Any) -> Any:
    """Taylor–Hood elements, with one pressure fixed."""
    velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    pressure = velocity.with_element(skfem.ElementTriP1())
    b = skfem.BilinearForm(lambda u, q, _: div(u) * q).assemble(velocity, pressure)[1:]
    whole = sp.bmat([[vector_laplace.assemble(velocity), b.T], [b, None]], "csr")
    return skfem.condense(whole, D=velocity.get_dofs().all(), expand=False)


def darcy(mesh: Any) -> Any:
    flux = skfem.Basis(mesh, skfem.ElementTriRT0())
    b = skfem.BilinearForm(lambda u, q, _: div(u) * q).assemble(flux, flux.with_element(skfem.ElementTriP0()))
    return sp.bmat([[skfem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(flux), b.T], [b, None]])


def maxwell(mesh: Any) -> Any:
    form = skfem.BilinearForm(lambda u, v, _: dot(curl(u), curl(v)) - 60 * dot(u, v))
    return clamped(form, mesh, skfem.ElementTetN0())


def acoustics(mesh: Any) -> Any:
    basis = skfem.Basis(mesh, skfem.ElementTetP2())
    return laplace.assemble(basis) - (200 + 2j) * mass.assemble(basis)


def awkward() -> dict[str, Any]:
    """Matrices with shuffled rows, arrows and dense rows, small and large."""
    rng, matrices = np.random.default_rng(0), {}
    for side in (20, 70, 200):
        n, grid = side**2, sp.csr_array(convection([side, side], 0.2))
        edge = sp.csr_array(rng.uniform(1, 2, (1, n - 1)))
        matrices[f"Shuffled rows, {side}²"] = grid[rng.permutation(n)]
        matrices[f"Arrow, {side}²"] = sp.block_array(
            [[n * sp.eye_array(1), edge], [edge.T, 40 * sp.eye_array(n - 1)]]
        )
        matrices[f"Dense rows, {side}²"] = sp.vstack([grid[:-3], sp.csr_array(rng.random((3, n)))])
    return matrices


PROBLEMS = {
    "Poisson 2-D": Problem("definite", lambda s: convection(sized(s, 500, 500))),
    "Poisson 3-D": Problem("definite", lambda s: convection(sized(s, 44, 44, 44))),
    "Helmholtz 2-D": Problem("symmetric", lambda s: shifted(convection(sized(s, 500, 500)), 0.3 + 0.001j)),
    "Helmholtz 3-D": Problem("symmetric", lambda s: shifted(convection(sized(s, 36, 36, 36)), 0.6 + 0.001j)),
    "Anderson 3-D": Problem("symmetric", lambda s: anderson(sized(s, 30, 30, 30))),
    "Magnetic 2-D": Problem("hermitian", lambda s: magnetic(sized(s, 300, 300))),
    "Convection 2-D": Problem("general", lambda s: convection(sized(s, 1000, 1000), 0.4)),
    "Convection, slab": Problem("general", lambda s: convection(sized(s, 120, 120, 6), 0.4)),
    "Convection 3-D": Problem("general", lambda s: convection(sized(s, 36, 36, 36), 1.5)),
    "Delaunay P2 2-D": Problem(
        "definite",
        lambda s: clamped(laplace, scattered(skfem.MeshTri, sized(s, 200, 200)), skfem.ElementTriP2()),
    ),
    "Delaunay P1 3-D": Problem(
        "definite",
        lambda s: clamped(laplace, scattered(skfem.MeshTet, sized(s, 32, 32, 32)), skfem.ElementTetP1()),
    ),
    "Elasticity 2-D": Problem(
        "definite", lambda s: elasticity(box(skfem.MeshQuad, sized(s, 252, 252)), skfem.ElementQuad1())
    ),
    "Elasticity 3-D": Problem(
        "definite", lambda s: elasticity(box(skfem.MeshTet, sized(s, 24, 24, 24)), skfem.ElementTetP1())
    ),
    "Acoustics P2 3-D": Problem("symmetric", lambda s: acoustics(box(skfem.MeshTet, sized(s, 15, 15, 15)))),
    "Maxwell 3-D": Problem("symmetric", lambda s: maxwell(box(skfem.MeshTet, sized(s, 20, 20, 20)))),
    "Stokes 2-D": Problem("symmetric", lambda s: stokes(box(skfem.MeshTri, sized(s, 65, 65)))),
    "Darcy 2-D": Problem("symmetric", lambda s: darcy(box(skfem.MeshTri, sized(s, 150, 150)))),
}
