"""A pytest plugin that puts `bsrsolve.linalg` in place of SciPy's solvers, for SciPy's own tests."""

import functools
import inspect
import re

import pytest
import scipy.sparse.linalg
from scipy.sparse.linalg import _dsolve, _isolve

from bsrsolve import linalg

REPLACED = {
    *["bicg", "bicgstab", "cg", "cgs", "gmres", "lsqr", "minres", "qmr", "tfqmr"],
    *["factorized", "spilu", "splu", "spsolve", "spsolve_triangular"],
}
# The tests that must fail, as patterns for their names, and why. docs/scipy.md lists the differences.
EXCEPTIONS = {
    r"test_maxiter\[.*-gmres\]": "expects SciPy's DeprecationWarning about callback_type",
    r"test_convergence\[sym-nonpd-(bicg|bicgstab|cgs|qmr|tfqmr)\]": "expects no convergence",
    r"test_show\[case2[01]\]": "expects tfqmr not to converge on nonsymposdef",
    r"test_precond_inverse\[.*\]": "allows 3 products; bicg takes 4 (test_linalg.py counts the others')",
    "test_callback": "expects pr_norm to be preconditioned from the left",
    "test_callback_x_monotonic": "expects 20 cycles of a gmres that stagnates",
    r"test_(splu_perm|natural_permc\[.*\]|lu_refcount|lu_attr)": "reads L, U, perm_r or perm_c",
}
MAY_FAIL = {"test_defective_precond_breakdown": "expects an exact 0, where M on the right leaves 3e-16"}
calls = []


def counted(solver):
    @functools.wraps(solver)
    def call(*arguments, **keywords):
        calls.append(solver.__name__)
        return solver(*arguments, **keywords)

    return call


def pytest_configure():
    for package in (_dsolve, _isolve, scipy.sparse.linalg):
        for name in REPLACED & vars(package).keys():
            setattr(package, name, counted(getattr(linalg, name)))
    scipy.sparse.linalg.SuperLU = linalg.SuperLU


def is_about_ours(item):
    if "linsolve" in item.module.__name__:
        # The larger random triangles take SciPy seconds to build.
        if item.originalname == "test_random" and item.callspec.params["n"] > 10:
            return False
        is_named = re.search(
            r"\b(spsolve(_triangular)?|splu|spilu|factorized)[(,]", inspect.getsource(item.function)
        )
        return is_named or item.cls in (item.module.TestFactorized, item.module.TestSplu)
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    solver = parameters.get("solver") or getattr(parameters.get("case"), "solver", None)
    return solver is None or solver.__name__ in REPLACED


def pytest_collection_modifyitems(items):
    items[:] = filter(is_about_ours, items)
    for item in items:
        for pattern, reason in (EXCEPTIONS | MAY_FAIL).items():
            if re.fullmatch(pattern, item.name):
                item.add_marker(pytest.mark.xfail(reason=reason, strict=pattern in EXCEPTIONS))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    calls.clear()
    yield
    assert calls, "the test passed without calling bsrsolve"
