"""How a solve gets on with the rest of a Python program."""

import dataclasses
import logging
import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bsrsolve
from problems import dominant, random_array, residual, truncated

# Runs for hours unless it is stopped, and calls nothing in Python.
ENDLESS = """
import numpy as np, bsrsolve
solver = bsrsolve.Solver(bsrsolve.gallery.poisson((500_000,)), method="cg", maxiter=10**9, device="cpu")
b = np.ones((500_000, 8))
"""
INTERRUPTED = """
import os, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    {call}
except KeyboardInterrupt:
    {then}
"""


def run_python(code):
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.mark.parametrize("call", ["solver.solve(b)", "solver.solve(b, callback=id)"])
def test_other_threads_run_during_a_solve_and_ctrl_c_stops_it(call):
    code = INTERRUPTED.format(call=call, then="print(solver.solve(0 * b[:, 0]).converged)")
    assert run_python(ENDLESS + code) == "True\n"


@pytest.mark.parametrize("size", [10, 500_000])
def test_ctrl_c_stops_a_contour(size):
    start = f"import bsrsolve\nh = bsrsolve.gallery.poisson(({size},))"
    call = "bsrsolve.green(h, [2 + 1e-9j] * 10**6, sources=[0], method='cocg', check=False, device='cpu')"
    then = "[thread.join() for thread in threading.enumerate() if thread.name == 'bsrsolve']; print('ended')"
    assert run_python(start + INTERRUPTED.format(call=call, then=then)) == "ended\n"


def test_ctrl_c_does_not_wait_for_a_factorisation():
    start = "import bsrsolve\na = bsrsolve.gallery.poisson((50, 50, 50))\nb = a.sum(axis=1)"
    call = "bsrsolve.solve(a, b, method='direct', device='cpu')"
    still_at_work = "print(any(thread.name == 'bsrsolve' for thread in threading.enumerate()))"
    assert run_python(start + INTERRUPTED.format(call=call, then=still_at_work)) == "True\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
def test_a_forked_child_can_use_its_parents_solver():
    code = """
import os, numpy as np, bsrsolve
a = bsrsolve.gallery.poisson((300, 300))
solver = bsrsolve.Solver(a, method="cg", maxiter=5, threads=2, check=False, device="cpu")
b = np.ones((90_000, 2))
expected = solver.solve(b).x
if (child := os.fork()) == 0:
    os._exit(0 if np.array_equal(solver.solve(b).x, expected) else 1)
print(os.waitpid(child, 0)[1], np.array_equal(solver.solve(b).x, expected))
"""
    assert run_python(code) == "0 True\n"


def test_the_callback_sees_every_iteration_on_the_calling_thread(rng):
    a, b, pattern = truncated(rng, rows=80, columns=4, n=16, m=16)
    seen = []
    result = bsrsolve.solve(
        a,
        b,
        pattern,
        "tfqmr",
        threads=2,
        callback=lambda progress: seen.append((threading.get_ident(), progress)),
    )
    assert {thread for thread, _ in seen} == {threading.get_ident()}
    assert {progress.iteration for _, progress in seen} == set(range(1, result.iterations + 1))
    assert {progress.columns for _, progress in seen} == {64}


def test_a_callback_stops_the_solve_with_true_alone(rng):
    solver = bsrsolve.Solver(dominant(rng, 40), method="tfqmr", rtol=1e-13, check=False)
    result = solver.solve(np.ones(40), callback=lambda progress: progress.iteration == 2)
    assert (result.status, result.iterations) == (["interrupted"], 2)
    assert solver.solve(np.ones(40), callback=lambda progress: progress.iteration).converged


@pytest.mark.parametrize("kind", [ZeroDivisionError, StopIteration, KeyboardInterrupt])
@pytest.mark.parametrize("method", ["auto", "gmres"])
@pytest.mark.parametrize("role", ["callback", "preconditioner", "A"])
def test_an_exception_in_user_code_arrives_unchanged(rng, kind, method, role):
    error = kind("mine")

    def fail(_):
        raise error

    culprit = fail if role == "callback" else bsrsolve.Operator(fail, 40)
    with pytest.raises(kind) as caught:
        bsrsolve.solve(**{"A": dominant(rng, 40), "B": np.ones(40), role: culprit}, method=method)
    assert caught.value is error
    assert caught.traceback[-1].name == "fail"


def test_a_callback_cannot_enter_its_own_solver(rng):
    solver = bsrsolve.Solver(dominant(rng, 9), method="tfqmr")
    with pytest.raises(RuntimeError, match="its own callbacks"):
        solver.solve(np.ones(9), callback=lambda _: solver.multiply(np.ones(9)))
    assert solver.solve(np.ones(9)).converged


def test_threads_that_share_a_solver_take_turns(rng):
    a, sides = dominant(rng, 200, 4), random_array(rng, (12, 800))
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(bsrsolve.Solver(a).solve, sides)
    assert max(residual(a, result.x, b) for result, b in zip(results, sides, strict=True)) <= 1e-8


def test_nothing_is_printed_but_a_bar_that_was_asked_for(rng, capfd):
    a, b, pattern = truncated(rng)
    bsrsolve.solve(a, b, pattern)
    assert capfd.readouterr() == ("", "")
    bsrsolve.solve(a, b, pattern, progress=True)
    out, err = capfd.readouterr()
    assert (out, "6/6" in err) == ("", True)


def test_the_library_logs_through_the_logging_module(caplog):
    with caplog.at_level(logging.INFO, "bsrsolve"):
        device = bsrsolve.Solver(np.eye(2)).device
    reasons = [record for record in caplog.records if record.message.startswith("using the CPU: ")]
    assert [(record.name, record.levelname) for record in reasons] == [("bsrsolve", "INFO")] * (
        device == "cpu"
    )
    caplog.clear()
    bsrsolve.Solver(np.eye(2))
    assert not caplog.records


def test_plot_draws_the_history(rng):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = bsrsolve.solve(dominant(rng, 30), np.ones(30), method="tfqmr")
    ax = result.plot(color="red")
    assert result.plot(ax, label="again") is ax
    assert (ax.get_yscale(), [line.get_label() for line in ax.lines]) == ("log", ["tfqmr", "again"])
    assert_array_equal(ax.lines[0].get_ydata(), result.history)
    pyplot.close(ax.figure)


def test_the_package_is_typed_and_documented():
    assert (files("bsrsolve") / "py.typed").is_file()
    assert [name for name in bsrsolve.__all__ if not getattr(bsrsolve, name).__doc__] == []


def test_a_result_is_a_table_in_a_notebook(rng):
    result = bsrsolve.solve(dominant(rng, 30), np.ones(30), method="gmres", maxiter=1, check=False)
    rows = ElementTree.fromstring(dataclasses.replace(result, warning="<&>")._repr_html_()).iter("tr")
    table = {name.text: value.text for name, value in rows}
    assert (table["Outcome"], table["Iterations"]) == ("not converged (1 iteration_limit)", "1")
    assert (table["Failure"], table["Warning"]) == (result.failure, "<&>")
    assert float(table["Worst residual"]) == pytest.approx(result.residuals[0], rel=0.01)
    assert "Condition" not in table


def test_a_problem_is_shown_in_one_line():
    problem = bsrsolve.Problem(bsrsolve.gallery.poisson((40,)).tocsr(), np.ones(40), rtol=1e-9)
    assert repr(problem) == "<Problem: A 40×40 float64 csr_array, B 40 float64 ndarray, rtol 1e-09>"
    for model in [bsrsolve.gallery.kkr(sources=2, atoms=13, lmax=1), bsrsolve.gallery.helmholtz(radius=4)]:
        assert re.fullmatch("<Problem: A .{,60}, B .{,60}, pattern .{,40}>", repr(model))


HELPERS = """
import os, numpy as np, bsrsolve, threadpoolctl
a, b = bsrsolve.gallery.poisson((300, 300)), np.ones(90_000)

def helpers(**options):
    before = len(os.listdir("/proc/self/task"))
    kept.append(bsrsolve.Solver(a, method="cg", maxiter=2, check=False, device="cpu", **options))
    kept[-1].solve(b)
    return len(os.listdir("/proc/self/task")) - before

def told():
    return [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "bsrsolve"]

kept = []
bsrsolve._solver.LONG_FROM_VALUES = np.inf  # No thread of Python's own may be counted.
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")


@on_linux
def test_omp_num_threads_is_the_default(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1,4")
    assert run_python(HELPERS + "print(told(), helpers(), helpers(threads=3) > 0)") == "[1] 0 True\n"


@on_linux
def test_threadpoolctl_limits_every_solver_for_a_while(monkeypatch):
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two cores")
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    code = """
with threadpoolctl.threadpool_limits(1):
    print(told(), helpers(), helpers(threads=3))
print(told(), helpers() > 0)
"""
    assert run_python(HELPERS + code) == "[1] 0 0\n[2] True\n"
