"""Builds the library without its default features, and runs `solve.rs` on it.

Cargo would give the dependencies other features, and build them all again. This takes those of the tests.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

OPTIONAL = {
    "clap",
    "cudarc",
    "flate2",
    "indicatif",
    "libloading",
    "quick_xml",
    "serde_json",
    "tempfile",
    "zip",
}


def cargo(arguments: str) -> list[str]:
    return subprocess.check_output(["cargo", "--locked", *arguments.split()], text=True).splitlines()


def dependencies(flags: str = "") -> set[str]:
    lines = cargo(f"tree --no-default-features --edges normal --prefix none {flags}")
    return {line.split()[0].replace("-", "_") for line in lines[1:]}


def built_libraries() -> dict[str, Path]:
    selection = os.environ.get("CARGO_FLAGS", "--workspace --lib --bins --tests")
    messages = map(json.loads, cargo(f"build --quiet --message-format json {selection}"))
    return {
        message["target"]["name"]: Path(file)
        for message in messages
        for file in message.get("filenames", [])
        if file.endswith(".rlib")
    }


os.chdir(Path(__file__).resolve().parents[2])
assert not dependencies() & OPTIONAL, dependencies() & OPTIONAL
libraries = built_libraries()
with tempfile.TemporaryDirectory() as work:
    rustc = ["rustc", "--edition=2024", "--deny=warnings", f"--out-dir={work}"]
    rustc += [f"-Ldependency={libraries['log'].parent}"]
    externs = [f"--extern={name}={libraries[name]}" for name in dependencies("--depth 1")]
    subprocess.check_call([*rustc, *externs, "--crate-type=lib", "--crate-name=bsrsolve", "src/lib.rs"])
    subprocess.check_call([*rustc, f"--extern=bsrsolve={work}/libbsrsolve.rlib", "tests/bare/solve.rs"])
    subprocess.check_call([f"{work}/solve"])
