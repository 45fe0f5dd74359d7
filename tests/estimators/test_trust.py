from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.goal import FixedSamples, Tolerance
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.trust import doubts
from tests.estimators.synthetic import NAMES, Problem, ladder, run

GOAL = Tolerance(np.array([1.0, 10.0]))


def warnings(levels):
    return " ".join(doubts(GOAL, ladder(), levels, estimate(levels, ladder()), NAMES))


def sampled(problem=None, counts=(4000,) * 3):
    return run(FixedSamples(counts), ladder(len(counts)), problem)[2]


def test_a_sound_run_has_no_warning():
    assert warnings(sampled()) == ""


def test_nor_has_one_that_was_stopped_before_its_first_sample():
    assert warnings([Statistics.empty(2)] * 3) == ""


@pytest.mark.parametrize(
    ("problem", "counts", "message"),
    [
        (Problem(coarse_shift=0.2), (4000,) * 3, "a: the telescoping check is"),
        (Problem(errors=(0.3, 0.2, 0.1)), (4000,) * 3, "a: the corrections hardly fall"),
        (None, (4000, 100, 4), "Under 16 samples on level 2"),
        (None, (4000,), "no estimate of the bias"),
        (None, (4000, 100), "no rate of convergence"),
    ],
)
def test_warnings(problem, counts, message):
    assert message in warnings(sampled(problem, counts))


def test_a_rare_large_correction_shows_in_kurtosis_and_variance():
    fine = np.random.default_rng(0).normal(size=(1000, 2))
    text = warnings([*sampled(counts=(4000, 4000)), Statistics.of(fine, fine + 9 * np.eye(1000, 2))])
    assert "a: kurtosis 998 on level 2" in text
    assert "a: the corrections' variance does not fall" in text


def test_a_black_box_hears_of_no_mesh():
    fine = np.random.default_rng(0).normal(size=(1000, 2))
    uncoupled = [*sampled(counts=(4000, 4000)), Statistics.of(fine, fine[::-1])]
    for levels in (uncoupled, uncoupled[:1]):
        answer = estimate(levels, ladder())
        assert "mesh" in warnings(levels)
        assert "mesh" not in " ".join(doubts(GOAL, replace(ladder(), black_box=True), levels, answer, NAMES))


def test_what_cannot_be_estimated_is_not_zero():
    answer = estimate(sampled(counts=(1,)), ladder())
    assert np.isnan([answer.standard_error, answer.bias, answer.variance, answer.alpha, answer.beta]).all()


def test_more_samples_are_said_not_to_help_only_where_the_bias_is_no_noise():
    def advice(errors, seed):
        goal, steps = FixedSamples((10**5, 400, 16)), ladder(3, adaptive=False)
        levels = run(goal, steps, Problem(errors=errors), seed)[2]
        return " ".join(doubts(goal, steps, levels, estimate(levels, steps), NAMES))

    unbiased = [advice((0, 0, 0), seed) for seed in range(30)]
    assert sum("more samples do not" in text for text in unbiased) <= 1
    assert sum("mostly noise" in text for text in unbiased) > 10
    assert all("more samples do not" in advice((0.3, 0.1, 0.04), seed) for seed in range(10))
