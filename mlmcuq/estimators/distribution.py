"""The telescoping sum of the levels' distribution functions and densities, with its errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.binning import Bins
from mlmcuq.estimators.extrapolation import SLOWEST_RATE
from mlmcuq.estimators.quantiles import Distribution, beside
from mlmcuq.estimators.smoothing import PEAK, ROUGHNESS, Window, half_widths, monotone

UNSEEN = 1.5
"""So many samples are added to every error. An event that N samples miss may have a probability of 3/N."""
FEWEST_FOR_DENSITY = 10


@dataclass(frozen=True)
class Convergence:
    """What the levels' means and variances say of the bias."""

    rate: float
    """By how many powers of two the corrections are taken to go on falling."""
    bias: float
    """That of the mean, which the distribution function's must add up to."""
    shift: bool = False
    """Whether that bias moves all samples alike."""


@dataclass(frozen=True)
class Sum:
    terms: Floats
    """(levels, nodes)."""
    variance: Floats
    """Of sampling, with the square of the smoothing's bias."""

    def last_correction(self, rate: float) -> Floats:
        """No smaller than the one before predicts, since it may be near zero by chance."""
        sizes = np.abs([0 * self.terms[0], 0 * self.terms[0], *self.terms[1:]])
        return np.maximum(sizes[-1], sizes[-2] / 2**rate)


def telescoped(levels: Sequence[Bins], convergence: Convergence, correlated: bool = False) -> Distribution:
    """Level 0's indicator is not smoothed: it has no coarse half, and so smoothing would only add bias."""
    first, grid = levels[0], levels[0].grid
    count = _effective_count(first) if correlated else first.sizes.sum()
    widths = half_widths(grid, levels[1].sizes.sum() if len(levels) > 1 else count)
    wide, narrow = Window(grid, widths), Window(grid, widths / 2)

    def below(window: Window, bins: Bins) -> Floats:
        return bins.counts.cumsum(axis=1) if bins is first else window.below(bins)

    cdf, density = (_summed(levels, wide, narrow, sums) for sums in (below, Window.density))
    size, rough = (total.last_correction(convergence.rate) for total in (cdf, density))
    tail = _further(convergence, float(grid.widths @ size))
    unseen, unseen_slope = _unseen(levels, wide, count)
    cdf_error = np.sqrt(cdf.variance + unseen + (tail * size) ** 2)
    density_error = np.sqrt(density.variance + unseen_slope + (tail * rough) ** 2)

    values = monotone(cdf.terms.sum(axis=0), cdf_error).clip(0, 1)
    values[0], values[-1] = 0, 1
    held = np.subtract(*(np.interp(grid.nodes + side * widths, grid.nodes, values) for side in (1, -1)))
    known = np.where(wide.smooth & (held * count >= FEWEST_FOR_DENSITY), 1, np.nan)
    heights = known * np.maximum(density.terms.sum(axis=0), 0)
    shift_error = float(np.nan_to_num(convergence.bias)) * convergence.shift
    return Distribution(grid.nodes, values, cdf_error, heights, known * density_error, shift_error)


def constant(value: float, error: float, count: int) -> Distribution:
    """Of samples that are all alike, which does not rule out a rare one that is not."""
    grid, unknown = value - beside(np.array([value, value])) * [1, 0], np.full(2, np.nan)
    doubt = np.full(2, min(UNSEEN / count, 0.5) if np.isfinite(error) else np.nan)
    return Distribution(grid, np.array([0.0, 1.0]), doubt, unknown, unknown, float(np.nan_to_num(error)))


def _summed(
    levels: Sequence[Bins], wide: Window, narrow: Window, sums: Callable[[Window, Bins], Floats]
) -> Sum:
    """The smoothing's bias is what halving the window changes, beyond that change's own noise."""
    smoothed = [sums(wide, bins) for bins in levels]
    terms, variances = np.swapaxes(
        [bins.mean(table) for bins, table in zip(levels, smoothed, strict=True)], 0, 1
    )
    change, noise = np.sum(
        [bins.mean(table - sums(narrow, bins)) for bins, table in zip(levels, smoothed, strict=True)], axis=0
    )
    # The change passes through 0 where the bias does not. So it is averaged, or if beyond doubt, spread.
    excess = wide.average(np.divide(change**2, noise, out=np.zeros(len(noise)), where=noise > 0)) - 2
    squares = np.fmax(excess * noise, narrow.largest(change**2 - 16 * noise))
    # At a kink of the density, half the bias remains in the narrow window; where it is smooth, a sixteenth.
    return Sum(terms, variances.sum(axis=0) + 2 * squares)


def _further(convergence: Convergence, area: float) -> float:
    """The sum of all further corrections, as a multiple of the last, whose integral is `area`."""
    least, most = (1 / (2**rate - 1) for rate in (convergence.rate, SLOWEST_RATE))
    if convergence.shift or not area > 0:
        return least
    return float(np.clip(np.nan_to_num(convergence.bias) / area, least, most))


def _unseen(levels: Sequence[Bins], window: Window, count: float) -> tuple[Floats, Floats]:
    """The variances, of the distribution function and the density, that few samples cannot show.

    Where a level has no sample near a node, its variance there comes out as 0. So each level is given two
    more samples that differ as its others do, or fewer where fewer would be expected.
    """
    grid = levels[0].grid
    reach = (grid.score(grid.nodes + window.widths) - grid.score(grid.nodes - window.widths)) / 2
    reach = np.maximum(reach, 1e-9)
    variance, before = np.full(len(grid.nodes), (UNSEEN / count) ** 2), None
    for bins in levels[1:]:
        samples, gap, square = bins.sizes.sum(), bins.gaps.mean(), (bins.gaps**2).mean()
        if not gap:  # the halves of a discrete quantity differ rarely, but then by a whole step
            gap = square = grid.atoms.any() / samples if before is None else before / 4
        if before := gap:
            nearest = np.maximum(grid.depths - gap, 0)  # in a tail, samples cross from within
            heights = np.exp(-(nearest**2) / 2) / np.sqrt(2 * np.pi)
            expected = heights * np.minimum(gap, ROUGHNESS * square / reach) / samples
            variance += np.minimum(expected, 2 * (np.minimum(square / gap / reach, 1) / samples) ** 2)
    return variance, variance * (PEAK / np.where(window.smooth, window.widths, np.nan)) ** 2


def _effective_count(bins: Bins) -> float:
    """How many independent samples would give a distribution function that is as exact."""
    cdf, variance = bins.mean(bins.counts.cumsum(axis=1))
    return float(np.fmin(bins.sizes.sum(), (cdf * (1 - cdf)).sum() / np.maximum(variance.sum(), 1e-300)))
