"""Holds the Rust sources to their layers, by reading the paths that they name."""

import graphlib
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import pytest

SOURCES = Path(__file__).resolve().parents[2] / "src"
BASE = ["error", "names", "scalar", "sync", "memory", "threads", "isa"]
# Each may use the base files and the layers before it.
LAYERS = [
    *["sparse", "options", "backend", "space", "selftest", "operator", "krylov", "direct", "precond", "amg"],
    *["solver", "nonlinear", "green", "eigen", "distributed", "io", "gallery", "cli"],
]
RANK = dict.fromkeys(BASE, 0) | {layer: rank for rank, layer in enumerate(LAYERS, 1)}

PROSE = re.compile(r"""//[^\n]*|/\*.*?\*/|\br(#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.DOTALL)
TEST_MODULE = re.compile(r"#\[cfg\(test\)\]\s*(?:#\[[^\]]*\]\s*)*(?:pub\S*\s+)?mod \w+\s*")
USE = re.compile(r"\buse\s+([^;<]*);")
PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")

Module = tuple[str, ...]


def code_of(text: str) -> str:
    """Without comments, strings and test modules."""
    code = PROSE.sub("", text)
    while found := TEST_MODULE.search(code):
        depth = 0
        for mark in re.compile("[{};]").finditer(code, found.end()):
            depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
            if depth == 0:
                break
        code = code[: found.start()] + code[mark.end() :]
    return code


def imports(tree: str) -> Iterator[tuple[str, Module]]:
    """The name that each leaf of a `use` binds, and its path."""
    prefixes: list[Module] = [()]
    for text, mark in re.findall(r"([^{},]*)([{},]|$)", tree):
        written, _, alias = text.strip().partition(" as ")
        path = prefixes[-1] + tuple(re.findall(r"\w+|\*", written))
        if mark == "{":
            prefixes.append(path)
        elif written:
            path = path[:-1] if path[-1] == "self" else path
            yield alias or path[-1], path
        if mark == "}":
            prefixes.pop()


class Crate:
    def __init__(self, files: dict[str, str]):
        self.code: dict[Module, str] = {}
        self.imports: dict[Module, list[tuple[str, Module]]] = {}
        self.read((), files)

    def read(self, module: Module, files: dict[str, str]) -> None:
        stem = "/".join(module) or "lib"
        code = self.code[module] = code_of(files.get(f"{stem}.rs") or files[f"{stem}/mod.rs"])
        self.imports[module] = [leaf for tree in USE.findall(code) for leaf in imports(tree)]
        for child in re.findall(r"\bmod (\w+);", code):
            self.read((*module, child), files)

    def find(self, module: Module, name: str, seen: frozenset = frozenset()) -> Module | None:
        """The module that `name` stands for in `module`, or the one that defines it."""
        if (*module, name) in self.code:
            return (*module, name)
        if re.search(rf"\b(struct|enum|trait|type|macro_rules!) {name}\b", self.code[module]):
            return module
        if (module, name) not in seen:
            for bound, path in self.imports[module]:
                if bound in (name, "*"):
                    path = (*path[:-1], name) if bound == "*" else path
                    if (home := self.resolve(module, path, seen | {(module, name)})) is not None:
                        return home
        return module if re.search(rf"\b(fn|const|static) {name}\b", self.code[module]) else None

    def resolve(self, module: Module, path: Module, seen: frozenset = frozenset()) -> Module | None:
        """The module that defines what `path` names, or None for another crate's."""
        for name in path:
            if name in ("crate", "super", "self", "*"):
                module = {"crate": (), "super": module[:-1]}.get(name, module)
                continue
            home = self.find(module, name, seen)
            if home is None or home[-1:] != (name,):
                return home
            module = home
        return module

    def uses(self) -> Iterator[tuple[Module, Module]]:
        for module, code in self.code.items():
            inline = {tuple(path.split("::")) for path in PATH.findall(USE.sub("", code))}
            for path in inline | {path for _, path in self.imports[module]}:
                # Both the layer that a path goes through and the one where it ends count.
                through = path[1:2] if path[0] == "crate" and path[1:2] in self.code else None
                for used in (through, self.resolve(module, path)):
                    if module and used:
                        yield module, used


def violations(files: dict[str, str]) -> list[str]:
    crate = Crate(files)
    found = {f"{module[0]} is in no layer" for module in crate.code if module and module[0] not in RANK}
    siblings = defaultdict(set)
    for user, used in sorted(set(crate.uses())):
        if RANK.get(used[0], 0) > RANK.get(user[0], len(RANK)):
            found.add(f"{'/'.join(user)} uses {used[0]}")
            continue
        # Paths that never part are those of a mod.rs and one of its own files.
        depth = next(
            (k for k, (own, other) in enumerate(zip(user, used, strict=False), 1) if own != other), 0
        )
        if depth:
            siblings["/".join(user[:depth])].add("/".join(used[:depth]))
    while True:
        try:
            graphlib.TopologicalSorter(siblings).prepare()
            return sorted(found)
        except graphlib.CycleError as error:
            cycle = error.args[1]
            found.add(f"a cycle of {', '.join(sorted(set(cycle)))}")
            siblings[cycle[1]].remove(cycle[0])


def test_the_sources_keep_to_their_layers():
    files = {path.relative_to(SOURCES).as_posix(): path.read_text("utf-8") for path in SOURCES.rglob("*.rs")}
    assert violations(files) == []


SAMPLE = {
    "lib.rs": "mod backend; mod options; mod solver; mod sparse; pub use solver::Solver;",
    "sparse.rs": "pub struct Pattern;",
    "options.rs": "pub enum Location {}",
    "backend/mod.rs": "mod a; mod b; mod c; pub use crate::options::Location; pub use a::*; trait Backend {}",
    "backend/a.rs": "use super::{Backend, b::{self, B}}; pub struct A;",
    "backend/b.rs": "pub struct B; fn f() { super::c::g() }",
    "backend/c.rs": "pub fn g() {}",
    "solver.rs": "pub use crate::sparse::Pattern; pub struct Solver;",
}
CYCLE = ["a cycle of backend/a, backend/b, backend/c"]


@pytest.mark.parametrize(
    ("file", "addition", "expected"),
    [
        ("options.rs", "use crate::{sparse::Pattern, Solver as S};", ["options uses solver"]),
        ("options.rs", "fn f() { crate::Solver::new() }", ["options uses solver"]),
        ("options.rs", "use super::Solver;", ["options uses solver"]),
        ("options.rs", "use crate::solver::Pattern;", ["options uses solver"]),
        ("sparse.rs", "use crate::backend::Location;", ["sparse uses backend", "sparse uses options"]),
        ("backend/c.rs", "use super::A;", CYCLE),
        ("backend/c.rs", "use crate::backend; fn f(_: backend::A) {}", CYCLE),
        ("lib.rs", "mod stray;", ["stray is in no layer"]),
        ("options.rs", '/// [`crate::Solver`]\nconst NAME: &str = "crate::Solver";', []),
        ("options.rs", "#[cfg(test)] mod tests { fn f() { '}'; } use crate::Solver; }", []),
        ("options.rs", "#[cfg(test)] mod tests; use crate::Solver;", ["options uses solver"]),
    ],
)
def test_a_violation_is_caught(file, addition, expected):
    assert violations(SAMPLE | {file: f"{SAMPLE[file]}\n{addition}", "stray.rs": "fn f() {}"}) == expected
