"""Holds the C and Fortran libraries to a release."""

import re
from collections.abc import Iterator
from pathlib import Path

from product import PREFIX, run

LIBRARIES = ("libbsrsolve.so", "libtfQMRgpu.so")
HEADERS = ("bsrsolve.h", "tfqmrgpu.h")


def symbols(folder: Path = PREFIX / "lib") -> Iterator[str]:
    for library in LIBRARIES:
        for soname in re.findall(r"soname: \[(.*)\]", run("readelf", "-d", folder / library, LC_ALL="C")):
            yield f"{library}: soname {soname}"
        for name in run("nm", "--dynamic", "--defined-only", "--just-symbols", folder / library).split():
            yield f"{library}: exports {name}"


def compare_header(released: Path, current: Path, work: Path) -> None:
    """Has the compiler find each released name in the current header, then read the released one after it.

    C allows a macro, a type or a function to be declared again only as the same.
    """
    code = re.sub(r"/\*.*?\*/", "", released.read_text(), flags=re.DOTALL)
    guard, *macros = re.findall(r"#define (\w+)", code)
    names = set(re.findall(r"\b(?:bsrsolve_|tfqmrgpu)\w+", code))
    lines = [
        "#include <stdint.h>\ntypedef int64_t cudaStream_t;",
        f'#include "{current}"',
        *(f"#ifndef {macro}\n#error {macro} is gone\n#endif" for macro in macros),
        *(f"extern __typeof__({name}) *has_{name};" for name in sorted(names)),
        f'#undef {guard}\n#include "{released}"\n',
    ]
    (work / "both.c").write_text("\n".join(lines))
    run("cc", "-std=c11", "-pedantic-errors", "-fsyntax-only", work / "both.c")


def run_program(source: Path, work: Path, headers: Path) -> None:
    """Links a program with the current libraries and runs it. One in C is compiled against `headers`."""
    if source.suffix == ".c":
        compiler = ["cc", f"-I{headers}"]
    else:
        compiler = ["gfortran", *run("pkg-config", "--cflags", "bsrsolve").split()]
    libraries = run("pkg-config", "--libs", "bsrsolve", "tfqmrgpu").split()
    run(*compiler, source, *libraries, "-lm", "-o", "program", cwd=work)
    run(work / "program", cwd=work)
