"""Model Hamiltonians, and their Green functions by dense inverses."""

import numpy as np
import scipy.sparse as sp

from problems import dense


def lattice(*edges, disorder=0.0, gap=0.0, flux=0.0):
    """An open lattice with hopping −1, whose last edge runs fastest, and the positions of its sites."""
    positions = np.indices(edges).reshape(len(edges), -1).T
    H = sp.csr_array((1, 1))
    for edge in edges[::-1]:
        H = sp.kronsum(H, -sp.eye_array(edge, k=1))
    H = sp.coo_array(H)
    if flux:
        H = H.astype(complex)
        H.data *= np.exp(1j * flux * positions[H.row, 0] * (H.col - H.row == 1))
    levels = gap * (-1.0) ** positions.sum(axis=1)
    levels += np.random.default_rng(0).uniform(-disorder, disorder, len(positions))
    return sp.csr_array(H + H.conj().T + sp.diags_array(levels)), positions


def random_problem(rng, order, kind):
    """H and S of a kind: "real", "complex", "overlap", "real overlap" or "non-Hermitian"."""

    def half():
        values = rng.normal(size=(order, order, 2)) @ [1, 0 if "real" in kind else 1j]
        return (values.real if "real" in kind else values) * (rng.random((order, order)) < 2 / order)

    h, s = half(), half()
    H = h + (0.3 * half() if kind == "non-Hermitian" else h.conj().T) + np.diag(rng.normal(size=order))
    S = np.eye(order) + (s + s.conj().T) * 0.8 / max(np.linalg.norm(s + s.conj().T, 2), 1)
    return sp.csr_array(H), sp.csr_array(S) if "overlap" in kind else None


def inverses(H, energies, S=None, self_energy=None):
    H, S = dense(H), np.eye(H.shape[0]) if S is None else dense(S)
    return np.array(
        [np.linalg.inv(z * S - H - (dense(self_energy(z)) if self_energy else 0)) for z in energies]
    )


def own_blocks(G, orbitals, sources):
    """Of matrices at each energy, as `Green.diagonal` has them."""
    ends, n = np.cumsum(orbitals), max(orbitals)
    blocks = np.zeros((len(G), len(sources), n, n), complex)
    for column, atom in enumerate(sources):
        own = slice(ends[atom] - orbitals[atom], ends[atom])
        blocks[:, column, : orbitals[atom], : orbitals[atom]] = G[:, own, own]
    return blocks


def traces(blocks):
    return np.trace(blocks, axis1=2, axis2=3)
