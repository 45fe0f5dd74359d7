"""The reference of every key, in Markdown, from the sections' own descriptions."""

import itertools
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from mlmcuq.config import kinds
from mlmcuq.config.combinations import CHOSEN, Choice, unmet, wanted
from mlmcuq.config.json_schema import DEFINITIONS, Schema, definitions
from mlmcuq.config.schema import Config, Parallel
from mlmcuq.config.traits import Need

HEAD = """\
# Config reference

Every key. [Config](config.md) explains how they work together, and `mlmc check` knows the rules between them.
`mlmc schema --format markdown` writes this page from the descriptions and declarations of the sections."""


def _named(table: str) -> list[str]:
    return [section.__name__ for section in kinds.classes(table).values()]


PARTS = {
    "Top level": ["Config"],
    "mesh": ["MeshSection"],
    "mesh.box": ["Box"],
    "levels": _named("levels"),
    "levels.redistribute": ["Redistribution"],
    "sampler": _named("sampler"),
    "sampler.measured": ["Measured"],
    "sampler.facies": ["Facies"],
    "model": _named("model"),
    "quantity": _named("quantity"),
    "estimator": _named("estimator"),
    "estimator.observations": ["Observations"],
    "observed quantity": ["Observed"],
    "distribution": ["Distribution"],
    "parallel": ["Parallel"],
    "well": ["Well"],
    "wells from a file": ["WellFile"],
    "river": ["River"],
    "well on cut cells": ["EmbeddedWell"],
    "river on cut cells": ["EmbeddedRiver"],
    "drain": ["Drain"],
    "unconfined": ["Aquifer"],
    "full tensor": ["Principal"],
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
    return "\n\n".join([*paragraphs, "## What combines", *_combinations()]) + "\n"


def _combinations() -> Iterator[str]:
    tables: dict[str, Any] = {table: kinds.classes(table) for table in (*CHOSEN, "quantity", "term")}
    options = [[Choice.of((kind,), table, part) for kind, part in tables[table].items()] for table in CHOSEN]
    rows = []
    for model in options[0]:
        used = [choices for choices in options[1:] if choices[0].table not in model.part.without]
        working = [chosen for chosen in itertools.product([model], *used) if not any(unmet(chosen))]
        found = {choice for chosen in working for choice in chosen}
        rows.append([_listed(choice.key[0] for choice in choices if choice in found) for choices in options])
    yield "Each model works with these kinds. Others are refused, with the nearest combination that works."
    yield _table([f"`{table}.kind`" for table in CHOSEN], rows)
    yield "The table follows from these needs, and some of them limit it further."
    yield _table(
        ["Part", "Needs", "Met by"],
        list(_needs(tables | {"parallel": {"": Parallel}, "any config": {"": Config}})),
    )


def _needs(tables: dict[str, Any]) -> Iterator[list[str]]:
    """Kinds that share a need share its row."""
    needy: dict[tuple[str, Need], list[str]] = {}
    for table, parts in tables.items():
        for kind, need in ((kind, need) for kind, part in parts.items() for need in part.needs):
            needy.setdefault((table, replace(need, blame=())), []).append(kind)
    for (table, need), names in needy.items():
        part = f"{table} {_listed(filter(None, names))}".strip() + (
            f", with `{need.when[1]}`" if need.when else ""
        )
        offering = (kind for kind, other in tables[need.table].items() if need.trait in other.offers)
        yield [part, wanted(need), _listed(offering)]


def _listed(names: Iterable[Any]) -> str:
    return " ".join(f"`{name}`" for name in names)


def _part(sections: list[Schema]) -> Iterator[str]:
    by_kind = {keys["properties"].get("kind", {}).get("const"): keys for keys in sections}
    if several := len(sections) > 1:
        yield _table(
            ["`kind`", "Meaning"],
            [[f"`{kind}`", keys["description"] + _exclusive(keys)] for kind, keys in by_kind.items()],
        )
    elif text := (sections[0].get("description", "") + _exclusive(sections[0])).strip():
        yield text
    # Kinds that agree on a key share its row.
    rows: dict[str, dict[tuple[str, ...], list[str]]] = {}
    for kind, section in by_kind.items():
        for name, key in section["properties"].items():
            if "const" not in key:
                default = "required" if name in section.get("required", []) else _default(key.get("default"))
                cells = _value(key), default, key.get("description", "").rstrip(".")
                rows.setdefault(name, {}).setdefault(cells, []).append(f"`{kind}`")
    yield _table(
        ["Key", *["Kinds"] * several, "Value", "Default", "Meaning"],
        [
            [f"`{name}`", *["all" if len(users) == len(by_kind) else " ".join(users)] * several, *cells]
            for name, variants in rows.items()
            for cells, users in variants.items()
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
        headings = [
            heading for heading, names in PARTS.items() if key["$ref"].removeprefix(DEFINITIONS) in names
        ]
        if not (heading := "".join(headings)):
            return "map"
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
    kind = key.get("type", "any") if isinstance(key.get("type", ""), str) else "string"
    bounds = ", ".join(
        f"{sign} {key[name]:,.10g}" for name, sign in BOUNDS.items() if key.get(name, 1e8) < 1e8
    )
    return f"{key.get('title') or TYPES.get(kind, kind)} {bounds}".strip()


def _holding(kind: str, inner: str) -> str:
    return f"{kind} of ({inner})" if " or " in inner else f"{kind} of {inner}"


def _table(columns: list[str], rows: list[list[str]]) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in (columns, *rows))
    return "\n".join([head, "|---" * len(columns) + "|", *body])
