"""Rounds of sampling: ask the estimator, hand the work to the ranks, and give the results to the store."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Protocol

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.estimators import mlmc
from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.fields import FieldLevel, Vertices
from mlmcuq.estimators.goal import Budget, Clock, Goal, Ladder, Sample, Stop
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.trust import doubts
from mlmcuq.parallel.pool import Pool
from mlmcuq.store.result import Batch, LevelResult, Result
from mlmcuq.store.store import Store

BATCH_SECONDS = 0.05
LARGEST_BATCH = 2**15
SNAPSHOT_SECONDS = 10.0


@dataclass(frozen=True)
class Prepared:
    solver: str
    seconds: Floats
    """Spent in each phase of set-up."""
    cells: int
    dofs: int
    """As built, without inactive cells."""
    vertices: Vertices | None = None
    """If a quantity is a field."""


class Simulation(Protocol):
    def prepare(self, level: int) -> Prepared: ...

    def sample(self, level: int, first: int, count: int) -> Batch: ...


class Progress(Protocol):
    def __call__(self, activity: str, result: Result, counts: Sequence[int], seconds_left: float) -> None: ...


@dataclass(frozen=True)
class Job:
    goal: Goal
    ladder: Ladder
    sizes: Sequence[tuple[int, int, int]]
    """Cells, dofs and degree of each level of the ladder."""
    measured_cost: bool = False
    warnings: Sequence[str] = ()
    """Those that are known beforehand."""


class Driver:
    """Runs on rank 0. `started` is the `time.time()` from which this run's time counts."""

    def __init__(
        self,
        job: Job,
        store: Store,
        pool: Pool[Simulation],
        progress: Progress,
        stop_requested: Callable[[], bool],
        started: float,
    ) -> None:
        self.job, self.store, self.pool, self.result = job, store, pool, store.result
        self.progress, self.stop_requested = progress, stop_requested
        self._epoch = started - self.result.seconds["total"]
        self._prepared: set[int] = set()
        self._forecast: Sequence[float] = ()
        self._next_snapshot = math.inf
        self._sampled = False

    def run(self) -> Result:
        try:
            stop = self._rounds()
        except (InputError, RunError, MemoryError) as error:
            if self._sampled:
                self._save(Stop("incomplete", f"The run failed: {str(error) or 'out of memory'}"))
            raise
        if self.result.levels:
            self._save(stop)
        return self.result

    def _rounds(self) -> Stop:
        # A round that was cut short is finished first, so that the answer is the uninterrupted run's.
        step: Sample | Stop = Sample(tuple(level.target for level in self.result.levels))
        while isinstance(step, Sample):
            self._reach(step)
            if self.stop_requested():
                return Stop("incomplete", "The run was interrupted. The same command resumes it.")
            step = mlmc.next_step(
                self.job.goal, self._ladder(), self._statistics(), self._clock(), self.result.names
            )
        return step

    def _reach(self, step: Sample) -> None:
        for size in self.job.sizes[len(self.result.levels) : len(step.targets)]:
            self.store.add_level(LevelResult(*size, Statistics.empty(len(self.result.names))))
        for level, target in zip(self.result.levels, step.targets, strict=True):
            level.target = target
        self._forecast = step.forecast or step.targets
        short = [i for i, count in enumerate(self.store.counts) if count < step.targets[i]]
        for index in short:
            self._prepare(index)
        if not short or self.stop_requested():
            return

        self._save(Stop("incomplete"))
        self._sampled = True
        begun, before = time.time(), self.result.seconds["sampling"]
        for batch in self.pool.run(self._tasks(short)):
            self.store.add(batch)
            self.result.seconds["sampling"] = before + time.time() - begun
            self._show("Sampling")
            if time.time() > self._next_snapshot:
                self._save(Stop("incomplete"))

    def _prepare(self, index: int) -> None:
        if index in self._prepared or self.stop_requested():
            return
        self._show(f"Building level {index}")
        begun, level = time.time(), self.result.levels[index]
        prepared = self.pool.everywhere(methodcaller("prepare", index))
        level.solver, level.cells, level.dofs = prepared.solver, prepared.cells, prepared.dofs
        level.setup_seconds += prepared.seconds
        if prepared.vertices and not level.pressure:
            level.pressure = FieldLevel(prepared.vertices, Statistics.empty(0))
        self.result.seconds["setup"] += time.time() - begun
        self._prepared.add(index)

    def _tasks(self, levels: Sequence[int]) -> Iterator[Callable[[Simulation], Batch]]:
        """The finest first, so that the short batches at the end even out the ranks."""
        for index in reversed(levels):
            level, first = self.result.levels[index], self.store.counts[index]
            share = (level.target - first) / self.pool.size
            while first < level.target and not self.stop_requested() and not self._overdue(first):
                seconds = self._seconds_per_sample(index)
                size = min(BATCH_SECONDS / seconds, share, LARGEST_BATCH) if seconds else 1
                end = min(LANES * math.ceil((first + size) / LANES), level.target)
                yield methodcaller("sample", index, first, end - first)
                first = end

    def _overdue(self, first: int) -> bool:
        """Whether a budget is spent. The pilot samples are always taken, or there would be no answer."""
        goal = self.job.goal
        return isinstance(goal, Budget) and first >= self.job.ladder.pilot and self._elapsed > goal.seconds

    @property
    def _elapsed(self) -> float:
        return time.time() - self._epoch

    def _seconds_per_sample(self, index: int) -> float:
        return float(self.result.levels[index].sample_seconds.sum()) / max(self.store.counts[index], 1)

    def _statistics(self) -> list[Statistics]:
        self.store.refresh()
        return [level.statistics for level in self.result.levels]

    def _clock(self) -> Clock:
        levels = self.result.levels
        seconds = tuple(self._seconds_per_sample(i) / self.pool.size for i in range(len(levels)))
        return Clock(self._elapsed, seconds, float(levels[-1].setup_seconds.sum()) if levels else 0.0)

    def _ladder(self) -> Ladder:
        ladder, measured = self.job.ladder, self._clock().seconds_per_sample
        if not self.job.measured_cost or not measured or not all(measured):
            return ladder
        scale = measured[-1] / ladder.work[len(measured) - 1]
        return replace(ladder, work=measured + tuple(scale * work for work in ladder.work[len(measured) :]))

    def _show(self, activity: str) -> None:
        counts = self.store.counts
        left = float(np.maximum(np.subtract(self._forecast, counts), 0) @ self._clock().seconds_per_sample)
        if isinstance(self.job.goal, Budget):
            left = max(self.job.goal.seconds - self._elapsed, 0)
        self.progress(activity, self.result, counts, left)

    def _save(self, stop: Stop) -> None:
        begun, job, result, levels = time.time(), self.job, self.result, self._statistics()
        result.status = stop.status
        result.estimate = estimate(levels, job.ladder.expected_rates)
        result.warnings = [stop.reason] * bool(stop.reason) + list(job.warnings)
        result.warnings += doubts(job.goal, job.ladder, levels, result.estimate, result.names)
        result.ranks = self.pool.size
        result.seconds["total"] = self._elapsed
        self.store.save()
        self._next_snapshot = time.time() + max(SNAPSHOT_SECONDS, 50 * (time.time() - begun))
