"""The bias against the sum of the corrections that are known to follow."""

from dataclasses import dataclass

import numpy as np
import pytest

from mlmcuq.estimators import extrapolation
from mlmcuq.estimators.goal import FixedSamples, Ladder, Tolerance
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.trust import doubts
from tests.estimators.synthetic import NAMES, Problem, ladder, run


@dataclass
class Singular:
    """Q_l = X + (1 + Y / 2) · 2^(−rate · l): as at a corner, the error's spread falls as its mean does."""

    rate: float

    def sample(self, random, level, count):
        x, y = random.normal(size=(2, count, 1)) * np.ones(2)
        fine, coarse = (x + (1 + y / 2) / 2 ** (self.rate * index) for index in (level, level - 1))
        return fine, coarse * bool(level)


@dataclass
class Stepped:
    """Q_l is 1 where X < 0.2 · 2^(−l), so its mean falls to 1/2 as fast as its corrections' variance does."""

    def sample(self, random, level, count):
        x = random.normal(size=(count, 1)) * np.ones(2)
        return 1.0 * (x < 0.2 / 2**level), 1.0 * (x < 0.4 / 2**level) * bool(level)


def bias(problem, levels, samples=20_000, **options):
    steps = ladder(levels, least=levels, adaptive=False, **options)
    return run(FixedSamples((samples,) * levels), steps, problem)[1].bias[0]


@pytest.mark.parametrize("rate", [0.25, 0.5, 1, 2])
@pytest.mark.parametrize("levels", [3, 5])
def test_the_bias_follows_a_slow_rate(rate, levels):
    assert 0.95 < bias(Singular(rate), levels) * 2 ** (rate * (levels - 1)) < 3


def test_a_run_at_a_slow_rate_holds_or_gives_up(monkeypatch):
    def false_claims():
        runs = [
            run(Tolerance(np.array([0.3, np.inf])), problem=Singular(0.15), seed=seed) for seed in range(30)
        ]
        return sum(
            stop.status == "converged" and abs(found.mean[0]) > 1.96 * found.rmse[0]
            for stop, found, *_ in runs
        )

    assert false_claims() <= 2
    monkeypatch.setattr(extrapolation, "SLOWEST_RATE", 0.5)
    assert false_claims() > 15


def test_and_says_why():
    goal = Tolerance(np.array([0.1, np.inf]))
    stop, answer, levels, _ = run(goal, problem=Singular(0.25))
    assert stop.status == "tolerance_not_met"
    assert "the solution is singular" in " ".join(doubts(goal, ladder(), levels, answer, NAMES))


def test_a_slow_start_with_a_spread_that_falls_fast_is_no_singularity():
    """These are the flow cell's errors, ten times as large."""
    assert 1 < bias(Problem(errors=(0.2, 0.115, 0.05)), 3) / 0.05 < 3.5


class MixedFlowCell:
    """Its outflow's corrections, measured and then continued, under noise that falls only as h. Q is 0."""

    corrections = 1e-5 * np.array([384, 255, 180, 82, 33, 12, 6])
    ladder = Ladder(tuple(5e-6 * 6.0 ** np.arange(7)), (2.0,) * 7, least=3, adaptive=True)
    goal = Tolerance(np.array([0.001, np.inf]))

    def sample(self, random, level, count):
        return self._halves(level, *random.normal(size=(2, count, 1)), self.corrections[level - 1])

    def unlucky(self, noise=1.0):
        """The levels of a run whose last correction is two standard errors too high, times `noise`."""
        counts, means = (300_000, 80_000, 15_600, 3000, 624, 136, 32), (0, 370, 243, 165, 108, 65, 71)
        for level, (count, mean) in enumerate(zip(counts, means, strict=True)):
            signs = np.resize([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]], (count, 2))
            yield Statistics.of(*self._halves(level, signs[:, :1], noise * signs[:, 1:], 1e-5 * mean))

    def _halves(self, level, x, y, mean):
        coarse = (0.16 * x - self.corrections[max(level - 1, 0) :].sum()) * np.ones(2)
        return (coarse + mean + 0.106 * y / 2**level, coarse) if level else (coarse, 0 * coarse)


def test_a_last_correction_that_is_high_by_chance_gets_more_samples():
    problem = MixedFlowCell()
    levels = list(problem.unlucky())
    assert extrapolation.bias(levels, problem.ladder)[0][0] > 0.005
    runs = [run(problem.goal, problem.ladder, problem, seed, levels) for seed in range(8)]
    assert {stop.status for stop, *_ in runs} == {"converged"}
    assert all(problem.corrections[-1] < found.bias[0] < 0.001 for _, found, *_ in runs)


def test_the_same_corrections_end_the_run_once_they_are_clear_of_their_noise():
    problem = MixedFlowCell()
    stop, _, levels, _ = run(problem.goal, problem.ladder, problem, levels=problem.unlucky(noise=0.2))
    assert (stop.status, levels[-1].count) == ("tolerance_not_met", 32)


def test_a_black_box_is_followed_once_its_means_stay_slow():
    slow = Problem(errors=tuple(2 ** (-0.25 * np.arange(5))))
    assert 1 < bias(slow, 5, black_box=True) / slow.errors[-1] < 3


@pytest.mark.parametrize("unresolved", [(9, 9, 9), (0.3, 0.21, 0.2), (0.3, -5, 40)])
def test_levels_that_do_not_resolve_the_data_have_no_say(unresolved):
    problem = Problem(errors=(*unresolved, 0.2, 0.1, 0.05))
    assert bias(problem, 6, resolved=3) == pytest.approx(0.05, rel=0.15)


def test_levels_made_from_the_finest_do_not_make_its_mesh_look_singular():
    problem = Singular(0.1)
    assert bias(problem, 3, coarsened=True) < 0.07 < 0.5 < bias(problem, 3)


@dataclass
class Staircase:
    """A jump in the coefficient that one refinement happens not to move, but for rounding."""

    rounding: float

    def sample(self, random, level, count):
        values = 1 + np.cumsum([0, 0, 0.02, self.rounding, -0.005])
        return np.full((count, 2), values[level + 1]), np.full((count, 2), values[level] * bool(level))


def test_the_sign_of_a_rounding_error_does_not_change_the_bias():
    up, down = (bias(Staircase(rounding), 4, samples=8) for rounding in (1e-12, -1e-12))
    assert up == pytest.approx(down, rel=1e-3)
    assert 0.002 < up < 0.02


def test_a_probability_has_a_bias_though_no_fine_sample_changes():
    def least_bias(**options):
        steps = ladder(5, least=5, adaptive=False, **options)
        goal = FixedSamples((4000, 4000, 2000, 16, 16))
        return min(run(goal, steps, Stepped(), seed)[1].bias[0] for seed in range(10))

    exact = 0.2 / 2**4 / np.sqrt(2 * np.pi)
    assert least_bias() < exact / 10
    assert least_bias(probabilities=(0,)) > exact


def test_a_probabilitys_rare_steps_are_not_taken_for_a_slow_rate():
    def usual_bias(**options):
        steps, goal = ladder(8, least=8, adaptive=False, **options), FixedSamples((4000,) * 8)
        return np.median([run(goal, steps, Stepped(), seed)[1].bias[0] for seed in range(15)])

    exact = 0.2 / 2**7 / np.sqrt(2 * np.pi)
    assert exact < usual_bias(probabilities=(0,)) < usual_bias() / 2
