"""A pytest plugin that puts our `eigs` and `eigsh` in place of SciPy's, for SciPy's own tests.

With `BSRSOLVE_ARPACK_SHARE=0.2`, it runs a seeded fifth of the tests that take most of the time.
"""

import importlib
import os
import random
import re

import pytest

from bsrsolve import linalg
from scipy_plugin import counted, pytest_runtest_call  # noqa: F401  (a hook, which pytest finds by its name)

SAMPLED = re.compile("_modes|reentering")
NOT_OURS = {"test_linearoperator_deallocation"}


@pytest.fixture
def num_parallel_threads():
    """SciPy's conftest would give it."""
    return 1


def pytest_configure():
    arpack = importlib.import_module("scipy.sparse.linalg._eigen.arpack")
    arpack.eigs, arpack.eigsh = counted(linalg.eigs), counted(linalg.eigsh)


def pytest_collection_modifyitems(items):
    share, draw = float(os.environ.get("BSRSOLVE_ARPACK_SHARE", "1")), random.Random(0).random
    ours = [item for item in items if item.name not in NOT_OURS]
    items[:] = [item for item in ours if not SAMPLED.search(item.name) or draw() < share]
