"""The error of a quasi-random mean, from the spread between its independent randomisations."""

from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.goal import RANDOMISATIONS

MOST_GAIN_PER_POINT = 4
"""At a jump all randomisations may agree by chance, so no error is taken to fall faster than 1/N."""
STUDENT = 1.04
"""By so much a 95% interval is wider, if its variance comes from only so many randomisations."""
SKEWED_FROM, SKEWED_WIDENING = 0.5, 0.3
"""Even points leave the error of a log-normal quantity to its few highest samples, so the randomisations'
means are skewed, and mostly miss their own tail. Beyond that skewness, the error widens by up to this."""


@dataclass(frozen=True)
class Randomisations:
    count: int
    sums: Floats
    """(RANDOMISATIONS, quantities), of the samples less `origin`."""
    origin: Floats

    @classmethod
    def empty(cls, quantities: int) -> "Randomisations":
        return cls(0, np.zeros((RANDOMISATIONS, quantities)), np.zeros(quantities))

    def extended(self, samples: Floats) -> "Randomisations":
        """With the next samples (samples, quantities)."""
        if not len(samples):
            return self
        origin = self.origin if self.count else samples[0]
        ends = self.count % RANDOMISATIONS, -(self.count + len(samples)) % RANDOMISATIONS
        rows = np.pad(samples - origin, (ends, (0, 0))).reshape(-1, *self.sums.shape)
        return Randomisations(self.count + len(samples), self.sums + rows.sum(axis=0), origin)

    def gain(self, variance: Floats) -> Floats:
        """The variance of the mean of independent samples, which have that variance, over this mean's."""
        if self.count <= RANDOMISATIONS:
            return np.ones_like(variance)
        sizes = (self.count - np.arange(RANDOMISATIONS) - 1) // RANDOMISATIONS + 1
        deviations = self.sums - sizes[:, None] * self.sums.sum(axis=0) / self.count
        effective = (deviations**2).sum(axis=0) * RANDOMISATIONS / (RANDOMISATIONS - 1) / self.count
        effective = effective * _widening(deviations) ** 2
        effective = np.maximum(effective, variance / (MOST_GAIN_PER_POINT * sizes.min()))
        return np.divide(variance, effective, np.ones_like(variance), where=effective > 0)


def _widening(deviations: Floats) -> Floats:
    with np.errstate(all="ignore"):
        skewness = np.nan_to_num(np.abs(((deviations / deviations.std(axis=0)) ** 3).mean(axis=0)))
    return STUDENT + SKEWED_WIDENING * np.clip(skewness - SKEWED_FROM, 0, 1)
