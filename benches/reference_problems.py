"""The problems of `reference_counts.py`, numbered and scaled as in the tests that solve them with bsrsolve.

Those are tests/krylov/published.rs, tests/python/test_subdomains.py and tests/python/test_newton.py.
"""

import itertools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy import cos, exp, pi, sin
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Map = Callable[[Vector], Vector]
System = tuple[sp.csr_array, Vector]


def points(side: int, axes: int) -> Vector:
    """The inner points of the unit square or cube, a row for each coordinate. x runs fastest."""
    return (np.indices([side] * axes).reshape(axes, -1)[::-1] + 1) / (side + 1)


def stencil(side: int, axes: int, coupling: Callable[[int, int], Vector | float]) -> sp.csr_array:
    """The off-diagonal part of a five- or seven-point matrix, from its couplings by axis and direction."""
    n, entries = side**axes, []
    for axis, sign in itertools.product(range(axes), (-1, 1)):
        beside = np.arange(n) // side**axis % side + sign
        rows = np.flatnonzero((beside >= 0) & (beside < side))
        entries.append((np.broadcast_to(coupling(axis, sign), n)[rows], rows, rows + sign * side**axis))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return sp.csr_array((values, (rows, columns)), shape=(n, n))


def laplacian(side: int, axes: int) -> sp.csr_array:
    """−h²Δ with zero boundary values."""
    return stencil(side, axes, lambda *_: -1.0) + 2 * axes * sp.eye_array(side**axes)


def toeplitz(right_side: Map) -> System:
    """Radicati and Robert's matrix, with rows of norm one. `right_side` takes the row numbers, from 1."""
    n, offsets = 32400, [-181, -180, -179, -1, 0, 1, 179, 180, 181]
    A = sp.diags_array([-0.5, -2, -0.5, -1.5, 12, -2.5, -1.5, -2, -1.5], offsets=offsets, shape=(n, n))
    scale = sp.diags_array(1 / np.sqrt(A.power(2) @ np.ones(n)))
    return sp.csr_array(scale @ A), scale @ right_side(np.arange(1.0, n + 1))


def convection() -> System:
    """Sauren's −Δu − 20 (x u_x + y u_y + z u_z) = f for u = 2 sin 4πx sin 6πy sin 4πz, times h²."""
    at, h, waves = points(60, 3), 1 / 61, pi * np.array([[4], [6], [4]])
    A = laplacian(60, 3) + stencil(60, 3, lambda axis, sign: -10 * h * sign * at[axis])
    sines = sin(waves * at)
    own = waves**2 * sines - 20 * at * waves * cos(waves * at)
    return A, 2 * h**2 * sum(own[k] * sines[k - 1] * sines[k - 2] for k in range(3))


def newton_system() -> System:
    """Moriya and Nodera's Δφ + R U·∇φ + φ = f for each component φ of U: the Jacobian and −F at the start."""
    at, h, R, unit = points(40, 3), 1 / 41, 41 / 64, np.eye(3)[:, :, None]

    def exact(at: Vector) -> Vector:
        return np.where(unit, sin(pi * at), cos(pi * at)).prod(axis=1)

    def start(at: Vector) -> Vector:
        left = at * (1 - unit[0])
        inside = (abs(at - 0.5) < 0.5 - h / 2).all(axis=0)
        return np.where(inside, (1 - at[0]) * exact(left) + at[0] * exact(left + unit[0]), exact(at))

    # Half a unit along an axis is a quarter period, which differentiates the sine or cosine.
    f = (1 - 3 * pi**2) * exact(at) + R * pi * sum(exact(at)[k] * exact(at + unit[k] / 2) for k in range(3))
    U = start(at)
    ahead, behind = (np.array([start(at + sign * h * step) for step in unit]) for sign in (1, -1))
    gradient = (ahead - behind) / (2 * h)
    F = (ahead + behind - 2 * U).sum(axis=0) / h**2 + R * (U[:, None] * gradient).sum(axis=0) + U - f
    between = stencil(40, 3, lambda axis, sign: 1 / h**2 + R * U[axis] * sign / (2 * h))
    blocks, index = R * gradient.T + (1 - 6 / h**2) * np.eye(3), np.arange(40**3 + 1)
    parts = sp.kron(between, sp.eye_array(3), "coo"), sp.bsr_array((blocks, index[:-1], index)).tocoo()
    # A sum of matrices would drop the zeros in the blocks, which count as couplings in the Schur reduction.
    values, rows, columns = map(np.concatenate, zip(*((p.data, p.row, p.col) for p in parts), strict=True))
    return sp.csr_array((values, (rows, columns))), -F.T.ravel()


def variable_coefficients(side: int) -> System:
    """Roberts's −(e^xy u_x)_x − (e^−xy u_y)_y + u / (1 + x + y) = g for u = 0.75 e^xy sin πx sin πy."""
    (x, y), h = points(side, 2), 1 / (side + 1)

    def coupling(axis: int, sign: int) -> Vector:
        return -exp(-x * (y + sign * h / 2) if axis else (x + sign * h / 2) * y) / h**2

    diagonal = 1 / (1 + x + y) - sum(coupling(axis, sign) for axis in (0, 1) for sign in (-1, 1))
    sx, sy = sin(pi * x), sin(pi * y)
    along_x = exp(2 * x * y) * sy * ((2 * y**2 - pi**2) * sx + 3 * pi * y * cos(pi * x))
    along_y = sx * (pi * x * cos(pi * y) - pi**2 * sy)
    g = 0.75 * (exp(x * y) * sx * sy / (1 + x + y) - along_x - along_y)
    return stencil(side, 2, coupling) + sp.diags_array(diagonal), g


def poisson_on_cells(side: int) -> System:
    """On [0, 2]², for φ = cos πx + cos πy + cos 3πx + cos 3πy."""
    between = stencil(side, 2, lambda *_: -1.0)
    # A wall is half a cell away, and so counts twice.
    A = between + sp.diags_array(8 + between.sum(axis=1))
    angle = pi * (2 * np.arange(side) + 1) / side
    wave = cos(angle) + cos(3 * angle)
    return A, A @ np.add.outer(wave, wave).ravel()


def poisson_with_functional() -> tuple[sp.csr_array, Vector, Vector]:
    """Lu and Darmofal's A, b and g: the functional is gᵀA⁻¹b."""
    (x, y), area = points(49, 2), 1 / 50**2
    b = area * exp(-((x + 2) ** 2) - (y - 0.5) ** 2) / pi
    return -laplacian(49, 2), b, area * sin(pi * x) * sin(pi * y)


def parabola() -> System:
    """Sauren's −y'' = 2 on (0, 10), times h² for h = 0.01."""
    return laplacian(999, 1), np.full(999, 2 * 0.01**2)


def logistic_step() -> tuple[Map, sp.csr_array, Vector]:
    """A Crank–Nicolson step of 0.01 for ρ_t = Δρ + ρ (1 − ρ/10): F, its first Jacobian, and the old ρ."""
    diffusion, old = -(32**2) * laplacian(31, 2), 275 * (1 - points(31, 2)[1])

    def rate(rho: Vector) -> Vector:
        return diffusion @ rho + rho * (1 - rho / 10)

    jacobian = sp.csr_array(sp.eye_array(31**2) - 0.005 * (diffusion + sp.diags_array(1 - old / 5)))
    return lambda rho: rho - old - 0.005 * (rate(rho) + rate(old)), jacobian, old
