"""The cost of time steps."""

import time
import timeit
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from target import Target

from mlmcuq.study.plan import load_plan


def time_steps(output: Path) -> Iterator[Target]:
    """A sample's CPU time on 64² squares cut into triangles, its field included."""
    for kind in ("diffusion", "darcy"):
        steady = _seconds(output, {"kind": kind}, {})
        stepped = _seconds(output, {"kind": kind, "storage": 1, "time_steps": 30}, {"time": 0.1})
        yield Target(f"30 time steps, times a steady sample ({kind})", stepped / steady, most=10)


def _seconds(output: Path, model: dict[str, Any], when: dict[str, float]) -> float:
    config = {
        "mesh": {"box": {"size": [1, 1], "cells": 64}},
        "levels": {"count": 1},
        "sampler": {"kind": "spde", "smoothness": 1, "variance": 1, "range": 0.3},
        "model": model
        | {"dirichlet": {"xmin": 1, "xmax": 0}, "wells": {"pw": {"at": [0.5, 0.5], "rate": -1}}},
        "quantities": {"head": {"kind": "point", "at": [0.6, 0.5]} | when},
        "estimator": {"samples": 64},
    }
    path = output.with_suffix(".yaml")
    path.write_text(yaml.safe_dump(config))
    simulation = load_plan(path).settled().simulation()
    simulation.prepare(0)
    return min(
        timeit.repeat(lambda: simulation.sample(0, 0, 64), timer=time.process_time, number=1, repeat=4)
    )
