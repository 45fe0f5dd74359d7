"""Rounds of independent samples: ask the estimator, schedule its samples, and give them to the store."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Protocol

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.core.costs import Cost, readable_bytes
from mlmcuq.core.hierarchy import LevelInfo
from mlmcuq.estimators import mlmc
from mlmcuq.estimators.estimate import estimate, sampled
from mlmcuq.estimators.fields import FieldLevel
from mlmcuq.estimators.goal import Budget, Clock, FixedSamples, Ladder, Sample, Stop
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.trust import doubts
from mlmcuq.parallel.scheduler import Scheduler, Task
from mlmcuq.simulation.simulation import BatchReply
from mlmcuq.store.result import KEPT_SAMPLES, LevelResult, Result
from mlmcuq.store.store import Store
from mlmcuq.strategies.driver import Driver, Rounds
from mlmcuq.study.estimation import Estimation, Job

SETUP_IN_SAMPLES = 10
"""A low guess at a level's set-up, for until it is timed."""
BYTES_BUILT_PER_SECOND = 2e8
"""For telling the user how long a set-up will take, if the level below has not been timed."""
LARGE_BYTES, LONG_SECONDS = 1e9, 30.0
"""The cost of a level is announced from either of these."""
FEWEST_FOR_BUDGET = 32
SOBOL = "sobol"


def _budget(result: Result, ladder: Ladder) -> dict[str, list[float] | None]:
    """It is unknown if a level's samples are nearly all from a release that kept none."""
    levels = result.levels[: len(sampled([level.statistics for level in result.levels]))]
    known = [
        level.budget
        for level in levels
        if level.budget and level.budget.count >= min(level.statistics.count, FEWEST_FOR_BUDGET)
    ]
    if not result.budget or len(known) < max(len(levels), 1):
        return dict.fromkeys(result.budget)
    found = estimate(known, ladder)
    return dict(zip(result.budget, np.column_stack([found.mean, found.rmse]).tolist(), strict=True))


def _incidents(result: Result) -> list[str]:
    found = []
    for text, counts in result.incidents.items():
        shares = [
            f"{count:,} of the {level.statistics.count:,} samples of level {index}"
            for index, (count, level) in enumerate(zip(counts, result.levels, strict=True))
            if count
        ]
        found += [f"In {' and '.join(shares)}, {text}. They all count in the answer."] * bool(shares)
    return found


class Progress(Protocol):
    def __call__(self, activity: str, result: Result, counts: Sequence[int], seconds_left: float) -> None: ...


class MonteCarlo(Estimation):
    store = Store

    @property
    def identity(self) -> Mapping[str, Any]:
        estimator = self.plan.config.estimator
        return {"points": SOBOL + " by gradient" * estimator.by_gradient} if estimator.quasi else {}

    def kept_keys(self, earlier: Callable[[], Mapping[str, Any]]) -> dict[str, Any]:
        estimator = self.plan.config.estimator
        by_waves = estimator.quasi and not estimator.directions and earlier().get("points") == SOBOL
        return {"directions": "waves"} if by_waves else {}

    def surplus(self, earlier: Result) -> str:
        counts, wanted = (
            [level.statistics.count for level in earlier.levels],
            self.plan.config.estimator.samples,
        )
        return f"{counts} samples" * any(
            count > limit for count, limit in zip(counts, wanted or [], strict=False)
        )

    def strategy(self, job: Job, store: Store, driver: Driver, progress: Progress) -> "Sampling":
        return Sampling(job, store, driver, progress, self.plan.hierarchy.cost)


class Sampling:
    def __init__(
        self,
        job: Job,
        store: Store,
        driver: Driver,
        progress: Progress,
        cost: Callable[[int, int], Cost] = lambda index, ranks: Cost(),
    ) -> None:
        self._cost = cost
        self.job, self.store, self.driver, self.progress = job, store, driver, progress
        self.result, self.pool, self.accounts = store.result, driver.pool, driver.accounts
        self.scheduler = Scheduler(self.pool.size, KEPT_SAMPLES, job.costly_calls)
        self._forecast: Sequence[float] = ()
        self._next_show, self._first_round_over = 0.0, False
        self._warnings = dict.fromkeys(job.warnings)
        driver.saves_early = not store.replacing

    def rounds(self) -> Rounds:
        if isinstance(self.job.goal, FixedSamples):
            self.store.discard_past(self.job.goal.counts)
        # A round that was cut short is finished first, so that the answer is the uninterrupted run's.
        step: Sample | Stop = Sample(tuple(level.target for level in self.result.levels))
        while isinstance(step, Sample):
            self._aim(step)
            yield from self._reach(step)
            if step.targets and not self._first_round_over:
                # So that a report has an answer soon.
                self._first_round_over, self.driver.next_snapshot = True, 0.0
            step = mlmc.next_step(
                self.job.goal, self._ladder(), self._statistics(), self._clock(), self.result.names
            )
        return step

    def take(self, task: Task, reply: BatchReply | None, error: Exception | None) -> None:
        if not reply:
            self.scheduler.finished(task, self.pool.now())
            if error:
                self._failed(task, error)
            return
        sampling = float(reply.batch.seconds.sum()) / len(task.ranks)
        self.scheduler.finished(task, self.pool.now(), float(reply.setup.sum()), sampling)
        self.accounts.built(float(reply.setup.sum()) * len(task.ranks))
        if reply.info:
            self._describe(task, reply.info, reply.setup)
        self.store.add(reply.batch)

    def salvage(self, error: Exception) -> bool:
        if not any(self.store.counts) or (isinstance(error, InputError) and not self._first_round_over):
            self.store.abandon()  # or the mended config would be refused as a different one
            return False
        return True

    def save(self, stop: Stop) -> None:
        if stop.status != "incomplete":
            self.accounts.unused(self.store.discard_past(self.store.counts))
        job, result, levels = self.job, self.result, self._statistics()
        result.estimate = estimate(levels, job.ladder)
        result.budget = _budget(result, job.ladder)
        result.warnings = [stop.reason] * bool(stop.reason) + list(self._warnings) + _incidents(result)
        result.warnings += doubts(job.goal, job.ladder, levels, result.estimate, result.names)
        self.accounts.settle(self.scheduler.workers)
        self.store.save()

    def _aim(self, step: Sample) -> None:
        for counts in self.job.sizes[len(self.result.levels) : len(step.targets)]:
            self.store.add_level(LevelResult(*counts, Statistics.empty(len(self.result.names))))
        self.store.aim(step.targets)
        queues, groups = self.scheduler.queues, self.job.groups[len(step.targets) - 1][: len(step.targets)]
        # Another level may leave too little memory for those before it as they are.
        if changed := [index for index, queue in enumerate(queues) if queue.size != groups[index]]:
            self.pool.regroup(groups)
        for index in changed:
            self.scheduler.resize(index, groups[index])
        for index, size in list(enumerate(groups))[len(queues) :]:
            seconds = (self._core_seconds_per_sample(index) or self.job.ladder.work[index]) / size
            count, stored = self.store.counts[index], self.store.waiting(index)
            self.scheduler.add_level(size, seconds, SETUP_IN_SAMPLES * seconds, count, stored)

    def _foresee(self, targets: Sequence[int], forecast: Sequence[float]) -> None:
        forecast = forecast or mlmc.least_need(self.job.goal, self._ladder(), self._statistics())
        self._forecast = np.maximum(forecast, targets).tolist()
        # A forecast is about as sure as the variance behind it.
        doubt = np.maximum(self.store.counts, 1) ** -0.5
        self.scheduler.aim(targets, np.minimum((1 - doubt) * forecast, 2.0**62).astype(int).tolist())

    def _reach(self, step: Sample) -> Iterator[Sequence[Task]]:
        targets, unfinished = list(step.targets), 0
        while short := [i for i, count in enumerate(self.store.counts) if count < targets[i]]:
            if len(short) != unfinished:
                self._foresee(targets, step.forecast)
            unfinished = len(short)
            if self.driver.overdue(self.job.goal):
                # The pilot samples are always taken, or there would be no answer.
                dealt = (
                    max(queue.next, self.job.ladder.pilot_on(i))
                    for i, queue in enumerate(self.scheduler.queues)
                )
                before, targets = targets, list(map(min, targets, dealt))
                self.scheduler.aim(targets, targets)
                if targets != before:
                    continue
            self._show(short)
            yield self.scheduler.deal(self.pool.now())

    def _failed(self, task: Task, error: Exception) -> None:
        """A sample that was taken ahead may never be needed. If it is, it is taken again, and fails again."""
        if not isinstance(error, RunError) or task.first < self.result.levels[task.level].target:
            raise error
        self.scheduler.take_back(task)

    def _describe(self, task: Task, info: LevelInfo, setup: Floats) -> None:
        level = self.result.levels[task.level]
        level.solver, level.cells, level.dofs = info.solver, info.cells, info.dofs
        level.ranks = len(task.ranks)
        self._warnings |= dict.fromkeys(info.warnings)
        level.setup_seconds += setup
        self.store.name_budget(info.budget)
        new_field = info.vertices and not level.maps
        if info.vertices and new_field:
            level.maps = FieldLevel(info.vertices, Statistics.empty(0))
        # The journal needs a snapshot to belong to. But an old result stays until the new input has built.
        built = all(level.solver for level in self.result.levels)
        if (new_field or self.driver.next_snapshot == math.inf) and (built or not self.store.replacing):
            self.driver.save(self, Stop("incomplete"))

    def _core_seconds_per_sample(self, index: int) -> float:
        return float(self.result.levels[index].sample_seconds.sum()) / max(self.store.counts[index], 1)

    def _statistics(self) -> list[Statistics]:
        self.store.refresh()
        return [level.statistics for level in self.result.levels]

    def _clock(self) -> Clock:
        levels = self.result.levels
        seconds = tuple(self._core_seconds_per_sample(i) / self.scheduler.workers for i in range(len(levels)))
        return Clock(self.accounts.elapsed, seconds, float(levels[-1].setup_seconds.sum()) if levels else 0.0)

    def _ladder(self) -> Ladder:
        ladder, measured = self.job.ladder, self._clock().seconds_per_sample
        if not self.job.measured_cost or not measured or not all(measured):
            return ladder
        scale = measured[-1] / ladder.work[len(measured) - 1]
        return replace(ladder, work=measured + tuple(scale * work for work in ladder.work[len(measured) :]))

    def _show(self, short: Sequence[int]) -> None:
        unbuilt = [index for index in short if not self.scheduler.queues[index].timed]
        if self.pool.now() < self._next_show and not unbuilt:
            return
        self._next_show, counts = 0.0 if unbuilt else self.pool.now() + 0.1, self.store.counts
        left = float(np.maximum(np.subtract(self._forecast, counts), 0) @ self._clock().seconds_per_sample)
        if isinstance(self.job.goal, Budget):
            left = max(self.job.goal.seconds - self.accounts.elapsed, 0)
        may_refine = self.job.ladder.adaptive and len(counts) < len(self.job.sizes)
        activity = "Sampling" + ", unless a finer level is needed" * (
            may_refine and not isinstance(self.job.goal, Budget | FixedSamples)
        )
        self.progress(self._building(unbuilt[-1]) if unbuilt else activity, self.result, counts, left)

    def _building(self, index: int) -> str:
        """With what it will cost, if that is much."""
        queues, work = self.scheduler.queues, self.job.ladder.work
        queue, level = queues[index], self.result.levels[index]
        memory, sample = (
            self._cost(index, queue.size).bytes,
            self._core_seconds_per_sample(index) / queue.size,
        )
        setup = memory / BYTES_BUILT_PER_SECOND
        if index and (below := queues[index - 1]).timed:
            sample = below.seconds * below.size / queue.size * work[index] / work[index - 1]
            setup = below.setup * memory / max(self._cost(index - 1, below.size).bytes, 1)
        samples = level.target - self.store.counts[index]
        seconds = setup + sample * math.ceil(samples / max(self.scheduler.workers // queue.size, 1))
        if memory < LARGE_BYTES and seconds < LONG_SECONDS:
            return f"Building level {index}"
        each = " on each rank that builds it" * (self.pool.size > 1)
        size = f"{level.cells:,} cells, about {readable_bytes(memory)} more memory{each}, and " * bool(
            level.cells
        )
        time = timedelta(seconds=round(float(f"{seconds:.1g}")))
        span = f"with its next {samples:,} samples" if sample else "to set it up"
        return f"Building level {index}: {size}roughly {time} {span}"
