"""The sample loop: a rank builds a task's level if it must, and takes its samples."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.derived import Quantities
from mlmcuq.config.document import Document
from mlmcuq.config.load import located
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.hierarchy import Hierarchy, LevelInfo, Simulator
from mlmcuq.core.inputs import Directions, Sampler
from mlmcuq.core.models import SampleError
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.parallel.scheduler import LARGEST_BATCH, Task
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation import heap
from mlmcuq.simulation.chunks import chunks
from mlmcuq.simulation.derived import Deriving
from mlmcuq.simulation.noise import Noise
from mlmcuq.simulation.steepest import COARSEST_LEVELS, MOST_UNKNOWNS, Steepest, steepest
from mlmcuq.solvers.petsc import collect_garbage
from mlmcuq.store.result import KEPT_SAMPLES, SAMPLE_PHASES, SETUP_PHASES, Batch, summarised


@dataclass(frozen=True)
class BatchReply:
    """What a task gives."""

    batch: Batch
    setup: Floats
    """The group's wall seconds in each phase of set-up, if it had to build the level."""
    info: LevelInfo | None = None


@dataclass(frozen=True)
class ReadyLevel:
    group: RankGroup
    simulator: Simulator
    directions: Sequence[Directions]
    info: LevelInfo


class Simulation:
    """Of a settled hierarchy. A `probed` one measures the random input itself too, where it can."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        document: Document,
        probed: bool = False,
        quantities: Quantities | None = None,
        by_gradient: bool = False,
    ) -> None:
        """`quantities` are the config's, with the derived ones that the hierarchy's lack.

        With `by_gradient`, quasi-random points lead along the corrections' gradients.
        """
        config = hierarchy.config
        self.hierarchy = hierarchy
        self.document = document
        self._probed = probed and bool(hierarchy.expectations)
        self._quantities, further = quantities or {}, list(hierarchy.expectations if probed else ())
        self._given = [*hierarchy.names, *further]
        order = (
            [self._quantities, hierarchy.names] if config.quantities else [hierarchy.names, self._quantities]
        )
        self.names = [*dict.fromkeys(itertools.chain(*order)), *further]
        self.noise = Noise(config.seed, hierarchy.dropped, config.estimator.quasi)
        self._by_gradient = by_gradient
        self.ready: dict[int, ReadyLevel] = {}
        self._built: dict[tuple[int, int], Any] = {}
        """By level and group size."""

    def perform(self, task: Task, group: RankGroup) -> BatchReply:
        level, end, setup = task.level, task.first + task.count, self.prepare(task.level, group)
        if task.first < KEPT_SAMPLES:
            batch = self.sample(level, task.first, task.count)
        else:
            firsts = range(task.first, end, LARGEST_BATCH)
            batch = summarised(self.sample(level, first, min(LARGEST_BATCH, end - first)) for first in firsts)
        return BatchReply(batch, setup, self.ready[level].info if task.describe else None)

    def prepare(self, level: int, group: RankGroup = SERIAL, coupled: bool = True) -> Floats:
        """Builds the level and the one below, unless that is done, and gives the seconds in each phase.

        If it is not `coupled` with the one below, it is evaluated alone.
        """
        watch, hierarchy = Stopwatch(SETUP_PHASES), self.hierarchy
        if level in self.ready and self.ready[level].group is group:
            return watch.seconds
        heap.before_building(room := hierarchy.cost(level, group.size).bytes)
        with located(self.document):
            for index, size in _keys(level, group):
                if (index, size) not in self._built:
                    self._built[index, size] = hierarchy.build(index, group, watch)
            built = self.built(level, group)
            info = hierarchy.describe(level, built, group)
            watch.ended("model")
            simulator = hierarchy.couple(level, built[: 1 + coupled], group, self._probed)
        if self.names != self._given:
            simulator = Deriving(simulator, self._quantities, self._given, self.names)
        directions = [sampler.directions(group) for sampler in simulator.samplers if self.noise.quasi]
        if self._by_gradient and level < COARSEST_LEVELS and hierarchy.levels[level].dofs <= MOST_UNKNOWNS:
            directions[-1] = self._steepest(level, simulator.samplers[-1], directions[-1], group, watch)
        self.ready[level] = ReadyLevel(group, simulator, directions, info)
        heap.before_sampling(room)
        watch.ended("sampler")
        return watch.seconds

    def _steepest(
        self, level: int, sampler: Sampler, others: Directions, group: RankGroup, watch: Stopwatch
    ) -> Directions:
        """Each rank of a group finds them alone, so that they are the same for any number of ranks."""
        hierarchy, keys = self.hierarchy, _keys(level, SERIAL)
        if not hierarchy.has_gradients:
            return others
        with located(self.document):
            built = [self._built.get(key) or hierarchy.build(key[0], SERIAL, watch) for key in keys]
            halves = [hierarchy.couple(key[0], [one], SERIAL) for key, one in zip(keys, built, strict=True)]
            whole = hierarchy.couple(level, built, SERIAL).samplers[-1] if group.size > 1 else sampler
        basis = steepest(halves, len(hierarchy.names), whole)
        return Steepest(basis, whole, sampler, others, group) if basis.size else others

    def built(self, level: int, group: RankGroup = SERIAL) -> list[Any]:
        """The level, and any below it."""
        return [self._built[key] for key in _keys(level, group)]

    def sample(self, level: int, first: int, count: int) -> Batch:
        watch, ready = Stopwatch(SAMPLE_PHASES), self.ready[level]
        values, iterations, moments = np.zeros((2, count, len(self.names))), 0.0, Statistics.empty(0)
        inflows = np.zeros((2, len(ready.info.budget), count))
        for chunk in chunks(first, count, ready.simulator.blocks):
            normals = self.noise.draw(
                level, chunk.block, chunk.blocks, ready.simulator.samplers, ready.directions
            )
            for part in normals if ready.group.size > 1 else ():
                _repeat_in_spare_lanes(part, chunk.wanted)
            watch.ended("noise")
            try:
                halves = ready.simulator.evaluate(normals, chunk.wanted, watch)
            except SampleError as error:
                raise error.of_sample(first + chunk.places.start, self.hierarchy.number(level)) from None
            for rows, terms, half in zip(values, inflows, halves, strict=False):
                rows[chunk.places] = half.values
                if half.budget is not None:
                    terms[:, chunk.places] = half.budget.T
                iterations += half.iterations * len(half.values) / (half.solves or len(half.values))
            if ready.info.vertices:
                moments += _field_statistics(ready.info.vertices, [half.field for half in halves])
            watch.ended("quantities")
        budget = _budget_statistics(inflows, level) if ready.info.budget else None
        seconds, maps = ready.group.size * watch.seconds, moments if moments.count else None
        return Batch(level, first, values[0], values[1], seconds, round(iterations), maps, budget=budget)

    def regroup(self, sizes: Sequence[int]) -> None:
        """Forgets the levels that were built for groups of other sizes."""
        self.ready = {level: ready for level, ready in self.ready.items() if ready.group.size == sizes[level]}
        wanted = {key for level, ready in self.ready.items() for key in _keys(level, ready.group)}
        self._built = {key: built for key, built in self._built.items() if key in wanted}

    def release(self, group: RankGroup) -> None:
        collect_garbage(group)


def _keys(level: int, group: RankGroup) -> list[tuple[int, int]]:
    return [(index, group.size) for index in (level, level - 1) if index >= 0]


def _repeat_in_spare_lanes(normals: Lanes, wanted: slice) -> None:
    """A group solves lane by lane, but only once for lanes that are alike."""
    last = (wanted.stop - 1) % LANES
    normals[0, :, : wanted.start] = normals[0, :, wanted.start, None]
    normals[-1, :, last + 1 :] = normals[-1, :, last, None]


def _budget_statistics(inflows: Floats, level: int) -> Statistics:
    """From each half's (terms, samples). Level 0 has no coarse half, and so cheap samples that this shows."""
    if level:
        return Statistics.of(inflows[0].T, inflows[1].T)
    fine = Moments.of(inflows[0].T)
    return Statistics(fine, Moments(fine.count, np.zeros(fine.table.shape)), fine)


def _field_statistics(where: Vertices, halves: Sequence[Any]) -> Statistics:
    """From each half's maps (samples, its values)."""
    fine, coarse = halves[0], halves[1] if len(halves) > 1 else halves[0][:, :0]
    return Statistics(Moments.of(fine), Moments.of(coarse), Moments.of(fine - where.from_below(coarse)))
