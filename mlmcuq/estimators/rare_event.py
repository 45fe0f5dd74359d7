"""A small probability by multilevel importance sampling.

Each sample is drawn where failure is likely, and has the weight w that undoes that. Both its halves share the
weight, so P = E w 1[level 0 fails] + Σ E w (1[level l fails] − 1[level l − 1 fails]), whatever each level's
samples are drawn from. Values here are by level, (samples, halves), and hold w where that half fails, else 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.estimators.estimate import Estimate, estimate
from mlmcuq.estimators.extrapolation import FASTEST_FALL
from mlmcuq.estimators.goal import Ladder
from mlmcuq.estimators.moments import Statistics

FEWEST_FAILURES = 50
"""Effective ones, for an error bar that holds."""
FEWEST_STEPS = 20


@dataclass(frozen=True)
class Onsets:
    """By cause, how many standard deviations out failure begins on one level: its reliability index β."""

    fine: Floats
    advance: Floats
    """How much nearer that is than on the level below, or 0 if chance could have made it seem so."""

    @classmethod
    def of(cls, failed: Bools, reaches: Floats) -> "Onsets":
        """From (causes, points, halves), for points spread evenly from the origin to each cause's reach."""
        steps = failed[..., 0].astype(int) - failed[..., 1]
        clear = steps.sum(axis=1) > 2 * np.sqrt(np.abs(steps).sum(axis=1))
        return cls(reaches * (1 - failed[..., 0].mean(axis=1)), reaches * steps.mean(axis=1) * clear)

    @property
    def gain(self) -> float:
        """The probability that the advances have added."""
        return float((tail(self.fine) - tail(self.fine + self.advance)).sum())

    def growth(self, rate: float) -> float:
        """The probability that finer levels add, if the advances fall at that rate.

        The corrections cannot show it. A cause that advances from β = 8 to 5 adds 3 × 10⁻⁷, and if it goes on
        to 4 it adds a hundred times that.
        """
        return float((tail(self.fine - self.advance / (2**rate - 1)) - tail(self.fine)).sum())


def tail(onsets: Floats) -> Floats:
    """The probability that a standard normal is beyond each."""
    return np.array([math.erfc(onset / 2**0.5) / 2 for onset in onsets])


def typical_weight(values: Floats) -> float:
    """That of the samples which carry their sum."""
    return float((values**2).sum() / total) if (total := np.abs(values).sum()) else 0.0


def effective_failures(values: Floats) -> float:
    """So many of equal weight would give as sure a sum."""
    return float(values.sum() / weight) if (weight := typical_weight(values)) else 0.0


def has_few_steps(halves: Floats) -> bool:
    return int(np.count_nonzero(halves[:, 0] - halves[:, 1])) < FEWEST_STEPS


def in_steps(levels: Sequence[Floats]) -> tuple[list[Statistics], float]:
    """In the unit, which is given too, that makes the corrections steps of about 1, as a probability's are.

    Their variance then bounds their mean, and the estimate of the bias relies on that.
    """
    changes = np.concatenate([np.empty(0), *(halves[:, 0] - halves[:, 1] for halves in levels[1:])])
    unit = (typical_weight(changes) or typical_weight(levels[0][:, 0]) or 1.0) if levels else 1.0
    found = [Statistics.of(halves[:, :1] / unit, halves[:, 1:] / unit) for halves in levels]
    for index, halves in list(enumerate(levels))[2:]:
        # A few steps, or none, understate the variance, so it falls no faster than second order allows.
        if len(halves) > 1 and has_few_steps(halves):
            below, here = (level.correction.variance for level in found[index - 1 : index + 1])
            found[index] = found[index].with_variance(np.fmax(here, below / FASTEST_FALL))
    return found, unit


def probability(levels: Sequence[Floats], ladder: Ladder, growth: float) -> Estimate:
    """It is unknown until a sample has failed. Its bias is at least the causes' `growth`."""
    if not any(halves.any() for halves in levels) or not len(levels[0]):
        return Estimate.unknown(1)
    statistics, unit = in_steps(levels)
    found = estimate(statistics, ladder)
    mean, error = np.clip(unit * found.mean, 0, 1), unit * found.standard_error
    bias = np.maximum(unit * found.bias, growth)
    rmse = np.hypot(error, np.nan_to_num(bias))
    return replace(found, mean=mean, variance=mean * (1 - mean), standard_error=error, bias=bias, rmse=rmse)
