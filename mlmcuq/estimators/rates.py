"""Rates of convergence, and the bias that they imply. Tables here are (levels, quantities)."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.estimators.moments import Statistics

SLOWEST_RATE = 0.5
MISFIT = 0.15
"""How far, in powers of two, even exact corrections stray from a straight line."""
PRIOR_SPREAD = 0.5
UNPROVEN_SHARE = 0.25
"""Of the last correction's standard deviation: the least bias, until the corrections are seen to fall."""


def fitted_rate(values: Floats, usable: Bools) -> Floats:
    """By how many powers of two the values fall per level, over the last four. NaN with under two usable."""
    values, usable = values[-4:], usable[-4:]
    return _slope(np.where(usable, values, 1), usable.astype(float))[0]


def weak_rate(levels: Sequence[Statistics]) -> Floats:
    """α, from the largest correction on, among those that differ from zero by a standard error."""
    sizes, errors = _corrections(levels)
    floors = np.reshape([level.noise_floor for level in levels[1:]], sizes.shape)
    rising = np.arange(len(sizes))[:, None] < np.minimum(
        sizes.argmax(axis=0) if len(sizes) else 0, len(sizes) - 2
    )
    return fitted_rate(sizes, (sizes > np.fmax(errors, floors)) & ~rising)


def variance_rate(levels: Sequence[Statistics]) -> Floats:
    """β."""
    variances = np.array([level.correction.variance for level in levels])
    return fitted_rate(variances[1:], np.array([level.varies for level in levels])[1:])


def bias(
    levels: Sequence[Statistics], expected_rate: float, black_box: bool = False
) -> tuple[Floats, Floats]:
    """A cautious size for the sum of all further corrections, and the part of it that is sampling noise.

    `expected_rate` is α for a smooth solution, which no fit may exceed, or NaN if the levels
    allow no extrapolation. The last correction counts
    with one standard error added, and as no smaller than the one before predicts, because a mean
    that is near zero by chance would fake convergence. So would one in which errors of opposite
    sign cancel, as the field's and the solver's often do on coarse meshes; the samples' spread
    does not cancel, and sets a floor until two clear corrections in a row fall.

    A `black_box` has no such floor, since its spread may fall far more slowly than its bias, as in
    Euler's scheme for an SDE. Nor is it expected to converge faster than it has been seen to.
    """
    sizes, errors = _corrections(levels)
    if not len(sizes) or np.isnan(expected_rate):
        return np.full(sizes.shape[1], np.nan), np.zeros(sizes.shape[1])
    errors = np.nan_to_num(errors)
    expected = np.minimum(expected_rate, _fastest_rate(sizes[-6:], errors[-6:]) if black_box else np.inf)
    rate = _cautious_rate(sizes[-3:], errors[-3:], expected)
    predicted, falling = np.zeros_like(rate), np.zeros(len(rate), dtype=bool)
    if len(sizes) > 1:
        # Where the corrections change sign, their fall says nothing of the rate.
        signs = np.sign(levels[-1].correction.mean) * np.sign(levels[-2].correction.mean)
        clear = (sizes[-2:] > 2 * errors[-2:]).all(axis=0)
        rate = np.where(clear & (signs < 0), np.minimum(rate, 1), rate)
        falling = clear & (signs > 0) & (sizes[-1] < sizes[-2])
        predicted = sizes[-2] / 2**rate
    if len(sizes) > 2:  # a fall that is faster than expected, but was so before, is no chance
        steady = falling & (sizes[-3] > 2 * errors[-3])
        predicted = np.minimum(
            predicted, np.divide(sizes[-2] ** 2, sizes[-3], predicted.copy(), where=steady)
        )
    floor = np.where(
        falling | black_box, 0, UNPROVEN_SHARE * np.nan_to_num(np.sqrt(levels[-1].correction.variance))
    )
    tails = (np.maximum(sizes[-1] + noise, predicted) / (2**rate - 1) for noise in (errors[-1], 0))
    total, quiet = (np.maximum(tail, floor) for tail in tails)
    return total, total - quiet


def _corrections(levels: Sequence[Statistics]) -> tuple[Floats, Floats]:
    means = np.array([level.correction.mean for level in levels])
    return np.abs(means[1:]), np.array([level.correction.standard_error for level in levels])[1:]


def _cautious_rate(sizes: Floats, errors: Floats, expected: Floats) -> Floats:
    """The fit, drawn towards three quarters of the expected rate as far as the corrections are noisy."""
    if len(sizes) < 2:
        return np.full(sizes.shape[1], np.minimum(1.0, 0.5 * expected))
    slope, precision = _noisy_slope(sizes, errors)
    prior = PRIOR_SPREAD**-2
    rate = (slope * precision + 0.75 * expected * prior) / (precision + prior)
    return np.clip(rate, np.minimum(SLOWEST_RATE, 0.5 * expected), expected)


def _fastest_rate(sizes: Floats, errors: Floats) -> Floats:
    """The fit with a standard error added, if two corrections are clear of their noise."""
    slope, precision = _noisy_slope(sizes, errors, clear := sizes > 3 * errors)
    with np.errstate(all="ignore"):
        return np.where(clear.sum(axis=0) > 1, np.maximum(slope + precision**-0.5, SLOWEST_RATE), np.inf)


def _noisy_slope(sizes: Floats, errors: Floats, usable: Bools | bool = True) -> tuple[Floats, Floats]:
    seen = np.maximum(np.maximum(sizes, errors), np.finfo(float).tiny)
    return _slope(seen, usable / ((errors / seen / np.log(2)) ** 2 + MISFIT**2))


def _slope(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted least-squares slope of −log₂ values, and the inverse of its variance."""
    steps = np.arange(len(values))[:, None]
    with np.errstate(all="ignore"):
        centred = steps - (weights * steps).sum(axis=0) / weights.sum(axis=0)
        precision = (weights * centred**2).sum(axis=0)
        return -(weights * centred * np.log2(values)).sum(axis=0) / precision, precision
