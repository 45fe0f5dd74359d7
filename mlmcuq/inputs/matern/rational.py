"""λ^(−β) as whole powers times a sum of partial fractions, so that solves can apply it."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import RunError

RELATIVE_ERROR = 1e-6


@dataclass(frozen=True)
class InversePower:
    """λ^(−whole) · (constant + Σ weight / (λ + shift)). Every shift is positive."""

    whole: int
    constant: float = 1.0
    weights: tuple[float, ...] = ()
    shifts: tuple[float, ...] = ()

    def __call__(self, values: Floats) -> Floats:
        fractions = (
            weight / (values + shift) for weight, shift in zip(self.weights, self.shifts, strict=True)
        )
        return sum(fractions, np.full_like(values, self.constant)) * values ** float(-self.whole)

    def apply(
        self, load: Floats, solve: Callable[[float | None, Floats], Floats], mass: Callable[[Floats], Floats]
    ) -> Floats:
        """This function of M⁻¹A, on M⁻¹ load. `solve(s, b)` is (A + s M)⁻¹ b, or M⁻¹ b where s is None."""
        field = solve(0.0 if self.whole else None, load)
        for _ in range(self.whole - 1):
            field = solve(0.0, mass(field))
        if self.whole and self.shifts:
            load = mass(field)
        terms = (weight * solve(shift, load) for weight, shift in zip(self.weights, self.shifts, strict=True))
        return sum(terms, self.constant * field)


def inverse_power(power: float, largest: float, smallest: float = 1.0) -> InversePower:
    """λ^(−power), to a relative error of 1e-6 between the two. Exact if the power is whole."""
    if abs(power - round(power)) < 1e-9:
        return InversePower(round(power))
    constant, weights, shifts = _fractions(power % 1, max(1, math.ceil(math.log10(largest / smallest))))
    scale = smallest ** -(power % 1)
    scaled = (
        tuple(scale * smallest * weight for weight in weights),
        tuple(smallest * shift for shift in shifts),
    )
    return InversePower(math.floor(power), scale * constant, *scaled)


@functools.cache
def _fractions(power: float, decades: int) -> tuple[float, tuple[float, ...], tuple[float, ...]]:
    """Least squares on the fewest poles, evenly spaced in their logarithm, that reach the error."""
    values = np.logspace(0, decades, 40 * decades + 1)
    for count in range(1, 4 * decades + 12):
        shifts = np.logspace(-1, decades + 1, count)
        columns = (
            np.column_stack([np.ones_like(values), 1 / (values[:, None] + shifts)]) * values[:, None] ** power
        )
        scales = columns.max(axis=0)
        weights = np.linalg.lstsq(columns / scales, np.ones_like(values))[0] / scales
        if np.abs(columns @ weights - 1).max() < 0.9 * RELATIVE_ERROR:
            return weights[0], tuple(weights[1:]), tuple(shifts)
    raise RunError(f"no rational approximation of the power {power} over {decades} decades was found")
