"""Writes Rust that uses every public item of a release, so that a later break fails to compile.

Usage: python3 scripts/name_public_items.py OUT_FOLDER CRATE.json...

The inputs are rustdoc's JSON of the release; tests/released/README.md has the command.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Json = Any

# Markers that the compiler adds, and that stable code cannot name or has no use for.
UNNAMED_TRAITS = {
    "Freeze",
    "TrivialClone",
    "StructuralPartialEq",
    "UnsafeUnpin",
    "Unpin",
    "UnwindSafe",
    "RefUnwindSafe",
    "Drop",
}
CRATE_ALIASES = {"serde_core": "serde"}


def kind_of(node: Json) -> tuple[str, Json]:
    """The variant and the content of one of rustdoc's enums."""
    return (node, None) if isinstance(node, str) else next(iter(node.items()))


def angled(parts: list[str]) -> str:
    return f"<{', '.join(parts)}>" if parts else ""


class Crate:
    """One crate's items, and their types as Rust source."""

    def __init__(self, path: Path, public_paths: dict[str, str]) -> None:
        self.doc = json.loads(path.read_text())
        self.name: str = self.item(self.doc["root"])["name"]
        # From where an item is defined to where users name it. All crates share it.
        self.public_paths = public_paths
        # What `Self` and an elided lifetime stand for in the signature at hand.
        self.self_type = "Self"
        self.elided = "'_"
        self.exports = list(self.walk(self.doc["root"], self.name))
        for public, target in self.exports:
            if str(target) in self.doc["index"]:
                public_paths.setdefault(self.defined_at(target), public)

    def item(self, number: int) -> Json:
        return self.doc["index"][str(number)]

    def defined_at(self, number: int) -> str:
        return "::".join(self.doc["paths"][str(number)]["path"])

    def walk(self, module: int, prefix: str) -> Iterator[tuple[str, int]]:
        for number in self.item(module)["inner"]["module"]["items"]:
            kind, inner = kind_of(self.item(number)["inner"])
            if kind == "use" and inner["is_glob"]:
                yield from self.walk(inner["id"], prefix)
                continue
            name, target = (inner["name"], inner["id"]) if kind == "use" else (self.item(number)["name"], number)
            yield f"{prefix}::{name}", target
            if str(target) in self.doc["index"] and "module" in self.item(target)["inner"]:
                yield from self.walk(target, f"{prefix}::{name}")

    def path(self, path: Json) -> str:
        defined = self.defined_at(path["id"])
        crate, module, *_ = defined.split("::")
        name = defined.rsplit("::", 1)[1]
        if crate in ("std", "core", "alloc"):
            public = f"std::{module}::{name}"
        elif name == "DeserializeOwned":
            public = "serde::de::DeserializeOwned"
        else:
            public = self.public_paths.get(defined, f"{CRATE_ALIASES.get(crate, crate)}::{name}")
        return public + self.arguments(path["args"])

    def arguments(self, arguments: Json) -> str:
        if not arguments:
            return ""
        kind, inner = kind_of(arguments)
        if kind == "parenthesized":
            output = f" -> {self.type(inner['output'])}" if inner["output"] else ""
            return f"({', '.join(map(self.type, inner['inputs']))}){output}"
        parts = []
        for kind, value in map(kind_of, inner["args"]):
            if kind == "lifetime":
                parts.append(self.elided if value == "'_" else value)
            else:
                parts.append(self.type(value) if kind == "type" else value["expr"])
        parts += [f"{c['name']} = {self.type(c['binding']['equality']['type'])}" for c in inner["constraints"]]
        return angled(parts)

    def type(self, node: Json) -> str:
        kind, inner = kind_of(node)
        match kind:
            case "resolved_path":
                return self.path(inner)
            case "generic" | "primitive":
                return self.self_type if inner == "Self" else str(inner)
            case "tuple":
                return f"({', '.join(map(self.type, inner))}{',' if len(inner) == 1 else ''})"
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "borrowed_ref":
                lifetime = f"{inner['lifetime'] or self.elided} ".removeprefix("'_ ")
                target = self.type(inner["type"])
                target = f"({target})" if target.startswith(("dyn ", "impl ")) and " + " in target else target
                return f"&{lifetime}{'mut ' if inner['is_mutable'] else ''}{target}"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                return "dyn " + " + ".join(self.path(bound["trait"]) for bound in inner["traits"])
        raise NotImplementedError(f"a type of kind {kind}")

    def bounds(self, bounds: Json) -> str:
        parts = []
        for kind, inner in map(kind_of, bounds):
            if kind == "trait_bound":
                parts.append(("?" if inner["modifier"] == "maybe" else "") + self.path(inner["trait"]))
            elif kind == "outlives":
                parts.append(self.elided if inner == "'_" else inner)
        return " + ".join(parts)

    def parameters(self, generics: Json) -> list[tuple[str, str]]:
        """Each generic parameter that a caller can name, with its declaration."""
        named = []
        for parameter in generics["params"]:
            name, (kind, inner) = parameter["name"], kind_of(parameter["kind"])
            if kind == "const":
                named.append((name, f"const {name}: {self.type(inner['type'])}"))
            elif kind == "lifetime":
                named += [(name, name)] if name != "'_" else []
            elif not inner["is_synthetic"]:
                clauses = [clause["bound_predicate"] for clause in generics["where_predicates"]]
                more = [bound for c in clauses if c["type"] == {"generic": name} for bound in c["bounds"]]
                named.append((name, f"{name}: {self.bounds(inner['bounds'] + more)}".removesuffix(": ")))
        return named


def declare(parameters: list[tuple[str, str]]) -> str:
    return angled(sorted((declared for _, declared in parameters), key=lambda declared: declared[0] != "'"))


def call(crate: Crate, callee: str, function: Json, outer: list[tuple[str, str]]) -> str:
    """A function of the same signature that hands its arguments on."""
    own = crate.parameters(function["generics"])
    inputs = function["sig"]["inputs"]
    types = [crate.type(node) for _, node in inputs]
    if inputs and inputs[0][0] == "self" and types[0].startswith("&") and not types[0].startswith("&'"):
        types[0], crate.elided = "&'this " + types[0][1:], "'this"
        outer = [("'this", "'this"), *outer]
    output = f" -> {crate.type(function['sig']['output'])}" if function["sig"]["output"] else ""
    crate.elided = "'_"
    explicit = angled([name for name, _ in own if name[0] != "'"])
    names = "abcdefghijkl"[: len(types)]
    declared = ", ".join(f"{name}: {node}" for name, node in zip(names, types, strict=True))
    body = f"{callee}{explicit and '::' + explicit}({', '.join(names)})"
    constant = "const " if function["header"]["is_const"] else ""
    return f"{constant}fn f{declare(outer + own)}({declared}){output} {{ {body} }}"


def is_exhaustive(item: Json) -> bool:
    return "non_exhaustive" not in item["attrs"]


def fields(crate: Crate, item: Json, shape: Json) -> tuple[str, str]:
    """A pattern that binds the public fields of a struct or variant, and statements that fix their types."""
    kind, inner = kind_of(shape)
    numbers = inner if kind == "tuple" else inner["fields"] if inner else []
    is_whole = (
        is_exhaustive(item) and None not in numbers and not (kind != "tuple" and inner and inner["has_stripped_fields"])
    )
    public = [crate.item(number) for number in numbers if number is not None]
    bindings = [f"_{field['name']}" if kind == "tuple" else field["name"] for field in public]
    pattern = [f"{name[1:]}: {name}" if kind == "tuple" else name for name in bindings] + ([] if is_whole else [".."])
    types = [crate.type(field["inner"]["struct_field"]) for field in public]
    checks = "".join(f"let _: {node} = {name}; " for name, node in zip(bindings, types, strict=True))
    return f"{{ {', '.join(pattern)} }}", checks


def implementations(crate: Crate, public: str, numbers: list[int]) -> Iterator[str]:
    traits: dict[tuple[str, str], list[str]] = {}
    for block in (crate.item(number)["inner"]["impl"] for number in numbers):
        if block["blanket_impl"] or block["is_negative"]:
            continue
        parameters = crate.parameters(block["generics"])
        crate.self_type = crate.type(block["for"])
        if block["is_synthetic"] and any(name[0] != "'" for name, _ in parameters):
            # rustdoc leaves the type's own bounds off `Send` and `Sync`.
            continue
        if block["trait"]:
            if block["trait"]["path"].rsplit("::")[-1] not in UNNAMED_TRAITS:
                traits.setdefault((declare(parameters), crate.self_type), []).append(crate.path(block["trait"]))
            continue
        if "'_" in crate.self_type:
            crate.self_type, parameters = crate.self_type.replace("'_", "'of"), [("'of", "'of"), *parameters]
        for member in map(crate.item, block["items"]):
            kind, inner = kind_of(member["inner"])
            if kind == "function":
                yield call(crate, f"{public}::{member['name']}", inner, parameters)
            else:
                yield f"const C: {crate.type(inner['type'])} = {public}::{member['name']};"
    for (generics, implementor), names in traits.items():
        yield f"fn f{generics}(a: {implementor}) -> impl {' + '.join(names)} {{ a }}"


def trait(crate: Crate, public: str, inner: Json) -> Iterator[str]:
    """Calls each method, and implements the trait with the required ones alone."""
    methods = [(member["name"], member["inner"]["function"]) for member in map(crate.item, inner["items"])]
    crate.self_type = "T"
    for name, function in methods:
        yield call(crate, f"{public}::{name}", function, [("T", f"T: {public}")])
    crate.self_type = "Self"
    required = ""
    for name, function in methods:
        if not function["has_body"]:
            inputs = [f"{'self' if arg == 'self' else '_'}: {crate.type(t)}" for arg, t in function["sig"]["inputs"]]
            output = f" -> {crate.type(function['sig']['output'])}" if function["sig"]["output"] else ""
            generics = declare(crate.parameters(function["generics"]))
            required += f"fn {name}{generics}({', '.join(inputs)}){output} {{ loop {{}} }} "
    supertraits = [bound for bound in crate.bounds(inner["bounds"]).split(" + ") if bound]
    others = "".join(f" where Self: {' + '.join(supertraits)}" for _ in supertraits[:1])
    yield f"struct S<T>(T); impl<T> {public} for S<T>{others} {{ {required}}}"
    if inner["is_dyn_compatible"]:
        yield f"fn f(_: &dyn {public}) {{}}"


def uses(crate: Crate, public: str, number: int) -> Iterator[str]:
    yield f"use {public};"
    if str(number) not in crate.doc["index"]:
        return
    item = crate.item(number)
    kind, inner = kind_of(item["inner"])
    if kind == "function":
        yield call(crate, public, inner, [])
    elif kind == "constant":
        yield f"const C: {crate.type(inner['type'])} = {public};"
    elif kind == "trait":
        yield from trait(crate, public, inner)
    elif kind in ("struct", "enum", "type_alias"):
        parameters = crate.parameters(inner["generics"])
        crate.self_type = public + angled([name for name, _ in parameters])
        head = f"fn f{declare(parameters)}(a: {crate.self_type})"
        if kind == "type_alias":
            yield f"{head} -> {crate.type(inner['type'])} {{ a }}"
            return
        if kind == "struct":
            pattern, checks = fields(crate, item, inner["kind"])
            if checks:
                yield f"{head} {{ let {public} {pattern} = a; {checks}}}"
        else:
            arms = ""
            for variant in map(crate.item, inner["variants"]):
                pattern, checks = fields(crate, variant, variant["inner"]["variant"]["kind"])
                arms += f"E::{variant['name']} {pattern} => {{ {checks}}} "
            yield f"use {public} as E; {head} {{ match a {{ {arms}{'' if is_exhaustive(item) else '_ => {} '}}} }}"
        yield from implementations(crate, public, inner["impls"])


def main(out: Path, inputs: list[Path]) -> None:
    public_paths: dict[str, str] = {}
    for crate in [Crate(path, public_paths) for path in inputs]:
        lines = [f"const _: () = {{ {use} }};\n" for export in crate.exports for use in uses(crate, *export)]
        header = "// Written by scripts/name_public_items.py. Never edit it to make it compile.\n"
        (out / f"{crate.name.removeprefix('divemap_')}.rs").write_text(header + "".join(lines))


if __name__ == "__main__":
    main(Path(sys.argv[1]), [Path(name) for name in sys.argv[2:]])
