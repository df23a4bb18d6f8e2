"""The circulant preconditioner, and the cells that it needs."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import bsrsolve
from problems import random_array

FCC = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0.0]])


def crystal(rng, lengths, sites=1, n=2, dtype=complex, periodic=True):
    """A stencil that couples each site to other cells in a way of its own, and each block row's cell."""
    cells = np.array(list(itertools.product(*map(range, lengths))))
    offsets = [np.zeros(3, int), *np.eye(3, dtype=int), *-np.eye(3, dtype=int)]
    a = 6 * n * sites * sp.eye_array(len(cells) * sites * n)
    for number, offset in enumerate(offsets):
        ends = (cells + offset) % lengths if periodic else cells + offset
        inside = np.flatnonzero(((ends >= 0) & (ends < lengths)).all(axis=1))
        columns = np.ravel_multi_index(ends[inside].T, lengths)
        shift = sp.csr_array((np.ones(len(inside)), (inside, columns)), shape=(len(cells),) * 2)
        coupled = np.repeat([number == 0 or (number + site) % sites == 0 for site in range(sites)], n)
        a = a + sp.kron(shift, sp.csr_array(random_array(rng, (sites * n,) * 2, dtype) * coupled[:, None]))
    a = sp.csr_array(a)
    a.eliminate_zeros()
    return sp.bsr_array(a, blocksize=(n, n), dtype=dtype), np.repeat(cells, sites, axis=0)


def among(a, atoms):
    n = a.blocksize[0]
    rows = (atoms[:, None] * n + np.arange(n)).ravel()
    return sp.bsr_array(a.tocsr()[rows][:, rows], blocksize=(n, n))


@pytest.mark.parametrize(
    ("lengths", "sites", "n", "dtype"),
    [((3, 5, 4), 1, 3, complex), ((40, 1, 3), 2, 1, float), ((1, 1, 7), 3, 2, np.complex64)],
)
def test_conformance_it_is_the_inverse_of_a_periodic_crystal(rng, device, lengths, sites, n, dtype):
    a, cells = crystal(rng, lengths, sites, n, dtype)
    if sites > 1 and min(lengths[0], lengths[2]) > 1:
        order = rng.permutation(len(cells))
        a, cells = among(a, order), cells[order]
    inverse = bsrsolve.Preconditioner(a, bsrsolve.Circulant(cells - 7, damping=0), device=device)
    x, tolerance = random_array(rng, (a.shape[0], 3), dtype), 300 * np.finfo(dtype).eps
    assert_allclose(inverse @ (a @ x), x, atol=tolerance)
    assert_allclose(inverse.T @ (a.T @ x), x, atol=tolerance)


@pytest.mark.parametrize("lengths", [(6, 36, 38), (37, 4, 1)])
def test_long_axes_take_several_stages_or_a_larger_box(rng, lengths):
    a, cells = crystal(rng, lengths, n=1)
    b = random_array(rng, a.shape[0])
    result = bsrsolve.solve(a, b, method="gmres", preconditioner=bsrsolve.Circulant(cells, damping=0))
    assert np.linalg.norm(a @ result.x - b) <= 1e-8 * np.linalg.norm(b)
    assert result.iterations <= (1 if lengths[0] == 6 else 12)


def test_vacancies_and_shuffled_atoms_keep_their_sites(rng):
    a, cells = crystal(rng, (6, 6, 6), sites=3)
    a = sp.bsr_array(a - 27 * sp.eye_array(a.shape[0]), blocksize=a.blocksize)
    kept = rng.permutation(len(cells))[6:]
    a, b = among(a, kept), random_array(rng, 2 * len(kept))
    circulant = bsrsolve.Circulant(cells[kept], damping=0)
    result = bsrsolve.solve(a, b, method="gmres", preconditioner=circulant, restart=100)
    assert np.linalg.norm(a @ result.x - b) <= 1e-8 * np.linalg.norm(b)
    # Six vacancies of two rows each are a change of rank twelve.
    assert result.iterations <= 13


def test_a_view_that_the_boundary_cuts_is_as_good_as_any(rng):
    a, cells = crystal(rng, (9, 9, 9))
    sources = [0, len(cells) // 2]
    pattern = bsrsolve.pattern_from_positions(cells, sources, 3.1, cell=[9, 9, 9])
    b = sp.bsr_array(sp.kron(sp.eye_array(len(cells), format="csc")[:, sources], np.eye(2)), blocksize=(2, 2))
    options = {"pattern": pattern, "method": "gmres", "preconditioner": bsrsolve.Circulant(cells)}
    residuals = bsrsolve.solve(a, b, maxiter=2, check=False, **options).residuals
    assert_allclose(residuals[:2], residuals[2:], rtol=1e-6)


def test_it_speeds_up_a_kkr_problem_and_follows_an_update():
    def problem(energy):
        return bsrsolve.gallery.kkr(sources=2, atoms=135, lmax=2, energy=energy)

    first, second = problem(0.3 + 0.2j), problem(0.62 + 0.05j)
    circulant = bsrsolve.Circulant(bsrsolve.cells_from_positions(first.positions))
    solver = bsrsolve.Solver(first.A, first.pattern, "tfqmr", circulant)
    solver.solve(first.B)
    solver.update(second.A)
    result = solver.solve(second.B)
    plain = bsrsolve.solve(second.A, second.B, second.pattern, "tfqmr")
    assert_allclose(result.x.data, plain.x.data, atol=1e-6)
    assert result.preconditioner == "circulant" and 2.5 * result.iterations < plain.iterations


@pytest.mark.parametrize(
    ("atoms", "energy", "method"), [(55, 0.62 + 0.008j, "direct"), (2000, 0.62 + 0.2j, "tfqmr")]
)
def test_auto_weighs_it_against_factoring(atoms, energy, method):
    kkr = bsrsolve.gallery.kkr(sources=1, atoms=atoms, lmax=2, energy=energy)
    circulant = bsrsolve.Circulant(bsrsolve.cells_from_positions(kkr.positions))
    result = bsrsolve.solve(kkr.A, kkr.B, kkr.pattern, preconditioner=circulant)
    assert (result.method, result.preconditioner) == (method, None if method == "direct" else "circulant")


def test_a_singular_average_still_preconditions():
    a, cells = bsrsolve.gallery.poisson((30, 30)), list(itertools.product(range(30), repeat=2))
    b = np.ones(900)
    result = bsrsolve.solve(a, b, method="gmres", preconditioner=bsrsolve.Circulant(cells))
    assert np.linalg.norm(a @ result.x - b) <= 30e-8 and result.iterations < 25


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (None, "has 0 rows"),
        (np.zeros((8, 3), int), "has 8 rows, but A has 9"),
        (np.zeros((9, 4), int), "4 columns"),
        (np.full((9, 3), 0.5), "no whole number"),
        (1000 * np.arange(27).reshape(9, 3), "not those of a lattice"),
        (np.full((9, 3), 2**40), "less than"),
    ],
)
def test_bad_cells_are_refused(cells, words):
    with pytest.raises(ValueError, match=f"cells.*{words}"):
        bsrsolve.Solver(bsrsolve.gallery.poisson((9,)), preconditioner=bsrsolve.Circulant(cells))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("basis", [[[0, 0, 0]], [[0, 0, 0], [0.25, 0.25, 0.25]]])
def test_cells_are_found_despite_vacancies_and_displacements(seed, basis):
    rng = np.random.default_rng(seed)
    true = np.repeat(list(itertools.product(range(-7, 8), repeat=3)), len(basis), axis=0)
    sites = np.tile(np.arange(len(basis)), len(true) // len(basis))
    positions = (true + np.array(basis)[sites]) @ FCC @ np.linalg.qr(rng.standard_normal((3, 3)))[0]
    kept = (np.linalg.norm(positions, axis=1) < 7) & (rng.random(len(true)) > 0.05)
    shaken = positions[kept] + rng.uniform(-0.03, 0.03, (kept.sum(), 3)) + 11.3
    cells = bsrsolve.cells_from_positions(shaken)
    for site in range(len(basis)):
        own = sites[kept] == site
        affine = np.c_[true[kept][own], np.ones(own.sum())]
        change = np.linalg.lstsq(affine, cells[own], rcond=None)[0]
        assert_allclose(affine @ change, cells[own], atol=1e-8)
        assert_allclose(abs(np.linalg.det(change[:3])), 1)


def test_a_layer_has_flat_cells_and_a_gas_has_none(rng):
    layer = np.array([[i + j / 2, 0.87 * j, 3] for i in range(9) for j in range(9)])
    cells = bsrsolve.cells_from_positions(layer)
    assert len(np.unique(cells, axis=0)) == 81 and not cells[:, 2].any()
    with pytest.raises(ValueError, match="not those of a lattice"):
        bsrsolve.cells_from_positions(rng.random((400, 3)))
    with pytest.raises(ValueError, match="lattice: must be independent"):
        bsrsolve.cells_from_positions(layer, [[1, 0, 0], [2, 0, 0]])
