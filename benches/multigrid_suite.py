"""Elliptic problems in two halves: one on which to choose the defaults of multigrid, and one held out."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from direct_problems import box, clamped, convection, sized
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from skfem.models import laplace

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "python"))
import multigrid_problems as problems


def laplacian(ends: tuple[Any, Any], weights: Any, fixed: Any) -> Any:
    """Of a graph with these edges, each listed once. `fixed` is added to the diagonal."""
    one_way = sp.csr_array((weights, ends), shape=(len(fixed),) * 2)
    both = one_way + one_way.T
    return sp.diags_array(both.sum(axis=1) + fixed) - both


def reservoir(
    grid: list[int], contrast: float = 3.0, axes: tuple[float, ...] = (1, 4, 100), seed: int = 0
) -> Any:
    """Pressure under a smooth, layered, log-normal permeability, with harmonic means and one face fixed."""
    g = gaussian_filter(np.random.default_rng(seed).standard_normal(grid), (3, 3, 0.5))
    k, cells = np.exp(contrast * g / g.std()).ravel(), np.arange(g.size).reshape(grid)
    first, second = ([np.delete(cells, end, axis).ravel() for axis in range(3)] for end in (-1, 0))
    weights = [weight * 2 / (1 / k[i] + 1 / k[j]) for weight, i, j in zip(axes, first, second, strict=True)]
    fixed = 2 * axes[0] * k * (cells < cells[0].size).ravel()
    return laplacian((np.concatenate(first), np.concatenate(second)), np.concatenate(weights), fixed)


def l_shape(scale: float) -> Any:
    mesh = skfem.MeshTri.init_lshaped().refined(7 + round(np.log(scale) / np.log(4)))
    return clamped(laplace, mesh, skfem.ElementTriP2())


def graded(kind: Any, element: Any, grid: list[int], powers: list[float]) -> Any:
    axes = (np.linspace(0, 1, points) ** power for points, power in zip(grid, powers, strict=True))
    return clamped(laplace, kind.init_tensor(*axes), element)


def hexahedra(points: int) -> Any:
    stiffness, mass = (
        sp.diags_array(line, offsets=[-1, 0, 1], shape=(points,) * 2) for line in ([-1.0, 2, -1], [1.0, 4, 1])
    )
    return sum(problems.kron(*(stiffness if axis == own else mass for axis in range(3))) for own in range(3))


def nearest_neighbours(nodes: int) -> Any:
    """The graph that joins random points in a cube to their six nearest, with a thousandth of them fixed."""
    rng = np.random.default_rng(0)
    points = rng.random((nodes, 3))
    tree = KDTree(points)
    points = points[tree.indices]
    others = KDTree(points).query(points, 7)[1][:, 1:]
    return laplacian(
        (np.repeat(np.arange(nodes), 6), others.ravel()),
        np.ones(others.size),
        1e-6 + (rng.random(nodes) < 1e-3),
    )


def recirculating(points: int, peclet: float) -> Any:
    """Diffusion, and upwind convection around a vortex."""
    x, y = np.meshgrid(*[np.linspace(-1, 1, points)] * 2, indexing="ij")
    back, eye = sp.eye_array(points) - sp.eye_array(points, k=-1), sp.eye_array(points)
    a = convection([points] * 2)
    for speed, step in [(y * (1 - x**2), sp.kron(back, eye)), (x * (y**2 - 1), sp.kron(eye, back))]:
        forward, backward = (sp.diags_array(peclet * np.maximum(sign * speed.ravel(), 0)) for sign in (1, -1))
        a = a + forward @ step + backward @ step.T
    return a


def side(scale: float, points: int, dimensions: int = 3) -> int:
    return sized(scale, *[points] * dimensions)[0]


# Each takes a factor for its unknowns.
TUNED: dict[str, Callable[[float], Any]] = {
    "poisson": lambda s: problems.poisson(side(s, 100)),
    "anisotropic": lambda s: problems.anisotropic(side(s, 1000, 2)),
    "ball": lambda s: problems.ball(6 + round(np.log(s) / np.log(8))),
    "reservoir": lambda s: reservoir(sized(s, 60, 110, 50)),
    "l-shape": l_shape,
    "hexahedra": lambda s: hexahedra(side(s, 64)),
    "vortex": lambda s: recirculating(side(s, 600, 2), 2.0),
}
HELD_OUT: dict[str, Callable[[float], Any]] = {
    "jumps": lambda s: problems.jumps(side(s, 100)),
    "delaunay": lambda s: problems.delaunay(side(s, 56)),
    "quadratic-tetrahedra": lambda s: clamped(
        laplace, box(skfem.MeshTet, sized(s, 26, 26, 26)), skfem.ElementTetP2()
    ),
    "graded": lambda s: graded(skfem.MeshTet, skfem.ElementTetP1(), sized(s, 56, 56, 56), [2.5, 2.5, 2.5]),
    "stretched": lambda s: graded(skfem.MeshQuad, skfem.ElementQuad1(), sized(s, 500, 500), [1, 3]),
    "graph": lambda s: nearest_neighbours(round(s * 250_000)),
    "convection": lambda s: convection(sized(s, 70, 70, 70), 0.3),
}
