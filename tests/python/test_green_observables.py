"""Contours, density matrices, Fermi levels, leads and transmission, against eigenpairs and closed forms."""

import logging

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import bsrsolve
from bsrsolve import contour, density_matrix, fermi_level, lead_self_energy, transmission
from hamiltonians import inverses, lattice, random_problem
from problems import dense


def occupied(levels, fermi, temperature):
    if temperature:
        return expit((fermi - levels) / temperature)
    return np.where(abs(levels - fermi) < 1e-11, 0.5, levels < fermi)


def exact_density(H, fermi, S=None, temperature=0):
    levels, states = la.eigh(dense(H), None if S is None else dense(S))
    return states * occupied(levels, fermi, temperature) @ states.conj().T


def counted(quadrature, levels):
    energies, weights = quadrature
    assert (energies.imag > 0).all()
    return -(weights / (energies - levels[:, None])).sum(axis=1).imag / np.pi


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("gap", [None, 1e-4, 0.3])
def test_an_arc_counts_the_levels_under_it(gap, rtol):
    distances = np.geomspace(gap or 1e-7, 9.8, 300)
    levels = np.r_[-distances, distances, np.geomspace(10, 1e6, 50), -10.2 - distances]
    expected = (levels < 0) & (levels > -10)
    assert_allclose(counted(contour(-10, 0, gap=gap, rtol=rtol), levels), expected, atol=rtol)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("temperature", [1e-3, 0.025, 1, 300])
def test_poles_give_the_fermi_function(temperature, rtol):
    levels = np.r_[np.linspace(-12, 7, 500), 1 + np.linspace(-6, 6, 50) * min(temperature, 1)]
    found = counted(contour(-12, 1, temperature, highest=7, rtol=rtol), levels)
    assert_allclose(found, occupied(levels, 1, temperature), atol=rtol)


@pytest.mark.parametrize("temperature", [0, 0.05])
@pytest.mark.parametrize("kind", ["real", "complex", "overlap", "real overlap"])
@pytest.mark.parametrize("algorithm", ["diagonalisation", "selected_inversion", "inversion", "columns"])
def test_the_density_matrix_is_that_of_the_eigenpairs(rng, algorithm, kind, temperature):
    H, S = random_problem(rng, 25, kind)
    rho = density_matrix(H, 0.2, S, temperature, algorithm=algorithm)
    stored = (abs(H) + (sp.eye_array(25) if S is None else abs(S))).toarray() > 0
    assert (type(rho), rho.dtype, rho.nnz) == (sp.csr_array, H.dtype, stored.sum())
    assert_allclose(rho.toarray(), exact_density(H, 0.2, S, temperature) * stored, atol=1e-7)


def test_conformance_of_the_density_matrix(rng, device):
    H, S = random_problem(rng, 5, "overlap")
    rho = density_matrix(H, 0.2, S, 1, algorithm="selected_inversion", device=device, rtol=1e-6).toarray()
    assert_allclose(rho, exact_density(H, 0.2, S, 1) * (rho != 0), atol=1e-5)


@pytest.mark.parametrize("algorithm", ["diagonalisation", "selected_inversion"])
@pytest.mark.parametrize("fermi", [-50, 0, 50])
def test_levels_at_the_fermi_level_are_half_full_and_far_ones_whole(algorithm, fermi):
    H = lattice(5, 5)[0]
    rho = density_matrix(H, fermi, algorithm=algorithm)
    assert_allclose(rho.diagonal(), (1 + np.sign(fermi)) / 2, atol=1e-6)


@pytest.mark.parametrize(("edges", "fermi"), [((23, 23), 0), ((23, 17), 1), ((7, 7, 7), 0)])
def test_levels_of_parts_of_a_clean_lattice_do_not_stop_selected_inversion(caplog, edges, fermi):
    caplog.set_level(logging.INFO, "bsrsolve")
    H = lattice(*edges)[0]
    rho = density_matrix(H, fermi, algorithm="selected_inversion").toarray()
    assert_allclose(rho, exact_density(H, fermi) * (rho != 0), atol=1e-6)
    assert "column solves" not in caplog.text


def test_a_nearly_singular_overlap_keeps_its_far_levels(rng):
    hopping = lattice(60)[0]
    H, S = hopping + sp.diags_array(rng.normal(size=60)), sp.eye_array(60) - 0.5 * hopping
    rho = density_matrix(H, 0.1, S, algorithm="selected_inversion").toarray()
    assert_allclose(rho, exact_density(H, 0.1, S) * (rho != 0), atol=1e-5)


def test_a_large_metal_goes_along_a_contour(caplog):
    caplog.set_level(logging.INFO, "bsrsolve")
    waves = [
        np.sqrt(2 / (n + 1)) * np.sin(np.pi * np.outer(*[np.arange(1, n + 1)] * 2) / (n + 1))
        for n in (50, 61)
    ]
    bands = [-2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1)) for n in (50, 61)]
    expected = waves[0] ** 2 @ (bands[0][:, None] + bands[1] < 0.3) @ waves[1].T ** 2
    assert_allclose(density_matrix(lattice(50, 61)[0], 0.3).diagonal(), expected.ravel(), atol=1e-7)
    assert "by selected_inversion" in caplog.text and "column solves" not in caplog.text


@pytest.mark.parametrize("temperature", [0, 0.1])
@pytest.mark.parametrize("algorithm", ["auto", "selected_inversion"])
def test_the_fermi_level_holds_the_charge_of_all_k(rng, algorithm, temperature):
    Hs, Ss = zip(*(random_problem(rng, 10, "overlap") for _ in range(2)), strict=True)
    given = {"S": Ss, "temperature": temperature, "weights": [0.25, 0.75], "algorithm": algorithm}
    levels = np.array([la.eigvalsh(H.toarray(), S.toarray()) for H, S in zip(Hs, Ss, strict=True)])
    charge = occupied(levels, 0.1, temperature).sum(axis=1) @ given["weights"]
    fermi = fermi_level(Hs, charge, **given)
    assert occupied(levels, fermi, temperature).sum(axis=1) @ given["weights"] == pytest.approx(
        charge, abs=1e-6
    )
    rho = density_matrix(Hs, fermi, **given).toarray()
    each = [exact_density(H, fermi, S, temperature) for H, S in zip(Hs, Ss, strict=True)]
    assert_allclose(rho, np.tensordot(given["weights"], each, 1) * (rho != 0), atol=1e-7)


@pytest.mark.parametrize("algorithm", ["diagonalisation", "inversion"])
def test_a_charge_that_fills_a_level_in_part_gives_that_level(algorithm):
    assert fermi_level(np.diag([1.0, 2, 4]), 1.3, algorithm=algorithm) == pytest.approx(2, abs=1e-6)


def test_the_charge_along_a_contour_includes_the_overlap():
    hopping = lattice(40)[0]
    H, S = lattice(40, gap=1)[0], sp.eye_array(40) - 0.3 * hopping
    levels = la.eigvalsh(H.toarray(), S.toarray())
    energies, weights = contour(levels[0] - 1, levels[19:21].mean())
    assert -(weights @ bsrsolve.green(H, energies, S).trace).imag.sum() / np.pi == pytest.approx(20, abs=1e-6)


def chain_self_energy(energies):
    z = np.asarray(energies) + 1e-300j
    return (z - np.sqrt(z - 2) * np.sqrt(z + 2)) / 2


def test_a_lead_is_right_where_decimation_cancels():
    """The levels of 1, 3 and 7 layers are the poles of the steps of decimation."""
    energies = np.r_[0, 1e-9, np.sqrt(2), 2 * np.cos(np.pi / 8), 1, -1.999, 2.001, 30, 0.3 + 0.5j]
    assert_allclose(lead_self_energy([[0]], [[-1]], energies).ravel(), chain_self_energy(energies), atol=1e-7)
    assert_allclose(lead_self_energy([[0]], [[1]], [2, -2]).ravel(), [1, -1], atol=1e-4)
    assert_allclose(
        lead_self_energy([[0]], [[1]], [0.3 - 0.5j]).ravel(), chain_self_energy([0.3 + 0.5j]).conj()
    )
    assert_allclose(lead_self_energy([[0]], [[1]], [0.3], eta=0.5).ravel(), chain_self_energy([0.3 + 0.5j]))


def test_a_lead_is_the_limit_of_a_long_wire(rng):
    H00, H01, S01 = rng.normal(size=(3, 3, 3, 2)) @ [1, 1j] * np.array([1, 0.5, 0.03])[:, None, None]
    H00, S00, H01[0] = H00 + H00.conj().T, np.diag([1, 1.2, 0.9]), 0
    layers, energies = np.eye(80), [0.2 + 0.5j, -1 + 0.4j]
    H, S = (
        np.kron(layers, own) + np.kron(np.eye(80, k=1), on) + np.kron(np.eye(80, k=-1), on.conj().T)
        for own, on in [(H00, H01), (S00, S01)]
    )
    expected = [
        z * S00 - H00 - np.linalg.inv(G[:3, :3])
        for z, G in zip(energies, inverses(H, energies, S), strict=True)
    ]
    assert_allclose(lead_self_energy(H00, H01, energies, S00, S01), expected, atol=1e-8)


@pytest.mark.parametrize(("length", "width"), [(4, 5), (20, 7)])
def test_a_clean_strip_transmits_each_open_channel(length, width):
    layer, energies = lattice(width)[0], np.r_[np.linspace(-4.3, 4.3, 18), 0]
    sigma = lead_self_energy(layer, -np.eye(width), energies)
    channels = (abs(energies[:, None] - la.eigvalsh(layer.toarray())) < 2).sum(axis=1)
    assert_allclose(transmission(lattice(length, width)[0], energies, sigma, sigma), channels, atol=1e-6)


@pytest.mark.parametrize(("order", "band"), [(7, 7), (90, 90), (90, 5), (120, 30)])
def test_transmission_is_the_trace_of_dense_matrices(rng, caplog, order, band):
    caplog.set_level(logging.INFO, "bsrsolve")
    (H, S), energies = random_problem(rng, order, "overlap"), [0.1, 0.4, 0.2 + 0.1j]
    near = abs(np.subtract.outer(*[np.arange(order)] * 2)) <= band
    H, S = H * near + lattice(order)[0] + near * (band == 30) * rng.normal(size=near.shape), S * near
    left, right = (
        rng.normal(size=(n, n)) - 1j * np.cov(rng.normal(size=(n, 9, 2)) @ [1, 1j]) for n in (2, 5)
    )

    def whole(energy):
        return la.block_diag(left * energy, np.zeros((order - 7,) * 2), right)

    expected = []
    for energy, G in zip(energies, inverses(H, energies, S, whole), strict=True):
        gamma, corner = 1j * (whole(energy) - whole(energy).conj().T), G[:2, -5:]
        expected.append(np.trace(gamma[:2, :2] @ corner @ gamma[-5:, -5:] @ corner.conj().T).real)
    assert_allclose(transmission(H, energies, lambda energy: left * energy, right, S), expected, rtol=1e-7)
    assert ("G by columns" in caplog.text) == (band == 90)


def test_transmission_survives_a_singular_layer(caplog):
    """The first site has a level at the energy, and a lead that does not absorb there."""
    caplog.set_level(logging.INFO, "bsrsolve")
    assert transmission(lattice(4)[0], [0], [[0]], [[-1j]]) == 0 and "column solves" in caplog.text


def test_conformance_of_tunnelling(device):
    """Through n sites of a barrier, the corner of G is one over a determinant."""
    H, sigma = lattice(70)[0] + 3 * sp.eye_array(70), chain_self_energy([0.5])
    A = 0.5 * np.eye(70) - H.toarray() - np.diag(np.r_[sigma, np.zeros(68), sigma])
    expected = (2 * sigma.imag / abs(np.linalg.det(A))) ** 2
    assert_allclose(transmission(H, [0.5], [sigma], [sigma], device=device), expected, rtol=1e-9)


def test_the_bits_do_not_depend_on_the_threads():
    H, energies = lattice(9, 9, disorder=1)[0], np.linspace(-1, 1, 20)
    sigma = lead_self_energy(H[:9, :9], -np.eye(9), energies, threads=1)
    assert_array_equal(sigma, lead_self_energy(H[:9, :9], -np.eye(9), energies, threads=3))
    assert_array_equal(*(transmission(H, energies, sigma, sigma, threads=n) for n in (1, 3)))
    assert_array_equal(
        *(density_matrix(H, 0, algorithm="selected_inversion", threads=n).data for n in (1, 3))
    )


ONE, SKEW = np.eye(1), np.eye(3, k=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: contour(1, 0), "lowest: is 1, but must lie below"),
        (lambda: contour(-1, 0, 0.1), "highest: is needed"),
        (lambda: contour(-1, 0, -1), "temperature: is -1"),
        (lambda: contour(-1, 0, 1e-12, highest=1), "temperature: .* poles: use zero"),
        (lambda: contour(-1, np.nan), "fermi: is not finite"),
        (lambda: contour(-1, 0, gap=0), "gap: must be positive"),
        (lambda: contour(-1, 0, rtol=0), "rtol: is 0"),
        (lambda: density_matrix(SKEW, 0), "H: must be Hermitian"),
        (lambda: density_matrix(np.eye(3), 0, np.eye(3) + SKEW), "S: must be Hermitian"),
        (lambda: density_matrix(np.eye(2), 0, np.diag([1, -1])), "S: is not positive definite"),
        (lambda: density_matrix(np.eye(2), 0, [[1, 2], [2, 1]], algorithm="columns"), "S: is not positive"),
        (lambda: density_matrix(ONE, np.inf), "fermi: is not finite"),
        (lambda: fermi_level(np.eye(3), 3), "charge: is 3, but must lie between 0 and the 3"),
        (lambda: fermi_level([ONE, ONE], 0.5, weights=[2, -1]), "weights: must not be negative"),
        (lambda: lead_self_energy(ONE, np.eye(2), [0]), "H01: must be 1×1"),
        (lambda: lead_self_energy(ONE, [[np.nan]], [0]), "H01: has a NaN"),
        (lambda: lead_self_energy(ONE, ONE, [0], eta=0), "eta: must be positive"),
        (lambda: transmission(ONE, [0], np.eye(2), ONE), "left: acts on 2 orbitals, but the device has 1"),
        (lambda: transmission(ONE, [0, 1, 2], ONE, [ONE, ONE]), "right: must be one matrix, or one for each"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
