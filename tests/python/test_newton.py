"""`newton_krylov`. Every root is judged by F itself."""

import logging
import pickle
import signal

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

import bsrsolve
from bsrsolve import newton_krylov
from bsrsolve.gallery import poisson
from problems import random_array

ALGORITHMS = ["newton", "bicgstab"]


def bratu(side, strength=6.0):
    a = sp.csr_array(poisson((side, side)) * (side + 1) ** 2)
    return (
        lambda u: a @ u - strength * np.exp(u),
        lambda u: a - sp.diags_array(strength * np.exp(u)),
        np.zeros(side**2),
    )


def is_root(F, x, x0, rtol=1e-8):
    return norm(np.ravel(F(x))) <= rtol * norm(np.ravel(F(x0)))


def scalar(derivative):
    return lambda x: np.diag(derivative(x))


@pytest.mark.parametrize("dtype", [np.float64, np.complex64])
@pytest.mark.parametrize(("algorithm", "given"), [("newton", False), ("newton", True), ("bicgstab", True)])
def test_conformance_a_random_cubic_system(rng, device, dtype, algorithm, given):
    a = (sp.random_array((12, 12), density=0.3, random_state=rng) + 4 * sp.eye_array(12)).astype(dtype)
    root = 0.3 * random_array(rng, (12,), dtype)
    x0, seen = np.zeros((3, 4), dtype), []

    def F(x):
        seen.append((x.shape, x.dtype))
        return a @ (x.ravel() - root) + x.ravel() ** 3 - root**3

    jacobian = (lambda x: a + sp.diags_array(3 * x.ravel() ** 2)) if given else None
    result = newton_krylov(F, x0, jacobian, algorithm=algorithm, device=device)
    assert seen == [(x0.shape, dtype)] * result.evaluations and not x0.any()
    assert result.converged and result.status == ["converged"] and result.device.startswith(device)
    assert (result.x.shape, result.x.dtype) == (x0.shape, dtype)
    assert_allclose(result.x.ravel(), root, atol=1e-7 if np.finfo(dtype).bits == 64 else 1e-4)
    assert len(result.history) == result.iterations + 1 <= 12 and (np.diff(result.history) <= 0).all()
    assert_allclose([result.history[-1], *result.residuals], norm(F(result.x)) / norm(F(x0)), rtol=1e-5)


def test_conformance_a_term_that_is_not_holomorphic_and_a_real_preconditioner(rng, device):
    a, b = poisson((16,)), 3 * random_array(rng, (16,), complex)

    def F(x):
        return a @ x + abs(x) ** 2 * x + 0.1 * x.conj() - b

    inverse = np.linalg.inv(a.toarray() + 3 * np.eye(16))
    result = newton_krylov(F, np.zeros(16), preconditioner=inverse, device=device)
    assert is_root(F, result.x, np.zeros(16)) and result.iterations <= 9


def test_conformance_a_kept_preconditioner(device):
    F, jacobian, x0 = bratu(5)
    assert is_root(F, newton_krylov(F, x0, jacobian, "ilu", device=device).x, x0)


@pytest.mark.parametrize(
    "form",
    [
        sp.csc_array,
        sp.coo_matrix,
        lambda a: a.tobsr((2, 2)),
        sp.csr_array.toarray,
        sla.aslinearoperator,
        lambda a: a.dot,
    ],
)
def test_every_form_of_jacobian_converges_quadratically(form):
    F, jacobian, x0 = bratu(8)
    result = newton_krylov(F, x0, lambda x: form(jacobian(x)), forcing=1e-10, rtol=1e-12)
    assert is_root(F, result.x, x0, 1e-12) and result.evaluations == result.iterations + 1 <= 6


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_form_of_preconditioner_saves_work(algorithm):
    F, jacobian, x0 = bratu(24, 3.0)
    first = jacobian(x0)
    operators = [
        bsrsolve.Preconditioner(first, "amg"),
        sla.LinearOperator(first.shape, sla.spilu(first.tocsc()).solve),
    ]
    plain = newton_krylov(F, x0)
    assert is_root(F, plain.x, x0)
    for given, m in [
        (jacobian, "amg"),
        (jacobian, bsrsolve.Ilu(level=3)),
        *((j, m) for j in (None, jacobian) for m in operators),
    ]:
        result = newton_krylov(F, x0, given, m, algorithm=algorithm)
        assert is_root(F, result.x, x0)
        assert (
            result.evaluations + result.linear_iterations < (plain.evaluations + plain.linear_iterations) / 3
        )


@pytest.mark.parametrize("preconditioner", [None, "ilu"])
def test_the_pattern_may_grow_and_shrink(preconditioner):
    counts = []

    def F(x):
        return x + np.roll(x, 1) ** 2 / 4 + np.minimum(np.roll(x, 2), 0.5) / 4 - 2

    def jacobian(x):
        shift = np.roll(np.eye(5), 1, axis=0)
        a = sp.csr_array(np.eye(5) + shift * x / 2 + shift @ shift * (x < 0.5) / 4)
        counts.append(a.nnz)
        return a

    x0 = np.array([0, 0, 0, 0.1, 0.1])
    assert is_root(F, newton_krylov(F, x0, jacobian, preconditioner).x, x0) and len(set(counts)) > 1


def test_a_preconditioner_is_kept_only_while_it_serves(caplog):
    def set_ups(F, jacobian, x0, **options):
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "bsrsolve"):
            result = newton_krylov(F, x0, jacobian, "amg", **options)
        assert is_root(F, result.x, x0)
        return caplog.text.count("multigrid:"), result.iterations

    assert set_ups(*bratu(30))[0] == 1
    count, steps = set_ups(*bratu(30), reuse=False)
    assert count == steps > 1
    a, c = sp.csr_array(poisson((30, 30))), np.geomspace(1, 1e4, 900)
    count, steps = set_ups(
        lambda u: a @ u + c * u**3 - 1, lambda u: a + sp.diags_array(3 * c * u**2), np.full(900, 3.0)
    )
    assert 1 < count < steps


def test_one_time_step_of_venturinos_logistic_diffusion():
    laplacian, start = -1024 * poisson((31, 31)), np.repeat(275 * (1 - np.arange(1, 32) / 32), 31)

    def rate(rho):
        return laplacian @ rho + rho * (1 - rho / 10)

    def F(rho):
        return rho - start - 0.005 * (rate(rho) + rate(start))

    def jacobian(rho):
        return sp.eye_array(961) - 0.005 * (laplacian + sp.diags_array(1 - rho / 5))

    result = newton_krylov(F, start, jacobian, "ilu", algorithm="bicgstab", rtol=0, atol=1e-8)
    assert norm(F(result.x)) <= 1e-8
    assert (result.iterations, result.evaluations) == pytest.approx((14, 43), rel=0.1)
    m, rho, plain = bsrsolve.Preconditioner(jacobian(start), "ilu"), start, 1
    while norm(step := m @ F(rho)) > 1e-8:
        rho, plain = rho - step, plain + 1
    assert plain == pytest.approx(68, rel=0.1)


def test_on_a_linear_problem_the_nonlinear_bicgstab_is_the_linear_one(rng):
    a, b, points = random_array(rng, (9, 9), complex) / 9 + np.eye(9), random_array(rng, (9,), complex), []
    newton_krylov(lambda x: points.append(x) or a @ x - b, 0 * b, algorithm="bicgstab")
    iterates = []
    sla.bicgstab(a, b, maxiter=3, rtol=0, callback=lambda x: iterates.append(x.copy()))
    assert_allclose(points[3:10:3], iterates, rtol=1e-9)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(
    ("F", "derivative", "start", "root"),
    [
        (np.arctan, lambda x: 1 / (1 + x**2), 50, 0),
        (np.log, np.reciprocal, 30, 1),
        (lambda x: np.exp(x) - 1, np.exp, -15, 0),
        (lambda x: np.sqrt(1 - x) - 1, lambda x: -0.5 / np.sqrt(1 - x), 1 - 1e-12, 0),
    ],
)
def test_the_line_search_backs_off_from_growth_nan_and_overflow(given, F, derivative, start, root):
    with np.errstate(all="ignore"):
        result = newton_krylov(F, [start] * 2, scalar(derivative) if given else None)
    assert_allclose(result.x, root, atol=1e-7)


def test_bicgstab_backs_off_from_nan():
    with np.errstate(all="ignore"):
        assert_allclose(newton_krylov(lambda x: 50 * np.log(x), [3, 4], algorithm="bicgstab").x, 1, atol=1e-7)


@pytest.mark.parametrize(
    ("x_unit", "f_unit"), [(1e-12, 1), (1e12, 1), (1, 1e-200), (1, 1e200), (np.array([1e5, 1e-3]), 1)]
)
def test_the_units_of_x_and_f_do_not_matter(x_unit, f_unit):
    result = newton_krylov(lambda x: f_unit * ((x / x_unit) ** 3 - [8, 27]), x_unit * np.ones(2))
    assert_allclose(result.x / x_unit, [2, 3], rtol=1e-7)


def test_odd_starts():
    assert newton_krylov(lambda x: x - 1e15, [0]).x == pytest.approx(1e15)
    assert newton_krylov(lambda x: x * x - 4, 1, lambda x: 2 * x).x.shape == ()
    assert newton_krylov(lambda x: np.float32(x) ** 2 - 4, [1.0]).x == pytest.approx(2, rel=1e-4)
    for algorithm in ALGORITHMS:
        assert newton_krylov(np.sin, [], algorithm=algorithm).x.shape == (0,)
        result = newton_krylov(np.sin, [0.0], pytest.fail, algorithm=algorithm)
        assert (result.converged, result.iterations, result.evaluations) == (True, 0, 1)


def test_a_start_that_rounding_cannot_improve_is_accepted_with_a_warning():
    F, jacobian, x0 = bratu(8)
    x = newton_krylov(F, x0, jacobian, rtol=1e-13).x
    with pytest.warns(bsrsolve.AccuracyWarning, match="rounding"):
        result = newton_krylov(F, x, jacobian)
    assert not result.converged and result.rounding_limited and norm(F(result.x)) <= norm(F(x))
    with pytest.raises(bsrsolve.ConvergenceError, match="rounding"):
        newton_krylov(F, x, jacobian, rtol=1e-8)


@pytest.mark.parametrize(("algorithm", "given"), [("newton", False), ("newton", True), ("bicgstab", True)])
@pytest.mark.parametrize(
    "problem", [bratu(6, 10.0), (lambda x: x**2 + 1, scalar(lambda x: 2 * x), np.array([0.7, 3]))]
)
def test_without_a_root_the_best_point_comes_back(algorithm, given, problem):
    F, jacobian, x0 = problem
    with pytest.raises(bsrsolve.ConvergenceError, match="ended in") as caught, np.errstate(all="ignore"):
        newton_krylov(F, x0, jacobian if given else None, algorithm=algorithm)
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert not result.converged and result.status[0] in ("stagnation", "singular")
    assert norm(F(result.x)) / norm(F(x0)) == pytest.approx(result.residuals[0]) and result.residuals[0] < 1


def test_a_singular_jacobian():
    result = newton_krylov(lambda x: x**2 - 1, [0, 0], scalar(lambda x: 2 * x), check=False)
    assert result.status == ["singular"] and "Jacobian is singular" in result.failure and not result.x.any()
    for jacobian in (None, lambda x: np.ones((2, 2))):
        assert newton_krylov(lambda x: [x.sum() - 2] * 2, [0, 0], jacobian).x.sum() == pytest.approx(2)
        assert not newton_krylov(lambda x: x.sum() - [1, 2], [0, 0], jacobian, check=False).accepted


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_limits_and_the_callback_stop_it(algorithm):
    (F, jacobian, x0), seen = bratu(8), []
    for limit in (0, 2):
        result = newton_krylov(F, x0, jacobian, algorithm=algorithm, maxiter=limit, check=False)
        assert (result.status, result.iterations) == (["iteration_limit"], limit)
    stopped = newton_krylov(
        F,
        x0,
        jacobian,
        algorithm=algorithm,
        check=False,
        callback=lambda now: seen.append(now.residual) or now.iteration == 2,
    )
    assert stopped.status == ["interrupted"] and seen == list(result.history[1:])
    assert_array_equal(stopped.x, result.x)


@pytest.mark.parametrize("kind", [ZeroDivisionError, ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("role", ["F", "jacobian", "preconditioner"])
def test_an_exception_in_user_code_arrives_unchanged(kind, role):
    (F, jacobian, x0), error, calls = bratu(4), kind("mine"), []
    arguments = {"F": F, "jacobian": jacobian if role == "jacobian" else None, "preconditioner": np.copy}
    works = arguments[role]

    def fails(x):
        calls.append(x)
        if len(calls) == 3:
            raise error
        return works(x)

    with pytest.raises(kind) as caught:
        newton_krylov(x0=x0, **arguments | {role: fails})
    assert caught.value is error and len(calls) == 3


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="no timer here")
def test_a_signal_ends_a_linear_solve_that_calls_no_python():
    a, b = sp.csr_array(poisson((200_000,))), np.ones(200_000)

    def jacobian(x):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
        return a

    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            newton_krylov(
                lambda x: a @ x - b, 0 * b, jacobian, method="gmres", linear_maxiter=10**9, device="cpu"
            )
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


@pytest.mark.parametrize(
    ("arguments", "kind", "words"),
    [
        ({"F": lambda x: x[:1]}, ValueError, "F: returned 1 values for 2 unknowns"),
        ({"F": lambda x: x * [1, np.nan]}, ValueError, r"F\(x0\): entry 1 is NaN"),
        ({"F": lambda x: None}, TypeError, "result of F"),
        ({"F": np.eye(2)}, TypeError, "F: must be callable"),
        ({"x0": [1, np.inf], "F": pytest.fail}, ValueError, "x0: entry 1 is infinite"),
        ({"jacobian": np.eye(2)}, TypeError, "jacobian: must be a function"),
        ({"jacobian": lambda x: np.ones((2, 3))}, ValueError, "jacobian: must be a square"),
        ({"jacobian": lambda x: np.eye(3)}, ValueError, "jacobian: is 3×3, but x has 2"),
        ({"jacobian": lambda x: np.diag([1, np.nan])}, ValueError, r"jacobian: entry \(1, 1\) is NaN"),
        ({"jacobian": lambda x: 1j * np.eye(2)}, ValueError, "jacobian: is complex"),
        (
            {"jacobian": lambda x: np.copy, "preconditioner": "ilu"},
            ValueError,
            "jacobian .* needs the entries",
        ),
        ({"preconditioner": "ilu"}, ValueError, "preconditioner: ilu .* give a jacobian"),
        ({"preconditioner": bsrsolve.Amg()}, ValueError, "preconditioner: amg .* give a jacobian"),
        ({"preconditioner": np.eye(3)}, ValueError, "preconditioner: has 3 rows"),
        ({"method": "direct"}, ValueError, "direct needs a jacobian"),
        ({"method": "qmr"}, ValueError, "transpose"),
        ({"algorithm": "magic"}, ValueError, "^algorithm: .* newton, bicgstab"),
        ({"forcing": 1}, ValueError, "forcing"),
        ({"linear_maxiter": 0}, ValueError, "linear_maxiter"),
        ({"transpose": "T"}, ValueError, "transpose"),
        ({"f_tol": 1e-3}, TypeError, "f_tol"),
    ],
)
def test_bad_input_is_named(arguments, kind, words):
    with pytest.raises(kind, match=words):
        newton_krylov(**{"F": lambda x: x**3 - 2, "x0": [1.0, 2.0]} | arguments)


@pytest.mark.parametrize(("name", "ours"), [("f_tol", "atol"), ("inner_M", "preconditioner")])
def test_scipys_keywords_name_ours(name, ours):
    with pytest.raises(TypeError, match=f"^{name}: .*SciPy.* give {ours}"):
        newton_krylov(np.sin, [1.0], **{name: 1})


def test_factors_as_the_preconditioner_point_to_their_solve():
    a = poisson((4, 4)).tocsc()
    factors = sla.spilu(a)
    with pytest.raises(TypeError, match="its solve"):
        newton_krylov(lambda x: a @ x - 1, np.zeros(16), preconditioner=factors)
    assert newton_krylov(lambda x: a @ x - 1, np.zeros(16), preconditioner=factors.solve).converged


@pytest.mark.parametrize("start", [np.array([1e-30]), np.array([1e-16], "f4")])
def test_a_tiny_start_gets_a_difference_of_ordinary_length(start):
    assert abs(bsrsolve.newton_krylov(lambda x: x - 1, start).x[0] - 1) < 1e-5
