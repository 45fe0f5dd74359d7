"""What a rank does with a task, whatever the model: build the level if it must, and sample it."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import RunError
from mlmcuq.core.inputs import Sampler
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.parallel.scheduler import LARGEST_BATCH, Task
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.noise import Noise
from mlmcuq.solvers.petsc import petsc
from mlmcuq.store.result import KEPT_SAMPLES, SETUP_PHASES, Batch, summarised
from mlmcuq.strategies.sampling import BatchReply, LevelInfo
from mlmcuq.study.plan import Plan, located

CHUNK_VALUES = 2**17
"""Samples go through in chunks whose largest array has about so many values, to stay in cache."""
HalfType = TypeVar("HalfType")


class Stopwatch:
    def __init__(self, phases: tuple[str, ...]) -> None:
        self.seconds, self._phases, self._last = np.zeros(len(phases)), phases, time.perf_counter()

    def ended(self, phase: str, seconds: float | None = None) -> None:
        """Gives the phase the time since the last call, or that much of it."""
        seconds = time.perf_counter() - self._last if seconds is None else seconds
        self.seconds[self._phases.index(phase)] += seconds
        self._last += seconds


class Worker(ABC, Generic[HalfType]):
    """A half is one mesh's part: the fine half of its own level, and the coarse half of the next."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.names = plan, plan.names
        self.logged = np.flatnonzero([own.transform == "log" for own in plan.config.quantities.values()])
        self.noise = Noise(plan)
        self.groups: dict[int, RankGroup] = {}
        self.samplers: dict[int, Sampler] = {}
        self.vertices: dict[int, Vertices] = {}
        """On a group's first rank, if a quantity is a field."""
        self._built: dict[tuple[int, int], HalfType] = {}
        """By level and group size."""

    @abstractmethod
    def build(self, index: int, watch: Stopwatch, group: RankGroup) -> HalfType: ...

    @abstractmethod
    def couple(self, level: int, halves: Sequence[HalfType], group: RankGroup, watch: Stopwatch) -> Sampler:
        """Joins a level's halves, finest first, and sets its `vertices`."""

    @abstractmethod
    def describe(self, level: int) -> LevelInfo: ...

    @abstractmethod
    def sample(self, level: int, first: int, count: int) -> Batch: ...

    def perform(self, task: Task, group: RankGroup) -> BatchReply:
        level, end = task.level, task.first + task.count
        setup = np.zeros(len(SETUP_PHASES)) if level in self.samplers else self.prepare(level, group)
        if task.first < KEPT_SAMPLES:
            batch = self.sample(level, task.first, task.count)
        else:
            firsts = range(task.first, end, LARGEST_BATCH)
            batch = summarised(self.sample(level, first, min(LARGEST_BATCH, end - first)) for first in firsts)
        return BatchReply(batch, setup, self.describe(level) if task.describe else None)

    def regroup(self, sizes: Sequence[int]) -> None:
        for level in [level for level, group in self.groups.items() if group.size != sizes[level]]:
            for kept in (self.groups, self.samplers, self.vertices):
                kept.pop(level, None)
            self.noise.forget(level)
        wanted = {key for level in self.groups for key in self._keys(level)}
        self._built = {key: half for key, half in self._built.items() if key in wanted}

    def release(self, group: RankGroup) -> None:
        petsc().garbage_cleanup(group.comm)

    def prepare(self, level: int, group: RankGroup = SERIAL) -> Floats:
        """Builds both halves on the group, and gives the seconds in each phase."""
        watch, self.groups[level] = Stopwatch(SETUP_PHASES), group
        with located(self.plan.document):
            for index, size in self._keys(level):
                if (index, size) not in self._built:
                    self._built[index, size] = self.build(index, watch, group)
            self.samplers[level] = self.couple(level, self.halves(level), group, watch)
        watch.ended("sampler")
        return watch.seconds

    def halves(self, level: int) -> list[HalfType]:
        return [self._built[key] for key in self._keys(level)]

    def transform(self, values: Floats, level: int, first: int) -> None:
        """Takes logarithms in place. A sample with no value stops the run: a redraw would bias the mean."""
        bad = ~np.isfinite(values)
        bad[..., self.logged] |= values[..., self.logged] <= 0
        if bad.any():
            row, half, q = np.argwhere(bad.swapaxes(0, 1))[0]
            sample, cause = (
                first + int(row),
                "no solver could solve it, so the coefficient's contrast is too high",
            )
            if np.isfinite(value := values[half, row, q]):
                cause = f"{self.names[q]} is {value:.4g}, which has no logarithm"
            raise RunError(
                f"sample {sample} of level {level} failed: {cause}{self.circumstances(level, sample)}"
            )
        values[..., self.logged] = np.log(values[..., self.logged])

    def circumstances(self, level: int, sample: int) -> str:
        """What to add to the message of a sample that failed."""
        return ""

    def _keys(self, level: int) -> list[tuple[int, int]]:
        return [(index, self.groups[level].size) for index in (level, level - 1) if index >= 0]


def field_statistics(where: Vertices, halves: Sequence[Floats]) -> Statistics:
    """From each half's pressures (samples, its vertices)."""
    fine, coarse = halves[0], halves[1] if len(halves) > 1 else halves[0][:, :0]
    return Statistics(Moments.of(fine), Moments.of(coarse), Moments.of(fine - where.from_below(coarse)))
