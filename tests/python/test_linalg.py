"""`bsrsolve.linalg` beside `scipy.sparse.linalg`."""

import inspect
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as reference
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from bsrsolve import linalg
from problems import DTYPES, dense, dominant, random_array, residual

ITERATIVE = ["bicg", "bicgstab", "cg", "cgs", "gmres", "qmr", "tfqmr"]
every_solver = pytest.mark.parametrize("name", ITERATIVE)


@pytest.fixture
def a():
    return bsrsolve.gallery.poisson((9, 8))


@pytest.fixture
def b(rng):
    return random_array(rng, 72)


@pytest.mark.parametrize(
    "name", [*ITERATIVE, "factorized", "lsqr", "minres", "spilu", "splu", "spsolve", "spsolve_triangular"]
)
def test_signatures_are_scipys(name):
    ours, theirs = (
        inspect.signature(getattr(module, name)).parameters.values() for module in (linalg, reference)
    )
    assert [(p.name, p.kind, p.default) for p in ours] == [(p.name, p.kind, p.default) for p in theirs]


@every_solver
@pytest.mark.parametrize("dtype", [*DTYPES, int])
def test_answers_have_scipys_form(a, b, name, dtype):
    a, b = a.astype(dtype), (9 * b).astype(dtype)[:, None]
    (x, info), (expected, _) = (getattr(module, name)(a, b, rtol=1e-4) for module in (linalg, reference))
    assert (type(info), info, x.shape, x.dtype) == (int, 0, expected.shape, expected.dtype)
    assert residual(a, x, b) <= 1e-4


@every_solver
def test_tolerances_and_start_vectors(a, b, name):
    solver = getattr(linalg, name)
    assert 1e-9 < residual(a, solver(a, b)[0], b) <= 1e-5
    assert 1e-5 < np.linalg.norm(b - a @ solver(a, b, rtol=0, atol=0.1)[0]) <= 0.1
    assert_array_equal(solver(a, a @ b, b[:, None])[0], b)
    assert_array_equal(solver(a, 0 * b, b)[0], 0 * b)
    with pytest.raises(ValueError, match="atol"):
        solver(a, b, atol="legacy")
    with pytest.raises(ValueError, match="b: must have shape"):
        solver(a, np.ones((72, 2)))


@every_solver
def test_info_is_maxiter_when_that_is_reached(a, b, name):
    assert getattr(linalg, name)(a, b, rtol=1e-14, maxiter=2)[1] == 2
    assert getattr(linalg, name)(a, b, maxiter=0)[1] > 0


def test_info_is_negative_after_a_breakdown():
    assert linalg.cg(np.array([[0, 1], [1, 0]]), np.array([1, 0]))[1] < 0


@every_solver
def test_operators_serve_as_matrix_and_preconditioner(a, b, name):
    factors = reference.splu(a.tocsc())
    inverse = reference.LinearOperator(a.shape, factors.solve, lambda x: factors.solve(x, "H"))
    keywords = {"M1": sp.eye_array(72), "M2": inverse} if name == "qmr" else {"M": inverse}
    x, info = getattr(linalg, name)(reference.aslinearoperator(a), b, rtol=1e-10, maxiter=1, **keywords)
    assert info == 0
    assert residual(a, x, b) <= 1e-10
    assert getattr(linalg, name)(a, b, "Mb", maxiter=0, **keywords)[1] == 0


@pytest.mark.parametrize("name", [name for name in ITERATIVE if name != "gmres"])
def test_the_callback_gets_each_iterate(a, b, name):
    a, iterates = a + sp.eye_array(72), []
    x, _ = getattr(linalg, name)(a, b, rtol=1e-12, maxiter=6, callback=iterates.append)
    assert len({iterate.tobytes() for iterate in iterates}) == len(iterates) == 6
    assert_allclose(iterates[-1], x)


@every_solver
def test_an_exact_preconditioner_leaves_few_products(a, b, name):
    products = []

    def multiply(x):
        products.append(None)
        return a @ x

    counted = reference.LinearOperator(a.shape, multiply, multiply, dtype=float)
    inverse = {"M1" if name == "qmr" else "M": np.linalg.inv(a.toarray())}
    assert getattr(linalg, name)(counted, b, 0 * b, **inverse)[1] == 0
    assert len(products) <= (4 if name in ("bicg", "qmr") else 3)


def test_cg_shows_the_same_iterates_as_scipy(a, b):
    ours, theirs = [], []
    linalg.cg(a, b, callback=ours.append)
    reference.cg(a, b, callback=lambda x: theirs.append(x.copy()))
    assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("callback_type", ["x", "pr_norm", "legacy"])
@pytest.mark.parametrize("maxiter", [3, 7])
def test_gmres_calls_back_as_scipy_does(a, b, callback_type, maxiter):
    ours, theirs = [], []
    keywords = {"restart": 4, "maxiter": maxiter, "rtol": 1e-12, "callback_type": callback_type}
    x, info = linalg.gmres(a, b, callback=ours.append, **keywords)
    expected, expected_info = reference.gmres(a, b, callback=lambda x: theirs.append(np.copy(x)), **keywords)
    assert info == expected_info
    assert {type(value) for value in ours} == {np.ndarray if callback_type == "x" else np.float64}
    assert_allclose(ours, theirs, atol=1e-9)
    assert_allclose(x, expected, atol=1e-9)


def test_tfqmr_prints_only_when_asked(a, b, capsys):
    linalg.tfqmr(a, b)
    assert capsys.readouterr().out == ""
    linalg.tfqmr(a, b, show=True)
    assert capsys.readouterr().out.startswith("TFQMR: Linear solve converged")


@pytest.mark.parametrize("form", [sp.csc_array, sp.csr_matrix])
@pytest.mark.parametrize("columns", [(), (1,), (3,)])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.filterwarnings("ignore:splu converted")
def test_spsolve_answers_as_scipy_does(rng, form, columns, dtype):
    a, b = form(dominant(rng, 20, 1, dtype)), random_array(rng, (20, *columns), dtype)
    for rhs in [b, sp.csc_array(b.reshape(20, -1))]:
        x, expected = linalg.spsolve(a, rhs), reference.spsolve(a, rhs)
        assert (type(x), x.shape, x.dtype) == (type(expected), expected.shape, expected.dtype)
        assert_allclose(dense(x), dense(expected), atol=100 * np.finfo(dtype).eps)


def test_spsolve_keeps_a_sparse_right_hand_side_sparse(rng):
    n = 3000
    a = sp.csc_array(sp.block_diag([[[2.0, 1.0], [0.0, 4.0]]] * (n // 2)))
    b = sp.eye_array(n, format="csr")[rng.permutation(n)]
    tracemalloc.start()
    x = linalg.spsolve(a, b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n * 8 / 4
    assert (x.nnz, abs(a @ x - b).max()) == (3 * n // 2, pytest.approx(0))
    assert linalg.spsolve(a, b[:, :0]).shape == (n, 0)
    with pytest.raises(ValueError, match=r"b: entry \(7, 2999\)"):
        linalg.spsolve(a, sp.coo_array(([np.nan], ([7], [2999])), shape=(n, n)))


@every_solver
@pytest.mark.parametrize("tolerance", ["rtol", "atol"])
def test_any_x_meets_an_infinite_tolerance(a, b, name, tolerance):
    x, info = getattr(linalg, name)(a, b, b, **{tolerance: np.inf})
    assert info == 0
    assert_array_equal(x, b)


def test_spsolve_tells_a_singular_matrix_from_an_ill_conditioned_one(rng):
    with pytest.warns(reference.MatrixRankWarning):
        assert np.isnan(linalg.spsolve(sp.csr_array(np.ones((2, 2))), [1, 2])).all()
    with pytest.warns(reference.MatrixRankWarning):
        assert np.isnan(linalg.spsolve(sp.csr_array(np.ones((2, 2))), sp.eye_array(2)).toarray()).all()
    a, b = scipy.linalg.hilbert(10), random_array(rng, 10)
    assert_allclose(linalg.spsolve(sp.csr_array(a), b), scipy.linalg.invhilbert(10) @ b, rtol=1e-2)


@pytest.mark.parametrize("form", [sp.csr_array, dense, reference.aslinearoperator])
@pytest.mark.parametrize("is_preconditioned", [False, True])
def test_minres_shows_the_same_iterates_as_scipy(rng, a, b, form, is_preconditioned):
    ours, theirs = [], []
    inverse = sp.diags_array(rng.uniform(1, 2, 72)) if is_preconditioned else None
    keywords = {"shift": 1.3, "M": inverse, "check": True}
    x, info = linalg.minres(form(a), b, rtol=1e-10, callback=ours.append, **keywords)
    reference.minres(form(a), b, rtol=0, maxiter=12, callback=lambda x: theirs.append(x.copy()), **keywords)
    assert_allclose(ours[:12], theirs, atol=1e-9)
    assert info == 0
    assert (
        residual(a - 1.3 * sp.eye_array(72), x, b)
        <= 1e-10
        < residual(a - 1.3 * sp.eye_array(72), ours[-2], b)
    )


@pytest.mark.parametrize("dtype", DTYPES)
def test_minres_solves_hermitian_indefinite_systems(rng, dtype):
    half = random_array(rng, (30, 30), dtype)
    a, b = half + half.conj().T, random_array(rng, 30, dtype)
    x, info = linalg.minres(a, b, rtol=1e-4, check=True)
    assert (info, x.dtype) == (0, dtype)
    assert residual(a, x, b) <= 1e-4


@pytest.mark.parametrize("grid", [(50,), (300,), (1000,), (20, 20)])
def test_minres_ends_a_singular_system_at_the_least_residual(rng, grid):
    a = sp.csr_array(bsrsolve.gallery.poisson(grid))
    a, b = a - sp.diags_array(a.sum(axis=1)), rng.random(a.shape[0])
    x, info = linalg.minres(a, b)
    assert info > 0
    assert_allclose(b - a @ x, b.mean(), atol=1e-5)
    assert linalg.minres(a, b - b.mean(), rtol=1e-10)[1] == 0


def test_minres_names_bad_input(a, b):
    for matrix, keywords, words in [
        (a[:, :5], {}, "square"),
        (a * np.nan, {}, "NaN"),
        (a, {"shift": np.inf}, "shift"),
        (sp.tril(a), {"check": True}, "A: is not symmetric"),
        (a, {"check": True, "M": sp.tril(a)}, "M: is not symmetric"),
    ]:
        with pytest.raises(ValueError, match=words):
            linalg.minres(matrix, b, **keywords)
    assert linalg.minres(a, b, M=sp.diags_array((-1.0) ** np.arange(72)))[1] < 0


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_minres_checks_symmetry_at_any_scale(scale):
    a, b = (scale * bsrsolve.gallery.poisson((5, 5))).astype(np.float32), np.ones(25, np.float32)
    assert linalg.minres(a, b, rtol=1e-4, check=True)[1] == 0
    with pytest.raises(ValueError, match="not symmetric"):
        linalg.minres(sp.triu(a), b, check=True)


def test_minres_takes_a_shift_that_is_an_array():
    a, b = bsrsolve.gallery.poisson((5, 5)), np.ones(25)
    assert_array_equal(linalg.minres(a, b, shift=np.array(0.5))[0], linalg.minres(a, b, shift=0.5)[0])


@pytest.mark.parametrize("seed", range(12))
def test_minres_finds_a_least_squares_solution_on_a_graph(seed):
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.random((20, 20)) * (rng.random((20, 20)) < 0.3), 1)
    weights += weights.T
    a, b = np.diag(weights.sum(1)) - weights, rng.standard_normal(20)
    x, info = linalg.minres(a, b)
    assert info > 0
    assert np.linalg.norm(b - a @ x) <= 1.0001 * np.linalg.norm(b - a @ np.linalg.lstsq(a, b)[0])
