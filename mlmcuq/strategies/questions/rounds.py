"""Rounds for a question: gather series of rows on the ranks, and let multilevel Monte Carlo say how many.

A row is a function of its series and its number, and every decision rests on whole series. So the answer does
not depend on the ranks, and a resumed run retraces its steps through the rows that it holds.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.config.errors import InputError
from mlmcuq.estimators import mlmc
from mlmcuq.estimators.goal import Clock, Goal, Ladder, Sample, Stop
from mlmcuq.estimators.moments import Statistics
from mlmcuq.parallel.scheduler import Task
from mlmcuq.store.result import LevelResult, Result
from mlmcuq.store.series import SeriesStore
from mlmcuq.strategies.driver import Driver, Rounds
from mlmcuq.strategies.questions.rows import Recipe, RowsReply, RowsTask
from mlmcuq.study.estimation import Estimation, Job

TASK_SECONDS = 1.0
TASKS_IN_HAND = 2
"""For each rank, so that it has work while rank 0 does a task of its own."""
MOST_VALUES = 2**26
"""In one level's rows, which are all held in memory."""


@dataclass(frozen=True)
class Request:
    """For a series' first so many rows."""

    series: str
    level: int
    count: int
    recipe: Recipe


class Question(Estimation):
    store = SeriesStore

    def __init__(self, plan: Any) -> None:
        super().__init__(plan)
        self.estimator = plan.config.estimator
        for name in (name for name, quantity in plan.config.quantities.items() if quantity.is_map):
            cause = f"is a map, and {self.estimator.kind} takes only single numbers. Leave it out"
            raise InputError(cause, ("quantities", name))

    def surplus(self, earlier: Result) -> str:
        counts = [level.statistics.count for level in earlier.levels]
        more = any(count > most for count, most in zip(counts, self.estimator.samples or [], strict=False))
        return f"{counts} samples" * more


class QuestionRounds(ABC):
    """Each level has a main series, from which the answer comes."""

    goal: Goal
    ladder: Ladder
    names: Sequence[str]
    """These three are for the columns of `statistics`."""

    def __init__(self, job: Job, store: SeriesStore, driver: Driver, progress: Any) -> None:
        self.job, self.store, self.driver, self.progress = job, store, driver, progress
        self.result, self.pool = store.result, driver.pool
        self.warnings = dict.fromkeys(job.warnings)
        self._in_hand = Counter[int]()
        self._seconds: dict[int, float] = {}
        """Of a solve, by level."""
        self._first_round_over = bool(store.series)

    @abstractmethod
    def recipe(self, level: int) -> Generator[Sequence[Task], None, Recipe | Stop]:
        """Of the level's main series. It is asked once for each level, in turn, and may gather rows."""

    @abstractmethod
    def statistics(self) -> list[Statistics]:
        """By level, of the columns whose means are the answer."""

    @abstractmethod
    def enter(self) -> list[Floats]:
        """Puts the answer into the result. Gives its samples by level: (samples, halves, quantities)."""

    def judged(self, step: Sample | Stop) -> Sample | Stop:
        """What to do in place of that step."""
        return step

    def main(self, level: int) -> Floats:
        return self.store.rows(f"level {level}")

    def rounds(self) -> Rounds:
        levels, recipes = self.result.levels, list[Recipe]()
        step: Sample | Stop = Sample(tuple(max(level.target, level.statistics.count) for level in levels))
        while isinstance(step, Sample):
            for index, target in enumerate(step.targets):
                if index == len(levels):
                    empty = Statistics.empty(len(self.result.names))
                    levels.append(LevelResult(*self.job.sizes[index], empty))
                if target * self.main(index)[:1].size > MOST_VALUES:
                    return Stop("tolerance_not_met", f"Level {index} needs more samples than a run can keep.")
                levels[index].target = target
            for index in range(len(recipes), len(step.targets)):
                if isinstance(recipe := (yield from self.recipe(index)), Stop):
                    return recipe
                recipes.append(recipe)
            requests = [Request(f"level {i}", i, count, recipes[i]) for i, count in enumerate(step.targets)]
            yield from self.gather(requests, "Sampling")
            if requests and not self._first_round_over:
                self._first_round_over, self.driver.next_snapshot = True, 0.0
            clock = self._clock(recipes)
            step = self.judged(mlmc.next_step(self.goal, self.ladder, self.statistics(), clock, self.names))
        return step

    def gather(self, requests: Sequence[Request], activity: str) -> Iterator[Sequence[Task]]:
        if self.store.series and self.driver.next_snapshot == math.inf and not self.store.replacing:
            self.driver.next_snapshot = self.pool.now() + 10
        dealt = {request.series: self.store.count(request.series) for request in requests}
        while any(self.store.count(request.series) < request.count for request in requests):
            done = (f"{min(self.store.count(r.series), r.count):,}/{r.count:,}" for r in requests)
            self.progress.line(activity, " ".join(done))
            tasks = []
            for depth in range(TASKS_IN_HAND):
                for rank in (rank for rank in range(self.pool.size)[::-1] if self._in_hand[rank] <= depth):
                    if left := [request for request in requests if dealt[request.series] < request.count]:
                        tasks.append(task := self._task(left[-1], dealt[left[-1].series], rank))
                        dealt[task.series] += task.count
                        self._in_hand[rank] += 1
            yield tasks

    def take(self, task: RowsTask, reply: RowsReply | None, error: Exception | None) -> None:
        self._in_hand[task.ranks[0]] -= 1
        if error:
            raise error
        if not reply:
            return
        level, info = self.result.levels[task.level], reply.info
        level.solver, level.cells, level.dofs = info.solver, info.cells, info.dofs
        level.setup_seconds += reply.setup / self.pool.size
        level.sample_seconds += reply.seconds
        self.driver.accounts.built(float(reply.setup.sum()))
        self.warnings |= dict.fromkeys(info.warnings)
        self._seconds[task.level] = float(reply.seconds.sum()) / (task.count * task.recipe.solves)
        self.store.add(task.series, task.first, reply.rows)

    def salvage(self, error: Exception) -> bool:
        if self._first_round_over or (self.store.series and not isinstance(error, InputError)):
            return True
        self.store.abandon()  # or the mended config would be refused as a different one
        return False

    def save(self, stop: Stop) -> None:
        self.result.warnings = [stop.reason] * bool(stop.reason) + list(self.warnings)
        samples = self.enter()
        self.driver.accounts.settle(self.pool.size)
        self.store.save(samples)

    def _task(self, request: Request, first: int, rank: int) -> RowsTask:
        """Of whole blocks, and only one until the level has been timed."""
        seconds = self._seconds.get(request.level, TASK_SECONDS) * request.recipe.solves
        share = math.ceil((request.count - first) / self.pool.size / LANES)
        blocks = max(1, min(share, int(TASK_SECONDS / max(LANES * seconds, 1e-6))))
        count = min(LANES * blocks - first % LANES, request.count - first)
        task = RowsTask(
            request.level, first, count, range(rank, rank + 1), series=request.series, recipe=request.recipe
        )
        return replace(task, seconds=count * seconds * (request.level in self._seconds))

    def _clock(self, recipes: Sequence[Recipe]) -> Clock:
        levels = self.result.levels
        seconds = [
            self._seconds[index] * recipe.solves
            if index in self._seconds
            else float(level.sample_seconds.sum()) / max(len(self.main(index)), 1)
            for index, (level, recipe) in enumerate(zip(levels, recipes, strict=False))
        ]
        setup = float(levels[-1].setup_seconds.sum()) if levels else 0.0
        return Clock(self.driver.accounts.elapsed, tuple(np.divide(seconds, self.pool.size)), setup)
