"""`eigsh` and `eigs`, against dense eigensolvers and residuals computed here."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from bsrsolve.linalg import eigs, eigsh
from hamiltonians import lattice, random_problem
from problems import DTYPES, dense, random_array
from test_manners import INTERRUPTED, run_python

# The lower, the more wanted.
KEYS = {"LM": lambda w: -abs(w), "SM": abs, "LA": lambda w: -w.real, "SA": np.real, "LI": lambda w: -w.imag}
KEYS |= {"LR": KEYS["LA"], "SR": np.real, "SI": np.imag}
CHAIN = lattice(40, disorder=1.0)[0]


def check(function, A, k, M=None, *, given=lambda matrix: matrix, accuracy=1e-11, key=None, **arguments):
    """Holds the function's values to LAPACK's, and its vectors to their residuals and their rank."""
    values, vectors = function(given(A), k, None if M is None else given(M), **arguments)
    a, m = dense(A).astype(complex), np.eye(A.shape[0]) if M is None else dense(M).astype(complex)
    exact, norm, sigma = scipy.linalg.eigvals(a, m), np.linalg.norm(a, np.inf), arguments.get("sigma")
    key = key or (KEYS[arguments.get("which", "LM")] if sigma is None else lambda w: abs(w - sigma))
    assert_allclose(
        np.sort(key(values)), np.sort(key(exact[np.isfinite(exact)]))[:k], 0, 10 * accuracy * norm
    )
    assert np.linalg.norm(a @ vectors - m @ vectors * values, axis=0).max() <= accuracy * norm
    gram = vectors.conj().T @ m @ vectors
    assert_allclose(gram.diagonal(), 1, 0, accuracy)
    if function is eigsh:
        assert_allclose(gram, np.eye(k), 0, accuracy)
    assert np.linalg.eigvalsh(gram)[0] > 1e-6
    return values, vectors


def test_scipys_own_tests_pass(tmp_path):
    # As in test_scipy_suite.py. BSRSOLVE_ARPACK_SHARE=1 runs them all.
    (tmp_path / "pytest.ini").write_text("[pytest]")
    suite = Path(sla.__file__).parent / "_eigen/arpack/tests/test_arpack.py"
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-c", "pytest.ini", "--noconftest"]
    paths = os.pathsep.join([str(Path(__file__).parent), str(Path(bsrsolve.__file__).parents[1])])
    environment = {
        "BSRSOLVE_ARPACK_SHARE": "0.2",
        **os.environ,
        "PYTHONPATH": paths,
        "OPENBLAS_NUM_THREADS": "1",
    }
    command += ["-p", "arpack_plugin", suite]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) >= 150


@pytest.mark.parametrize("function", [eigsh, eigs])
def test_the_signature_starts_with_scipys(function):
    ours, theirs = (
        [(name, parameter.default) for name, parameter in inspect.signature(f).parameters.items()]
        for f in (function, getattr(sla, function.__name__))
    )
    assert ours[: len(theirs)] == theirs


@pytest.mark.parametrize("sigma", [None, 2.0])
@pytest.mark.parametrize("with_vectors", [True, False])
def test_real_symmetric_results_come_in_scipys_order(sigma, with_vectors):
    a = sp.diags_array(np.arange(-9, 10) + 0.3)
    for which in ["LM", "SM", "LA", "SA", "BE"]:
        ours, theirs = (
            f(a, 3, sigma=sigma, which=which, return_eigenvectors=with_vectors, rng=0)
            for f in (eigsh, sla.eigsh)
        )
        assert_allclose(*((ours[0], theirs[0]) if with_vectors else (ours, theirs)), err_msg=which)


def test_other_results_come_with_the_most_wanted_first():
    a = sp.diags_array(np.arange(-9, 10) + 0.3)
    assert_allclose(eigs(a, 3)[0], [9.3, -8.7, 8.3])
    assert_allclose(eigs(a, 3, return_eigenvectors=False), [8.3, -8.7, 9.3])
    assert_allclose(eigsh(a.astype(complex), 3, sigma=2)[0], [2.3, 1.3, 3.3])


@pytest.mark.parametrize("seed", range(18))
def test_random_problems(seed):
    rng = np.random.default_rng(seed)
    kind = ["real", "complex", "overlap", "real overlap", "non-Hermitian", "real non-Hermitian"][seed % 6]
    H, S = random_problem(rng, 45, kind)
    H = H + sp.triu(H, 1) - 1.5 * sp.tril(H, -1) if kind == "real non-Hermitian" else H
    function, ends = (eigs, ["LM", "SM", "LR", "SR"]) if "non" in kind else (eigsh, ["LM", "SM", "LA", "SA"])
    choice = {"sigma": rng.normal()} if seed % 4 == 3 else {"which": str(rng.choice(ends))}
    check(
        function, H * rng.choice([1e-19, 1, 1e9]) if "which" in choice else H, rng.integers(1, 7), S, **choice
    )


@pytest.mark.parametrize("which", ["LI", "SI"])
def test_imaginary_parts(rng, which):
    check(eigs, random_array(rng, (30, 30), complex), 3, which=which)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("given", [sp.csr_array, sla.aslinearoperator])
def test_results_have_scipys_types(dtype, given):
    a, accuracy = CHAIN[:10, :10].astype(dtype), 1e3 * np.finfo(dtype).eps
    values, vectors = check(eigsh, a, 2, given=given, accuracy=accuracy, sigma=0.2)
    assert (values.dtype, vectors.dtype) == (np.finfo(dtype).dtype, dtype)
    values, vectors = check(eigs, a, 2, given=given, accuracy=accuracy)
    assert values.dtype == vectors.dtype == np.promote_types(dtype, np.complex64)


@pytest.mark.parametrize(
    "arguments",
    [{"which": "SA"}, {"which": "SM"}, {"sigma": 0.0}, {"sigma": 0.5}, {"sigma": 3 * 2 * np.cos(np.pi / 5)}],
    ids=str,
)
def test_no_copy_is_missed_in_a_clean_lattice(arguments):
    check(eigsh, lattice(4, 4, 4)[0], 9, **arguments)


@pytest.mark.parametrize("function", [eigsh, eigs])
@pytest.mark.parametrize("k", [2, 9])
def test_a_shift_on_the_zero_modes_of_a_bipartite_lattice(function, k):
    values, _ = check(function, lattice(7, 7)[0], k, sigma=0)
    assert np.sum(abs(values) < 1e-12) == min(k, 7)


@pytest.mark.parametrize("arguments", [{"which": "SA"}, {"sigma": 0.1}], ids=str)
def test_kramers_pairs_in_blocks(rng, arguments):
    flip = sp.diags_array(random_array(rng, 39, complex), offsets=1)
    h = sp.block_array([[CHAIN, flip - flip.T], [(flip.T - flip).conj(), CHAIN]], format="csr")
    order = np.arange(80).reshape(2, 40).T.ravel()
    overlap = sp.kron(sp.eye_array(2), sp.eye_array(40) + 0.1 * CHAIN, "csr")
    values, _ = check(eigsh, h[order][:, order].tobsr((2, 2)), 4, overlap[order][:, order], **arguments)
    assert_allclose(np.sort(values)[::2], np.sort(values)[1::2])


def test_copies_of_conjugate_pairs(rng):
    a = random_array(rng, (20, 20))
    values, _ = check(eigs, sp.block_diag([a, a], "csr"), 6, sigma=0.0)
    assert values.imag.any()


def test_a_start_vector_in_one_symmetry_sector_hides_no_other():
    check(eigsh, lattice(9, 9)[0], 4, which="SA", v0=np.ones(81), tol=1e-12)
    check(eigsh, sp.diags_array(np.arange(30.0)), 1, v0=np.eye(30)[3])


def test_a_shift_on_an_eigenvalue_of_a_nonsymmetric_matrix(rng):
    a = random_array(rng, (30, 30), complex)
    check(eigs, a, 4, sigma=np.linalg.eigvals(a)[7], accuracy=1e-12)


@pytest.mark.parametrize("a", [sp.csr_array((30, 30)), sp.eye_array(30), np.ones((30, 30))], ids=range(3))
def test_singular_and_trivial_matrices(a):
    for arguments in [{}, {"sigma": 0}, {"sigma": 1}]:
        values, vectors = eigsh(a, 3, **arguments)
        assert_allclose(a @ vectors, vectors * values, atol=1e-11)
        assert_allclose(vectors.T @ vectors, np.eye(3), atol=1e-12)


@pytest.mark.parametrize("function", [eigsh, eigs])
def test_a_singular_mass_matrix_needs_a_shift(function):
    m = sp.diags_array(np.arange(40) % 3 * 1.0)
    check(function, CHAIN, 4, m, sigma=0.3)
    with pytest.raises(ValueError, match="M: is singular"):
        function(CHAIN, 4, m)


def test_a_complex_shift_in_a_real_problem(rng):
    a, sigma = random_array(rng, (30, 30)), 1 - 2j
    for part, sign in [("r", 1), ("i", -1)]:
        check(
            eigs,
            a,
            3,
            sigma=sigma,
            OPpart=part,
            key=lambda w, s=sign: -abs(1 / (w - sigma) + s / (w - 1 - 2j)),
        )
    assert eigs(a, 1, sigma=sigma)[0].imag < 0
    check(eigsh, CHAIN, 3, sigma=0.2 + 0.1j)


def test_the_callers_inverses_are_used():
    m = sp.csc_array(sp.eye_array(40) + 0.2 * CHAIN)
    for name, matrix, more in [("Minv", m, {}), ("OPinv", CHAIN - 0.3 * m, {"sigma": 0.3})]:
        inverse = np.linalg.inv(dense(matrix))
        check(eigsh, CHAIN, 3, m, **{name: sla.aslinearoperator(inverse)}, **more)
        with pytest.raises(sla.ArpackNoConvergence, match=f"check that {name} is the inverse") as caught:
            eigsh(CHAIN, 3, m, **{name: np.linalg.inv(dense(matrix) + np.diag(np.arange(40) / 40))}, **more)
        assert caught.value.eigenvectors.shape == (40, 0)


def test_a_slightly_wrong_inverse_gets_a_warning():
    inverse = np.linalg.inv(dense(CHAIN) + 1e-8 * np.diag(np.arange(40) % 2))
    with pytest.warns(bsrsolve.AccuracyWarning, match="true residual stays"):
        check(eigsh, CHAIN, 3, sigma=0, OPinv=inverse, accuracy=1e-8)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("arguments", [{"which": "LR"}, {"sigma": 0.5}], ids=str)
def test_two_sided_lanczos(rng, dtype, arguments):
    a = CHAIN + sp.diags_array(0.3 * random_array(rng, 38, dtype), offsets=2)
    check(eigs, a, 3, sp.diags_array(1 + rng.random(40)), method="lanczos", **arguments)


def test_two_sided_lanczos_applies_the_transpose_and_survives_an_exact_breakdown():
    # From the first unit vector, the next left and right vector of a cyclic shift are orthogonal.
    a, calls = np.roll(np.eye(12), 1, axis=0), []
    operator = sla.LinearOperator(a.shape, a.dot, lambda x: calls.append(1) or a.T @ x, dtype=float)
    check(eigs, a, 3, given=lambda _: operator, which="LR", v0=np.eye(12)[0], method="lanczos")
    assert len(calls) >= 11


@pytest.mark.parametrize("function", [eigsh, eigs])
def test_the_converged_part_comes_with_the_exception(function):
    a = sp.diags_array(np.r_[np.linspace(0, 1, 200), 5, 9])
    with pytest.raises(sla.ArpackNoConvergence, match=r"2 of 4 .* maxiter = 2") as caught:
        function(a, 4, maxiter=2)
    values, vectors = caught.value.eigenvalues, caught.value.eigenvectors
    assert_allclose(np.sort(values), [5, 9])
    assert_allclose(a @ vectors, vectors * values, atol=1e-12)


def test_an_unfinished_search_for_copies_gets_a_warning():
    a = sp.diags_array(np.r_[np.linspace(0, 1, 200), 1.001, 1.002])
    with pytest.warns(bsrsolve.AccuracyWarning, match="further copies"):
        check(eigsh, a, 2, v0=np.r_[np.zeros(200), 1, 1], maxiter=1)


def test_the_same_input_gives_the_same_bits(monkeypatch):
    a = sp.diags_array(np.arange(1, 20_000) ** -0.5)
    results = []
    for threads, rng in [("1", None), ("2", None), ("2", 5)]:
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        results.append(eigsh(a, 2, rng=rng)[1])
    assert_array_equal(results[0], results[1])
    assert not np.array_equal(results[0], results[2])


def spoilt(value):
    a = CHAIN.copy()
    a.data[4] = value
    return a


def operator(function):
    return sla.LinearOperator((40, 40), function, dtype=float)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": sp.eye_array(40, 41)}, "A: must be a square"),
        ({"A": sla.aslinearoperator(np.ones((40, 41)))}, "A: must be square"),
        ({"A": spoilt(np.nan)}, "A: entry .* is NaN"),
        ({"A": spoilt(7.0)}, "A: is not Hermitian"),
        ({"A": CHAIN * 1e200}, "A: has a norm of"),
        ({"A": operator(lambda x: x * np.nan)}, "A: returned values that are not finite"),
        ({"M": spoilt(np.inf)}, "M: entry .* is infinite"),
        ({"M": sp.eye_array(39)}, "M: has 39 rows"),
        ({"M": CHAIN}, "M: must be positive definite"),
        ({"M": 0 * CHAIN, "sigma": 1}, "M: is zero"),
        ({"A": np.diag(np.arange(40.0)), "M": np.diag(np.arange(40.0)), "sigma": 3}, "share a null vector"),
        ({"sigma": np.nan}, "sigma: is not finite"),
        ({"sigma": 1j, "which": "LA"}, "sigma: is complex"),
        ({"sigma": 0, "mode": "cayley"}, "sigma: is zero"),
        ({"sigma": 0, "OPinv": operator(lambda x: x + np.inf)}, "OPinv: returned values that are not finite"),
        ({"sigma": 0, "OPinv": np.eye(3)}, "OPinv: has 3 rows"),
        ({"OPinv": CHAIN}, "OPinv: is of no use"),
        ({"Minv": CHAIN}, "Minv: is of no use"),
        ({"k": 0}, "k: must be positive"),
        ({"ncv": 6}, "ncv: is 6"),
        ({"maxiter": 0}, "maxiter: must be positive"),
        ({"tol": np.nan}, "tol: is not finite"),
        ({"which": "LI"}, "which: 'LI' is not one of"),
        ({"v0": np.zeros(40)}, "v0: is zero"),
        ({"v0": np.full(40, np.nan)}, "v0: is not finite"),
        ({"v0": np.ones(39)}, "v0: has shape"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        eigsh(**{"A": CHAIN} | arguments)


@pytest.mark.parametrize("sigma", [None, 0.3])
@pytest.mark.parametrize(
    ("fault", "error"), [(lambda: 1 / 0, ZeroDivisionError), (lambda: np.nan, ValueError)]
)
def test_an_operator_that_fails_midway(sigma, fault, error):
    factors = iter([1.0] * 12)
    with pytest.raises(error, match=r"division|A: returned values that are not finite"):
        eigs(operator(lambda x: CHAIN @ x * (next(factors, None) or fault())), 2, sigma=sigma)


def test_an_operator_may_look_for_eigenvalues_itself():
    a = sp.diags_array(np.arange(8.0))
    nested = sla.LinearOperator(a.shape, lambda x: a @ x * eigsh(a, 1)[0][0], dtype=float)
    assert_allclose(eigsh(nested, 1)[0], 49)


def test_ctrl_c_stops_it():
    start = "import bsrsolve.linalg\nsizes = [10_000, 100_000]\n"
    call = "bsrsolve.linalg.eigsh(bsrsolve.gallery.poisson((sizes.pop(),)), which='SA', device='cpu')"
    then = "[thread.join() for thread in threading.enumerate() if thread.name == 'bsrsolve']; print('ended')"
    assert run_python(start + 2 * INTERRUPTED.format(call=call, then=then)) == 2 * "ended\n"


def test_conformance_of_eigenpairs(rng, device):
    h, on = lattice(3, 4, flux=0.4, disorder=1.0)[0], {"device": device}
    check(eigsh, lattice(5, 5)[0], 3, which="SA", ncv=14, **on)
    check(eigsh, h, 2, sp.eye_array(12) + 0.1 * h, sigma=0.2, **on)
    a = random_array(rng, (8, 8))
    check(eigs, a, 2, sigma=1j, key=lambda w: -abs(w / (w * w + 1)), **on)
    check(eigs, a + 1j, 2, given=sla.aslinearoperator, method="lanczos", **on)


def test_rows_that_the_check_cannot_see_are_warned_of():
    a, d = bsrsolve.gallery.poisson((10, 10)), sp.diags_array(np.logspace(0, 16, 100))
    with pytest.warns(bsrsolve.AccuracyWarning, match="rows of M"):
        eigs(d @ a @ d, 3, M=d @ d, sigma=0)
