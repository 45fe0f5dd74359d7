from dataclasses import dataclass

import numpy as np
import pytest

from mlmcuq.estimators import tails
from mlmcuq.estimators.goal import Tolerance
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
    monkeypatch.setattr(tails, "MOST_PILOTS", 0)
    monkeypatch.setattr(tails, "FIRM_PILOTS", 0)
    assert share_covered(Function(function), truth) < least


def test_an_extreme_tail_ends_all_the_same():
    verdict, _, levels, _ = run(LOOSE, ONE_LEVEL, Function(lambda z: np.exp(3 * z) / 1e4))
    assert verdict.status == "converged"
    assert levels[0].count == 4096


def test_equal_samples_are_doubted():
    verdict, answer, levels, _ = run(LOOSE, ONE_LEVEL, Function(lambda z: z > 9))
    assert (verdict.status, levels[0].count) == ("converged", 256)
    assert "a: all samples are equal" in " ".join(doubts(LOOSE, ONE_LEVEL, levels, answer, NAMES))
