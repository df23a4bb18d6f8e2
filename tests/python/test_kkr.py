"""The screened-KKR problem, judged by its reference implementation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from problems import residual


@pytest.mark.parametrize("spin", [False, True])
@pytest.mark.parametrize("energy", ["EASY_ENERGY", "HARD_ENERGY"])
def test_solves_agree_with_a_dense_solve_of_each_view(screened_kkr, spin, energy):
    problem = screened_kkr.build(sources=2, atoms=19, lmax=2, spin=spin, energy=getattr(screened_kkr, energy))
    for method in ["tfqmr", "direct", "auto"]:
        for rtol in [1e-6, 1e-9]:
            result = bsrsolve.solve(problem.a, problem.b, pattern=problem.x_pattern, method=method, rtol=rtol)
            assert screened_kkr.worst_residual(problem, result.x) <= rtol
    for source, columns in enumerate(np.hsplit(result.x.toarray(), 2)):
        a, b, rows = screened_kkr.view(problem, source)
        assert_allclose(columns[rows], np.linalg.solve(a.toarray(), b), atol=1e-6)


def test_the_gallery_has_the_geometry_of_the_reference(screened_kkr):
    ours, reference = bsrsolve.gallery.kkr(3, 19, 1), screened_kkr.build(3, 19, 1)
    assert (bsrsolve.gallery.HARD_ENERGY, bsrsolve.gallery.EASY_ENERGY) == (
        screened_kkr.HARD_ENERGY,
        screened_kkr.EASY_ENERGY,
    )
    assert_allclose(ours.positions, reference.positions)
    assert_array_equal(ours.pattern.toarray(), reference.x_pattern.toarray())
    assert_array_equal(ours.B.toarray(), reference.b.toarray())
    # Without d states the two species, which each draws at random, do not differ.
    assert_allclose(ours.A.toarray(), reference.a.toarray(), atol=1e-10)


def test_the_gallery_needs_no_files():
    problem = bsrsolve.gallery.kkr(sources=2, atoms=13, lmax=2, spin=True, seed=1)
    x = bsrsolve.solve(problem.A, problem.B, pattern=problem.pattern).x
    assert x.blocksize == (18, 18)
    assert residual(problem.A, x, problem.B, problem.pattern) <= 1e-8


@pytest.mark.parametrize("name", ["sources", "atoms", "lmax", "seed"])
def test_the_gallery_names_a_bad_parameter(name):
    with pytest.raises(ValueError, match=name):
        bsrsolve.gallery.kkr(**{name: -1})


@pytest.mark.parametrize("name", ["feco16_hard", "zno8_hard", "feco169_easy", "feco169_hard", "cu249_hard"])
def test_the_matrices_of_kkrnano_are_solved_by_default(screened_kkr, kkrnano, name):
    problem = kkrnano.load(name)
    result = bsrsolve.solve(problem.a, problem.b, pattern=problem.x_pattern)
    assert screened_kkr.worst_residual(problem, result.x) <= 1e-8


@pytest.mark.parametrize("name", ["feco16_hard", "zno8_hard"])
def test_a_small_whole_cell_is_as_exact_as_lapack(kkrnano, name):
    problem = kkrnano.load(name)
    x = bsrsolve.solve(problem.a, problem.b, pattern=problem.x_pattern, rtol=1e-6).x.toarray()
    expected = np.linalg.solve(problem.a.toarray(), problem.b.toarray())
    assert np.linalg.norm(x - expected) <= 1e-10 * np.linalg.norm(expected)


def test_the_symmetry_of_kkrnano_is_found(kkrnano):
    problem = kkrnano.load("feco169_hard")
    skewed = problem.a.copy()
    skewed.data *= np.exp(0.01j * np.sin(np.arange(len(skewed.data))))[:, None, None]
    own, general = (
        bsrsolve.Solver(a, problem.x_pattern, device="cpu").estimate() for a in (problem.a, skewed)
    )
    assert own.flops < 0.65 * general.flops


def test_a_dump_of_kkrnano_is_read_and_solved(shared):
    problem = bsrsolve.read_problem(shared / "data" / "kkrnano" / "tfqmr_problem.24-rank.0")
    x = bsrsolve.solve(problem.A, problem.B, pattern=problem.pattern, rtol=problem.rtol).x.toarray()
    assert np.linalg.norm(problem.A @ x - problem.B.toarray()) <= 4 * problem.rtol * abs(problem.B).max()


@pytest.mark.parametrize("cluster", [13, 19, 43, 55])
def test_the_reference_cluster_sets_the_length_of_the_rows(cluster):
    a = bsrsolve.gallery.kkr(sources=1, atoms=79, lmax=1, cluster=cluster).A
    assert np.diff(a.indptr).max() == cluster
    with pytest.raises(ValueError, match="cluster: is"):
        bsrsolve.gallery.kkr(cluster=cluster + 1)
