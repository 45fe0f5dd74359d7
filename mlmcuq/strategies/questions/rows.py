"""What a rank does for a question: a row of numbers for each sample, by a recipe."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.hierarchy import LevelInfo, Simulator
from mlmcuq.core.inputs import Sampler
from mlmcuq.core.models import SampleError
from mlmcuq.parallel.scheduler import Task
from mlmcuq.rank_group import RankGroup
from mlmcuq.simulation.chunks import Chunk, chunks
from mlmcuq.simulation.noise import Noise
from mlmcuq.simulation.simulation import Simulation
from mlmcuq.store.result import SAMPLE_PHASES

STREAMS = 2**8
"""Of the generator, between two draws for one level."""


@dataclass(frozen=True)
class Samples:
    """A chunk of one level's samples, ready to be drawn and solved."""

    simulation: Simulation
    level: int
    chunk: Chunk
    watch: Stopwatch

    @property
    def simulator(self) -> Simulator:
        return self.simulation.ready[self.level].simulator

    def draw(self, number: int = 0) -> list[Lanes]:
        """Each number gives independent normals, and 0 those of a plain run."""
        return self._draw(number, self.simulator.samplers)

    def normals(self, number: int, size: int) -> Lanes:
        """So many for each sample, from a number that `draw` is not given."""
        return self._draw(number, [Sampler([], size)])[0]

    def _draw(self, number: int, samplers: Sequence[Sampler]) -> list[Lanes]:
        noise = Noise(self.simulation.noise.seed, self.simulation.hierarchy.dropped + STREAMS * number)
        return noise.draw(self.level, self.chunk.block, self.chunk.blocks, samplers)

    def solve(self, normals: Sequence[Lanes], wanted: slice | None = None) -> Floats:
        """(samples, halves, quantities), the fine half first. Level 0's coarse half is zero."""
        self.watch.ended("noise")
        outputs = self.simulator.evaluate(list(normals), wanted or self.chunk.wanted, self.watch)
        halves = [half.values for half in outputs]
        return np.stack([*halves, np.zeros_like(halves[0])][:2], axis=1)


class Recipe(Protocol):
    @property
    def solves(self) -> int:
        """For one row."""

    def rows(self, samples: Samples) -> Floats:
        """One for each wanted sample, which depends on no other."""


@dataclass(frozen=True)
class RowsReply:
    rows: Floats
    setup: Floats
    seconds: Floats
    info: LevelInfo


@dataclass(frozen=True, kw_only=True)
class RowsTask(Task):
    series: str
    recipe: Recipe

    def run(self, simulation: Simulation, group: RankGroup) -> RowsReply:
        setup, watch, rows = simulation.prepare(self.level, group), Stopwatch(SAMPLE_PHASES), []
        ready = simulation.ready[self.level]
        for chunk in chunks(self.first, self.count, ready.simulator.blocks):
            try:
                rows.append(self.recipe.rows(Samples(simulation, self.level, chunk, watch)))
            except SampleError as error:
                number = simulation.hierarchy.number(self.level)
                raise error.of_sample(self.first + chunk.places.start, number) from None
            watch.ended("quantities")
        return RowsReply(np.concatenate(rows), setup, watch.seconds, ready.info)
