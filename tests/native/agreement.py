"""Checks that the installed headers, modules and libraries, the Rust sources and the docs agree.

python3 agreement.py REPOSITORY PREFIX
"""

import re
import subprocess
import sys
from pathlib import Path

C_TYPES = {
    "i32": "int32_t",
    "i64": "int64_t",
    "usize": "size_t",
    "f32": "float",
    "f64": "double",
    "c_char": "char",
    "c_void": "void",
    "Stream": "cudaStream_t",
    "Handle<Solver>": "bsrsolve_solver *",
    "Handle<Matrix>": "bsrsolve_matrix *",
    "Handle<Library>": "tfqmrgpuHandle_t",
    "Handle<Plan>": "tfqmrgpuBsrsvPlan_t",
    "Option<Apply>": "Apply",
    "Option<Monitor>": "Monitor",
    "Option<Function>": "Function",
    "Option<Jacobian>": "Jacobian",
}
SIGNATURE = r"\(([^)]*)\) -> ([^{;]*?) ?[{;]"


def c_type(rust: str) -> str:
    pointer = re.fullmatch(r"(?:In|Out)<(.*)>|\*(?:const|mut) (.*)", rust)
    return c_type(pointer[1] or pointer[2]) + " *" if pointer else C_TYPES[rust]


def declaration(name: str, arguments: str, result: str) -> str:
    types = [c_type(argument.split(":")[1].strip()) for argument in arguments.split(",") if argument.strip()]
    return f"{c_type(result)} {name}({', '.join(types) or 'void'});\n"


def with_one_calls_expanded(rust: str) -> str:
    """Appends the signatures that the macro `one_call` defines."""
    template = re.search(r'extern "C" fn \$name\(\s*rows:[^{]*\{', rust)
    assert template
    for name, real, residual in re.findall(r"one_call!\((\w+), \w+, (\w+), (\w+)\)", rust):
        rust += template[0].replace("$name", name).replace("$real", real).replace("$residual", residual)
    return rust


def compiler_complaints(headers: str, rust: str) -> str:
    """A C compiler's verdict on the headers, followed by the Rust functions and constants in C."""
    source = (
        "#include <stddef.h>\n#include <stdint.h>\n#define const\ntypedef int64_t cudaStream_t;\n" + headers
    )
    for name, arguments, result in re.findall(r'type (\w+) =\s*unsafe extern "C" fn' + SIGNATURE, rust):
        source += "typedef " + declaration(f"(*{name})", arguments, result)
    for name, arguments, result in re.findall(r'extern "C" fn (\w+)' + SIGNATURE, rust):
        source += declaration(name, arguments, result)
    for name, value in re.findall(r"const ((?:BSRSOLVE|TFQMRGPU)_\w+): i32 = ([^;]*);", rust):
        source += f'_Static_assert({name} == {value}, "{name}");\n'
    command = ["cc", "-fsyntax-only", "-xc", "-"]
    return subprocess.run(command, input=source, capture_output=True, text=True, check=False).stderr


def exported(library: Path) -> set[str]:
    listing = subprocess.check_output(
        ["nm", "--dynamic", "--defined-only", "--just-symbols", library], text=True
    )
    return {name for name in listing.split() if not name.startswith("__tfqmrgpu_MOD_")}


def declared(header: str) -> set[str]:
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    return set(re.findall(r"\b((?:bsrsolve_|tfqmrgpu)\w+)\(", code))


def subroutines(functions: set[str]) -> set[str]:
    """The Fortran names of tfQMRgpu's C functions."""
    c_only = re.compile(r"GetErrorString|[bB]lockSize|_(c|z|zd|release)$")
    names = [name.lower() for name in functions if not c_only.search(name)]
    return {name + end for name in names for end in (["_c_", "_z_"] if "matrix" in name else ["_"])}


def defines(header: str) -> dict[str, int]:
    return {name: int(value, 0) for name, value in re.findall(r"#define (\w+) \(?(-?\w+)", header)}


def parameters(fortran: Path) -> dict[str, int]:
    return {name: int(value) for name, value in re.findall(r"([A-Z]+_\w+) = (-?\d+)", fortran.read_text())}


def check_interfaces(repository: Path, prefix: Path) -> None:
    native, drop_in = ((prefix / "include" / name).read_text() for name in ("bsrsolve.h", "tfqmrgpu.h"))
    rust = with_one_calls_expanded(
        "".join(map(Path.read_text, (repository / "bindings/c/src").rglob("*.rs")))
    )
    for library, expected in [
        ("libbsrsolve.so", declared(native)),
        ("libtfQMRgpu.so", declared(drop_in) | subroutines(declared(drop_in))),
    ]:
        found = exported(prefix / "lib" / library)
        assert found == expected, f"{library} and its header differ in {found ^ expected}"
    compared = {name for name, _, _ in re.findall(r'extern "C" fn (\w+)' + SIGNATURE, rust)}
    assert compared == declared(native + drop_in), compared ^ declared(native + drop_in)
    complaints = compiler_complaints(native + drop_in, rust)
    assert not complaints, complaints
    for right, wrong in [("int64_t block_size", "int32_t block_size"), ("STAGNATION 2", "STAGNATION 7")]:
        assert compiler_complaints(native.replace(right, wrong) + drop_in, rust), f"missed {wrong}"

    assert defines(native) == parameters(prefix / "include/bsrsolve_c.inc")
    in_fortran = parameters(prefix / "include/tfqmrgpu_Fortran.h")
    assert all(
        in_fortran[name] == defines(drop_in)[name] for name in in_fortran.keys() & defines(drop_in).keys()
    )


def check_docs(repository: Path) -> None:
    """Code in the manual is part of an example; `run` executes its shell commands."""
    files = [
        path
        for language in ("c", "fortran", "julia")
        for path in (repository / "examples" / language).iterdir()
    ]
    examples = [" ".join(path.read_text().split()) for path in files if path.is_file()]
    for page in ("c", "fortran", "tfqmrgpu"):
        text = (repository / "docs" / f"{page}.md").read_text()
        for code in re.findall(
            r"^```(?:c|fortran|julia|cmake)\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE
        ):
            assert any(" ".join(code.split()) in example for example in examples), f"{page}.md:\n{code}"


if __name__ == "__main__":
    check_interfaces(Path(sys.argv[1]), Path(sys.argv[2]))
    check_docs(Path(sys.argv[1]))
