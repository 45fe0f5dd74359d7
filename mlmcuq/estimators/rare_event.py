"""A small probability by multilevel importance sampling.

Each sample is drawn where failure is likely, and has the weight w that undoes that. Both its halves share the
weight, so P = E w 1[level 0 fails] + Σ E w (1[level l fails] − 1[level l − 1 fails]), whatever each level's
samples are drawn from. Values here are by level, (samples, halves), and hold w where that half fails, else 0.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.estimate import Estimate, estimate
from mlmcuq.estimators.extrapolation import FASTEST_FALL
from mlmcuq.estimators.goal import Ladder
from mlmcuq.estimators.moments import Statistics

FEWEST_FAILURES = 50
"""Effective ones, for an error bar that holds."""
FEWEST_STEPS = 20


def typical_weight(values: Floats) -> float:
    """That of the samples which carry their sum."""
    return float((values**2).sum() / total) if (total := np.abs(values).sum()) else 0.0


def effective_failures(values: Floats) -> float:
    """So many of equal weight would give as sure a sum."""
    return float(values.sum() / weight) if (weight := typical_weight(values)) else 0.0


def in_steps(levels: Sequence[Floats]) -> tuple[list[Statistics], float]:
    """In the unit, which is given too, that makes the corrections steps of about 1, as a probability's are.

    Their variance then bounds their mean, and the estimate of the bias relies on that.
    """
    changes = np.concatenate([np.empty(0), *(halves[:, 0] - halves[:, 1] for halves in levels[1:])])
    unit = (typical_weight(changes) or typical_weight(levels[0][:, 0]) or 1.0) if levels else 1.0
    found = [Statistics.of(halves[:, :1] / unit, halves[:, 1:] / unit) for halves in levels]
    for index, halves in list(enumerate(levels))[2:]:
        # A few steps, or none, understate the variance, so it falls no faster than second order allows.
        if len(halves) > 1 and np.count_nonzero(halves[:, 0] - halves[:, 1]) < FEWEST_STEPS:
            least = np.fmax(
                found[index].correction.variance, found[index - 1].correction.variance / FASTEST_FALL
            )
            found[index] = replace(found[index], spread=np.sqrt(least)).with_spread()
    return found, unit


def probability(levels: Sequence[Floats], ladder: Ladder) -> Estimate:
    """It is unknown until a sample has failed."""
    if not any(halves.any() for halves in levels) or not len(levels[0]):
        return Estimate.unknown(1)
    statistics, unit = in_steps(levels)
    found = estimate(statistics, ladder)
    mean = np.clip(unit * found.mean, 0, 1)
    errors = {name: unit * getattr(found, name) for name in ("standard_error", "bias", "rmse")}
    return replace(found, mean=mean, variance=mean * (1 - mean), **errors)
