"""Rounds of sampling: ask the estimator, hand the work to the ranks, and give the results to the store."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.estimators import mlmc
from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.fields import FieldLevel, Vertices
from mlmcuq.estimators.goal import Budget, Clock, FixedSamples, Goal, Ladder, Sample, Stop
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.trust import doubts
from mlmcuq.parallel.pool import Pool
from mlmcuq.parallel.scheduler import Scheduler, Task
from mlmcuq.store.accounts import Accounts
from mlmcuq.store.result import KEPT_SAMPLES, Batch, LevelResult, Result
from mlmcuq.store.store import Store

SNAPSHOT_SECONDS = 10.0
SETUP_IN_SAMPLES = 10
"""A low guess at a level's set-up, for until it is timed."""


@dataclass(frozen=True)
class LevelInfo:
    solver: str
    cells: int
    dofs: int
    """As built, without inactive cells."""
    vertices: Vertices | None = None
    """If a quantity is a field."""


@dataclass(frozen=True)
class BatchReply:
    """What a task gives."""

    batch: Batch
    setup: Floats
    """The group's wall seconds in each phase of set-up, if it had to build the level."""
    prepared: LevelInfo | None = None


class Progress(Protocol):
    def __call__(self, activity: str, result: Result, counts: Sequence[int], seconds_left: float) -> None: ...


@dataclass(frozen=True)
class Job:
    goal: Goal
    ladder: Ladder
    sizes: Sequence[tuple[int, int, int]]
    """Cells, dofs and degree of each level of the ladder."""
    groups: Sequence[Sequence[int]]
    """With the levels up to each in use, how many ranks share a sample of each of them."""
    measured_cost: bool = False
    warnings: Sequence[str] = ()
    """Those that are known beforehand."""
    costly_calls: bool = False
    """Whether a batch may take a long time however few its samples are."""


class Driver:
    """Runs on rank 0. `started` is when, on the pool's clock, this run's time began."""

    def __init__(
        self,
        job: Job,
        store: Store,
        pool: Pool,
        progress: Progress,
        stop_requested: Callable[[], bool],
        started: float,
    ) -> None:
        self.job, self.store, self.pool, self.result = job, store, pool, store.result
        self.progress, self._signalled = progress, stop_requested
        self.scheduler = Scheduler(pool.size, KEPT_SAMPLES, job.costly_calls)
        self.accounts = Accounts(self.result, pool.size, started, pool.now)
        self._forecast: Sequence[float] = ()
        self._next_snapshot, self._next_show = math.inf, 0.0
        self._stopped = self._first_round_over = False

    def run(self) -> Result:
        try:
            stop = self._rounds()
        except (InputError, RunError, MemoryError) as error:
            self.pool.cancel()
            if isinstance(error, InputError) and not self._first_round_over:
                self.store.abandon()  # or the mended config would be refused as a different one
            elif any(self.store.counts):
                self._save(Stop("incomplete", f"The run failed: {str(error) or 'out of memory'}"))
            raise
        if stop.status == "incomplete" and self.scheduler.outstanding:
            self._save(stop)  # at once, since a kill may follow the signal
        if self.scheduler.outstanding:
            self.pool.cancel()
        while self.scheduler.outstanding and not self.pool.out_of_patience:
            self._receive(ending=True)
        if stop.status != "incomplete":
            self.accounts.unused(self.store.discard_past(self.store.counts))
        if self.result.levels:
            self._save(stop)
        return self.result

    def _rounds(self) -> Stop:
        if isinstance(self.job.goal, FixedSamples):
            self.store.discard_past(self.job.goal.counts)
        # A round that was cut short is finished first, so that the answer is the uninterrupted run's.
        step: Sample | Stop = Sample(tuple(level.target for level in self.result.levels))
        while isinstance(step, Sample):
            self._aim(step)
            self._reach(step)
            if self._stop_requested():
                return Stop("incomplete", "The run was interrupted. The same command resumes it.")
            if step.targets and not self._first_round_over:
                self._first_round_over, self._next_snapshot = True, 0.0  # so that a report has an answer soon
            step = mlmc.next_step(
                self.job.goal, self._ladder(), self._statistics(), self._clock(), self.result.names
            )
        return step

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

    def _reach(self, step: Sample) -> None:
        targets, unfinished = list(step.targets), 0
        while not self._stop_requested() and (
            short := [i for i, count in enumerate(self.store.counts) if count < targets[i]]
        ):
            if len(short) != unfinished:
                self._foresee(targets, step.forecast)
            unfinished = len(short)
            if self._overdue():
                # The pilot samples are always taken, or there would be no answer.
                dealt = (
                    max(own.next, self.job.ladder.pilot_on(i)) for i, own in enumerate(self.scheduler.queues)
                )
                before, targets = targets, list(map(min, targets, dealt))
                self.scheduler.aim(targets, targets)
                if targets != before:
                    continue
            for task in self.scheduler.deal(self.pool.now()):
                self.pool.send(task)
            self._show(short)
            self._receive()
            if self.pool.now() > self._next_snapshot:
                self._save(Stop("incomplete"))

    def _receive(self, ending: bool = False) -> None:
        """When `ending`, a failure is left for the run that asks for that sample."""
        with self.accounts.working():
            reply = self.pool.receive()
        if not reply:
            return
        if not reply.task:
            self._stopped = True
            return
        task, done = reply.task, reply.value
        if not done:
            self.scheduler.finished(task, self.pool.now())
            if reply.error and not ending:
                self._failed(task, reply.error)
            return
        sampling = float(done.batch.seconds.sum()) / len(task.ranks)
        self.scheduler.finished(task, self.pool.now(), float(done.setup.sum()), sampling)
        self.accounts.built(float(done.setup.sum()) * len(task.ranks))
        if done.prepared:
            self._describe(task, done.prepared, done.setup)
        self.store.add(done.batch)

    def _failed(self, task: Task, error: Exception) -> None:
        """A sample that was taken ahead may never be needed. If it is, it is taken again, and fails again."""
        if not isinstance(error, RunError) or task.first < self.result.levels[task.level].target:
            raise error
        self.scheduler.take_back(task)

    def _describe(self, task: Task, prepared: LevelInfo, setup: Floats) -> None:
        level = self.result.levels[task.level]
        level.solver, level.cells, level.dofs = prepared.solver, prepared.cells, prepared.dofs
        level.ranks = len(task.ranks)
        level.setup_seconds += setup
        new_field = prepared.vertices and not level.pressure
        if prepared.vertices and new_field:
            level.pressure = FieldLevel(prepared.vertices, Statistics.empty(0))
        # The journal needs a snapshot to belong to. But an old result stays until the new input has built.
        built = all(level.solver for level in self.result.levels)
        if (new_field or self._next_snapshot == math.inf) and (built or not self.store.replacing):
            self._save(Stop("incomplete"))

    def _stop_requested(self) -> bool:
        return self._stopped or self._signalled()

    def _overdue(self) -> bool:
        return isinstance(self.job.goal, Budget) and self.accounts.elapsed > self.job.goal.seconds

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
        self.progress(f"Building level {unbuilt[-1]}" if unbuilt else "Sampling", self.result, counts, left)

    def _save(self, stop: Stop) -> None:
        begun, job, result, levels = self.pool.now(), self.job, self.result, self._statistics()
        result.status = stop.status
        result.estimate = estimate(levels, job.ladder.expected_rates, job.ladder.black_box)
        result.warnings = [stop.reason] * bool(stop.reason) + list(job.warnings)
        result.warnings += doubts(job.goal, job.ladder, levels, result.estimate, result.names)
        self.accounts.settle(self.scheduler.workers)
        self.store.save()
        self._next_snapshot = self.pool.now() + max(SNAPSHOT_SECONDS, 50 * (self.pool.now() - begun))
