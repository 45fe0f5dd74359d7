"""What the answer rests on: the config's input, in the reader's words."""

import math
from collections.abc import Iterator
from typing import Any

from mlmcuq.report.figures.runs import Run
from mlmcuq.report.html.markup import Markup, joined, tag
from mlmcuq.report.summary import Summary

LIMITS = (
    "The ranges and risks above cover only the model's uncertain input. They do not cover a mistake in "
    "these assumptions, or in the model itself. All numbers are in the model's own units."
)
WORDS = {
    "source": "Recharge or source",
    "dirichlet": "Fixed heads",
    "neumann": "Fixed inflows",
    "wells": "Wells (pumping is negative)",
    "unconfined": "Unconfined aquifer",
    "initial": "Initial head",
    "simulation": "MODFLOW 6 model",
    "object": "The user's own model",
    "url": "The user's own model",
    "measured": "Conditioned on measurements",
    "level_set": "Shape, where this is negative",
    "log10_sd": "Standard deviation of log₁₀ k",
    "variance": "Variance of ln k",
    "mean": "Mean of ln (k / its base value)",
    "sill": "Sill of ln k",
    "log10_sill": "Sill of log₁₀ k",
    "range": "Correlation range",
    "lengths": "Correlation lengths",
    "kappa": "κ, the inverse correlation length",
    "smoothness": "Smoothness of the Matérn variogram",
    "cells": "Independent blocks",
    "terms": "Karhunen–Loève terms",
}
NUMERICAL = {
    *("kind", "degree", "solver", "padding", "domain", "time_steps", "aggregation", "space", "snapshots"),
    *("offline_size", "weak_rate", "cost_rate", "mended", "timeout", "by_level", "decimal", "outputs"),
}
"""Keys that say how to compute, and not what. All others are listed, those of a plug-in too."""
ZERO_IS_NOTHING = {"mean", "angle", "dip", "roll", "source"}
MOST_ITEMS = 12
Rows = Iterator[tuple[str, str | list[str]]]


def assumptions(run: Run) -> Markup:
    config, model, sampler = run.config, run.config["model"], run.config.get("sampler") or {}
    uncertain = [*_parameters(config), *_field(sampler, run.summary["sampler"], run.coefficient)]
    words = WORDS | {"coefficient": f"Base value of the {run.coefficient}"}
    given = [*_mesh(config.get("mesh")), *_rows(model, words)]
    if chains := run.summary.get("chains"):
        given.append(("Observations", f"{chains['observations']:,}"))
    return joined(
        _listed(title, rows) for title, rows in (("Uncertain", uncertain), ("Given", given)) if rows
    )


def _listed(title: str, rows: list[tuple[str, str | list[str]]]) -> Markup:
    entries = (
        tag(
            "div", tag("dt", name), *(tag("dd", line) for line in ([text] if isinstance(text, str) else text))
        )
        for name, text in rows
    )
    return joined([tag("h3", title), tag("dl", *entries)])


def _mesh(mesh: Summary | None) -> Rows:
    if mesh and (box := mesh.get("box")):
        origin = f", from {_text(box['origin'])}" if box.get("origin") else ""
        yield "Domain", f"a box of {' × '.join(map(_text, box['size']))}{origin}"
    elif mesh:
        yield "Domain", f"the mesh {mesh['file']}"


def _parameters(section: Summary) -> Rows:
    for name, law in (section.get("parameters") or {}).items():
        rest = {key: value for key, value in law.items() if key != "distribution"}
        yield name, f"{law.get('distribution')}, with {_text(rest)}"


def _field(sampler: Summary, facts: Summary, coefficient: str) -> Rows:
    yield from _parameters(sampler)
    for zone, inner in (sampler.get("regions") or {}).items():
        rows = _field(inner, facts.get("zones", {}).get(zone, {}), coefficient)
        yield from ((f"In {zone}: {name}", text) for name, text in rows)
    if sampler.get("field"):
        yield from _field(sampler["field"], facts, coefficient)
    # Older results have no variance among their facts, and could give it by no other key.
    variance = facts.get("variance", sampler.get("variance")) if "variance" in sampler else None
    if (
        isinstance(variance, int | float)
        and 0 < (spread := variance**0.5) < 100
        and not sampler.get("facies")
    ):
        where = "Away from the measurements, two" if sampler.get("measured") else "Two"
        text = f"{where} thirds of the values lie within a factor of {math.exp(spread):.2g} of the median."
        yield f"The {coefficient}, k", f"Log-normal, and varying from place to place. {text}"
    nested = "parameters", "regions", "field"
    yield from _rows({key: value for key, value in sampler.items() if key not in nested}, WORDS)


def _rows(section: Summary, words: dict[str, str]) -> Rows:
    for key, value in section.items():
        if key in NUMERICAL or _absent(value) or (key in ZERO_IS_NOTHING and value == 0):
            continue
        name = words.get(key, key.replace("_", " ").capitalize())
        if isinstance(value, dict):
            value = {part: one for part, one in value.items() if (part, one) != ("factor", 1)}
            inner = (
                value["regions"]
                if [part for part in value if not _absent(value[part])] == ["regions"]
                else value
            )
            lines = [f"{part}: {_text(one)}" for part, one in inner.items() if not _absent(one)]
            yield name, _cut(lines)
        else:
            yield name, _text(value)


def _absent(value: Any) -> bool:
    return value is None or value is False or value in ({}, [])


def _text(value: Any, nested: bool = False) -> str:
    if isinstance(value, dict):
        text = ", ".join(
            _cut([f"{key} {_text(one, True)}" for key, one in value.items() if not _absent(one)])
        )
        return f"({text})" if nested else text
    if isinstance(value, list):
        text = ", ".join(_cut([_text(one, True) for one in value]))
        return f"({text})" if len(value) > 1 else text
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _cut(items: list[str]) -> list[str]:
    return items[:MOST_ITEMS] + [f"and {len(items) - MOST_ITEMS:,} more"] * (len(items) > MOST_ITEMS)
