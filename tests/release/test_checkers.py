"""Each checker fails on a doctored input, and lets additions pass."""

import dataclasses
import shutil

import command
import facts
import native
import options
import pytest
import python_names
import rust
import stored
from product import COMMAND, PREFIX, ToolError, run

import bsrsolve


def doctored(path, folder, old, new):
    text = path.read_text()
    assert old in text
    (folder / path.name).write_text(text.replace(old, new))
    return folder / path.name


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("int32_t bsrsolve_create(bsrsolve_solver **solver);", "", "bsrsolve_create"),
        ("int64_t block_size", "int32_t block_size", "conflicting types"),
        ("int64_t iteration,", "int32_t iteration,", "bsrsolve_monitor"),
        ("#define BSRSOLVE_SINGULAR 4", "", "BSRSOLVE_SINGULAR is gone"),
        ("BSRSOLVE_SINGULAR 4", "BSRSOLVE_SINGULAR 9", "redefined"),
    ],
)
def test_a_changed_header_fails(release, tmp_path, old, new, complaint):
    header = release / "include/bsrsolve.h"
    with pytest.raises(ToolError, match=complaint):
        native.compare_header(header, doctored(header, tmp_path, old, new), tmp_path)


def test_a_lost_symbol_fails(release, tmp_path):
    (tmp_path / "one.c").write_text("void bsrsolve_create(void) {}")
    for library in native.LIBRARIES:
        run("cc", "-shared", "-fPIC", "one.c", "-o", library, cwd=tmp_path)
    broken = facts.broken(facts.read(release / "symbols.txt"), native.symbols(tmp_path))
    assert "lost libbsrsolve.so: exports bsrsolve_destroy" in broken
    assert "lost libbsrsolve.so: exports bsrsolve_create" not in broken


@pytest.mark.parametrize(
    ("old", "new"),
    [("pBufferSizeInBytes", "bytes"), ("free, set", "set"), ("RIRIRIRI = 85", "RIRIRIRI = 86")],
)
def test_a_changed_fortran_module_fails(release, tmp_path, old, new):
    # The compiler finds the module in its working directory first.
    run(
        "gfortran",
        "-fsyntax-only",
        doctored(PREFIX / "include/tfqmrgpu.F90", tmp_path, old, new),
        cwd=tmp_path,
    )
    with pytest.raises(ToolError, match=r"interface\.f90"):
        native.run_program(release / "interface.f90", tmp_path, release / "include")


def test_a_lost_rust_item_fails(release, tmp_path):
    (tmp_path / "facade.rs").write_text("pub use bsrsolve::*;\nmod gallery {}\n")
    rust.check(tmp_path / "facade.rs", tmp_path)
    with pytest.raises(ToolError, match="`gallery` is private"):
        rust.check(release / "interface.rs", tmp_path, tmp_path / "libfacade.rmeta")


def test_an_unknown_option_or_choice_fails():
    lines = ["none method gmres magic", "ilu preconditioner.magic 1", "magic rtol 1"]
    assert len(list(options.refused(lines))) == 3


@pytest.mark.parametrize(
    ("replacement", "passes"),
    [
        (lambda path, lazy=False, *, threads=None: None, True),
        (lambda path=None: None, True),
        (lambda file: None, False),
        (lambda *, path: None, False),
        (lambda path, threads: None, False),
        (None, False),
    ],
)
def test_a_python_signature_may_only_grow(release, monkeypatch, replacement, passes):
    released = {fact for fact in facts.read(release / "python.txt") if ".read_matrix: " in fact}
    monkeypatch.setattr(bsrsolve, "read_matrix", replacement)
    assert passes == (not facts.broken(released, python_names.describe(bsrsolve)))


def test_a_lost_python_property_fails(release, monkeypatch):
    monkeypatch.delattr(bsrsolve.Solver, "dtype")
    broken = facts.broken(facts.read(release / "python.txt"), python_names.describe(bsrsolve))
    assert "lost bsrsolve.Solver.dtype: can be read" in broken


def test_a_pickle_that_loses_a_value_fails(release, monkeypatch):
    def restore(result, state):
        vars(result).update(state, flops=-1)

    monkeypatch.setattr(bsrsolve.Result, "__setstate__", restore, raising=False)
    broken = facts.broken(facts.read(release / "pickles.txt"), stored.pickles(release / "pickles"))
    assert any("/flops: " in fact for fact in broken)


def test_a_new_field_that_old_pickles_lack_fails(release, monkeypatch):
    fields = dataclasses.make_dataclass("Wider", ["novelty"]).__dataclass_fields__
    monkeypatch.setitem(bsrsolve.Result.__dataclass_fields__, "novelty", fields["novelty"])
    with pytest.raises(AttributeError, match="novelty"):
        list(stored.pickles(release / "pickles"))


@pytest.mark.parametrize(
    ("old", "new"), [("--rhs <", "--b <"), ("-m, ", "    "), (", poisson]", "]"), ("[OPTIONS]", "--rtol <R>")]
)
def test_a_changed_flag_fails(old, new):
    text = run(COMMAND, "solve", "-h")
    released = set(command.help_facts("solve", text))
    assert facts.broken(released, command.help_facts("solve", text.replace(old, new)))


def test_another_status_or_json_type_fails(tmp_path):
    line = "bsrsolve devices --json"
    released = {f"{line}: {fact}" for fact in ("exits with 1", "prints .cpu as int", "prints .cpu as str")}
    assert len(facts.broken(released, command.outcomes([line], tmp_path))) == 2


def test_a_misread_solution_fails(release, monkeypatch):
    read = bsrsolve.read_matrix
    monkeypatch.setattr(bsrsolve, "read_matrix", lambda path: read(path).conj())
    assert facts.broken(facts.read(release / "solutions.txt"), stored.solutions(release / "files"))


def test_an_ignored_tuning_record_fails(release, tmp_path):
    records = shutil.copytree(release / "tuning", tmp_path / "records")
    for record in records.iterdir():
        record.write_bytes(b"damaged")
    assert stored.product_kernels(records, tmp_path) != {"product_tiled"}
