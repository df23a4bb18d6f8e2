"""Each algorithm of `green` against dense inverses, the choice among them, and the errors they report."""

import logging
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from bsrsolve import AccuracyWarning, green
from hamiltonians import inverses, lattice, own_blocks, random_problem, traces

ALGORITHMS = ["columns", "selected_inversion", "lanczos", "diagonalisation", "inversion"]
KINDS = ["real", "complex", "overlap", "real overlap", "non-Hermitian"]
ENERGIES = np.array([0.3 + 0.2j, -1 + 0.5j, 2 - 0.3j])
PICKLES = Path(__file__).parents[1] / "release/b3faf68/pickles"


@pytest.fixture
def no_fallback(caplog):
    """Column solves would hide any fault of the algorithm that has left its points to them."""
    caplog.set_level(logging.INFO, "bsrsolve")
    yield
    assert not [record for record in caplog.get_records("call") if "to column solves" in record.message]


def declines(algorithm, kind):
    is_spectral = algorithm in ("lanczos", "diagonalisation")
    return (is_spectral and kind == "non-Hermitian") or (algorithm == "lanczos" and "overlap" in kind)


def compare(rng, algorithm, kind, orbitals, **options):
    H, S = random_problem(rng, sum(orbitals), kind)
    sources = rng.integers(len(orbitals), size=rng.integers(1, 7))
    given = {"orbitals": orbitals, "algorithm": algorithm, "rtol": 1e-10, **options}
    if declines(algorithm, kind):
        with pytest.raises(ValueError, match=f"algorithm: {algorithm} (needs|does not hold)"):
            green(H, ENERGIES, S, sources, **given)
        return None
    G, exact = green(H, ENERGIES, S, sources, **given), inverses(H, ENERGIES, S)
    assert_allclose(G.diagonal, own_blocks(exact, orbitals, sources), atol=1e-8)
    mulliken = traces(own_blocks(exact if S is None else S.toarray() @ exact, orbitals, sources))
    assert_allclose(G.trace, mulliken, atol=1e-8)
    assert_allclose(G.dos, -mulliken.imag / np.pi, atol=1e-8)
    assert (G.algorithm, G.truncation_error.shape, G.truncation_error.any()) == (
        algorithm,
        G.dos.shape,
        False,
    )
    n = max(orbitals)
    for result in G.results:
        assert (type(result.x), result.x.shape) == (sp.bsr_array, (n * len(orbitals), n * len(sources)))
        assert result.converged and result.status == ["converged"] * n * len(sources)
        assert result.residuals.shape == (n * len(sources),) and result.residuals.max() <= 1e-10
    return G


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_gives_the_inverse_or_declines(rng, no_fallback, algorithm, kind):
    for orbitals in [
        [1] * 30,
        [3] * 9,
        [2, 4] * 5,
        *(rng.integers(1, 6, rng.integers(2, 14)) for _ in range(4)),
    ]:
        compare(rng, algorithm, kind, orbitals)


@pytest.mark.parametrize("kind", ["real", "complex", "overlap", "non-Hermitian"])
@pytest.mark.parametrize("algorithm", ["columns", "selected_inversion", "lanczos"])
def test_conformance_of_the_algorithms_that_run_on_a_device(rng, device, no_fallback, algorithm, kind):
    G = compare(rng, algorithm, kind, [2, 1, 2, 1], device=device)
    assert G is None or G.results[0].device.startswith(device)


@pytest.mark.parametrize("algorithm", sorted(set(ALGORITHMS) - {"lanczos"}))
def test_all_blocks_can_be_kept(rng, no_fallback, algorithm):
    H, S = np.array([1, 0.03])[:, None, None] * rng.normal(size=(2, 9, 9, 2)).dot([1, 1j])
    H, S = H + H.conj().T, np.eye(9) + S + S.conj().T
    G = green(H, ENERGIES, S, [2, 0], orbitals=[2, 3, 4], diagonal_only=False, algorithm=algorithm)
    exact = inverses(H, ENERGIES, S)
    assert_allclose(G.block(1, 2), exact[:, 2:5, 5:], atol=1e-8)
    assert_allclose(G.block(2, 0), exact[:, 5:, :2], atol=1e-8)


@pytest.mark.parametrize("kind", ["complex", "overlap"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_sum_over_k_takes_patterns_that_differ(rng, no_fallback, algorithm, kind):
    if declines(algorithm, kind):
        return
    Hs, Ss = zip(*(random_problem(rng, 12, kind) for _ in range(5)), strict=True)
    # At the first k-point, all entries of H vanish.
    Hs, weights, orbitals = [sp.csr_array((12, 12)), *Hs[1:]], [0.1, 0.5, 0, -0.2, 0.6], [5, 3, 4]
    each = [inverses(H, ENERGIES, S) for H, S in zip(Hs, Ss, strict=True)]
    overlaps = [np.eye(12) if S is None else S.toarray() for S in Ss]
    expected = own_blocks(np.tensordot(weights, each, 1), orbitals, range(3))
    mulliken = own_blocks(np.einsum("k,kij,kejl->eil", weights, overlaps, each), orbitals, range(3))
    stacks = np.array([H.toarray() for H in Hs]), np.array(overlaps)
    for H, S in [(Hs, Ss), stacks]:
        G = green(
            H,
            ENERGIES,
            S if kind == "overlap" else None,
            weights=weights,
            orbitals=orbitals,
            algorithm=algorithm,
        )
        assert_allclose(G.diagonal, expected, atol=1e-7)
        assert_allclose(G.trace, traces(mulliken), atol=1e-7)


def test_a_long_sum_over_k_survives_points_that_fall_back(rng):
    H, weights = rng.normal(size=(150, 4, 4)), rng.random(150)
    H, S = H + H.transpose(0, 2, 1), np.tile(np.eye(4), (150, 1, 1))
    S[70, 0, 0] = -1
    G = green(H, ENERGIES, S, weights=weights, orbitals=4, algorithm="diagonalisation")
    assert_allclose(
        G.diagonal[:, 0],
        np.tensordot(weights, [inverses(h, ENERGIES, s) for h, s in zip(H, S, strict=True)], 1),
        atol=1e-7,
    )


def test_one_overlap_serves_all_k(rng):
    (H, S), (other, _) = random_problem(rng, 8, "overlap"), random_problem(rng, 8, "real")
    G = green([H, other], ENERGIES, S, weights=[1, 2], orbitals=8)
    assert_allclose(G.diagonal[:, 0], inverses(H, ENERGIES, S) + 2 * inverses(other, ENERGIES, S), atol=1e-8)


@pytest.mark.parametrize("algorithm", ["auto", "columns", "selected_inversion", "inversion"])
def test_a_self_energy_may_change_its_pattern(rng, no_fallback, algorithm):
    (H, S), energies, asked = random_problem(rng, 20, "overlap"), np.linspace(-2, 2, 40) + 0.1j, []

    def sigma(energy):
        asked.append(energy)
        far = int(4 * (energy.real + 2)) + 1
        return sp.coo_array(([-0.3j, 0.1 * energy], ([0, 0], [0, far])), shape=H.shape)

    G = green(H, energies, S, self_energy=sigma, orbitals=2, algorithm=algorithm)
    assert asked == list(energies)
    assert_allclose(G.diagonal, own_blocks(inverses(H, energies, S, sigma), [2] * 10, range(10)), atol=1e-7)


@pytest.mark.parametrize(("transpose", "image"), [("T", np.transpose), ("H", lambda G: G.conj().T)])
def test_the_transposed_problem_is_solved_on_request(rng, transpose, image):
    H = random_problem(rng, 7, "non-Hermitian")[0]
    G = green(H, ENERGIES, orbitals=7, transpose=transpose)
    assert_allclose(G.diagonal[:, 0], list(map(image, inverses(H, ENERGIES))), atol=1e-8)


@pytest.mark.parametrize("preconditioner", ["jacobi", "ilu", lambda r: r / 2])
def test_a_preconditioner_sees_unequal_atoms_as_blocks(rng, preconditioner):
    H, S = random_problem(rng, 12, "overlap")
    G = green(H, ENERGIES, S, orbitals=[5, 3, 4], method="gmres", preconditioner=preconditioner, rtol=1e-11)
    assert G.algorithm == "columns"
    assert_allclose(
        G.trace, traces(own_blocks(S.toarray() @ inverses(H, ENERGIES, S), [5, 3, 4], range(3))), atol=1e-8
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_bits_do_not_depend_on_the_threads(algorithm):
    H, energies = lattice(7, 9, disorder=1, flux=0.2)[0], np.linspace(-2, 2, 5) + 0.3j
    for given in [{"H": H}, {"H": [H, 2 * H, H.real], "weights": [0.2, 0.3, 0.5]}]:
        one, three = (green(energies=energies, algorithm=algorithm, threads=n, **given) for n in (1, 3))
        assert_array_equal(one.diagonal, three.diagonal)


@pytest.mark.parametrize(
    ("edges", "energies", "sources", "expected"),
    [
        ((30, 70), [0.5 + 0.01j], None, "selected_inversion"),
        ((11, 12, 13), [0.5 + 0.01j], None, "selected_inversion"),
        ((14, 15, 16), np.linspace(-5, 5, 30) + 0.2j, [7], "lanczos"),
        ((3000,), np.linspace(-2, 2, 100) + 0.05j, [7, 900], "lanczos"),
        ((9, 10), np.linspace(-4, 4, 300) + 0.001j, None, "diagonalisation"),
        ((3, 4), [1j], None, "inversion"),
        ((40, 50), [0.5 + 1e-5j, 1e-5j], [3], "columns"),
    ],
)
def test_auto_picks_what_suits_the_problem(no_fallback, edges, energies, sources, expected):
    H = lattice(*edges, disorder=0.5)[0]
    G, site = green(H, energies, sources=sources, device="cpu"), 0 if sources is None else sources[0]
    column = sla.spsolve(
        sp.csc_array(energies[0] * sp.eye_array(H.shape[0]) - H), np.eye(1, H.shape[0], site)[0]
    )
    assert G.algorithm == expected and expected.replace("_", " ") in repr(G)
    assert G.diagonal[0, 0, 0, 0] == pytest.approx(column[site], rel=1e-6)


def test_lanczos_reports_the_true_residual(no_fallback):
    """Its x is the Galerkin solution in a Krylov space, which a dense projection gives too."""
    H, energies = lattice(12, 12, disorder=2)[0].toarray(), np.array([0.5 + 2j, 1 + 1j])
    G, unit = green(H, energies, sources=[40], algorithm="lanczos", rtol=1e-3), np.eye(144)[40]
    for energy, result in zip(energies, G.results, strict=True):
        basis = unit[:, None]
        for _ in range(result.iterations - 1):
            basis = np.linalg.qr(np.c_[basis, H @ basis[:, -1]])[0]
        A = energy * np.eye(144) - H
        x = basis @ np.linalg.solve(basis.T @ A @ basis, basis.T @ unit)
        residual = np.linalg.norm(unit - A @ x)
        assert result.residuals[0] == pytest.approx(residual**2 / energy.imag / abs(x[40]), rel=1e-6)
        # This multiple of the exact column has the entry that was returned.
        exact = np.linalg.solve(A, unit)
        assert (
            np.linalg.norm(unit - A @ exact * result.x.data.item() / exact[40]) <= result.residuals[0] <= 1e-3
        )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_no_algorithm_passes_off_a_singular_energy(algorithm):
    with pytest.raises(bsrsolve.ConvergenceError, match=r"at energy 0\+0j"):
        green(lattice(5)[0], [1j, 0], algorithm=algorithm)


def test_what_an_algorithm_cannot_vouch_for_goes_to_column_solves(caplog):
    caplog.set_level(logging.INFO, "bsrsolve")
    H, S = lattice(6)[0], np.diag([1.0, 1, -1, 1, 1, 1])
    G = green(H, ENERGIES, S, orbitals=6, algorithm="diagonalisation")
    assert_allclose(G.diagonal[:, 0], inverses(H, ENERGIES, S), atol=1e-8)
    assert "left 3 points to column solves" in caplog.text


def truncated(H, energies, S, sources, pattern, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        G = green(H, energies, S, sources, pattern, **options)
    return G, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("orbitals", [[1] * 24, [2] * 12, [1, 3, 2] * 4])
@pytest.mark.parametrize(
    ("algorithm", "kind"),
    [*(("columns", kind) for kind in KINDS), ("lanczos", "real"), ("lanczos", "complex")],
)
def test_the_truncation_error_is_the_bound_from_both_residuals(rng, no_fallback, algorithm, kind, orbitals):
    (H, S), sources, energies = random_problem(rng, 24, kind), [1, 5, 6], np.array([0.3 + 9j, -1 - 8j])
    pattern = rng.random((len(orbitals), 3)) < 0.5
    pattern[sources, range(3)] = True
    G = truncated(H, energies, S, sources, pattern, orbitals=orbitals, algorithm=algorithm, rtol=1e-12)[0]
    atoms, exact = np.repeat(range(len(orbitals)), orbitals), inverses(H, energies, S)
    for energy, whole, blocks, bounds in zip(energies, exact, G.diagonal, G.truncation_error, strict=True):
        A = energy * (np.eye(24) if S is None else S.toarray()) - H.toarray()
        for view, source, block, bound in zip(pattern[atoms].T, sources, blocks, bounds, strict=True):
            g, own, n = np.linalg.inv(A[view][:, view]), atoms[view] == source, orbitals[source]
            assert_allclose(block[:n, :n], g[own][:, own], atol=1e-11)
            leaks = np.linalg.norm(A[~view][:, view] @ g[:, own]) * np.linalg.norm(g[own] @ A[view][:, ~view])
            error = np.linalg.norm(block[:n, :n] - whole[atoms == source][:, atoms == source])
            assert error <= bound + 1e-12 and leaks * np.linalg.norm(whole, 2) <= bound * (1 + 1e-6) + 1e-14
            if kind in ("real", "complex"):
                assert bound == pytest.approx(leaks / abs(energy.imag), rel=1e-6, abs=1e-14)
            assert bound <= 20 * leaks / abs(energy.imag) + 1e-14


@pytest.mark.parametrize("algorithm", ["columns", "lanczos"])
@pytest.mark.parametrize(("gap", "warns"), [(0, True), (2.5, False)])
def test_truncation_warns_in_a_metal_but_not_in_a_gap(gap, warns, algorithm):
    H, positions = lattice(13, 13, 13, gap=gap)
    pattern = bsrsolve.pattern_from_positions(positions, [1098], 5)
    G, messages = truncated(H, [0.5 + 0.05j], None, [1098], pattern, algorithm=algorithm)
    assert G.results[0].converged and (G.truncation_error.item() > abs(G.diagonal.item())) == warns
    assert ["truncation may have changed G" in message for message in messages] == [True] * warns


def test_conformance_of_lanczos_on_views(device, no_fallback):
    H, positions = lattice(9, flux=0.3, disorder=1)
    pattern = bsrsolve.pattern_from_positions(positions, [4], 2)
    G = green(H, [3j], sources=[4], pattern=pattern, algorithm="lanczos", device=device)
    assert G.diagonal.item() == pytest.approx(inverses(H[2:7, 2:7], [3j])[0, 2, 2])
    assert 0 < abs(G.diagonal.item() - inverses(H, [3j])[0, 4, 4]) <= G.truncation_error.item() < 1e-2


@pytest.mark.parametrize("edges", [(34, 3, 3), (150,), (40, 6)])
@pytest.mark.parametrize("algorithm", ["auto", "columns", "diagonalisation"])
def test_far_blocks_in_a_gap_are_right_relative_to_their_size(edges, algorithm):
    H, energy = lattice(*edges, gap=2)[0], 0.1 + 1e-6j
    far = H.shape[0] - 1
    exact = sla.splu(sp.csc_array(energy * sp.eye_array(far + 1) - H)).solve(
        np.eye(far + 1, 1, dtype=complex)
    )
    G = green(H, [energy], sources=[0], diagonal_only=False, algorithm=algorithm)
    assert abs(exact[far, 0]) < 1e-12 and G.block(far, 0).item() == pytest.approx(
        exact[far, 0], rel=1e-7, abs=0
    )


def test_far_blocks_of_a_named_method_are_flagged_unless_they_are_exact_zeros():
    H = lattice(60, gap=2)[0]
    with pytest.warns(
        AccuracyWarning, match=r"at energy 0.1\+0j: far blocks of G may be wrong: block \(\d+, 0\)"
    ):
        G = green(H, [0.1], sources=[0], diagonal_only=False, method="gmres")
    assert "far blocks" in G.results[0].warning
    apart = green(sp.block_diag([H[:3, :3]] * 2), [0.1], sources=[0], diagonal_only=False, method="gmres")
    assert apart.block(4, 0) == 0


def test_results_share_no_memory():
    first, second = green(lattice(4)[0], [1j, 2j]).results
    assert not any(
        np.shares_memory(getattr(first.x, name), getattr(second.x, name))
        for name in ["data", "indices", "indptr"]
    )


def test_the_table_and_the_plot_show_the_density_of_states():
    G = green(lattice(12)[0], np.linspace(2, -2, 30) + 0.2j, sources=[0, 5])
    table = G._repr_html_()
    assert table.count("<tr>") == 14 and f"<td>{G.dos[-1].sum():.6g}</td>" in table and G.algorithm in table
    ax = G.plot(color="k")
    assert [line.get_label() for line in ax.lines] == ["atom 0", "atom 5"]
    assert_array_equal(ax.lines[1].get_ydata(), G.dos[::-1, 1])
    assert green(lattice(12)[0], [1j, 1 + 1j]).plot(ax).lines[2].get_label() == "mean of 12 atoms"
    assert green(np.eye(2), [], sources=[])._repr_html_().count("<tr>") == 1


@pytest.mark.parametrize("name", ["green", "mpi_green", "mpi_green_idle"])
def test_a_released_pickle_has_the_new_attributes(name):
    G = pickle.loads((PICKLES / f"{name}.pickle").read_bytes())
    exact = own_blocks(inverses(bsrsolve.gallery.poisson((4,)), G.energies), [1, 2, 1], [1, 0])
    assert_allclose(G.dos, -traces(exact).imag / np.pi)
    assert_allclose(G.block(1, 1), exact[:, 0])
    assert_array_equal(G.truncation_error, np.full((2, 2), np.nan if "idle" in name else 0))
    assert G.algorithm == "columns" and G._repr_html_().count("<tr>") == 3
    assert all(result.accepted and result.warning is None for result in G.results)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"algorithm": "magic"}, ValueError, "algorithm: .* is not one of auto, columns"),
        ({"algorithm": 3}, TypeError, "algorithm: must be a name"),
        ({"algorithm": "lanczos", "diagonal_only": False}, ValueError, "only each source's own block"),
        ({"algorithm": "lanczos", "method": "gmres"}, ValueError, "takes no such method"),
        ({"algorithm": "inversion", "pattern": np.eye(4)}, ValueError, "does not truncate"),
        ({"algorithm": "diagonalisation", "self_energy": lambda _: np.eye(4)}, ValueError, "self-energy"),
        ({"self_energy": np.eye(4)}, TypeError, "self_energy: must be a function"),
        ({"self_energy": lambda _: np.eye(3)}, ValueError, r"self_energy at energy 0\+1i: has shape"),
        ({"self_energy": lambda _: np.full((4, 4), np.nan)}, ValueError, "self_energy at .* has a NaN"),
        ({"self_energy": lambda _: 1 / 0}, ZeroDivisionError, "division"),
        ({"H": np.ones((2, 4, 4))}, ValueError, "needs weights"),
        ({"H": [sp.eye_array(4)] * 2}, TypeError, "needs weights"),
        ({"H": sp.eye_array(4), "weights": [1]}, TypeError, "list of matrices"),
        ({"H": np.ones((2, 4, 4)), "weights": [1]}, ValueError, "weights: has 1 entries"),
        ({"H": np.ones((0, 4, 4)), "weights": []}, ValueError, "no k-point"),
        ({"H": np.ones((1, 4, 4)), "weights": [np.nan]}, ValueError, "weights: entry 0"),
        ({"H": np.ones((1, 4, 4)), "weights": [1j]}, TypeError, "weights: must be real"),
        (
            {"H": [sp.eye_array(4), sp.eye_array(3)], "weights": [1, 1]},
            ValueError,
            "H at k-point 1: has shape",
        ),
        (
            {"H": np.ones((3, 4, 4)), "S": np.ones((2, 4, 4)), "weights": [1] * 3},
            ValueError,
            "S: is given at 2",
        ),
        ({"k": [0, 0, 0]}, TypeError, "k: needs an H with a method Hk"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        green(**{"H": np.eye(4), "energies": [1j], **arguments})
