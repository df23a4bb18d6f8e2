"""The installed SciPy's own tests, run on `bsrsolve.linalg`. `scipy_plugin.py` lists the exceptions."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.sparse.linalg

import bsrsolve


@pytest.mark.parametrize(
    ("suites", "fewest"),
    [
        (
            ["_isolve/tests/test_iterative.py", "_isolve/tests/test_lsqr.py", "_isolve/tests/test_minres.py"],
            560,
        ),
        (["_dsolve/tests/test_linsolve.py"], 100),
    ],
)
def test_scipys_own_tests_pass(tmp_path, suites, fewest):
    # In a process of their own, away from our settings and from SciPy's conftest, which needs Hypothesis.
    (tmp_path / "pytest.ini").write_text("[pytest]\nfilterwarnings = ignore::pytest.PytestUnknownMarkWarning")
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-c", "pytest.ini", "--noconftest"]
    command += [
        "-p",
        "scipy_plugin",
        *(Path(scipy.sparse.linalg.__file__).parent / suite for suite in suites),
    ]
    paths = os.pathsep.join([str(Path(__file__).parent), str(Path(bsrsolve.__file__).parents[1])])
    environment = {**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) >= fewest
