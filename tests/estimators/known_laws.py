"""Levels whose limit has a distribution that is known in closed form."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.laws import of_levels
from mlmcuq.estimators.moments import Statistics
from tests.estimators.synthetic import ladder

COUNTS = (20_000, 2000, 300, 48)
PROBABILITIES = np.array([0.02, 0.2, 0.5, 0.8, 0.98])
LAWS = {
    "lognormal": np.exp,
    "cauchy": lambda z: np.tan(np.pi * (ndtr(z) - 0.5)),
    "uniform": ndtr,
    "two modes": lambda z: z + 4 * np.tanh(8 * (z - 0.3)),
    "underflowing": lambda z: np.exp(-np.exp(4 * z)),
    "censored": lambda z: np.maximum(z, -0.3),
    "whole numbers": lambda z: np.floor(2 * z),
}


def on_level(level, x, y):
    """Tends to x. The mean and the variance converge at rate 2, and a sample at rate 1."""
    return x + 0.3 / 4**level * (1 - 0.3 * x) + 0.25 * y / 2**level


def draw(transform, seed, counts=COUNTS, level_value=on_level):
    """Each level's fine halves and, but on level 0, its coarse halves, as (samples, 1)."""
    random = np.random.default_rng(seed)
    normals = [random.normal(size=(2, count, 1)) for count in counts]
    return [
        [transform(level_value(half, *pair)) for half in (level, level - 1) if half >= 0]
        for level, pair in enumerate(normals)
    ]


def distribution_of(samples, rows=65536):
    levels = [Statistics.of(halves[0], halves[1] if len(halves) > 1 else 0 * halves[0]) for halves in samples]

    def read(level):
        for first in range(0, len(samples[level][0]), rows):
            yield [half[first : first + rows] for half in samples[level]]

    return of_levels(read, levels, estimate(levels, ladder(len(levels))), [0]).get(0)


def misses(found, transform):
    """At PROBABILITIES, for the exceedance, the quantile and the density: the miss, and the stated error."""
    z = ndtri(PROBABILITIES)
    values, slopes = transform(z), (transform(z + 1e-6) - transform(z - 1e-6)) / 2e-6
    answers = found.exceedance(values), found.quantile(PROBABILITIES), found.density_at(values)
    truths = 1 - PROBABILITIES, values, norm.pdf(z) / slopes
    return [(value - truth, error) for (value, error), truth in zip(answers, truths, strict=True)]
