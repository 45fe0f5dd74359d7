"""The distributions in an open result file."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators import laws
from mlmcuq.estimators.goal import RANDOMISATIONS
from mlmcuq.estimators.quantiles import PROBABILITIES, Distribution
from mlmcuq.store.result import Result

ROWS_AT_ONCE = 2048 * RANDOMISATIONS


def estimate(file: Any, result: Result) -> None:
    """Sets the result's distributions and quantiles from the file's samples, or its chains' draws."""

    def samples(level: int) -> Iterator[list[Floats]]:
        halves = [file[f"levels/{level}/{half}"] for half in ("fine", "coarse")[: 2 if level else 1]]
        for first in range(0, len(halves[0]), ROWS_AT_ONCE):
            yield [half[first : first + ROWS_AT_ONCE] for half in halves]

    answer, without = result.estimate, result.field_columns
    columns = [q for q in range(len(result.names)) if q not in without]
    if "event" in result.question:  # its samples are weights
        result.distributions = {}
    elif not result.inference:
        levels = [level.statistics for level in result.levels]
        result.distributions = laws.of_levels(samples, levels, answer, columns)
    elif np.isfinite(answer.mean).any():
        result.distributions = laws.of_chains(file["chains/draws/values"][:, :, -1], answer, columns)
    else:  # the draws are those of burn-in
        result.distributions = {}
    result.quantiles = np.full((len(result.names), len(PROBABILITIES)), np.nan)
    for q, distribution in result.distributions.items():
        result.quantiles[q] = distribution.quantile(list(PROBABILITIES.values()))[0]


def write(file: Any, result: Result) -> None:
    group = file.create_group("distributions")
    for q, distribution in result.distributions.items():
        for part in fields(Distribution):
            group[f"{q}/{part.name}"] = getattr(distribution, part.name)


def read(file: Any, result: Result) -> None:
    """A file from before distributions were stored still has the samples for them."""
    if "distributions" not in file:
        estimate(file, result)
        return
    result.distributions = {
        int(q): Distribution(**{part.name: group[part.name][()] for part in fields(Distribution)})
        for q, group in file["distributions"].items()
    }
