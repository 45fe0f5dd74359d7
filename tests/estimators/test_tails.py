from dataclasses import dataclass

import numpy as np
import pytest

from mlmcuq.estimators import tails
from mlmcuq.estimators.goal import FixedSamples, Tolerance
from mlmcuq.estimators.trust import doubts
from tests.estimators.synthetic import NAMES, ladder, run

ONE_LEVEL = ladder(1, adaptive=False)
LOOSE = Tolerance(np.array([1.0, np.inf]))


@dataclass
class Function:
    """Of one standard normal."""

    of: object

    def sample(self, random, level, count):
        values = self.of(random.normal(size=(count, 1))) * np.ones(2)
        return values, 0 * values


def trust_the_samples(monkeypatch):
    for name in ("COARSEST_PILOTS", "FINEST_PILOTS", "FIRM_PILOTS", "WIDENING"):
        monkeypatch.setattr(tails, name, 0)


def share_covered(problem, truth):
    answers = [run(LOOSE, ONE_LEVEL, problem, seed)[1] for seed in range(200)]
    return np.mean([abs(answer.mean[0] - truth) <= 1.96 * answer.rmse[0] for answer in answers])


@pytest.mark.parametrize(
    ("function", "truth"),
    [(lambda z: np.exp(1.5 * z), np.exp(1.125)), (lambda z: z > 2.0537489, 0.02)],
    ids=["log-normal", "rare event"],
)
def test_the_interval_of_a_skewed_quantity_holds_at_a_loose_tolerance(monkeypatch, function, truth):
    least = 0.95 - 3 * (0.95 * 0.05 / 200) ** 0.5
    assert share_covered(Function(function), truth) > least
    trust_the_samples(monkeypatch)
    assert share_covered(Function(function), truth) < least


class LogNormalLevels:
    """Level l adds exp(1.5 Z) / 2.5^l, with a Z of its own: the corrections of a flux at a high variance."""

    mean = np.exp(1.125) / (1 - 1 / 2.5)

    def sample(self, random, level, count):
        terms = np.exp(1.5 * random.normal(size=(count, level + 1))) / 2.5 ** np.arange(level + 1)
        return tuple(part.sum(axis=1)[:, None] * np.ones(2) for part in (terms, terms[:, :-1]))


def test_levels_with_few_samples_do_not_hide_their_tails(monkeypatch):
    def misses():
        goal = Tolerance(np.array([0.1, np.inf]), relative=True)
        answers = [run(goal, ladder(), LogNormalLevels(), seed)[1] for seed in range(60)]
        return sum(abs(answer.mean[0] - LogNormalLevels.mean) > 1.96 * answer.rmse[0] for answer in answers)

    most = 0.05 * 60 + 2 * (0.05 * 0.95 * 60) ** 0.5
    assert misses() <= most
    trust_the_samples(monkeypatch)
    assert misses() > most


def test_only_a_strong_skew_widens_the_standard_error():
    def widening(function):
        _, answer, (level,), _ = run(FixedSamples((1000,)), ONE_LEVEL, Function(function))
        return answer.standard_error[0] / level.correction.standard_error[0]

    assert widening(lambda z: np.exp(z / 2)) == pytest.approx(1)
    assert 1.2 < widening(lambda z: np.exp(2 * z)) < 4


def test_a_tail_that_cannot_be_known_ends_the_run_and_says_so():
    extreme = Function(lambda z: np.exp(5 * z) / 1e12)
    verdict, _, levels, _ = run(LOOSE, ONE_LEVEL, extreme)
    assert verdict.status == "tolerance_not_met"
    assert 2**14 <= levels[0].count <= 2**17
    assert verdict.reason.startswith("Rare samples rule the mean of a,")
    _, answer, levels, _ = run(goal := FixedSamples((1000,)), ONE_LEVEL, extreme)
    assert "a: rare samples rule its mean" in " ".join(doubts(goal, ONE_LEVEL, levels, answer, NAMES))


def test_equal_samples_are_doubted():
    verdict, answer, levels, _ = run(LOOSE, ONE_LEVEL, Function(lambda z: z > 9))
    assert (verdict.status, levels[0].count) == ("converged", 256)
    assert "a: all samples are equal" in " ".join(doubts(LOOSE, ONE_LEVEL, levels, answer, NAMES))
