"""Samples of a black box: rows of normals, through the user's model, to quantities."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import as_rows
from mlmcuq.driver import Prepared
from mlmcuq.samplers.sampler import ConstantSampler, Sampler
from mlmcuq.store.result import SAMPLE_PHASES, Batch
from mlmcuq.study.chunks import blocks_within, chunks
from mlmcuq.study.own.black_box import BlackBoxPlan, Step
from mlmcuq.study.own.plan import blamed
from mlmcuq.study.own.values import check_finite
from mlmcuq.study.worker import Stopwatch, Worker
from mlmcuq.team import Team

NORMALS_AT_ONCE = 2**21
"""A model that loops over time steps in Python needs many rows in a call to be fast."""


class BlackBoxWorker(Worker[Step]):
    plan: BlackBoxPlan

    def build(self, index: int, watch: Stopwatch, team: Team) -> Step:
        return self.plan.levels[index]

    def couple(self, level: int, halves: Sequence[Step], team: Team, watch: Stopwatch) -> Sampler:
        sampler = ConstantSampler([])
        sampler.noise_size = halves[0].noise_size
        return sampler

    def describe(self, level: int) -> Prepared:
        step = self.plan.levels[level]
        return Prepared(self.plan.config.model.kind, step.cells, step.dofs)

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
