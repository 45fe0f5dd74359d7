"""What conditioning on measurements adds to a sample's cost, in this process."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from target import Target

from mlmcuq.report.document import Table, number
from mlmcuq.study.plan import load_plan

COUNTS, ROUNDS = (0, 50, 1000), 7


def conditioning(output: Path) -> Iterator[Table | Target]:
    """Whole samples of the flow cell. The cases take turns, and each keeps its least CPU time."""
    rows = []
    for cells, samples in ((16, 512), (64, 64), (256, 8)):
        built = {count: _simulation(output, cells, count) for count in COUNTS}
        best = dict.fromkeys(COUNTS, float("inf"))
        for _ in range(ROUNDS):
            for count, (simulation, _) in built.items():
                start = time.process_time()
                simulation.sample(0, 0, samples)
                best[count] = min(best[count], (time.process_time() - start) / samples)
        for count, (_, setup) in built.items():
            figures = 1e3 * best[count], best[count] / best[0], setup
            rows.append([f"{cells} × {cells}", f"{count:,}", *map(number, figures)])
        yield Target(f"a sample with 50 boreholes over a plain one: {cells}²", best[50] / best[0], most=1.2)
    yield Table("Conditioned samples", ["squares", "boreholes", "ms", "over plain", "set-up, s"], rows)


def _simulation(output: Path, cells: int, count: int) -> tuple[Any, float]:
    """And the seconds that it took to plan and build."""
    sampler: dict[str, Any] = {"kind": "spde", "smoothness": 1, "variance": 1, "range": 300}
    if count:
        points = np.random.default_rng(1).uniform(0, 1000, (count, 2))
        table = np.column_stack([points, np.sin(points / 150).sum(axis=1)])
        np.savetxt(output.with_suffix(".csv"), table, header="x y ln_k")
        sampler["measured"] = {"file": output.with_suffix(".csv").name}
    config = {
        "mesh": {"box": {"size": [1000, 1000], "cells": [cells, cells]}},
        "levels": {"count": 1},
        "sampler": sampler,
        "model": {"kind": "diffusion", "dirichlet": {"xmin": 1, "xmax": 0}},
        "quantities": {"outflow": {"kind": "flux", "boundary": "xmax"}},
        "estimator": {"samples": [8]},
    }
    output.with_suffix(".yaml").write_text(yaml.safe_dump(config))
    start = time.process_time()
    simulation = load_plan(output.with_suffix(".yaml")).settled().simulation()
    simulation.prepare(0)
    return simulation, time.process_time() - start
