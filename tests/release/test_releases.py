"""What was written against a release, or stored with it, works with this checkout."""

import shutil

import command
import facts
import native
import options
import pytest
import python_names
import rust
import stored
from product import PREFIX

import bsrsolve


def hold(path, current):
    broken = facts.broken(facts.read(path), current)
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("header", native.HEADERS)
def test_c_declarations(release, header, tmp_path):
    native.compare_header(release / "include" / header, PREFIX / "include" / header, tmp_path)


def test_exported_symbols(release):
    hold(release / "symbols.txt", native.symbols())


def test_c_and_fortran_programs(release, tmp_path):
    for source in sorted((release / "programs").iterdir()):
        native.run_program(source, tmp_path, release / "include")


def test_fortran_modules(release, tmp_path):
    native.run_program(release / "interface.f90", tmp_path, release / "include")


def test_rust_interface(release, tmp_path):
    rust.check(release / "interface.rs", tmp_path)


def test_option_names_and_choices(release):
    assert not list(options.refused(facts.read(release / "options.txt")))


def test_python_names(release):
    hold(release / "python.txt", python_names.describe(bsrsolve))


def test_pickles(release):
    hold(release / "pickles.txt", stored.pickles(release / "pickles"))


def test_command_flags(release):
    hold(release / "flags.txt", command.flags())


def test_command_statuses_and_json(release, tmp_path):
    lines = {fact.partition(": ")[0] for fact in facts.read(release / "outcomes.txt")}
    folder = shutil.copytree(release / "files", tmp_path / "files")
    hold(release / "outcomes.txt", command.outcomes(sorted(lines), folder))


def test_solution_files(release):
    hold(release / "solutions.txt", stored.solutions(release / "files"))


def test_tuning_record(release, tmp_path):
    assert stored.product_kernels(release / "tuning", tmp_path) == {"product_tiled"}
