"""Spells the types, bounds and generics of rustdoc's JSON as a user of the crate would."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

Json = Any


class UnnameableError(Exception):
    """A user has no path to this item."""


def tagged(node: Json) -> tuple[str, Json]:
    return (node, None) if isinstance(node, str) else next(iter(node.items()))


def public_items(crate: Json, module: int, prefix: str) -> Iterator[tuple[str, int]]:
    """Every public path below a module, and the item that it leads to."""
    for number in crate["index"][str(module)]["inner"]["module"]["items"]:
        item = crate["index"][str(number)]
        export = item["inner"].get("use")
        name, target = (export["name"], export["id"]) if export else (item["name"], number)
        if export and export["is_glob"]:
            yield from public_items(crate, target, prefix)
            continue
        yield f"{prefix}::{name}", target
        if "module" in crate["index"].get(str(target), {}).get("inner", {}):
            yield from public_items(crate, target, f"{prefix}::{name}")


@dataclass(frozen=True)
class Syntax:
    crate: Json
    #: A public path of each item.
    paths: dict[int, str]
    #: What stands for `Self`, and for an elided lifetime.
    own_type: str = "Self"
    elided: str = ""

    def path(self, node: Json, *constraints: str) -> str:
        name = self.paths.get(node["id"])
        if name is None:
            origin = self.crate["paths"].get(str(node["id"]), {"path": [node["path"]]})["path"]
            if origin == ["num_complex", "Complex"]:
                return f"bsrsolve::Complex{self.type(node['args']['angle_bracketed']['args'][0]['type'])[1:]}"
            if origin[0] not in ("std", "core", "alloc"):
                raise UnnameableError("::".join(origin))
            name = f"std::{origin[1]}::{origin[-1]}"
        kind, given = tagged(node["args"] or {"angle_bracketed": {"args": [], "constraints": []}})
        if kind == "parenthesized":
            return name + self.signature(given["inputs"], given["output"])
        arguments = [
            self.lifetime(argument["lifetime"]) if "lifetime" in argument else self.type(argument["type"])
            for argument in given["args"]
        ]
        for constraint in given["constraints"]:
            if bounds := constraint["binding"].get("constraint"):
                arguments.append(f"{constraint['name']}: {self.bounds(bounds)}")
            else:
                arguments.append(
                    f"{constraint['name']} = {self.type(constraint['binding']['equality']['type'])}"
                )
        return name + angled([*arguments, *constraints])

    def signature(self, inputs: list[Json], output: Json) -> str:
        return f"({', '.join(map(self.type, inputs))})" + (f" -> {self.type(output)}" if output else "")

    def lifetime(self, name: str | None) -> str:
        return (self.elided or name or "") if name in (None, "'_") else name

    def type(self, node: Json) -> str:
        match tagged(node):
            case "resolved_path", path:
                return self.path(path)
            case "generic", "Self":
                return self.own_type
            case "generic" | "primitive", name:
                return name
            case "tuple", parts:
                return f"({''.join(f'{self.type(part)},' for part in parts)})"
            case "slice", item:
                return f"[{self.type(item)}]"
            case "array", array:
                return f"[{self.type(array['type'])}; {array['len']}]"
            case "borrowed_ref", to:
                return f"&{self.lifetime(to['lifetime'])} {'mut ' * to['is_mutable']}{self.type(to['type'])}"
            case "raw_pointer", to:
                return f"*{'mut' if to['is_mutable'] else 'const'} {self.type(to['type'])}"
            case "impl_trait", bounds:
                return f"impl {self.bounds(bounds)}"
            case "dyn_trait", erased:
                traits = [self.path(bound["trait"]) for bound in erased["traits"]]
                return f"dyn {' + '.join(filter(None, [*traits, erased['lifetime']]))}"
            case "qualified_path", member:
                return f"<{self.type(member['self_type'])} as {self.path(member['trait'])}>::{member['name']}"
        raise NotImplementedError(node)

    def bounds(self, nodes: list[Json]) -> str:
        return " + ".join(
            node.get("outlives")
            or "?" * (node["trait_bound"]["modifier"] == "maybe") + self.path(node["trait_bound"]["trait"])
            for node in nodes
        )

    def generics(self, *scopes: Json) -> tuple[list[str], str]:
        """The parameters of these nested scopes, and a `where` clause with all their bounds."""
        names, bounded = [], []
        for scope in scopes:
            for parameter in scope["params"]:
                details = parameter["kind"].get("type", {})
                if not details.get("is_synthetic"):
                    names.append(parameter["name"])
                    bounded.append((parameter["name"], details.get("bounds")))
            predicates = [predicate["bound_predicate"] for predicate in scope["where_predicates"]]
            bounded += [(self.type(predicate["type"]), predicate["bounds"]) for predicate in predicates]
        clauses = ", ".join(f"{name}: {self.bounds(bounds)}" for name, bounds in bounded if bounds)
        return names, f"where {clauses}" if clauses else ""


def angled(words: list[str]) -> str:
    return f"<{', '.join(words)}>" if words else ""
