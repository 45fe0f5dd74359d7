"""Rates of convergence. Tables here are (levels, quantities)."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.estimators.moments import Statistics

MISFIT = 0.15
"""How far, in powers of two, even exact corrections stray from a straight line."""


def fitted_rate(values: Floats, usable: Bools) -> Floats:
    """By how many powers of two the values fall per level, over the last four. NaN with under two usable."""
    values, usable = values[-4:], usable[-4:]
    return _slope(np.where(usable, values, 1), usable.astype(float))[0]


def weak_rate(levels: Sequence[Statistics]) -> Floats:
    """α, from the largest correction on, among those that differ from zero by a standard error."""
    sizes, errors = corrections(levels)
    floors = np.reshape([level.noise_floor for level in levels[1:]], sizes.shape)
    rising = np.arange(len(sizes))[:, None] < np.minimum(
        sizes.argmax(axis=0) if len(sizes) else 0, len(sizes) - 2
    )
    return fitted_rate(sizes, (sizes > np.fmax(errors, floors)) & ~rising)


def variance_rate(levels: Sequence[Statistics]) -> Floats:
    """β."""
    variances = np.array([level.correction.variance for level in levels])
    return fitted_rate(variances[1:], np.array([level.varies for level in levels])[1:])


def corrections(levels: Sequence[Statistics]) -> tuple[Floats, Floats]:
    """The sizes of the mean corrections from level 1 on, and their standard errors."""
    means = np.array([level.correction.mean for level in levels])
    return np.abs(means[1:]), np.array([level.correction.standard_error for level in levels])[1:]


def noisy_slope(
    sizes: Floats, errors: Floats, usable: Bools | bool = True, misfit: float = MISFIT
) -> tuple[Floats, Floats]:
    """The rate of sizes that have those errors, and the inverse of its variance."""
    seen = np.maximum(np.maximum(sizes, errors), np.finfo(float).tiny)
    return _slope(seen, usable / ((errors / seen / np.log(2)) ** 2 + misfit**2))


def _slope(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted least-squares slope of −log₂ values, and the inverse of its variance."""
    steps = np.arange(len(values))[:, None]
    with np.errstate(all="ignore"):
        centred = steps - (weights * steps).sum(axis=0) / weights.sum(axis=0)
        precision = (weights * centred**2).sum(axis=0)
        return -(weights * centred * np.log2(values)).sum(axis=0) / precision, precision
