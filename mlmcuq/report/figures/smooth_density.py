"""The simplest curve that an estimated density allows. Wiggles within its error are only noise."""

import itertools

import numpy as np
from numpy.polynomial import chebyshev

from mlmcuq.arrays import Floats

DEGREES = range(3, 15)
FARTHEST = 3.0
"""No estimate lies more than so many of its errors from the curve, and on average they lie within one."""
STEPS = 12


def smoothed(grid: Floats, density: Floats, error: Floats) -> tuple[Floats, Floats]:
    """The density and its error. Both come back as they are if no curve fits, as at a sharp edge.

    Its logarithm is a polynomial of the least degree that fits, in one of a few coordinates.
    """
    known = np.isfinite(density) & (error > 0)
    if known.sum() < 2 * DEGREES[-1] or not density[known].any():
        return density, error
    values, errors = np.maximum(density[known], 0), error[known]
    for degree, places in itertools.product(DEGREES, _coordinates(grid[known])):
        fitted = _fitted(chebyshev.chebvander(places, degree), values, errors)
        misses = np.abs(fitted - values) / errors
        if np.mean(misses**2) <= 1 and misses.max() <= FARTHEST:
            curve, band = np.full((2, len(grid)), np.nan)
            basis = chebyshev.chebvander(places, 6)
            curve[known], band[known] = fitted, np.exp(basis @ np.linalg.lstsq(basis, np.log(errors))[0])
            return curve, band
    return density, error


def _coordinates(grid: Floats) -> list[Floats]:
    """From −1 to 1: one that draws in both tails, and two for a law that ends sharply on one side."""
    low, middle, high = np.quantile(grid, [0.25, 0.5, 0.75])
    found = [
        np.arcsinh((grid - middle) / (high - low)),
        np.log(grid - grid[0] + (low - grid[0]) / 4),
        -np.log(grid[-1] - grid + (grid[-1] - high) / 4),
    ]
    return [np.interp(places, places[[0, -1]], [-1, 1]) for places in found]


def _fitted(basis: Floats, values: Floats, errors: Floats) -> Floats:
    """By Gauss and Newton's method, for least squares in units of the errors."""
    fitted = np.maximum(values, errors / 2)
    logarithms = np.log(fitted)
    for _ in range(STEPS):
        weights = fitted / errors
        aims = logarithms + np.clip((values - fitted) / fitted, -1, 1)
        logarithms = basis @ np.linalg.lstsq(basis * weights[:, None], aims * weights)[0]
        logarithms = logarithms.clip(np.log(errors) - 30, np.log(values + errors) + 5)
        fitted = np.exp(logarithms)
    return fitted
