"""The work of a rare event's probability, against plain Monte Carlo's and against a less rare one's."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import yaml
from target import Target

from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.ranks import world
from mlmcuq.report.document import Table, amount, number
from mlmcuq.strategies.driver import drive
from mlmcuq.study.output import open_store
from mlmcuq.study.plan import load_plan

SEEDS, TOLERANCE = range(1, 4), 0.1
THRESHOLDS = 3.44, 3.55, 5.0
"""Of the flow cell's outflow. The first is passed once in 10⁴, and the last once in 10⁶."""
FLOW_CELL = {
    "mesh": {"box": {"size": [1, 1], "cells": [8, 8]}},
    "sampler": {"kind": "spde", "smoothness": 1, "variance": 1, "range": 0.3},
    "model": {"kind": "diffusion", "dirichlet": {"xmin": 1, "xmax": 0}},
    "quantities": {"q": {"kind": "flux", "boundary": "xmax"}},
}


def rare_events(output: Path) -> Iterator[Table | Target]:
    """Means over the seeds, in CPU time, with the search and the set-up."""
    found = [np.mean([_run(output, threshold, seed) for seed in SEEDS], axis=0) for threshold in THRESHOLDS]
    rows = [
        [f"{threshold:g}", number(probability), number(seconds), amount(plain), amount(plain / seconds)]
        for threshold, (probability, seconds, plain) in zip(THRESHOLDS, found, strict=True)
    ]
    yield Table("Rare events, to 10%", ["outflow over", "probability", "seconds", "plain", "gain"], rows)
    yield Target("plain Monte Carlo over rare_event: P(Q > 3.55)", found[1][2] / found[1][1], least=100)
    yield Target("rare_event at 10⁻⁶ over 10⁻⁴", found[2][1] / found[0][1], most=3)


def _run(output: Path, threshold: float, seed: int) -> tuple[float, float, float]:
    """The probability, its seconds, and plain Monte Carlo's for the same rmse on the same finest level."""
    estimator = {"kind": "rare_event", "event": f"q > {threshold}", "relative_rmse": TOLERANCE}
    output.with_suffix(".yaml").write_text(yaml.safe_dump(FLOW_CELL | {"seed": seed, "estimator": estimator}))
    plan = load_plan(output.with_suffix(".yaml")).settled()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(open_store(plan, Path(folder, "run.h5"), True, plan.names)) as store,
    ):
        start = time.process_time()
        result = drive(plan, store, Pool(world(), plan.simulation(), bool), memory=plan.memory(1))
        seconds = time.process_time() - start
    finest, alone = len(result.levels) - 1, plan.simulation()
    alone.prepare(finest, coupled=False)
    start = time.process_time()
    alone.sample(finest, 0, 256)
    probability, each = float(result.estimate.mean[0]), (time.process_time() - start) / 256
    # It is granted all of the tolerance, as if that level had no bias.
    return probability, seconds, each / (probability * TOLERANCE**2)
