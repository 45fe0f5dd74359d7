"""The telescoping sum, with its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators import extrapolation, rates, tails
from mlmcuq.estimators.goal import Ladder
from mlmcuq.estimators.moments import Statistics


@dataclass(frozen=True)
class Estimate:
    """One value per quantity in each field, NaN where it cannot be estimated."""

    mean: Floats
    standard_error: Floats
    """Widened, where the samples are so skewed that they understate it."""
    bias: Floats
    rmse: Floats
    """Of standard error and bias together; the standard error alone where the bias is unknown."""
    variance: Floats
    alpha: Floats
    beta: Floats

    @classmethod
    def unknown(cls, quantities: int) -> "Estimate":
        return cls(*np.full((len(fields(cls)), quantities), np.nan))


def sampled(levels: Sequence[Statistics]) -> Sequence[Statistics]:
    """The levels that an interrupted run can use: from the coarsest, those with samples."""
    return levels[: next((i for i, level in enumerate(levels) if i and not level.count), len(levels))]


def estimate(levels: Sequence[Statistics], ladder: Ladder) -> Estimate:
    levels = sampled(levels)
    errors = np.array([level.correction.standard_error for level in levels])
    standard_error = np.sqrt(((errors * tails.widening(levels)) ** 2).sum(axis=0))
    bias = extrapolation.bias(levels, ladder)[0]
    finest = levels[max(min(ladder.resolved, len(levels) - 3), 0) :]
    variance = np.sum([level.fine.variance - level.coarse.variance for level in levels], axis=0)
    return Estimate(
        mean=np.sum(
            [level.correction.mean if level.added is None else level.added for level in levels], axis=0
        ),
        standard_error=standard_error,
        bias=bias,
        rmse=np.sqrt(standard_error**2 + np.nan_to_num(bias) ** 2),
        variance=np.where(variance < 0, np.nan, variance),  # too few samples can give a negative sum
        alpha=rates.weak_rate(finest),
        beta=rates.variance_rate(finest),
    )


def consistency(coarser: Statistics, level: Statistics) -> Floats:
    """Giles's telescoping check, which chance hardly ever takes over 1.

    A level's coarse half and the fine half of the level below must have one mean. This is their
    difference over three times the sum of their standard errors.
    """
    allowance = 3 * (coarser.fine.standard_error + level.coarse.standard_error)
    gap = np.abs(coarser.fine.mean - level.coarse.mean)
    return gap / np.where(allowance > level.noise_floor, allowance, np.nan)


def kurtosis(level: Statistics) -> Floats:
    return np.where(level.varies, level.correction.kurtosis, np.nan)
