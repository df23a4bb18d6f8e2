"""Runs every Python example: in the README, under docs/, in examples/python/ and in docstrings."""

import doctest
import importlib
import pkgutil
import re
import runpy
import sys
import textwrap
from pathlib import Path

import pytest

import bsrsolve

ROOT = Path(__file__).resolve().parents[2]
# A fence that says more, such as "python mpi", marks an example that needs a test of its own.
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if page.is_file() and BLOCK.search(page.read_text("utf-8"))
]
MODULES = ["bsrsolve", *(module.name for module in pkgutil.iter_modules(bsrsolve.__path__, "bsrsolve."))]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page):
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        # Blank lines in front make a traceback point into the page.
        code = "\n" * text.count("\n", 0, block.start(2)) + textwrap.dedent(block[2])
        exec(compile(code, str(page), "exec"), names)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/python/*.py")), ids=lambda script: script.name)
def test_an_example_script_runs(script, monkeypatch, capsys):
    if "mpi4py" in script.read_text("utf-8"):
        pytest.skip("the MPI tests run it")
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def test_the_examples_in_docstrings_give_what_they_show():
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in MODULES if name != "bsrsolve.mpi"]
    assert sum(outcome.failed for outcome in outcomes) == 0 < sum(outcome.attempted for outcome in outcomes)
