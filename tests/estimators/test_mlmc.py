from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.estimators.goal import Budget, FixedSamples, Stop, Tolerance
from mlmcuq.estimators.mlmc import next_step
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.trust import doubts
from tests.estimators.synthetic import NAMES, Problem, ladder, run

SLOW_START = (0.08, 0.055, 0.03, 0.012, 0.004, 0.0012, 0.0003, 0.0001)


def tolerance(value, relative=False):
    return Tolerance(np.array([value, np.inf]), relative)


def errors_over_seeds(problem):
    answers = [run(tolerance(0.02), problem=problem, seed=seed)[1] for seed in range(100)]
    assert all(answer.rmse[0] <= 0.02 for answer in answers)
    return np.array([(answer.mean[0] - 1) / answer.rmse[0] for answer in answers])


@pytest.mark.parametrize(
    "errors",
    [
        Problem.errors,
        SLOW_START,
        tuple(0.2 / 2**level for level in range(8)),
        (0.3, 0.06, 0.06, 0.02, *SLOW_START[4:]),
    ],
    ids=["regular", "slow start", "half the expected rate", "a correction of zero"],
)
def test_error_bars_hold(errors):
    """Over 100 seeds, an honest rmse is seen to within 7%, and 95% coverage to within 2.2%."""
    found = errors_over_seeds(Problem(errors))
    assert np.sqrt(np.mean(found**2)) < 1 + 3 * 0.07
    assert np.mean(np.abs(found) < 1.96) > 0.95 - 3 * 0.022


def test_and_do_not_where_the_halves_have_different_laws():
    assert np.mean(np.abs(errors_over_seeds(Problem(coarse_shift=0.003, errors=(0.04,) * 8))) < 1.96) < 0.88


def test_corrections_that_cancel_on_coarse_levels_do_not_fake_convergence():
    problem = Problem(errors=(0.008, 0.008, 0.008, 0.002, 0.0005, 0.0001, 0, 0))
    for seed in range(10):
        assert len(run(tolerance(0.004), problem=problem, seed=seed)[2]) > 3


def test_level_0_is_sampled_on_if_only_level_1_has_seen_that_it_varies():
    rare = np.where(np.arange(6400)[:, None] % 10, 1.0, [50, 50])
    same, drift = np.ones((32, 2)), np.random.default_rng(1).normal(0, 0.01, rare.shape)
    levels = [Statistics.of(same, 0 * same), Statistics.of(rare + drift, rare)]
    step = next_step(tolerance(0.1), ladder(2, least=2, adaptive=False), levels, None, NAMES)
    assert step.forecast[0] > rare.var() / 0.1**2


def test_the_allocation_is_optimal():
    _, answer, levels, seconds = run(tolerance(0.002))
    variances = np.array([1.04, *((0.4 / 3**level) ** 2 for level in range(1, len(levels)))])
    least = np.sqrt(variances * ladder().work[: len(levels)]).sum() ** 2 / answer.standard_error[0] ** 2
    assert seconds < 1.1 * least
    assert answer.rmse[0] > 0.95 * 0.002


def test_rates_variance_and_bias():
    _, answer, _, _ = run(FixedSamples((200_000,) * 4), ladder(4, least=4, adaptive=False))
    assert answer.alpha == pytest.approx(2, abs=0.01)
    assert answer.beta == pytest.approx(np.log2(9), abs=0.02)
    assert answer.variance == pytest.approx([1, 100], rel=0.02)
    assert 1 <= answer.bias[0] / Problem.errors[3] < 1.1


def test_the_strictest_quantity_rules():
    stop, answer, _, _ = run(Tolerance(np.array([0.05, 0.05])))
    assert stop.status == "converged"
    assert 0.04 < answer.rmse[1] <= 0.05


def test_a_relative_tolerance():
    stop, answer, _, _ = run(tolerance(0.001, relative=True), problem=Problem(mean=-10))
    assert stop.status == "converged"
    assert 0.01 / 2**0.5 < answer.rmse[0] <= 0.001 * abs(answer.mean[0])


def test_a_relative_tolerance_on_a_mean_of_zero_is_given_up():
    stop, *_ = run(tolerance(0.01, relative=True), problem=Problem(mean=0))
    assert stop.status == "tolerance_not_met"
    assert "The mean of a cannot be told from 0" in stop.reason


def test_too_few_levels_are_reported():
    stop, answer, _, _ = run(tolerance(0.01), ladder(3))
    assert (stop.status, stop.reason) == (
        "tolerance_not_met",
        "The bias of a is too large, and no finer level is allowed.",
    )
    assert answer.rmse[0] > 0.01


def test_levels_are_added_until_the_field_is_resolved():
    flat = Problem(errors=(0,) * 8)
    assert len(run(tolerance(0.1), ladder(resolved=4), flat)[2]) == 6
    stop = run(tolerance(0.1), ladder(3, resolved=4, unresolved="A well is missed"), flat)[0]
    assert stop == Stop("tolerance_not_met", "A well is missed, and no finer level is allowed.")


def test_no_level_is_added_if_none_would_resolve_the_data():
    stop, _, levels, _ = run(tolerance(0.1), ladder(8, resolved=9))
    assert (stop.status, len(levels)) == ("tolerance_not_met", 3)
    assert stop.reason.endswith("stopped early, since no allowed level would do.")


def test_with_fixed_levels_the_tolerance_is_on_the_standard_error_and_the_bias_is_warned_of():
    goal, steps = tolerance(0.005), ladder(3, adaptive=False)
    stop, answer, levels, _ = run(goal, steps)
    assert stop.status == "converged"
    assert 0.0045 < answer.standard_error[0] <= 0.005 < answer.bias[0]
    assert [text[:11] for text in doubts(goal, steps, levels, answer, NAMES)] == [
        "a: the bias",
        "b: the bias",
    ]


def test_fixed_samples_are_exact():
    stop, _, levels, _ = run(FixedSamples((1001, 7, 2)), ladder(3, adaptive=False))
    assert (stop.status, [level.count for level in levels]) == ("finished", [1001, 7, 2])


def test_a_budget_is_spent_about_as_well_as_a_tolerance_would_spend_it():
    _, reference, _, seconds = run(tolerance(0.002))
    stop, answer, _, spent = run(Budget(seconds))
    assert stop.status == "finished"
    assert spent == pytest.approx(seconds, rel=0.02)
    assert answer.rmse[0] < 1.25 * reference.rmse[0]


def test_more_samples_are_taken_in_place_of_a_dear_level():
    """On three levels the bias is 0.019, which is over an even share of this tolerance."""
    goal, cheap = Tolerance(np.array([0.032, np.inf])), replace(ladder(), work=(1e-6,) * 8)
    dear = replace(cheap, work=(1e-6,) * 3 + (1.0,) * 5)
    counts = [np.mean([len(run(goal, steps, seed=seed)[2]) for seed in range(20)]) for steps in (cheap, dear)]
    assert counts[1] < counts[0] - 0.3


def test_no_samples_make_room_for_a_bias_that_two_more_levels_must_take_away():
    """It is far over the tolerance, but too noisy to add a level at once."""
    random, dear = np.random.default_rng(1), replace(ladder(), work=(1e-6,) * 3 + (1.0,) * 5)
    halves = [(1, 1, 0), (0.1, 0.03, 1), (0.05, 0.016, 1)]
    levels = []
    for spread, mean, coarse in halves:
        noise = random.normal(size=(32, 1))
        fine = coarse + mean + spread * (noise - noise.mean()) / noise.std(ddof=1)
        levels.append(Statistics.of(fine * [1, 10], np.full((32, 2), coarse * np.array([1, 10]))))
    step = next_step(tolerance(0.003), dear, levels, None, NAMES)
    variance = sum(spread**2 / count for (spread, *_), count in zip(halves, step.forecast, strict=True))
    assert variance**0.5 == pytest.approx(0.003, rel=0.03)


@pytest.mark.parametrize("goal", [tolerance(0.01), Budget(0.1)])
def test_levels_that_have_no_rate_are_sampled_all_the_same(goal):
    verdict, answer, _, _ = run(
        goal, replace(ladder(4, least=4, adaptive=False), expected_rates=(np.nan,) * 4)
    )
    assert verdict.status in ("converged", "finished")
    assert answer.standard_error[0] <= 0.01
    assert np.isnan(answer.bias).all()
