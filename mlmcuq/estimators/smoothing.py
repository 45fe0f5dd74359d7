"""Smoothed indicators, after Giles, Nagapetyan and Ritter, and the monotone fit to their sum.

The indicator of Q ≤ x differs between a sample's halves only if x lies between them, and then by 1. So its
variance falls at half the rate of the quantity's. A smooth step keeps the whole rate. It departs from the
paper in that the step's width follows the samples, so that one rule serves skewed and bounded laws.
"""

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.binning import Bins, Grid

PEAK, ROUGHNESS = 105 / 64, 805 / 572
"""K(0) and ∫K² of the fourth-order kernel K(t) = 105/64 (1 − t²)² (1 − 3t²)."""
LEAST_NODES = 5
"""A window with fewer nodes in it is not smoothed."""
LEAST_WIDTH = 1e-100
"""Under this, the square of a density could overflow."""


def half_widths(grid: Grid, count: float) -> Floats:
    """At each node. The window reaches past no atom, and past neither end of the samples.

    In normal scores it shrinks as count^(−1/9), which keeps the bias a fixed small part of the noise.
    """
    reach, nodes = 2 * count ** (-1 / 9), grid.nodes
    left, right = (np.interp(grid.scores + side * reach, grid.scores, nodes) for side in (-1, 1))
    left = np.maximum(left, np.maximum.accumulate(np.where(grid.atoms, nodes, -np.inf)))
    right = np.minimum(right, np.minimum.accumulate(np.where(grid.atoms, nodes, np.inf)[::-1])[::-1])
    return np.maximum(np.minimum(nodes - left, right - nodes), 0)


class Window:
    """The smooth step and its slope about each node, as weights on a level's bins."""

    def __init__(self, grid: Grid, widths: Floats) -> None:
        nodes = grid.nodes
        inside = np.searchsorted(nodes, nodes + widths) - np.searchsorted(nodes, nodes - widths)
        self.smooth = (inside >= LEAST_NODES) & (widths > LEAST_WIDTH) & (not grid.discrete)
        self.widths = np.where(self.smooth, widths, 0)
        reach = widths[self.smooth]
        t = (nodes[self.smooth] - nodes[:, None]).clip(-reach, reach) / reach
        square = t * t
        self._inside = square < 1
        self._steps = 0.5 + PEAK * t * (1 + square * (-5 / 3 + square * (7 / 5 - 3 / 7 * square)))
        slopes = (1 - square) ** 2 * (1 - 3 * square)
        area = grid.widths @ slopes  # as the nodes see it, so that an even density comes out exactly
        self._slopes = slopes / np.where(area > 0, area, np.nan)

    def below(self, bins: Bins) -> Floats:
        """(groups, nodes): each group's sum of the indicator."""
        sums = bins.counts.cumsum(axis=1)
        sums[:, self.smooth] = bins.shares @ self._steps
        return sums

    def density(self, bins: Bins) -> Floats:
        sums = np.full(bins.counts.shape, np.nan)
        sums[:, self.smooth] = bins.shares @ self._slopes
        return sums

    def average(self, values: Floats) -> Floats:
        """Of values at the nodes, over each one's window."""
        found = values.copy()
        found[self.smooth] = values @ self._inside / self._inside.sum(axis=0)
        return found

    def largest(self, values: Floats) -> Floats:
        """Of values at the nodes, the largest in each one's window. Never under 0."""
        found = np.fmax(values, 0)
        found[self.smooth] = (found[:, None] * self._inside).max(axis=0)
        return found


def monotone(values: Floats, errors: Floats) -> Floats:
    """The nearest sequence that never falls, in units of the errors, by pooling adjacent violators."""
    weights = errors**-2 if np.isfinite(errors).all() else np.ones(len(values))
    pools: list[tuple[float, float, int]] = []
    for value, weight in zip(values.tolist(), weights.tolist(), strict=True):
        length = 1
        while pools and pools[-1][0] > value:
            before, heft, more = pools.pop()
            value, weight = (before * heft + value * weight) / (heft + weight), heft + weight
            length += more
        pools.append((value, weight, length))
    return np.repeat([pool[0] for pool in pools], [pool[2] for pool in pools])
