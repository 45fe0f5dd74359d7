"""Samples of a black box: rows of normals, through the user's model, to quantities."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import as_rows
from mlmcuq.core.inputs import ConstantSampler, Sampler
from mlmcuq.methods.user_models.black_box import BlackBoxPlan, Step
from mlmcuq.methods.user_models.plan import blamed
from mlmcuq.methods.user_models.values import check_finite
from mlmcuq.rank_group import RankGroup
from mlmcuq.simulation.chunks import blocks_within, chunks
from mlmcuq.simulation.simulation import Stopwatch, Worker
from mlmcuq.store.result import SAMPLE_PHASES, Batch
from mlmcuq.strategies.sampling import LevelInfo

NORMALS_AT_ONCE = 2**21
"""A model that loops over time steps in Python needs many rows in a call to be fast."""


class BlackBoxWorker(Worker[Step]):
    plan: BlackBoxPlan

    def build(self, index: int, watch: Stopwatch, group: RankGroup) -> Step:
        return self.plan.levels[index]

    def couple(self, level: int, halves: Sequence[Step], group: RankGroup, watch: Stopwatch) -> Sampler:
        sampler = ConstantSampler([])
        sampler.noise_size = halves[0].noise_size
        return sampler

    def describe(self, level: int) -> LevelInfo:
        step = self.plan.levels[level]
        return LevelInfo(self.plan.config.model.kind, step.cells, step.dofs)

    def sample(self, level: int, first: int, count: int) -> Batch:
        watch, step, halves = Stopwatch(SAMPLE_PHASES), self.plan.levels[level], 2 if level else 1
        values = np.zeros((2, count, len(self.names)))
        for chunk in chunks(first, count, blocks_within(NORMALS_AT_ONCE, step.noise_size)):
            normals = self.noise.leading(level, chunk.block, chunk.blocks, step.noise_size)
            noise, rows = as_rows(normals)[chunk.wanted], values[:halves, chunk.places]
            watch.ended("noise")
            with blamed(step.number, first + chunk.places.start):
                rows[:] = self.plan.model.sample(step.number, noise, self.names, halves)
                watch.ended("solve")
                check_finite(rows, self.names)
            watch.ended("quantities")
        return Batch(level, first, values[0], values[1], watch.seconds)
