"""Green functions beside what a physicist would write with NumPy and SciPy, on one core.

OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python benches/green.py [name ...]
"""

# ruff: noqa: E731

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from timing import best, table

import bsrsolve

ONE_CORE = {"threads": 1, "device": "cpu"}
green = partial(bsrsolve.green, **ONE_CORE)
# What is computed, our way, the peer's name and its way, and the factor by which the peer's time is scaled.
Race = tuple[str, Callable[[], Any], str, Callable[[], Any], float]
RANDOM = np.random.default_rng(0)


def lattice(*edges: int, disorder: float = 0.5) -> Any:
    """Open, with hopping −1. The last edge runs fastest."""
    H = sp.csr_array((1, 1))
    for edge in edges[::-1]:
        H = sp.kronsum(H, -sp.eye_array(edge, k=1) - sp.eye_array(edge, k=-1))
    return sp.csr_array(H + sp.diags_array(RANDOM.uniform(-disorder, disorder, H.shape[0])))


def layers(A: Any, width: int) -> tuple[Any, Any, Any]:
    """The blocks on, above and below the diagonal."""
    blocks = A.tobsr((width, width))
    blocks.sort_indices()
    return blocks.data[::3], blocks.data[1::3], blocks.data[2::3]


def whole_diagonal() -> Iterator[Race]:
    def recursive(H: Any, width: int, z: complex) -> Any:
        own, above, below = layers(z * sp.eye_array(H.shape[0]) - H, width)
        left = [np.linalg.inv(own[0])]
        for a, up, down in zip(own[1:], above, below, strict=True):
            left.append(np.linalg.inv(a - down @ left[-1] @ up))
        whole = [left[-1]]
        for g, up, down in zip(left[-2::-1], above[::-1], below[::-1], strict=True):
            whole.append(g + g @ up @ whole[-1] @ down @ g)
        return np.concatenate([block.diagonal() for block in whole[::-1]])

    for length, width, z in [(200, 40, 0.5 + 0.01j), (1000, 12, 1e-4j), (60, 100, -1 + 0.01j)]:
        H = lattice(length, width)
        ours = lambda H=H, z=z: green(H, z).diagonal
        yield f"Diagonal, {length}×{width}", ours, "Recursive G", partial(recursive, H, width, z), 1


def factorisations() -> Iterator[Race]:
    """The peer analyses and factors in double precision, and solves for one column."""
    for edges in [(100, 100), (316, 316), (16, 16, 16), (35, 35, 35)]:
        H, z = lattice(*edges), 0.5 + 0.01j
        A, b = sp.csr_array(z * sp.eye_array(H.shape[0]) - H), np.eye(1, H.shape[0], dtype=complex)[0]
        factor = partial(bsrsolve.solve, A, b, method="direct", factor_precision="double", **ONE_CORE)
        name = "Diagonal, " + "×".join(map(str, edges))
        yield (
            name,
            lambda H=H, z=z: green(H, z).diagonal[0, 0],
            "One factorisation",
            lambda f=factor: f().x[0],
            1,
        )


def many_energies() -> Iterator[Race]:
    def chebyshev(H: Any, site: int, energies: Any, scale: float, products: int) -> Any:
        h, old = H / scale, np.eye(1, H.shape[0], site)[0]
        new = h @ old
        moments = [1, new[site]]
        for _ in range(products):
            old, new = new, 2 * (h @ new) - old
            moments += [2 * old @ old - 1, 2 * old @ new - moments[1]]
        root = 1j * np.sqrt(1 - (energies / scale) ** 2)
        return (2 * np.polynomial.polynomial.polyval(energies / scale - root, moments) - 1) / root / scale

    for edges, site, scale, products in [((20, 20, 20), 4210, 7.1, 750), ((150, 150), 11325, 5.1, 540)]:
        H, energies = lattice(*edges, disorder=1), np.linspace(-scale + 1.1, scale - 1.1, 20) + 0.1j
        ours = lambda H=H, z=energies, site=site: green(H, z, sources=[site]).diagonal
        name = "20 energies, " + "×".join(map(str, edges))
        yield name, ours, "Chebyshev moments", partial(chebyshev, H, site, energies, scale, products), 1


def lanczos() -> Iterator[Race]:
    H, energies, site = lattice(60, 60, 60), np.linspace(-6, 6, 200) + 0.1j, 109830

    def loop() -> Any:
        old, q, beta, c, d, G = 0, np.eye(1, H.shape[0], site)[0], 0.0, 1, 1, 0
        while np.abs(c).max() > 1e-8:
            w = H @ q - beta * old
            alpha = q @ w
            w -= alpha * q
            d = energies - alpha - beta**2 / d
            beta = np.linalg.norm(w)
            old, q, G, c = q, w / beta, G + c * c / d, c * beta / d
        return G

    yield "200 energies, 60×60×60", lambda: green(H, energies, sources=[site]).diagonal, "Lanczos", loop, 1


def k_sum() -> Iterator[Race]:
    for points, n, count in [(250, 14, 24), (1000, 4, 50), (40, 48, 6)]:
        H, z = RANDOM.normal(size=(points, n, n, 2)) @ [1, 1j], np.linspace(-3, 3, count) + 0.1j
        H += H.conj().transpose(0, 2, 1)
        ours = lambda H=H, z=z, n=n: green(H, z, weights=np.ones(len(H)), orbitals=n).diagonal
        stacked = lambda H=H, z=z, n=n: np.linalg.inv(z[:, None, None, None] * np.eye(n) - H).sum(1)
        yield f"{points} k, {n} orbitals, {count} energies", ours, "Stacked `inv`", stacked, 1


def scalar() -> Iterator[Race]:
    H, energies = lattice(100, 100), np.linspace(-3, 3, 7) + 0.05j

    def superlu() -> Any:
        b, options = np.eye(1, 10000, 5050, dtype=complex)[0], {"SymmetricMode": True}
        matrices = (sp.csc_array(z * sp.eye_array(10000) - H) for z in energies)
        return [sla.splu(A, "MMD_AT_PLUS_A", 0.01, options=options).solve(b)[5050] for A in matrices]

    yield "7 energies, 100×100", lambda: green(H, energies, sources=[5050]).diagonal, "SuperLU", superlu, 1


def unequal_atoms() -> Iterator[Race]:
    near = abs(lattice(5, 5, 5))
    H = sp.csr_array(sp.kron(near @ near > 0, np.ones((14, 14))), dtype=float)
    H.data = RANDOM.normal(size=H.nnz) / 20
    solve = partial(green, H + H.T, [0.1j, 0.3 + 0.1j, 0.6 + 0.1j], sources=[0], method="direct")
    ours, cells = (
        lambda: solve(orbitals=[5, 3, 3, 3] * 125).diagonal,
        lambda: solve(orbitals=14).diagonal[..., :5, :5],
    )
    yield "Atoms of 5, 3, 3 and 3", ours, "The cell as one atom", cells, 1


def small_density() -> Iterator[Race]:
    H, S = (m + m.T for m in RANDOM.normal(size=(2, 486, 486)) / np.sqrt(486))
    S = np.eye(486) + 0.2 * S
    ours = lambda: bsrsolve.density_matrix(H, 0, S, **ONE_CORE).shape
    yield "Density matrix, 486 dense", ours, "`eigh` alone", lambda: la.eigh(H, S)[1].shape, 1


def large_density() -> Iterator[Race]:
    H, small = lattice(125, 160), lattice(40, 50).toarray()
    ours = lambda: bsrsolve.density_matrix(H, 0.5, **ONE_CORE).ndim
    yield (
        "Density matrix, 125×160",
        ours,
        "`eigh` of 2,000, times 1,000",
        lambda: np.linalg.eigh(small)[1].ndim,
        1000,
    )


def transmission() -> Iterator[Race]:
    def recursive(H: Any, width: int, energies: list[float]) -> Any:
        own, above, below = layers(H.astype(complex), width)
        found = []
        for energy in energies:
            unit = np.eye(width)
            corner = g = np.linalg.inv((energy + 1j) * unit - own[0])
            for layer, (h, up, down) in enumerate(zip(own[1:], above, below, strict=True), 2):
                g = np.linalg.inv((energy + 1j * (layer == len(own))) * unit - h - down @ g @ up)
                corner = g @ (down @ corner)
            found.append(4 * np.linalg.norm(corner) ** 2)
        return found

    own, hop = RANDOM.normal(size=(2, 96, 96)) / np.sqrt(96)
    half = sp.kron(sp.eye_array(40), own / 2) + sp.kron(sp.eye_array(40, k=1), np.eye(96) + hop / 4)
    dense, curve = (half + half.T).tobsr((96, 96)), list(np.linspace(-1, 1, 8))
    for name, H, width, energies in [
        ("40 dense layers of 96", dense, 96, [0.3]),
        ("the same at 8 energies", dense, 96, curve),
        ("200×60", lattice(200, 60), 60, [0.3]),
    ]:
        lead = -1j * np.eye(width)
        ours = partial(bsrsolve.transmission, H, energies, lead, lead, **ONE_CORE)
        yield f"Transmission, {name}", ours, "Recursive G", partial(recursive, H, width, energies), 1


RACES = [whole_diagonal, factorisations, many_energies, lanczos, k_sum, scalar, unequal_atoms]
RACES += [small_density, large_density, transmission]

if __name__ == "__main__":
    row = table("Job", "Seconds", "Peer", "Its seconds", "Ratio", "Difference")
    for races in [races for races in RACES if races.__name__ in sys.argv[1:] or not sys.argv[1:]]:
        for job, ours, peer, theirs, factor in races():
            (own, found), (other, expected) = best(ours, 0.3), best(theirs, 0.3)
            difference = abs(np.ravel(found) - np.ravel(expected)).max()
            row(
                job,
                own,
                peer,
                factor * other,
                factor * other / own,
                f"{difference:.0e}" if difference else "",
            )
