"""Levels with a known answer, and a loop that runs the estimator on them."""

from dataclasses import dataclass

import numpy as np

from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.goal import Clock, Ladder, Sample
from mlmcuq.estimators.mlmc import next_step
from mlmcuq.estimators.moments import Statistics

NAMES = ["a", "b"]


@dataclass
class Problem:
    """Q_l = mean + X + errors[l] + 0.2 · 3^(−l) · Y for standard normal X and Y. `b` is 10 times `a`."""

    errors: tuple = tuple(0.3 / 4**level for level in range(8))
    mean: float = 1.0
    coarse_shift: float = 0.0

    def sample(self, random, level, count):
        x, y = random.normal(size=(2, count, 1))
        fine, coarse = (self.mean + x + self.errors[i] + 0.2 * y / 3**i for i in (level, max(level - 1, 0)))
        return fine * [1, 10], (coarse + self.coarse_shift) * [1, 10] * bool(level)


def ladder(levels=8, **options):
    options = {"least": min(3, levels), "adaptive": True} | options
    return Ladder(tuple(1e-6 * 4**level for level in range(levels)), (2.0,) * levels, **options)


def run(goal, steps=None, problem=None, seed=0, levels=()):
    """The verdict, the estimate, the levels' statistics, and the simulated seconds."""
    steps, problem, random = steps or ladder(), problem or Problem(), np.random.default_rng(seed)
    levels = list(levels)
    for _ in range(100):
        elapsed = sum(level.count * work for level, work in zip(levels, steps.work, strict=False))
        step = next_step(goal, steps, levels, Clock(elapsed, steps.work[: len(levels)], 0.0), NAMES)
        if not isinstance(step, Sample):
            return step, estimate(levels, steps), levels, elapsed
        levels += [Statistics.empty(2)] * (len(step.targets) - len(levels))
        for index, target in enumerate(step.targets):
            levels[index] += Statistics.of(*problem.sample(random, index, target - levels[index].count))
    raise AssertionError("the estimator does not stop")
