"""A plotted density loses its noise, and keeps its shape."""

import numpy as np
import pytest
from scipy.stats import lognorm, norm

from mlmcuq.estimators import laws
from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.moments import Statistics
from mlmcuq.report.figures.smooth_density import smoothed
from tests.estimators.known_laws import draw
from tests.estimators.synthetic import ladder


def peaks(curve):
    return int(((curve[1:-1] > curve[:-2]) & (curve[1:-1] > curve[2:]) & (curve[1:-1] > 0.01)).sum())


def test_a_skewed_law_gets_one_peak_and_comes_no_farther_from_the_truth():
    misses, counts = [], []
    for seed in range(5):
        halves = draw(np.exp, seed)
        levels = [Statistics.of(pair[0], pair[-1] * bool(i)) for i, pair in enumerate(halves)]
        law = laws.of_levels(
            lambda level, halves=halves: [halves[level]], levels, estimate(levels, ladder(4)), [0]
        )[0]
        curve, band = smoothed(law.grid, law.density, law.density_error)
        both = np.array([law.density, curve])
        misses.append(np.nanmean((both - lognorm(1).pdf(law.grid)) ** 2 / band**2, axis=1))
        counts.append(list(map(peaks, both)))
    (raw, smooth), (jagged, most) = np.mean(misses, axis=0), np.max(counts, axis=0)
    assert smooth < min(raw, 1)
    assert jagged > most == 1


def test_two_peaks_stay_and_what_no_curve_fits_is_left_alone():
    grid, error = np.linspace(-5, 5, 120), np.full(120, 0.005)
    truth = 0.7 * norm.pdf(grid, -1.5) + 0.3 * norm.pdf(grid, 2, 0.7)
    noise = 0.8 * error * np.random.default_rng(0).standard_normal(120)
    curve, _ = smoothed(grid, truth + noise, error)
    assert peaks(curve) == 2
    assert curve == pytest.approx(truth, abs=0.01)
    steps = np.where(np.abs(grid) < 2, 0.2, 0.03)
    assert smoothed(grid, steps, error)[0] is steps
