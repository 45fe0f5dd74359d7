"""Against laws known in closed form. Each is a rising function of a standard normal."""

import tracemalloc

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import norm, qmc

from mlmcuq.estimators.binning import Bins, Survey
from mlmcuq.estimators.estimate import Estimate, estimate
from mlmcuq.estimators.goal import RANDOMISATIONS
from mlmcuq.estimators.laws import of_chains, of_levels
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.quantiles import label
from mlmcuq.estimators.smoothing import Window, half_widths, monotone
from tests.estimators.known_laws import LAWS, PROBABILITIES, distribution_of, draw, misses, on_level
from tests.estimators.synthetic import ladder

SEEDS = range(40)


def assert_honest(miss, error, widest=2.2):
    """Over (seeds, points). Of 200 95% intervals, under 90% hold once in a thousand times."""
    assert (np.abs(miss) <= 1.96 * error).mean() >= 0.9
    assert (np.sqrt(np.median(error**2, axis=0) / np.mean(miss**2, axis=0)) < widest).all()


@pytest.mark.parametrize("law", ["lognormal", "cauchy", "uniform", "two modes"])
def test_error_bars_hold_and_are_not_much_too_wide(law):
    found = np.array([misses(distribution_of(draw(LAWS[law], seed)), LAWS[law]) for seed in SEEDS])
    exceedance, quantile, density = found.transpose(1, 2, 0, 3)
    assert_honest(*exceedance)
    assert_honest(*quantile, widest=3)
    assert_honest(*density, widest=3)


def test_a_wrong_sampler_fails():
    samples = draw(np.exp, 0)
    assert all((np.abs(miss) < 3 * error).all() for miss, error in misses(distribution_of(samples), np.exp))
    samples[1][1] *= 1.25  # level 1's coarse half no longer has the law of level 0
    for miss, error in misses(distribution_of(samples), np.exp)[:2]:
        assert abs(miss[2]) > 4 * error[2]


def test_the_bias_of_the_levels_is_in_the_error():
    samples = draw(np.exp, 0, (400_000, 200_000, 100_000), lambda level, x, y: x + (0.4 + 0.3 * y) / 4**level)
    miss, error = misses(distribution_of(samples), np.exp)[0]
    assert abs(miss[2]) > 5 * 0.5 / np.sqrt(400_000)
    assert (np.abs(miss) < 1.96 * error).all()


def test_the_bias_of_smoothing_is_in_the_error():
    """From level 1 on the density has a narrow dip at 0, which the window fills."""
    samples = draw(
        lambda z: z, 0, (400_000, *[40_000] * 3), lambda level, x, y: x + 0.1 * np.tanh(8 * x) * (level > 0)
    )
    z = np.linspace(-0.4, 0.4, 17)
    found = distribution_of(samples)
    for (value, error), truth in (
        (found.below(z + 0.1 * np.tanh(8 * z)), ndtr(z)),
        (found.density_at(z + 0.1 * np.tanh(8 * z)), norm.pdf(z) / (1 + 0.8 / np.cosh(8 * z) ** 2)),
    ):
        assert (np.abs(value - truth) < 3 * error).all()


def test_smoothing_keeps_the_rate_at_which_variances_fall():
    """The corrections' variance falls by 2 powers of two a level, and a plain indicator's by 1."""
    samples = [
        [half.reshape(RANDOMISATIONS, -1) for half in level] for level in draw(np.exp, 0, [16384] * 7)[2:]
    ]
    survey = Survey(10 * 16384)
    for halves in samples:
        survey.add(np.hstack(halves))
    grid = survey.grid()
    window, middle = Window(grid, half_widths(grid, 16384)), np.abs(grid.scores) < 1.5
    variances = []
    for halves in samples:
        bins = Bins(grid)
        bins.add(*halves)
        both = window.below(bins), bins.counts.cumsum(axis=1)
        variances.append([bins.mean(sums)[1][middle].mean() for sums in both])
    smoothed, plain = -np.polyfit(range(5), np.log2(variances), 1)[0]
    assert (smoothed, plain) == pytest.approx((2, 1), abs=0.2)
    assert variances[-1][0] < variances[-1][1] / 20


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("counts", [(2,), (3, 1), (33, 5, 2), (200, 50, 20), (500, 0, 40)])
@pytest.mark.parametrize("law", LAWS)
def test_even_a_few_samples_give_a_distribution_function(law, counts):
    for seed in range(3):
        found = distribution_of(draw(LAWS[law], seed, counts))
        assert (np.diff(found.grid) > 0).all()
        assert (np.diff(found.cdf) >= 0).all()
        assert (found.cdf[0], found.cdf[-1]) == (0, 1)
        assert not (found.density < 0).any()
        assert (np.diff(found.quantile(PROBABILITIES[1:-1])[0]) >= 0).all()
        assert np.isnan(found.cdf_error).all() if 1 in counts else (found.cdf_error > 0).all()


def test_a_bounded_quantity_stays_within_its_bounds():
    found = distribution_of(draw(ndtr, 0))
    assert 0 < found.grid[0] < found.grid[-1] < 1


def test_beyond_the_samples_nothing_is_certain():
    found = distribution_of(draw(np.exp, 0, (3000,)))
    probability, error = found.exceedance([-5, 1e9])
    assert probability.tolist() == [1, 0]
    assert 1.96 * error == pytest.approx([3 / 3000] * 2, rel=0.03)  # the rule of three
    assert np.isnan(found.quantile(1 - 1e-6)).all()


@pytest.mark.parametrize(
    ("law", "values", "truth"),
    [
        ("whole numbers", [-1, -0.5, 0, 0.999, 1], ndtr([0, 0, 0.5, 0.5, 1])),
        ("censored", [-0.3001, -0.3, -0.25, 0, 1], [0, *ndtr([-0.3, -0.25, 0, 1])]),
    ],
)
def test_jumps_stay_sharp(law, values, truth):
    found = [distribution_of(draw(LAWS[law], seed)) for seed in SEEDS]
    value, error = np.swapaxes([law.below(values) for law in found], 0, 1)
    assert (np.abs(value - truth) <= 1.96 * error).mean() >= 0.9
    assert np.median(error) < 0.03
    assert found[0].quantile(0.25)[0] == LAWS[law](ndtri(0.25))
    assert np.isnan(found[0].density_at(values[1])).all()


def test_a_value_that_nearly_all_samples_take_leaves_the_rest_a_small_error():
    found = distribution_of(draw(lambda z: np.maximum(z - 2.5, 0), 0))
    probability, error = found.exceedance(0)
    assert abs(probability - ndtr(-2.5)) < 3 * error < 0.03


def test_a_constant_has_the_error_of_its_mean():
    samples = draw(lambda z: z, 0, (32, 32, 32), lambda level, x, y: 2 + 0.16 / 4**level + 1e-14 * x)
    found = distribution_of(samples)
    value, error = found.quantile([0.01, 0.5, 0.99])
    assert value == pytest.approx([2.01] * 3)
    assert (error >= 0.01).all()
    assert (error < 0.02).all()
    probability, error = found.exceedance([1, 2.005, 3])
    assert probability.tolist() == [1, 1, 0]
    assert error[1] > 0.5 > 0.05 > error[0] > 0


def test_levels_that_lie_far_apart_need_few_samples():
    samples = draw(lambda z: z, 0, (20_000, *[32] * 6), lambda level, x, y: x + (40 + 0.05 * y) / 4**level)
    miss, error = misses(distribution_of(samples), lambda z: z)[1]
    assert (np.abs(miss) < 3 * error).all()
    assert error[2] < 0.03


def test_quasi_monte_carlo_has_its_own_smaller_error():
    def one(seed):
        random = np.random.default_rng(seed)
        points = np.hstack([qmc.Sobol(1, rng=random).random(256) for _ in range(RANDOMISATIONS)])
        return misses(distribution_of([[np.exp(ndtri(points.reshape(-1, 1)))]], rows=1024), np.exp)[0]

    miss, error = np.swapaxes([one(seed) for seed in SEEDS], 0, 1)
    assert_honest(miss, error)
    assert error[:, 2].max() < 0.5 / np.sqrt(8192) / 8


def test_chains_count_for_no_more_than_they_are_worth():
    def one(seed):
        random = np.random.default_rng(seed)
        proposals, moves = random.normal(size=(40, 500)), random.random((40, 500)) < 0.1
        draws = np.take_along_axis(proposals, np.maximum.accumulate(moves * np.arange(500), axis=1), axis=1)
        found = of_chains(np.exp(draws)[..., None], Estimate(*np.zeros((7, 1))), [0])[0]
        assert found.exceedance(1e9)[1] > 5 * 1.5 / draws.size
        return misses(found, np.exp)

    exceedance, quantile, density = np.array([one(seed) for seed in SEEDS]).transpose(1, 2, 0, 3)
    assert_honest(*exceedance)
    assert_honest(*quantile, widest=3)
    assert (np.abs(density[0]) <= 1.96 * density[1])[:, 1:-1].mean() >= 0.9


def test_memory_does_not_grow_with_the_samples():
    def peak(runs):
        def read(level):
            random = np.random.default_rng(0)
            return ([on_level(9, *random.normal(size=(2, 16384, 1)))] for _ in range(runs))

        levels = [sum((Statistics.of(values, 0 * values) for (values,) in read(0)), Statistics.empty(1))]
        tracemalloc.start()
        found = of_levels(read, levels, estimate(levels, ladder(1)), [0])[0]
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        probability, error = found.exceedance(3.5)
        assert abs(probability - ndtr(-3.5)) < 3 * error
        return used

    assert peak(128) < 1.2 * peak(8)


def test_the_monotone_fit_follows_the_surer_values():
    assert monotone(np.array([0, 0.5, 0.2, 1]), np.array([1, 1, 0.5, 1])) == pytest.approx([0, 0.26, 0.26, 1])


def test_probabilities_are_named_in_full():
    assert [label(p) for p in (0.5, 0.07, 0.999, 1e-7)] == ["50%", "7%", "99.9%", "0.00001%"]
