"""Running moments of several quantities, merged by Pébay's pairwise update."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.estimators.randomisations import Randomisations

# Corrections this much smaller than their quantity are the linear solver's error, not statistics.
NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class Moments:
    count: int
    table: Floats
    """(4, quantities): the mean, then the sums of the deviations' second, third and fourth powers."""
    gain: Floats | None = None
    """With quasi-random points, by how many times the mean's variance is less than with independent ones."""

    @classmethod
    def of(cls, samples: Floats) -> "Moments":
        """From (samples, quantities)."""
        if not len(samples):
            return cls(0, np.zeros((4, samples.shape[1])))
        rows = np.ascontiguousarray(samples.T)
        shifted = rows - rows[:, :1]  # so that equal samples have a variance of exactly 0
        offset = shifted.mean(axis=1)
        deviations = shifted - offset[:, None]
        squares = deviations * deviations
        sums = [power.sum(axis=1) for power in (squares, squares * deviations, squares * squares)]
        return cls(len(samples), np.array([rows[:, 0] + offset, *sums]))

    def __add__(self, other: "Moments") -> "Moments":
        if not self.count or not other.count:
            return self if self.count else other
        count = self.count + other.count
        a, b = self.count / count, other.count / count
        (mean, a2, a3, a4), (_, b2, b3, b4) = self.table, other.table
        step = other.mean - mean
        cross = count * a * b * step**2
        second = a2 + b2 + cross
        third = a3 + b3 + step * (cross * (a - b) + 3 * (a * b2 - b * a2))
        fourth = a4 + b4 + 4 * step * (a * b3 - b * a3)
        fourth += step**2 * (cross * (a * a - a * b + b * b) + 6 * (a * a * b2 + b * b * a2))
        return Moments(count, np.array([mean + b * step, second, third, fourth]))

    @property
    def mean(self) -> Floats:
        return self.table[0] if self.count else self._unknown

    @property
    def variance(self) -> Floats:
        return self.table[1] / (self.count - 1) if self.count > 1 else self._unknown

    @property
    def effective_variance(self) -> Floats:
        """That of independent samples whose mean would be as sure."""
        return self.variance if self.gain is None else self.variance / self.gain

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.effective_variance / max(self.count, 1))

    @property
    def skewness(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.count**0.5 * self.table[2] / self.table[1] ** 1.5

    @property
    def kurtosis(self) -> Floats:
        """3 for a normal law."""
        with np.errstate(all="ignore"):
            return self.count * self.table[3] / self.table[1] ** 2 if self.count > 3 else self._unknown

    @property
    def _unknown(self) -> Floats:
        return np.full(self.table.shape[1], np.nan)


@dataclass(frozen=True)
class Statistics:
    """Of one level's samples. On level 0 the coarse half is zero."""

    fine: Moments
    coarse: Moments
    correction: Moments
    added: Floats | None = None
    """What the level adds to the answer, where that is not its mean correction: norms do not add."""
    spread: Floats | None = None
    """The size of one correction as a guide to the bias, where that is not their standard deviation."""
    interpolation: "Statistics | None" = None
    """Of the part of each quantity's error that comes from its lying between nodes, where that is known."""

    @classmethod
    def of(cls, fine: Floats, coarse: Floats) -> "Statistics":
        return cls(Moments.of(fine), Moments.of(coarse), Moments.of(fine - coarse))

    @classmethod
    def empty(cls, quantities: int) -> "Statistics":
        return cls.of(np.empty((0, quantities)), np.empty((0, quantities)))

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            self.fine + other.fine, self.coarse + other.coarse, self.correction + other.correction
        )

    def columns(self, chosen: Sequence[int]) -> "Statistics":
        """Those quantities', with −1 for one that is always 0."""
        parts = self.fine, self.coarse, self.correction
        fine, coarse, correction = (
            Moments(part.count, np.where(np.less(chosen, 0), 0, part.table[:, chosen])) for part in parts
        )
        return Statistics(fine, coarse, correction)

    def with_variance(self, variance: Floats) -> "Statistics":
        """Of the corrections, in the columns where it is not NaN."""
        table = self.correction.table.copy()
        table[1] = np.where(np.isnan(variance), table[1], variance * (self.count - 1))
        return replace(self, correction=Moments(self.count, table))

    @property
    def count(self) -> int:
        return self.fine.count

    @property
    def noise_floor(self) -> Floats:
        return NEGLIGIBLE * (np.abs(self.fine.mean) + np.sqrt(np.fmax(self.fine.variance, 0)))

    @property
    def varies(self) -> Bools:
        """Whether the correction is random, beyond the solver's error."""
        return np.sqrt(self.correction.variance) > self.noise_floor


class Tally:
    """Statistics of a growing sequence of samples, the same to the last bit however it was cut up."""

    CHUNK = 4096

    def __init__(self, quantities: int, quasi_random: bool = False) -> None:
        self._settled = Statistics.empty(quantities)
        self._randomisations = Randomisations.empty(quantities) if quasi_random else None
        self._rest = np.empty((2, 0, quantities))

    def add(self, fine: Floats, coarse: Floats) -> None:
        self._rest = np.concatenate([self._rest, [fine, coarse]], axis=1)
        while self._rest.shape[1] >= self.CHUNK:
            self._settled += Statistics.of(*self._rest[:, : self.CHUNK])
            self._randomisations = self._randomisations_with(self._rest[:, : self.CHUNK])
            self._rest = self._rest[:, self.CHUNK :]

    def restart(self, statistics: Statistics) -> None:
        """Takes those for all the samples so far. From then on, the cuts do show in the last bits.

        The gain of quasi-random points stays that of the samples which were added one by one.
        """
        self._settled, self._rest = statistics, self._rest[:, :0]

    @property
    def count(self) -> int:
        return self._settled.count + self._rest.shape[1]

    @property
    def statistics(self) -> Statistics:
        found = self._settled + Statistics.of(*self._rest) if self._rest.size else self._settled
        if not (randomisations := self._randomisations_with(self._rest)):
            return found
        gain = randomisations.gain(found.correction.variance)
        return replace(found, correction=replace(found.correction, gain=gain))

    def _randomisations_with(self, halves: Floats) -> Randomisations | None:
        return self._randomisations and self._randomisations.extended(halves[0] - halves[1])
