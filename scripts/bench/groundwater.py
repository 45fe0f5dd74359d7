"""What wells, rivers, a water table, time steps and particles add to a sample's cost, in this process."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from target import Target

from mlmcuq.report.document import Table, number
from mlmcuq.study.plan import load_plan

PLAIN = {"coefficient": 100, "source": 1e-4, "dirichlet": {"xmin": 20, "ymax": 19}}
RIVER = {"head": 18, "conductance": 1}
WELL = {"wells": {"pw": {"at": [510, 490], "rate": -300}}}
INFLOW = {"kind": "flux", "boundary": "xmin"}
CELLS_IN_A_TURN, TURNS = 64**3, 9


@dataclass(frozen=True)
class Case:
    name: str
    model: dict[str, Any] = field(default_factory=dict)
    quantity: dict[str, Any] = field(default_factory=INFLOW.copy)
    most: float | None = None
    parameters: str = ""
    """Their names, of one letter each."""
    share: float = 1
    """Of the others' samples, for a case that is far slower."""


def groundwater_terms(output: Path) -> Iterator[Table | Target]:
    bed = {"head": "y / 40", "bottom": "y / 40 - 1"}
    yield from _compared(
        output,
        64,
        Case("nothing"),
        Case("a well", WELL, most=1.1),
        Case("a river", {"rivers": {"xmax": RIVER}}, most=1.1),
        Case("a river with a cut-off", {"rivers": {"xmax": RIVER | bed}}),
        Case("a water table", {"unconfined": {"bottom": 10}, "rivers": {"xmax": RIVER}}),
    )


def time_steps(output: Path) -> Iterator[Table | Target]:
    steps = Case("30 time steps", WELL | {"storage": 0.001, "time_steps": 30}, INFLOW | {"time": 1}, most=10)
    yield from _compared(output, 64, Case("a well", WELL), steps)


def particles(output: Path) -> Iterator[Table | Target]:
    """The paths cross most of the aquifer. They cost most, beside the solve, on the coarsest mesh."""
    model, start = WELL | {"porosity": 0.25, "dirichlet": {"xmin": 20, "xmax": 10}}, {"from": [100, 640]}
    for cells in (8, 16, 32, 64):
        yield from _compared(
            output,
            cells,
            Case("a well", model),
            Case("one particle", model, {"kind": "travel_time"} | start, most=1.3),
            Case("captured", model, {"kind": "captured", "well": "pw"} | start),
        )


def uncertain_numbers(output: Path) -> Iterator[Table | Target]:
    river = {"rivers": {"xmax": RIVER}}
    uncertain = {"coefficient": "100 * K", "source": "1e-4 * R", "dirichlet": {"xmin": "20 * H", "ymax": 19}}
    uncertain |= {
        "rivers": {"xmax": RIVER | {"conductance": "C"}},
        "wells": {"pw": WELL["wells"]["pw"] | {"rate": "-300 * Q"}},
    }
    for cells in (16, 64):
        yield from _compared(
            output,
            cells,
            Case("a well and a river", WELL | river),
            Case("five uncertain numbers", uncertain, parameters="KRHCQ", most=1.3),
            Case(
                "equations of its own",
                WELL | river | {"coefficient": ["100 * K", 100]},
                parameters="K",
                share=1 / 64,
            ),
        )


def _compared(output: Path, cells: int, *cases: Case) -> Iterator[Table | Target]:
    """Whole samples over the first case's. The cases take turns, and each keeps its least CPU time."""
    rows, samples = [], CELLS_IN_A_TURN // cells**2
    for kind in ("diffusion", "darcy"):
        simulations = [_simulation(output, cells, kind, case) for case in cases]
        best = [float("inf")] * len(cases)
        for turn in range(TURNS):
            for index, simulation in enumerate(simulations):
                if turn < 3 or best[index] < 3 * best[0]:  # the slow ones need no such precision
                    start, count = time.process_time(), math.ceil(samples * cases[index].share)
                    simulation.sample(0, 0, count)
                    best[index] = min(best[index], (time.process_time() - start) / count)
        for case, seconds in zip(cases, best, strict=True):
            rows.append([kind, case.name, number(1e3 * seconds, 3), number(seconds / best[0], 3)])
            if case.most:
                name = f"a sample with {case.name} over one without: {kind}, {cells}²"
                yield Target(name, seconds / best[0], most=case.most)
    yield Table(f"Samples on {cells}² squares cut into triangles", ["model", "with", "ms", "ratio"], rows)


def _simulation(output: Path, cells: int, kind: str, case: Case) -> Any:
    config = {
        "mesh": {"box": {"size": [1000, 1000], "cells": cells}},
        "levels": {"count": 1},
        "parameters": {
            name: {"distribution": "lognormal", "median": 1, "sd": 0.1} for name in case.parameters
        },
        "sampler": {"kind": "spde", "smoothness": 1, "variance": 1, "range": 300},
        "model": PLAIN | case.model | {"kind": kind},
        "quantities": {"q": case.quantity},
        "estimator": {"samples": 64},
    }
    path = output.with_suffix(".yaml")
    path.write_text(yaml.safe_dump(config))
    simulation = load_plan(path).settled().simulation()
    simulation.prepare(0)
    return simulation
