"""python -m recording FOLDER"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import command
import facts
import native
import python_names
import stored
import tomllib
from product import PREFIX, REPOSITORY, run

import bsrsolve

from . import command_lines, fortran_interface, option_names, rust_interface


def copy(sources: list[Path], folder: Path) -> None:
    folder.mkdir()
    for source in sources:
        shutil.copy(source, folder)


def record_native(release: Path, work: Path) -> None:
    examples = REPOSITORY / "examples"
    copy([PREFIX / "include" / name for name in native.HEADERS], release / "include")
    copy([*examples.glob("c/*.c"), *examples.glob("fortran/*.f90")], release / "programs")
    facts.write(release / "symbols.txt", native.symbols())
    facts.write(release / "options.txt", option_names.accepted())
    (release / "interface.f90").write_text(fortran_interface.generate(work))


def record_python(release: Path, work: Path) -> None:
    """The oldest NumPy and SciPy write the pickles, since newer ones read theirs but not the reverse."""
    facts.write(release / "python.txt", python_names.describe(bsrsolve))
    requirements = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest = [re.sub(r">=([\d.]+)", r"==\1.*", requirement) for requirement in requirements]
    run(sys.executable, "-m", "pip", "install", "--only-binary=:all:", "--target", work / "oldest", *oldest)
    search = f"{work / 'oldest'}:{os.environ['PYTHONPATH']}"
    run(sys.executable, "-m", "recording.pickles", release, PYTHONPATH=search)


def record_command(release: Path, work: Path) -> None:
    facts.write(release / "flags.txt", command.flags())
    files = release / "files"
    copy([REPOSITORY / "tests/data" / name for name in command_lines.INPUTS], files)
    command_lines.write_solutions(files)
    facts.write(release / "solutions.txt", stored.solutions(files))
    scratch = shutil.copytree(files, work / "files")
    facts.write(release / "outcomes.txt", command.outcomes(command_lines.lines(), scratch))


def record_tuning(release: Path, work: Path) -> None:
    """No command records a simulator's times. This test does, when told that it has a process of its own."""
    test = "the_fastest_kernel_is_recorded_but_never_by_a_simulators_clock"
    settings = {"BSRSOLVE_TEST_ALONE": "1", "BSRSOLVE_CACHE": str(work / "cache"), "GPU_SIM_DEVICES": "A100"}
    run("cargo", "test", "--locked", "--workspace", "--lib", test, **settings)
    [record] = (work / "cache").glob("tuned-*")
    copy([record], release / "tuning")


def record_rust(release: Path, work: Path) -> None:
    (release / "interface.rs").write_text(rust_interface.generate())
    run("rustfmt", "--edition=2024", release / "interface.rs")


folder = Path(sys.argv[1]).resolve()
folder.mkdir()
for record in (record_native, record_python, record_command, record_tuning, record_rust):
    with tempfile.TemporaryDirectory() as temporary:
        record(folder, Path(temporary))
