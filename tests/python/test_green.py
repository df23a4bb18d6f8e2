"""`pattern_from_positions` and `green`, against brute force and dense inverses."""

import itertools
import pickle
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from problems import random_array, solve_views

ENERGIES = [0.3 + 1j, -0.2 + 0.5j, 0.1j]


@pytest.mark.parametrize("seed", range(24))
def test_patterns_match_a_search_of_all_images(seed):
    rng = np.random.default_rng(seed)
    dimensions = 1 + seed % 3
    vectors = (np.eye(dimensions) + rng.uniform(-0.3, 0.3, (dimensions,) * 2))[: seed // 3 % (dimensions + 1)]
    positions, sources = rng.uniform(-1, 1, (40, dimensions)), rng.integers(40, size=5)
    shifts = np.array([np.array(s) @ vectors for s in itertools.product(range(-6, 7), repeat=len(vectors))])
    distances = np.linalg.norm(positions[:, None, None] - positions[sources, None] - shifts, axis=3).min(
        axis=2
    )
    for radius in [0, rng.uniform(0, 0.5), rng.uniform(0.5, 2), np.inf]:
        pattern = bsrsolve.pattern_from_positions(
            positions, sources, radius, vectors if len(vectors) else None
        )
        assert (type(pattern), pattern.dtype) == (sp.csr_array, bool)
        assert_array_equal(pattern.toarray(), distances <= radius)


def test_a_shell_at_the_radius_is_taken_whole():
    positions = 0.1 * np.indices((6, 6, 6)).reshape(3, -1).T
    for cell, neighbours in [([0.6, 0.6, 0.6], {7}), (np.diag([0.6, 0.6, 0]), {6, 7})]:
        assert set(bsrsolve.pattern_from_positions(positions, None, 0.1, cell).sum(axis=0)) == neighbours


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"positions": [0.0, 1.0]}, ValueError, "positions: must have shape"),
        ({"positions": [[0.0, 0], [np.nan, 0]]}, ValueError, r"positions: entry \[1, 0\]"),
        ({"sources": [2]}, ValueError, "sources: index 2"),
        ({"sources": [0.5]}, TypeError, "sources"),
        ({"radius": np.nan}, ValueError, "radius"),
        ({"cell": [1.0]}, ValueError, "cell: must be 2 edges"),
        ({"cell": [[1, 1], [2, 2]]}, ValueError, "not linearly independent"),
    ],
)
def test_bad_geometry_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        bsrsolve.pattern_from_positions(**{"positions": np.eye(2), "sources": [0], "radius": 1, **arguments})


def hermitian(rng, size, density):
    half = random_array(rng, (size, size), complex) * (rng.random((size, size)) < density)
    return half + half.conj().T


@pytest.mark.parametrize("orbitals", [[3] * 5, [1, 4, 2, 4, 3]])
@pytest.mark.parametrize("with_overlap", [False, True])
@pytest.mark.parametrize("method", ["auto", "gmres"])
def test_without_a_pattern_green_is_the_inverse(rng, orbitals, with_overlap, method):
    size, ends, sources = sum(orbitals), np.cumsum(orbitals), [4, 0, 2]
    h, s = hermitian(rng, size, 0.1), np.eye(size) + with_overlap * 0.05 * hermitian(rng, size, 0.1)
    exact = np.array([np.linalg.inv(energy * s - h) for energy in ENERGIES])
    arguments = (sp.csr_array(h), ENERGIES, s if with_overlap else None, sources)
    whole = bsrsolve.green(*arguments, orbitals=orbitals, diagonal_only=False, method=method, rtol=1e-12)
    own = bsrsolve.green(*arguments, orbitals=orbitals, method=method, rtol=1e-12)
    span = [slice(end - count, end) for end, count in zip(ends, orbitals, strict=True)]
    for column, source in enumerate(sources):
        padded = np.pad(
            exact[:, span[source], span[source]], [(0, 0), *[(0, max(orbitals) - orbitals[source])] * 2]
        )
        assert_allclose(own.diagonal[:, column], padded, atol=1e-9)
        for atom in range(5):
            assert_allclose(whole.block(atom, source), exact[:, span[atom], span[source]], atol=1e-9)
    for atom, source in [(1, 0), (1, 1), (-1, 0)]:
        with pytest.raises(KeyError):
            own.block(atom, source)


def test_conformance_of_green_on_a_pattern(rng, device):
    h, sources = sp.bsr_array(hermitian(rng, 16, 0.2), blocksize=(2, 2)), [5, 1]
    pattern = bsrsolve.pattern_from_positions(np.arange(8)[:, None], sources, 2)
    with pytest.warns(bsrsolve.AccuracyWarning, match="truncation"):
        g = bsrsolve.green(h, ENERGIES[:2], sources=sources, pattern=pattern, rtol=1e-11, device=device)
    units = np.eye(16)[:, [10, 11, 2, 3]]
    for energy, blocks in zip(ENERGIES, g.diagonal, strict=False):
        x = solve_views(energy * np.eye(16) - h, units, pattern)
        assert_allclose(blocks, [x[10:12, :2], x[2:4, 2:]], atol=1e-9)


def test_green_shows_a_bar_on_request(capfd):
    assert bsrsolve.green(np.eye(2, dtype=np.float32), ENERGIES).diagonal.dtype == np.complex64
    assert capfd.readouterr().err == ""
    bsrsolve.green(np.eye(2), ENERGIES, progress=True)
    assert "3/3" in capfd.readouterr().err


def test_green_takes_the_options_of_a_solver(rng):
    h, seen = hermitian(rng, 8, 0.3).astype(np.complex64), []
    exact = [np.linalg.inv(energy * np.eye(8) - h.astype(complex)) for energy in ENERGIES]

    def precondition(r):
        seen.append(threading.get_ident())
        return r / 2

    options = {"method": "gmres", "restart": 8, "rtol": 1e-12, "dtype": complex, "warm_start": True}
    g = bsrsolve.green(
        h, ENERGIES, orbitals=2, diagonal_only=False, preconditioner=precondition, block_size=2, **options
    )
    assert (g.diagonal.dtype, g.sources.dtype, set(seen)) == (np.complex64, np.int64, {threading.get_ident()})
    assert_allclose([result.x.toarray() for result in g.results], exact, atol=1e-10)
    assert_array_equal(pickle.loads(pickle.dumps(g)).block(1, 2), g.block(1, 2))


def test_a_callback_follows_and_stops_green(rng):
    h = hermitian(rng, 20, 0.3)
    options = {"sources": [0], "method": "gmres", "callback": lambda at: at.iteration == 2}
    g = bsrsolve.green(h, ENERGIES, check=False, **options)
    assert [(result.status, result.iterations) for result in g.results] == [(["interrupted"], 2)] * 3
    with pytest.raises(bsrsolve.ConvergenceError, match=r"at energy 0.3\+1j: .*interrupted"):
        bsrsolve.green(h, ENERGIES, **options)
    with pytest.raises(ZeroDivisionError):
        bsrsolve.green(h, ENERGIES, method="gmres", callback=lambda _: 1 / 0)


def test_no_energies_or_sources_give_empty_arrays():
    assert bsrsolve.green(np.eye(2), []).diagonal.shape == (0, 2, 1, 1)
    assert bsrsolve.green(np.eye(2), 1j, sources=[]).diagonal.shape == (1, 0, 1, 1)
    assert bsrsolve.green(np.eye(0), 1j).diagonal.shape == (1, 0, 1, 1)
    assert bsrsolve.pattern_from_positions(np.ones((0, 3)), None, 1).shape == (0, 0)
    assert bsrsolve.pattern_from_positions(np.ones((2, 3)), [], 1).shape == (2, 0)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"H": np.diag([1, 1, np.nan, 1])}, ValueError, "H: has a NaN.* atoms 2 and 2"),
        ({"S": np.eye(3)}, ValueError, "S: has shape"),
        ({"energies": [1j, np.inf]}, ValueError, "energies: entry 1"),
        ({"energies": [1j, 1]}, bsrsolve.ConvergenceError, r"at energy 1\+0j: .*did not converge"),
        ({"sources": [4]}, ValueError, "sources: index 4"),
        ({"orbitals": 3}, ValueError, "orbitals: do not add up"),
        ({"orbitals": -1}, ValueError, "orbitals: every atom"),
        ({"block_size": 2}, ValueError, "block_size: must be 1"),
        ({"typo": 2}, TypeError, "typo"),
        ({"orbitals": [4, 0]}, ValueError, "orbitals: every atom"),
        ({"pattern": np.ones((4, 2))}, ValueError, "4 atoms and 4 sources"),
        ({"pattern": np.eye(4)[::-1]}, ValueError, "block column 0 lacks its source"),
    ],
)
def test_bad_arguments_of_green_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        bsrsolve.green(**{"H": np.eye(4), "energies": [1j], **arguments})
