"""The estimator `sensitivity`: which of a sample's normals belong to which input, and their recombination."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.config.errors import InputError
from mlmcuq.estimators import sensitivity
from mlmcuq.estimators.estimate import Estimate, estimate, sampled
from mlmcuq.estimators.goal import Tolerance
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.trust import doubts
from mlmcuq.parallel.scheduler import Task
from mlmcuq.report.document import Document
from mlmcuq.store.series import SeriesStore
from mlmcuq.strategies.driver import Driver
from mlmcuq.strategies.questions.rounds import Question, QuestionRounds
from mlmcuq.strategies.questions.rows import Recipe, Samples
from mlmcuq.strategies.questions.sources import owners, sources
from mlmcuq.study.estimation import Job

PILOT = 128
"""Squares have longer tails than the quantities, and a ratio needs a fair denominator."""
MOST_UNNAMED = 32
HEAVY_TAIL = 30
"""Of a quantity's kurtosis. A log-normal one has it where its logarithm's standard deviation is 0.8."""


@dataclass(frozen=True)
class PickAndFreeze:
    """Its rows are (halves, draws, quantities)."""

    named: Sequence[str]
    """A black box's normals."""
    inputs: Sequence[str]

    @property
    def solves(self) -> int:
        return 2 + len(self.inputs)

    def rows(self, samples: Samples) -> Floats:
        first, second = samples.draw(0), samples.draw(1)
        owned = owners(samples.simulation.hierarchy, samples.simulator.samplers, self.named)
        picks = [[np.full(len(part), whole) for part in owned] for whole in (False, True)]
        picks += [[part == index for part in owned] for index in range(len(self.inputs))]
        draws = (
            [np.where(picked[:, None], b, a) for picked, a, b in zip(pick, first, second, strict=True)]
            for pick in picks
        )
        return np.stack([samples.solve(normals) for normals in draws], axis=2)


class Ranking(Question):
    def __init__(self, plan: Any) -> None:
        super().__init__(plan)
        hierarchy, key = plan.hierarchy, ("estimator", "inputs")
        if hierarchy.inputs and self.estimator.inputs:
            raise InputError("is for a model that takes normals. Here the config names the inputs", key)
        self.named = [] if hierarchy.inputs or not plan.names else self._named_normals()
        self.inputs = [source.name for source in sources(hierarchy, self.named)]
        if len(self.inputs) < 2 and (hierarchy.inputs or plan.names):
            only = f"The only random input is {self.inputs[0]}" if self.inputs else "No input is random"
            cure = "Add `parameters`, or give the sampler zones" if hierarchy.inputs else "It takes two"
            raise InputError(f"there is nothing to rank. {only}. {cure}", ("estimator", "kind"))

    def _named_normals(self) -> list[str]:
        sizes, key = [level.noise_size for level in self.plan.hierarchy.levels], ("estimator", "inputs")
        if given := self.estimator.inputs:
            if len(given) > max(sizes):
                raise InputError(f"has {len(given)} names, but the model takes {max(sizes)} normals", key)
            return list(given)
        if min(sizes) < max(sizes) or sizes[0] > MOST_UNNAMED:
            count = f"{min(sizes):,}" + " or more" * (min(sizes) < max(sizes))
            cure = "Name them in order, as in [K, R, field]. The last name takes all that remain"
            raise InputError(f"is missing: the model takes {count} normals. {cure}", key)
        return [f"z{index}" for index in range(sizes[0])]

    @property
    def identity(self) -> dict[str, Any]:
        return {"estimator": {"kind": "sensitivity", "inputs": self.estimator.inputs}}

    def overview(self) -> Document:
        solves = f"Each sample is solved {len(self.inputs) + 2} times."
        return [f"The inputs to rank: {', '.join(self.inputs)}. {solves}"] * bool(self.inputs)

    def strategy(self, job: Job, store: SeriesStore, driver: Driver, progress: Any) -> "RankingRounds":
        return RankingRounds(PickAndFreeze(self.named, self.inputs), job, store, driver, progress)


class RankingRounds(QuestionRounds):
    def __init__(
        self, recipe: PickAndFreeze, job: Job, store: SeriesStore, driver: Driver, progress: Any
    ) -> None:
        super().__init__(job, store, driver, progress)
        self._recipe, self._each = recipe, len(recipe.inputs) * len(sensitivity.KINDS)
        self.goal = job.goal
        if isinstance(job.goal, Tolerance):
            self.goal = Tolerance(np.repeat(job.goal.values, self._each))
        self.ladder = replace(job.ladder, pilot=PILOT, probabilities=())
        self.names = [
            f"{name}'s {kind} index for {source}"
            for name in self.result.names
            for source in recipe.inputs
            for kind in ("first-order", "total")
        ]

    def recipe(self, level: int) -> Generator[Sequence[Task], None, Recipe]:
        yield from ()
        return self._recipe

    def statistics(self) -> list[Statistics]:
        return sensitivity.indices(self._values())[0] if self.store.series else []

    def enter(self) -> list[Floats]:
        result, values = self.result, self._values()
        samples = [rows[:, :, 0] for rows in values]  # the draws A are a plain run's
        for level, rows in zip(result.levels, samples, strict=True):
            level.statistics = Statistics.of(rows[:, 0], rows[:, 1])
        plain = [level.statistics for level in result.levels]
        result.estimate = estimate(plain, self.job.ladder)
        answer, varies = Estimate.unknown(len(self.names)), np.zeros(len(result.names), dtype=bool)
        if len(values[0]) > 1:
            levels, varies = sensitivity.indices(values[: len(sampled(plain))])
            answer = estimate(levels, self.ladder)
            result.warnings += self._doubts(levels, answer, varies)
        result.question = {"sensitivity": self._table(answer, varies)}
        return samples

    def _values(self) -> list[Floats]:
        shape = -1, 2, self._recipe.solves, len(self.result.names)
        return [self.main(level).reshape(shape) for level in range(len(self.result.levels))]

    def _table(self, answer: Estimate, varies: Bools) -> dict[str, Any]:
        parts = {"": answer.mean, "_error": answer.rmse, "_bias": answer.bias}
        shape = len(varies), -1, len(sensitivity.KINDS)
        return {
            name: {
                source: {
                    kind + ending: float(part.reshape(shape)[q, i, k]) if varies[q] else np.nan
                    for ending, part in parts.items()
                    for k, kind in enumerate(sensitivity.KINDS)
                }
                for i, source in enumerate(self._recipe.inputs)
            }
            for q, name in enumerate(self.result.names)
        }

    def _doubts(self, levels: Sequence[Statistics], answer: Estimate, varies: Bools) -> list[str]:
        """Of each quantity's indices, only the least sure one is heard: the others would repeat it."""
        worst = np.nan_to_num(answer.rmse).reshape(-1, self._each).argmax(axis=1)
        heard = (worst + self._each * np.arange(len(worst)))[varies]
        silent = tuple(f"{name}: " for column, name in enumerate(self.names) if column not in heard)
        found = doubts(self.goal, self.ladder, levels, answer, self.names)
        found = [doubt for doubt in found if not doubt.startswith(silent)]
        names, kurtosis = np.array(self.result.names), self.result.levels[0].statistics.fine.kurtosis
        heavy = [
            f"{name}: its variance rests on rare samples, so its indices come slowly, and say mostly what "
            "drives the extremes. Use transform: log, or bound the laws that give those samples."
            for name in names[varies & (kurtosis > HEAVY_TAIL)]
        ]
        equal = "all samples are equal, so there is no variance for the inputs to share."
        return [*heavy, *found, *(f"{name}: {equal}" for name in names[~varies])]
