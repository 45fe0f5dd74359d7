"""The bias, from the last corrections and their rate. Tables here are (levels, quantities)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.estimators.goal import Ladder
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.estimators.rates import corrections, noisy_slope, variance_rate

SLOW_RATE = 0.5
"""No fit is taken to be slower, unless the solution is seen to be singular."""
SLOWEST_RATE = 1 / 16
"""Nor then than this. So corrections that do not fall at all give a bias of 23 times the last."""
SPREAD_RATES = 1.25, 1.6
"""The corrections' spread falls more slowly than the first at a singularity, and by about 1.8 without one."""
PRIOR_SPREAD = 0.5
FASTEST_FALL = 4
"""Of the variance of a probability's corrections, from one level to the next."""
SECOND_ORDER = 4
"""The fall of the interpolation error from one level to the next, however rough the field."""
UNPROVEN_SHARE = 0.25
"""Of the last correction's standard deviation: the least bias, until the corrections are seen to fall."""


def bias(
    levels: Sequence[Statistics], ladder: Ladder, paired: Sequence[Statistics] = (), lowered_by: float = 0
) -> tuple[Floats, Floats]:
    """A cautious size for the sum of all further corrections, and the part of it that is sampling noise.

    It rests on the corrections between levels that both resolve the data, if there are any. No fit may
    exceed the ladder's expected rate, which is NaN if the levels allow no extrapolation.

    The last correction counts with one standard error added, and as no smaller than the one before
    predicts, because a mean that is near zero by chance would fake convergence. So would one in which
    errors of opposite sign cancel, as the field's and the solver's often do on coarse meshes; the samples'
    spread does not cancel, and sets a floor until two clear corrections in a row fall.

    A black box has no such floor, since its spread may fall far more slowly than its bias, as in
    Euler's scheme for an SDE. Nor is it expected to converge faster than it has been seen to.

    A probability's corrections are rare steps. Their variance is the share of samples that change, which
    bounds the bias and falls as the solution's error does, so it stands for their spread.

    A value at a point converges unevenly, since its place in its cell changes with each level, and two
    corrections in a row can be small by chance. So its interpolation error, where the model gives that, is
    taken out of the corrections and added whole; and the rest is no less than earlier corrections foretell.

    The spread is that of `paired`, if the `levels` are not differences of two solutions for one input.
    The last two corrections are taken to be `lowered_by` so many standard errors.
    """
    if ladder.exact and len(levels) == len(ladder.work):
        return np.zeros_like(levels[0].fine.mean), np.zeros_like(levels[0].fine.mean)
    expected_rate, black_box = ladder.expected_rates[len(levels) - 1], ladder.black_box
    first = 0 if ladder.blindness(len(levels)) else ladder.resolved
    paired = [
        one if one.spread is None else one.with_variance(one.spread**2) for one in (paired or levels)[first:]
    ]
    levels = [*map(_at_nodes, levels[first:])]
    sizes, errors = corrections(levels)
    if not len(sizes) or np.isnan(expected_rate):
        return np.full(sizes.shape[1], np.nan), np.zeros(sizes.shape[1])
    stepped = np.isin(np.arange(sizes.shape[1]), ladder.probabilities)
    variances = np.nan_to_num([level.correction.variance for level in paired[1:]])
    changes, missed = _changes(variances, [level.count for level in paired[1:]])
    errors = np.hypot(np.nan_to_num(errors), stepped * missed)
    sizes[-2:] = np.maximum(sizes - lowered_by * errors, 0)[-2:]
    # The corrections that are clear of their noise and of rounding, and have the last one's sign.
    clear = sizes > np.fmax(2 * errors, [level.noise_floor for level in levels[1:]])
    signs = np.sign([level.correction.mean for level in levels[1:]]) * clear
    alike = signs * signs[-1] > 0
    spread_rate = np.full(sizes.shape[1], np.inf) if black_box else variance_rate(paired[-4:]) / 2
    spread_rate = spread_rate * (1 + stepped)
    expected = np.minimum(expected_rate, _fastest_rate(sizes[-6:], errors[-6:]) if black_box else np.inf)
    guess = np.fmin(0.75 * expected, spread_rate)
    rate = _cautious_rate(sizes[-3:], errors[-3:], expected, guess, 1 if ladder.coarsened else SLOW_RATE)
    rates, predicted, falling = np.array([rate, rate]), np.zeros_like(rate), np.zeros(len(rate), dtype=bool)
    if len(sizes) > 1:
        # Where the corrections change sign, their fall says nothing of the rate.
        rate = np.where(signs[-1] * signs[-2] < 0, np.minimum(rate, 1), rate)
        scale = min(expected_rate / 2, 1)  # the constants here are for levels that halve the cells
        roughness = np.where(stepped, np.inf, spread_rate)  # steps are rough in any solution
        share = 0 if ladder.coarsened else _singular_share(sizes[-3:], alike[-3:], roughness, scale)
        singular = _singular_rates(sizes[-3:], errors[-3:], alike[-3:], guess, scale)
        rates = rate - share * np.maximum(rate - singular, 0)
        predicted, falling = sizes[-2] / 2**rates, alike[-2] & (sizes[-1] < sizes[-2])
    if len(sizes) > 2:  # a fall that is faster than expected, but was so before, is no chance
        steady = falling & (signs[-3] != 0)
        predicted = np.minimum(
            predicted, np.divide(sizes[-2] ** 2, sizes[-3], np.full_like(rate, np.inf), where=steady)
        )
    spread = np.where(stepped, changes, np.sqrt(variances[-1]))
    floor = np.where(falling | black_box, 0, UNPROVEN_SHARE * spread)
    last = np.maximum([sizes[-1] + errors[-1], sizes[-1]], predicted)
    if ladder.local and not (ladder.coarsened or ladder.exact):
        falls = 2 ** np.array(ladder.expected_rates[first + 1 :][: len(sizes)])
        local = np.isin(np.arange(len(floor)), ladder.local)
        floor = np.maximum(floor, local * _envelope(sizes - 2 * errors, falls))
    total, quiet = np.maximum(last / (2**rates - 1), floor)
    return total + _between_nodes(levels[-1]), total - quiet


def is_mostly_noise(levels: Sequence[Statistics], ladder: Ladder) -> Bools:
    """Whether the last correction may be under a quarter of what the bias takes it for."""
    sizes, errors = map(np.nan_to_num, corrections([*map(_at_nodes, levels)]))
    least = sizes - 2 * errors
    if len(sizes) > 1:
        least[-1] = np.maximum(least[-1], least[-2] / 2 ** ladder.expected_rates[len(levels) - 1])
    return np.maximum(least[-1], 0) + _between_nodes(levels[-1]) < (sizes[-1] + errors[-1]) / 4


def _envelope(sizes: Floats, falls: Floats) -> Floats:
    """The largest bias that one of the last four corrections foretells, if all since fell as they can."""
    falls, largest = np.maximum(falls, SECOND_ORDER), np.zeros(sizes.shape[1])
    for size, fall in zip(sizes[-4:], falls[-4:], strict=True):
        largest = np.fmax(largest / fall, size)
    return largest / (falls[-1] - 1)


def _between_nodes(level: Statistics) -> Floats | float:
    return np.abs(_clear_mean(level.interpolation.fine)) if level.interpolation else 0.0


def _at_nodes(level: Statistics) -> Statistics:
    """With corrections that lack the interpolation error's part, as far as that is known."""
    if not level.interpolation:
        return level
    table = level.correction.table.copy()
    table[0] -= _clear_mean(level.interpolation.correction)
    return replace(level, correction=replace(level.correction, table=table))


def _clear_mean(moments: Moments) -> Floats:
    """Two standard errors nearer to 0. It is rounded, since its last bits depend on how samples are dealt."""
    size = np.fmax(np.abs(moments.mean) - 2 * np.nan_to_num(moments.standard_error), 0)
    digits, exponent = np.frexp(np.copysign(size, moments.mean))
    return np.ldexp(digits.round(5), exponent)


def _changes(variances: Floats, counts: Sequence[int]) -> tuple[Floats, Floats]:
    """For a probability: the last level's variance, and by level the standard error that its samples miss.

    A few samples may hold no step at all. So no variance is taken to fall faster than second order allows.
    """
    least = variances.copy()
    for level in range(1, len(least)):
        least[level] = np.maximum(least[level], least[level - 1] / FASTEST_FALL)
    return least[-1], np.sqrt((least - variances) / np.maximum(counts, 1)[:, None])


def _singular_share(sizes: Floats, alike: Bools, spread_rate: Floats, scale: float) -> Floats:
    """From 0 to 1: how far the corrections look like those of a singular solution.

    The mean corrections of a smooth solution often fall slowly at first, and then faster, but their spread
    falls fast from the start. At a singularity the spread is slow too, or the means stay slow.
    """
    lasting = (alike[:-1] & (sizes[1:] > sizes[:-1] / 2 ** (scale * SLOW_RATE))).sum(axis=0) > 1
    rough = np.interp(np.nan_to_num(spread_rate / scale, posinf=9), SPREAD_RATES, [1, 0])
    return alike[-2] * np.maximum(lasting, rough)


def _singular_rates(sizes: Floats, errors: Floats, alike: Bools, guess: Floats, scale: float) -> Floats:
    """The rate to go on with at a singularity: less its standard error, and without.

    Corrections slow down there as the smooth part of the error dies away. So the slower a fit is, the
    more it is lowered: 1 to 0.82, and from 0.54 down to 0.6 of itself.
    """
    slope, precision = _drawn_towards(guess, *noisy_slope(sizes, errors, alike, misfit=0.02))
    fits = np.maximum([slope - precision**-0.5, slope], 0)
    lowered = fits * np.sqrt(fits / (1.5 * scale)).clip(0.6, 1)
    return np.maximum(np.nan_to_num(lowered), scale * SLOWEST_RATE)


def _cautious_rate(sizes: Floats, errors: Floats, expected: Floats, guess: Floats, least: float) -> Floats:
    """The fit, drawn towards the guess as far as the corrections are noisy."""
    if len(sizes) < 2:
        return np.full(sizes.shape[1], np.minimum(least, 0.5 * expected))
    rate = _drawn_towards(guess, *noisy_slope(sizes, errors))[0]
    return np.clip(rate, np.minimum(least, 0.5 * expected), expected)


def _drawn_towards(guess: Floats, slope: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """The slope and its precision, with the guess as a normal prior."""
    prior = PRIOR_SPREAD**-2
    return (slope * precision + guess * prior) / (precision + prior), precision + prior


def _fastest_rate(sizes: Floats, errors: Floats) -> Floats:
    """The fit with a standard error added, if two corrections are clear of their noise."""
    slope, precision = noisy_slope(sizes, errors, clear := sizes > 3 * errors)
    with np.errstate(all="ignore"):
        return np.where(clear.sum(axis=0) > 1, np.maximum(slope + precision**-0.5, SLOW_RATE), np.inf)
