"""The real driver, scheduler, estimator and store, on ranks and a clock that are simulated."""

import heapq
import itertools
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES
from mlmcuq.core.hierarchy import LevelInfo
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.parallel.pool import Reply
from mlmcuq.parallel.scheduler import Task
from mlmcuq.simulation.simulation import BatchReply
from mlmcuq.store.result import KEPT_SAMPLES, SAMPLE_PHASES, SETUP_PHASES, Batch, Result
from mlmcuq.strategies.driver import Driver
from mlmcuq.strategies.sampling import Sampling
from mlmcuq.study.estimation import Job
from mlmcuq.study.output import open_store
from mlmcuq.study.plan import Plan


@dataclass(frozen=True)
class Law:
    """One level: its cost in core-seconds, and the mean and variance of its correction."""

    sample_seconds: float
    setup_seconds: float
    mean: float
    variance: float


@dataclass(frozen=True)
class Machine:
    ranks: int
    startup_seconds: float = 0.0
    message_seconds: float = 0.0
    """What rank 0 pays to send or receive one."""
    timed: bool = False
    """Whether the clock also runs while rank 0 really computes and writes. If not, a run is repeatable."""
    jitter: float = 0.1
    """A task's time varies by this share."""


class SimulatedPool:
    """For one quantity. As in `Pool`, a rank does its tasks in order, and a group waits for all of it."""

    out_of_patience = False

    def __init__(self, machine: Machine, laws: Sequence[Law]) -> None:
        self.size, self.machine, self.laws = machine.ranks, machine, laws
        self.messages, self.tasks = 0, []
        self._clock, self._real = machine.startup_seconds, time.perf_counter()
        self._free_at = np.zeros(self.size)
        self._built: set[tuple[int, range]] = set()
        self._events: list[tuple[float, int, Task, float, float]] = []
        self._order, self._random = itertools.count(), np.random.default_rng(0)

    def now(self) -> float:
        before, self._real = self._real, time.perf_counter()
        self._clock += (self._real - before) * self.machine.timed
        return self._clock

    def send(self, task: Task) -> None:
        self._pay(len(task.ranks))
        law, members = self.laws[task.level], slice(task.ranks.start, task.ranks.stop)
        slowness = self._random.lognormal(0, self.machine.jitter) / len(task.ranks)
        setup = law.setup_seconds * slowness * ((task.level, task.ranks) not in self._built)
        sampling = law.sample_seconds * slowness * task.count
        self._built.add((task.level, task.ranks))
        self._free_at[members] = end = max(self._clock, self._free_at[members].max()) + setup + sampling
        heapq.heappush(self._events, (end, next(self._order), task, setup, sampling))
        self.tasks.append(task)
        self._real = time.perf_counter()

    def receive(self) -> Reply:
        self.now()
        end, _, task, setup, sampling = heapq.heappop(self._events)
        if end > self._clock:  # then rank 0 turns to its own task, if it has one
            self._clock = max(end, self._free_at[0])
        prepared = LevelInfo("simulated", 0, 0) if task.describe else None
        done = BatchReply(
            self._batch(task, sampling * len(task.ranks)), _spread(setup, SETUP_PHASES), prepared
        )
        self._real = time.perf_counter()
        self._pay(1)
        return Reply(task, done)

    def regroup(self, sizes: Sequence[int]) -> None:
        self._pay(self.size)

    def cancel(self) -> None:
        self._pay(self.size)

    def _pay(self, messages: int) -> None:
        self.messages += messages
        self._clock = self.now() + messages * self.machine.message_seconds

    def _batch(self, task: Task, core_seconds: float) -> Batch:
        """The coarse half is the sum of the means below, and the correction is normal."""
        law, below = self.laws[task.level], sum(law.mean for law in self.laws[: task.level])
        seconds, count = _spread(core_seconds, SAMPLE_PHASES), task.count
        if task.first < KEPT_SAMPLES:
            skip = task.first % LANES
            normals = kernels.normals(0, task.level, task.first - skip, (skip + count) // LANES + 1, 1)
            fine = below + law.mean + law.variance**0.5 * normals.reshape(-1, 1)[skip : skip + count]
            return Batch(task.level, task.first, fine, np.full_like(fine, below), seconds)
        mean = self._random.normal(law.mean, (law.variance / count) ** 0.5)
        sums = np.array([[mean], [law.variance * (count - 1)], [0], [3 * law.variance**2 * count]])
        shift = np.array([[below], [0], [0], [0]])
        moments = Statistics(Moments(count, sums + shift), Moments(count, shift), Moments(count, sums))
        return Batch(task.level, task.first, np.empty((0, 1)), np.empty((0, 1)), seconds, moments=moments)


def simulate(plan: Plan, job: Job, pool: SimulatedPool, output: Path) -> Result:
    with closing(open_store(plan, output, True, plan.names)) as store:
        driver = Driver(store.result, pool, lambda: False, 0.0)
        return driver.run(Sampling(job, store, driver, lambda *_: None))


def _spread(seconds: float, phases: Sequence[str]) -> np.ndarray:
    return np.full(len(phases), seconds / len(phases))
