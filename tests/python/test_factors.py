"""The direct method and what follows from its factors, beside NumPy, on seeded matrices of every kind."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import bsrsolve
from bsrsolve.gallery import poisson
from problems import dominant, random_array, residual, scalar_mask, truncated


def on_grid(rng, dtype, grid=(7, 6, 8)):
    a = sp.csr_array(poisson(grid))
    return sp.csr_array((random_array(rng, a.nnz, dtype), a.indices, a.indptr))


def shifted(a, shift):
    return a + shift * sp.eye_array(a.shape[0])


def symmetric(a):
    return a + a.T


def hermitian(a):
    return a + a.T.conj()


def saddle_point(rng):
    b = sp.random_array((40, 144), density=0.03, rng=rng) + sp.eye_array(40, 144)
    return sp.block_array([[poisson((12, 12)), b.T], [b, None]])


def arrow(rng):
    edge = sp.csr_array(rng.uniform(1, 2, (1, 299)))
    return sp.block_array([[None, edge], [edge.T, sp.diags_array(rng.uniform(1, 2, 299))]])


KINDS = {
    "definite": lambda rng: poisson((7, 6, 8)),
    "indefinite": lambda rng: symmetric(on_grid(rng, float)),
    "complex symmetric": lambda rng: shifted(symmetric(on_grid(rng, complex)), 3j),
    "hermitian": lambda rng: hermitian(on_grid(rng, complex)),
    "general": lambda rng: shifted(on_grid(rng, float), 5),
    "weak diagonal": lambda rng: on_grid(rng, complex, (15, 16)),
    "one-sided": lambda rng: dominant(rng, 300).tocsr(),
    "shuffled rows": lambda rng: dominant(rng, 200, dtype=complex).tocsr()[rng.permutation(200)],
    "saddle point": saddle_point,
    "arrow": arrow,
    "blocks": lambda rng: dominant(rng, 40, 7, complex),
    "wide blocks": lambda rng: dominant(rng, 3, 140),
    "scalars in blocks": lambda rng: sp.csr_array(poisson((16, 16))).tobsr((4, 4)),
    "dense": lambda rng: sp.csr_array(random_array(rng, (210, 210), complex)),
    "pieces": lambda rng: sp.block_diag([poisson((9, 9)), -sp.eye_array(5), dominant(rng, 30)]),
    "one": lambda rng: sp.csr_array([[-3.0]]),
}
every_kind = pytest.mark.parametrize("kind", KINDS)
TRANSPOSES = {"N": lambda a: a, "T": lambda a: a.T, "H": lambda a: a.T.conj()}


@every_kind
@pytest.mark.parametrize("ordering", ["minimum_degree", "nested_dissection"])
def test_one_factorisation_solves_with_a_its_transpose_and_its_adjoint(rng, kind, ordering):
    a = KINDS[kind](rng)
    solver = bsrsolve.Solver(a, method="direct", ordering=ordering, factor_precision="double", rtol=1e-10)
    b = random_array(rng, (a.shape[0], 3), a.dtype) * [1, 0, 1]
    b[1:, 2] = 0
    results = {name: solver.solve(b, transpose=name) for name in ["T", "H", "N"]}
    for name, result in results.items():
        assert residual(TRANSPOSES[name](a), result.x, b) <= 1e-10
        assert result.iterations <= 2
    assert results["N"].flops <= 3 * results["N"].iterations * 8 * 3 * (solver.estimate().entries + a.size)
    assert_array_equal(solver.solve(b).x, results["N"].x)


@pytest.mark.parametrize("transpose", ["T", "H"])
@pytest.mark.parametrize(
    "options", [{}, {"method": "gmres", "preconditioner": "ilu"}, {"method": "tfqmr", "warm_start": True}]
)
def test_any_method_solves_transposed_views_from_a_start(rng, transpose, options):
    a, b, pattern = truncated(rng)
    solver = bsrsolve.Solver(a, pattern, transpose=transpose, **options)
    x = solver.solve(b).x
    assert residual(TRANSPOSES[transpose](a), x, b, pattern) <= 1e-8
    assert solver.solve(b, x0=x).iterations == 0
    assert residual(a, solver.solve(b, transpose="N").x, b, pattern) <= 1e-8


def test_auto_and_operators_solve_transposed_systems():
    line = sp.diags_array([-1.3, 2.0, -0.7], offsets=[-1, 0, 1], shape=(20, 20))
    a = sp.kronsum(sp.kronsum(line, line), line)
    for given in [a, aslinearoperator(a)]:
        assert residual(a.T, bsrsolve.solve(given, np.ones(8000), transpose="T").x, np.ones(8000)) <= 1e-8
    with pytest.raises(ValueError, match="transpose"):
        bsrsolve.Solver(a).solve(np.ones(8000), transpose="C")


@every_kind
def test_slogdet_is_numpys(rng, kind):
    a = KINDS[kind](rng)
    solver = bsrsolve.Solver(a)
    assert_allclose(solver.slogdet(), np.linalg.slogdet(a.toarray()), atol=1e-8)
    solver.update(-3 * a)
    assert_allclose(solver.slogdet(), np.linalg.slogdet(-3 * a.toarray()), atol=1e-8)


def test_slogdet_gives_one_for_each_view(rng):
    a, _, pattern = truncated(rng, 20, 5)
    pattern[:, 3] = False
    views = [a.toarray()[np.ix_(rows, rows)] for rows in scalar_mask(pattern, (60, 5)).T]
    expected = np.transpose([np.linalg.slogdet(view) for view in views])
    assert_allclose(bsrsolve.Solver(a, pattern, method="tfqmr").slogdet(), expected)
    assert_allclose(
        bsrsolve.Solver(a, np.ones((20, 2))).slogdet()[1], [np.linalg.slogdet(a.toarray())[1]] * 2
    )


def test_slogdet_copes_with_scale_singularity_and_singular_pivots(rng):
    units = 10 ** rng.uniform(-100, 100, 100)
    a = sp.diags_array(units) @ poisson((10, 10))
    assert_allclose(
        bsrsolve.Solver(a).slogdet(),
        (1, np.log(units).sum() + np.linalg.slogdet(poisson((10, 10)).toarray())[1]),
    )
    for singular in [np.ones((2, 2)), np.diag([1.0, 0.0])]:
        assert bsrsolve.Solver(singular).slogdet() == (0, -np.inf)
    # The first panel's diagonal block has rank one.
    a = random_array(rng, (200, 200))
    a[:90, :90] = 1
    assert_allclose(bsrsolve.Solver(a).slogdet(), np.linalg.slogdet(a))
    assert_allclose(bsrsolve.Solver(a).selected_inverse().toarray(), np.linalg.inv(a), atol=1e-9)


@every_kind
def test_the_selected_inverse_is_the_inverse_on_the_pattern(rng, kind, caplog):
    a = KINDS[kind](rng)
    with caplog.at_level("INFO", "bsrsolve"):
        g = bsrsolve.Solver(a).selected_inverse().tocoo()
    assert ("a solve for each column" in caplog.text) == (kind == "shuffled rows")
    assert g.nnz == a.tocoo().nnz
    inverse = np.linalg.inv(a.toarray())
    assert_allclose(g.data, inverse[g.coords], atol=1e-9 * abs(inverse).max())


@every_kind
def test_the_schur_complement_inverts_to_a_part_of_the_inverse(rng, kind):
    a = KINDS[kind](rng).toarray()
    kept = rng.permutation(len(a))[:37]
    rest = np.setdiff1d(np.arange(len(a)), kept)
    solver = bsrsolve.Solver(sp.csr_array(a))
    if len(rest) and np.linalg.matrix_rank(a[np.ix_(rest, rest)]) < len(rest):
        with pytest.raises(ValueError, match="without these indices: is singular"):
            solver.schur(kept)
    else:
        assert_allclose(
            solver.schur(kept) @ np.linalg.inv(a)[np.ix_(kept, kept)], np.eye(len(kept)), atol=1e-8
        )


def test_a_singular_matrix_has_a_schur_complement_but_no_inverse():
    chain = sp.lil_array(poisson((9,)))
    chain[0, 0] = chain[8, 8] = 1
    assert_allclose(bsrsolve.Solver(chain).schur([8, 0]), [[1 / 8, -1 / 8], [-1 / 8, 1 / 8]])
    with pytest.raises(ValueError, match="singular"):
        bsrsolve.Solver(chain).selected_inverse()


def test_results_have_the_solvers_type(rng):
    a = dominant(rng, 20, 2, np.complex64)
    solver = bsrsolve.Solver(a)
    g, s, (sign, logarithm) = solver.selected_inverse(), solver.schur([3]), solver.slogdet()
    assert (g.dtype, s.dtype, sign.dtype, logarithm.dtype) == (a.dtype,) * 3 + (np.float32,)
    assert g.blocksize == (2, 2)
    assert_allclose([g.toarray()[3, 3], 1 / s[0, 0]], np.linalg.inv(a.toarray())[3, 3], rtol=1e-5)
    assert solver.schur([]).shape == (0, 0)


def test_what_has_no_meaning_is_refused(rng):
    a, _, pattern = truncated(rng)
    for call, words in [
        (lambda: bsrsolve.Solver(a, pattern).schur([0]), "pattern"),
        (lambda: bsrsolve.Solver(a, pattern).selected_inverse(), "pattern"),
        (lambda: bsrsolve.Solver(a).schur([1, 1]), "twice"),
        (lambda: bsrsolve.Solver(a).schur([27]), "out of the range"),
        (bsrsolve.Solver(aslinearoperator(a)).slogdet, "entries of A"),
        (bsrsolve.Solver(aslinearoperator(a)).estimate, "entries of A"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_the_estimate_foretells_the_factorisation_and_symmetry_halves_it(rng):
    a = sp.csr_array(poisson((16, 16, 16)))
    estimates = []
    for matrix in [a, shifted(on_grid(rng, float, (16, 16, 16)), 9)]:
        solver = bsrsolve.Solver(matrix, method="direct", factor_precision="double")
        estimates.append(estimate := solver.estimate())
        result = solver.solve(np.ones(4096))
        assert estimate.flops <= result.flops <= 1.2 * estimate.flops
        assert 8 * estimate.entries <= estimate.memory <= 1.2 * result.workspace
    assert estimates[0].entries < 0.65 * estimates[1].entries


def test_each_graph_gets_the_ordering_that_suits_it(rng):
    parents = (np.arange(1, 5000) * rng.random(4999)).astype(int)
    tree = sp.coo_array((np.ones(4999), (np.arange(1, 5000), parents)), (5000, 5000))
    for a, better, worse, margin in [
        (poisson((28, 28, 28)), "nested_dissection", "minimum_degree", 0.7),
        (shifted(symmetric(tree), 50), "minimum_degree", "nested_dissection", 1),
    ]:
        chosen, first, second = (
            bsrsolve.Solver(a, ordering=name).estimate() for name in ("auto", better, worse)
        )
        assert chosen == first and first.flops <= margin * second.flops


def test_the_bits_do_not_depend_on_the_threads(rng):
    a, answers = shifted(on_grid(rng, float, (16, 15, 14)), 4), []
    for threads in [1, 2, 3]:
        solver = bsrsolve.Solver(a, method="direct", threads=threads)
        answers.append(np.r_[solver.solve(np.ones(3360)).x, solver.slogdet(), solver.selected_inverse().data])
    assert_array_equal(answers[1:], [answers[0]] * 2)


def test_an_update_that_moves_the_large_entries_gets_a_new_matching(rng):
    first, *others = (sp.eye_array(900, format="csr")[rng.permutation(900)] for _ in range(3))
    solver = bsrsolve.Solver(first + 1e-30 * sum(others), method="direct")
    for a in [first + 1e-30 * sum(others), others[0] + 1e-30 * (first + others[1])]:
        solver.update(a)
        assert residual(a, solver.solve(np.arange(900)).x, np.arange(900)) <= 1e-8
    assert solver.solve(np.arange(900)).iterations <= 2


def test_conformance_factors_on_the_device(rng, device):
    a = dominant(rng, 9, 3, complex)
    solver, inverse = bsrsolve.Solver(a, method="direct", device=device), np.linalg.inv(a.toarray())
    assert_allclose(solver.slogdet(), np.linalg.slogdet(a.toarray()))
    assert_allclose(solver.solve(np.eye(27, 2), transpose="H").x, inverse.T.conj()[:, :2], atol=1e-9)
    g = solver.selected_inverse().tocoo()
    assert_allclose(g.data, inverse[g.coords], atol=1e-12)
    assert_allclose(np.linalg.inv(solver.schur([4, 2])), inverse[np.ix_([4, 2], [4, 2])], atol=1e-12)
    assert_allclose(
        bsrsolve.solve_batch([a, 2 * a], np.eye(27)[0], device=device).x[1], inverse[:, 0] / 2, atol=1e-9
    )
