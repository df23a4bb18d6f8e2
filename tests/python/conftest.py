"""Fixtures for all Python tests."""

import importlib.util
import os
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def device():
    """The device of the conformance tests, which also run on the GPU simulator."""
    return os.environ.get("BSRSOLVE_TEST_DEVICE", "cpu")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference material beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference material is absent")
    return folder


@pytest.fixture(scope="session")
def screened_kkr(shared):
    """The reference implementation of the KKR problem, with its own residual check."""
    return imported(shared / "kkr" / "screened_kkr.py")


@pytest.fixture(scope="session")
def kkrnano(shared, screened_kkr):
    """The loader of problems that KKRnano has computed."""
    return imported(shared / "kkr" / "kkrnano.py")


def imported(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # Compiled here, so that no cache is written beside it.
    exec(compile(Path(spec.origin).read_text(), spec.origin, "exec"), vars(module))
    return module
