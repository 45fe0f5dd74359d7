"""A quantity's distribution as a table, and the quantiles and probabilities that are read off it."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from mlmcuq.arrays import Floats

PROBABILITIES = {"5%": 0.05, "50%": 0.5, "95%": 0.95}
INTERVAL_WIDTH = 1.96
"""The errors to either side of a value that make its 95% interval."""


def label(probability: float) -> str:
    """Such as 99.9%, with all the digits that were given."""
    return f"{(Decimal(str(probability)) * 100).normalize():f}%"


@dataclass(frozen=True, eq=False)
class Distribution:
    """Errors are on the scale of one standard error, and include the biases. NaN stands for unknown."""

    grid: Floats
    """Rising, from just under the least sample to the largest. A jump lies between two close points."""
    cdf: Floats
    """P(Q ≤ grid). It never falls, and goes from 0 to 1."""
    cdf_error: Floats
    density: Floats
    density_error: Floats
    shift_error: float = 0.0
    """A bias that would move the whole distribution along the grid. The errors above leave it out."""

    def below(self, values: ArrayLike) -> tuple[Floats, Floats]:
        """P(Q ≤ value), and its error."""
        return self._read(self.cdf, self.cdf_error, np.asarray(values, dtype=float))

    def exceedance(self, thresholds: ArrayLike) -> tuple[Floats, Floats]:
        """P(Q > threshold), and its error."""
        probability, error = self.below(thresholds)
        return 1 - probability, error

    def density_at(self, values: ArrayLike) -> tuple[Floats, Floats]:
        """The density, and its error."""
        return self._read(self.density, self.density_error, np.asarray(values, dtype=float))

    def quantile(self, probabilities: ArrayLike) -> tuple[Floats, Floats]:
        """The least value with that probability at or under it, and its error.

        The error is Woodruff's: from how far the value moves as the probability crosses its own 95%
        interval. It is unknown for a probability within one error of 0 or 1, where samples run out.
        """
        wanted = np.asarray(probabilities, dtype=float)
        if not ((wanted > 0) & (wanted < 1)).all():
            raise ValueError(f"a quantile's probability must be between 0 and 1, not {wanted}")
        value = self._inverse(wanted)
        if len(self.grid) == 2:  # all samples are equal
            return value, self.shift_error + 0 * self.cdf_error[0] * value
        doubt, tail = np.interp(value, self.grid, self.cdf_error), np.minimum(wanted, 1 - wanted)
        # In log odds the band stays within (0, 1).
        odds = np.log(wanted / (1 - wanted))
        reach = INTERVAL_WIDTH * np.fmin(doubt, tail) / (wanted * (1 - wanted))
        low, high = (self._inverse(1 / (1 + np.exp(-odds - side * reach))) for side in (-1, 1))
        error = np.hypot(np.maximum(high - value, value - low) / INTERVAL_WIDTH, self.shift_error)
        beyond = (tail < self.cdf_error[-1]) & (tail < min(PROBABILITIES.values()))
        return np.where(beyond, np.nan, value)[()], np.where(doubt < tail, error, np.nan)[()]

    def _inverse(self, probabilities: Floats) -> Floats:
        above = np.searchsorted(self.cdf, probabilities).clip(1, len(self.cdf) - 1)
        rise, step = self.cdf[above] - self.cdf[above - 1], self.grid[above] - self.grid[above - 1]
        jump = step <= 2 * beside(self.grid[above])
        return self.grid[above] - np.where(jump, 0, step * (self.cdf[above] - probabilities) / rise)

    def _read(self, column: Floats, errors: Floats, values: Floats) -> tuple[Floats, Floats]:
        reach = INTERVAL_WIDTH * self.shift_error
        here, left, right = (np.interp(values + side * reach, self.grid, column) for side in (0, -1, 1))
        moved = np.nan_to_num(np.fmax(np.abs(left - here), np.abs(right - here))) / INTERVAL_WIDTH
        return here, np.hypot(np.interp(values, self.grid, errors), moved)


def beside(values: Floats) -> Floats:
    """A step that parts a jump's two ends, and is no less than can be divided by."""
    return np.maximum(4 * np.spacing(np.abs(values)), 1e-290)
