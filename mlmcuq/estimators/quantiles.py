"""Quantiles from the telescoping sum of the levels' distribution functions."""

from collections.abc import Iterable

import numpy as np

from mlmcuq.arrays import Floats

PROBABILITIES = {"5%": 0.05, "50%": 0.5, "95%": 0.95}
GRID = 1024


class Distribution:
    """Counts samples under the points of a fixed grid, so memory does not grow with their number."""

    def __init__(self, mean: Floats, variance: Floats, counts: Iterable[int]) -> None:
        self._counts = list(counts)
        self._mean, self._spread = mean, np.sqrt(np.nan_to_num(variance))
        self._grids: Floats | None = None
        self._below = np.zeros((len(mean), 2 * GRID))

    def add(self, level: int, fine: Floats, coarse: Floats) -> None:
        """Takes (samples, quantities). The first batch must be from level 0."""
        if self._grids is None:
            # By Cantelli's inequality the even part holds the quantiles. The rest follows a skewed law.
            even = self._mean + self._spread * np.linspace(-5, 5, GRID)[:, None]
            self._grids = np.sort(np.vstack([even, np.quantile(fine, np.linspace(0, 1, GRID), axis=0)]).T)
        for sign, samples in [(1, fine), (-1, coarse)][: 2 if level else 1]:
            for below, grid, values in zip(self._below, self._grids, samples.T, strict=True):
                below += sign * np.searchsorted(np.sort(values), grid, side="right") / self._counts[level]

    def quantiles(self) -> Floats:
        """(quantities, probabilities).

        The sum need not be monotone. Each quantile is the grid's start plus the length over which
        the sum is under the probability, which averages the wiggles out.
        """
        wanted = np.array(list(PROBABILITIES.values()))
        if self._grids is None:
            return np.full((len(self._mean), len(wanted)), np.nan)
        under = (self._below[..., None] < wanted).astype(float)
        found = self._grids[:, :1] + np.trapezoid(under, self._grids[..., None], axis=1)
        return np.where(self._spread[:, None] > 0, found, self._mean[:, None])
