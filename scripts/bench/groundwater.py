"""What wells, rivers and a water table add to a sample's cost, in this process."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from target import Target

from mlmcuq.report.document import Table, number
from mlmcuq.study.plan import load_plan

PLAIN = {"coefficient": 100, "source": 1e-4, "dirichlet": {"xmin": 20, "ymax": 19}}
RIVER = {"head": 18, "conductance": 1}
ADDED: dict[str, tuple[dict[str, Any], float | None]] = {
    "plain": ({}, None),
    "a well": ({"wells": {"pw": {"at": [510, 490], "rate": -300}}}, 1.1),
    "a river": ({"rivers": {"xmax": RIVER}}, 1.1),
    "a river with a cut-off": (
        {"rivers": {"xmax": RIVER | {"head": "y / 40", "bottom": "y / 40 - 1"}}},
        None,
    ),
    "a water table": ({"unconfined": {"bottom": 10}, "rivers": {"xmax": RIVER}}, None),
}
SAMPLES, ROUNDS = 64, 9


def groundwater_terms(output: Path) -> Iterator[Table | Target]:
    """Whole samples on 64 × 64 squares. The cases take turns, and each keeps its least CPU time."""
    rows = []
    for kind in ("diffusion", "darcy"):
        simulations = {
            name: _simulation(output, PLAIN | keys | {"kind": kind}) for name, (keys, _) in ADDED.items()
        }
        best = dict.fromkeys(ADDED, float("inf"))
        for turn in range(ROUNDS):
            for name in ADDED if turn < 2 else list(ADDED)[:3]:
                start = time.process_time()
                simulations[name].sample(0, 0, SAMPLES)
                best[name] = min(best[name], (time.process_time() - start) / SAMPLES)
        for name, (_, most) in ADDED.items():
            ratio = best[name] / best["plain"]
            rows.append([kind, name, number(1e3 * best[name], 3), number(ratio, 3)])
            if most:
                yield Target(f"a sample with {name} over a plain one: {kind}", ratio, most=most)
    yield Table("Groundwater samples", ["model", "", "ms", "over plain"], rows)


def _simulation(output: Path, model: dict[str, Any]) -> Any:
    config = {
        "mesh": {"box": {"size": [1000, 1000], "cells": [64, 64]}},
        "levels": {"count": 1},
        "sampler": {"kind": "spde", "smoothness": 1, "variance": 1, "range": 300},
        "model": model,
        "quantities": {"inflow": {"kind": "flux", "boundary": "xmin"}},
        "estimator": {"samples": [SAMPLES]},
    }
    path = output.with_suffix(".yaml")
    path.write_text(yaml.safe_dump(config))
    simulation = load_plan(path).settled().simulation()
    simulation.prepare(0)
    return simulation
