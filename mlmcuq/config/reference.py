"""The reference of every key, in Markdown, from the sections' own descriptions."""

import json
from collections.abc import Iterator

from mlmcuq.config.json_schema import DEFINITIONS, Schema, definitions

HEAD = """\
# Config reference

Every key. [Config](config.md) explains how they work together, and `mlmc check` knows the rules between them.
`mlmc schema --format markdown` writes this page from the descriptions in `mlmcuq/config/`."""
PARTS = {
    "Top level": ["Config"],
    "mesh": ["MeshSection"],
    "mesh.box": ["Box"],
    "levels": ["Levels"],
    "levels.redistribute": ["Redistribution"],
    "sampler": ["Spde", "MixedSpde", "KarhunenLoeve", "Geometry", "Constant"],
    "model": ["Diffusion", "Darcy", "Gmsfem", "Embedded"],
    "own model": ["Python", "Firedrake", "Umbridge"],
    "quantity": ["Flux", "Point", "Mean", "L2Squared", "PressureField"],
    "estimator": ["Estimator"],
    "estimator.observations": ["Observations"],
    "distribution": ["Distribution"],
    "parallel": ["Parallel"],
    "box": ["Block"],
    "grid": ["GridFile"],
    "law": ["Parameter"],
    "regions": ["ByRegion"],
    "coefficient by regions": ["TensorByRegion"],
}
"""Headings, with the classes that each describes."""
TYPES = {"integer": "whole number", "string": "text", "boolean": "true or false"}
BOUNDS = {
    "minimum": "≥",
    "exclusiveMinimum": ">",
    "maximum": "≤",
    "exclusiveMaximum": "<",
    "multipleOf": "in steps of",
}


def reference() -> str:
    sections, paragraphs = definitions(), [HEAD]
    for heading, names in PARTS.items():
        paragraphs += [f"## {heading}", *_part([sections[name] for name in names])]
    return "\n\n".join(paragraphs) + "\n"


def _part(sections: list[Schema]) -> Iterator[str]:
    kinds = {own["properties"].get("kind", {}).get("const"): own for own in sections}
    if several := len(sections) > 1:
        yield _table(
            ["`kind`", "Meaning"],
            [[f"`{kind}`", own["description"] + _exclusive(own)] for kind, own in kinds.items()],
        )
    elif text := (sections[0].get("description", "") + _exclusive(sections[0])).strip():
        yield text
    # Kinds that agree on a key share its row.
    rows: dict[str, dict[tuple[str, ...], list[str]]] = {}
    for kind, section in kinds.items():
        for name, key in section["properties"].items():
            if "const" not in key:
                default = "required" if name in section.get("required", []) else _default(key.get("default"))
                cells = _value(key), default, key["description"].rstrip(".")
                rows.setdefault(name, {}).setdefault(cells, []).append(f"`{kind}`")
    yield _table(
        ["Key", *["Kinds"] * several, "Value", "Default", "Meaning"],
        [
            [f"`{name}`", *["all" if len(own) == len(kinds) else " ".join(own)] * several, *cells]
            for name, variants in rows.items()
            for cells, own in variants.items()
        ],
    )


def _exclusive(section: Schema) -> str:
    choices = section.get("oneOf", [])
    names = [f"`{choice['required'][0]}`" for choice in choices if "required" in choice]
    return f" Give {'at most ' * (len(names) < len(choices))}one of {', '.join(names)}." if names else ""


def _default(value: object) -> str:
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    return "" if value is None else "`" + json.dumps(whole).strip('"') + "`"


def _value(key: Schema) -> str:
    if "allOf" in key:
        return ", ".join(dict.fromkeys(_value(option["then"]) for option in key["allOf"]))
    if "$ref" in key:
        heading = next(
            heading for heading, names in PARTS.items() if key["$ref"].removeprefix(DEFINITIONS) in names
        )
        return f"[{heading}](#{heading.replace('.', '').replace(' ', '-')})"
    if "anyOf" in key:
        options = [_value(option) for option in key["anyOf"] if option.get("type") != "null"]
        for count, option in enumerate(options):
            if option == _holding("list", " or ".join(options[:count])):
                options[count] = "a list of them"
        return " or ".join(options)
    if "enum" in key or "const" in key:
        return ", ".join(f"`{value}`" for value in key.get("enum") or [key["const"]])
    if key.get("type") in ("array", "object"):
        kind, inner = ("list", key["items"]) if "items" in key else ("map", key.get("additionalProperties"))
        return _holding(kind, _value(inner)) if isinstance(inner, dict) and inner else kind
    if key.get("minimum", 0) == key.get("maximum"):
        return f"`{key['minimum']}`"
    kind = key["type"] if isinstance(key["type"], str) else "string"
    bounds = ", ".join(
        f"{sign} {key[name]:,.10g}" for name, sign in BOUNDS.items() if key.get(name, 1e8) < 1e8
    )
    return f"{key.get('title') or TYPES.get(kind, kind)} {bounds}".strip()


def _holding(kind: str, inner: str) -> str:
    return f"{kind} of ({inner})" if " or " in inner else f"{kind} of {inner}"


def _table(columns: list[str], rows: list[list[str]]) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in (columns, *rows))
    return "\n".join([head, "|---" * len(columns) + "|", *body])
