"""The reference of every key, in Markdown, from the sections' own descriptions."""

import itertools
import json
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

from mlmcuq.config import kinds
from mlmcuq.config.combinations import CHOSEN, Choice, unmet, wanted
from mlmcuq.config.json_schema import DEFINITIONS, Schema, definitions
from mlmcuq.config.parts import DerivedQuantity
from mlmcuq.config.schema import Config, Parallel
from mlmcuq.config.traits import Need

HEAD = """\
# Config reference

This page lists every key, and [Config](config.md) explains how they work together.
`mlmc schema --format markdown` writes it.

k is the hydraulic conductivity, or the transmissivity of a confined aquifer in plan view.
θ is the random part of ln k. A *value* is [a number or an expression](config.md#values).
A *count* is a whole number from 1 up, and *(s)* means one or a list."""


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
TYPES = {"integer": "whole number", "string": "text", "boolean": "true/false"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
SHORTER = {
    r"number or text": "value",
    r"whole number ≥ 1(?!,?\d),?": "count",
    r"number > 0(?![.\d]),?": "positive number",
    r"list of list of number": "list of points",
}
"""HEAD explains those that need it."""


def reference() -> str:
    sections, paragraphs = definitions(), [HEAD]
    for heading, names in PARTS.items():
        paragraphs += [f"## {heading}", *_part([sections[name] for name in names])]
    return "\n\n".join([*paragraphs, "## What combines", *_combinations()]) + "\n"


def _combinations() -> Iterator[str]:
    tables: dict[str, Any] = {table: kinds.classes(table) for table in (*CHOSEN, "quantity", "term")}
    options = [[Choice.of((kind,), table, part) for kind, part in tables[table].items()] for table in CHOSEN]
    models: dict[tuple[str, ...], list[Any]] = {}
    for model in options[0]:
        used = [choices for choices in options[1:] if choices[0].table not in model.part.without]
        working = [chosen for chosen in itertools.product([model], *used) if not any(unmet(chosen))]
        found = {(choice.table, choice.key[0]) for chosen in working for choice in chosen}
        row = (
            _among([k for k in tables[table] if (table, k) in found], tables[table]) for table in CHOSEN[1:]
        )
        models.setdefault(tuple(row), []).append(model.key[0])
    yield "Each model works with these kinds. Others are refused, with the nearest combination that works."
    yield _table([table.title() for table in CHOSEN], [[_listed(same), *row] for row, same in models.items()])
    yield (
        "Some choices need more. Where a key is named, the need may hold for only some of its values. "
        "A *term* is a key of the model that adds water or takes it away."
    )
    yield "\n".join(_needs(tables | {"parallel": {"": Parallel}, "any config": {"": Config}}))


def _needs(tables: dict[str, Any]) -> Iterator[str]:
    """Those that the table of models does not show. Kinds that share a need share its line."""
    needy: dict[tuple[str, Need], list[str]] = {}
    for table, parts in tables.items():
        for kind, need in ((kind, need) for kind, part in parts.items() for need in part.needs):
            pair = {table, need.table}
            if need.when or not ("model" in pair and pair <= set(CHOSEN)):
                needy.setdefault((table, replace(need, blame=())), []).append(kind)
    lines: dict[str, list[str]] = {}
    for (table, need), names in needy.items():
        part = f"{table.capitalize()} {_listed(filter(None, names))}".strip()
        others = tables[need.table]
        offering = [kind for kind, other in others.items() if _meets(other, need)]
        if len(offering) < len(others):
            subject = f"{part} with `{need.when[1]}`" if need.when else part
            lines.setdefault(subject, []).append(f"{wanted(need)} ({_among(offering, others)})")
    return (f"- {subject}: {'; '.join(needs)}." for subject, needs in lines.items())


def _meets(part: Any, need: Need) -> bool:
    """A derived quantity is worked out from the others, so nothing is needed of it."""
    return need.trait in part.offers or issubclass(part, DerivedQuantity)


def _among(some: Collection[str], every: Collection[str]) -> str:
    others = [kind for kind in every if kind not in some]
    if not others:
        return "all"
    return f"all but {_listed(others)}" if len(others) + 2 < len(some) else _listed(some) or "none"


def _listed(names: Iterable[Any]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _part(sections: list[Schema]) -> Iterator[str]:
    """A key that one kind has stands under that kind, and the others under the kinds that share them."""
    by_kind = {keys["properties"].get("kind", {}).get("const"): keys for keys in sections}
    lines = _lines(by_kind)
    if len(sections) == 1:
        if text := (sections[0].get("description", "") + _exclusive(sections[0])).strip():
            yield text
        yield "\n".join(*lines.values())
        return
    common = _exclusive(sections[0]) if len({_exclusive(keys) for keys in sections}) == 1 else ""
    yield "\n".join(
        f"- **`{kind}`**. {keys['description']}{'' if common else _exclusive(keys)}"
        + "".join(f"\n  {line}" for line in lines.pop((kind,), []))
        for kind, keys in by_kind.items()
    )
    for users in sorted(lines, key=len, reverse=True):
        everyone = len(users) == len(by_kind)
        yield f"Every kind takes these.{common}" if everyone else f"For {_listed(users)}:"
        yield "\n".join(lines[users])


def _lines(by_kind: dict[str, Schema]) -> dict[tuple[str, ...], list[str]]:
    """By the kinds that have them. Those that describe a key alike share the first one's line."""
    shared: dict[tuple[str, str], dict[str, str]] = {}
    for kind, section in by_kind.items():
        for name, key in section["properties"].items():
            if "const" not in key:
                default = "required" if name in section.get("required", []) else _default(key.get("default"))
                form = "; ".join(filter(None, [_value(key), default]))
                meaning = key.get("description", "").rstrip(".")
                shared.setdefault((name, meaning), {})[kind] = f"- `{name}` ({form}). {meaning}."
    lines: dict[tuple[str, ...], list[str]] = {}
    for users in shared.values():
        lines.setdefault(tuple(users), []).append(next(iter(users.values())))
    return lines


def _exclusive(section: Schema) -> str:
    choices = section.get("oneOf", [])
    names = [f"`{choice['required'][0]}`" for choice in choices if "required" in choice]
    return f" Give {'at most ' * (len(names) < len(choices))}one of {', '.join(names)}." if names else ""


def _default(value: object) -> str:
    whole = int(value) if isinstance(value, float) and value.is_integer() else value
    return "" if value is None else "default `" + json.dumps(whole).strip('"') + "`"


def _value(key: Schema) -> str:
    text = _spelt_out(key)
    for long, short in SHORTER.items():
        text = re.sub(long, short, text)
    return text


def _spelt_out(key: Schema) -> str:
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
        options: list[str] = []
        for option in (_value(option) for option in key["anyOf"] if option.get("type") != "null"):
            before = " or ".join(options).replace("number or text", "value")
            options = [f"{before}(s)"] if option == _holding("list", before) else [*options, option]
        return " or ".join(options)
    if "enum" in key or "const" in key:
        return ", ".join(f"`{value}`" for value in key.get("enum") or [key["const"]])
    if key.get("type") in ("array", "object"):
        kind, inner = ("list", key["items"]) if "items" in key else ("map", key.get("additionalProperties"))
        return _holding(kind, _value(inner)) if isinstance(inner, dict) and inner else kind
    kind = key.get("type", "any") if isinstance(key.get("type", ""), str) else "string"
    bounds = [f"{sign} {key[name]:,.10g}" for name, sign in BOUNDS.items() if key.get(name, 1e8) < 1e8]
    step = f", in steps of {key['multipleOf']}" if "multipleOf" in key else ""
    return f"{key.get('title') or TYPES.get(kind, kind)} {', '.join(bounds)}".strip() + step


def _holding(kind: str, inner: str) -> str:
    return f"{kind} of ({inner})" if " or " in inner else f"{kind} of {inner}"


def _table(columns: list[str], rows: list[list[str]]) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in (columns, *rows))
    return "\n".join([head, "|---" * len(columns) + "|", *body])
