"""Samples of a plan's levels: normals, through the sampler and the model, to quantities."""

import math
from collections.abc import Sequence

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes, as_rows
from mlmcuq.config.errors import InputError
from mlmcuq.core.inputs import Sampler
from mlmcuq.estimators.moments import Statistics
from mlmcuq.flow.steady import Model
from mlmcuq.methods.agglomerates.build import AgglomeratedBuilder
from mlmcuq.methods.agglomerates.coarse_flow import CoarseModel
from mlmcuq.methods.agglomerates.hierarchy import AgglomeratedPlan
from mlmcuq.methods.multiscale.hierarchy import BasisPlan
from mlmcuq.methods.multiscale.spaces import BasisBuilder
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.chunks import blocks_within, chunks
from mlmcuq.simulation.simulation import CHUNK_VALUES, Stopwatch, Worker, field_statistics
from mlmcuq.store.result import SAMPLE_PHASES, Batch
from mlmcuq.strategies.sampling import LevelInfo
from mlmcuq.study.build import Builder, Half
from mlmcuq.study.plan import Plan, located


class Simulation(Worker[Half]):
    def __init__(self, plan: Plan, world: RankGroup = SERIAL, memory: float = math.inf) -> None:
        """All the `world`'s ranks make theirs together. Each has so many bytes."""
        super().__init__(plan)
        with located(plan.document):
            if isinstance(plan, AgglomeratedPlan):
                self.builder: Builder = AgglomeratedBuilder(plan, world, memory)
            else:
                self.builder = BasisBuilder(plan) if isinstance(plan, BasisPlan) else Builder(plan)

    def build(self, index: int, watch: Stopwatch, group: RankGroup) -> Half:
        return self.builder.build(index, watch, group)

    def couple(self, level: int, halves: Sequence[Half], group: RankGroup, watch: Stopwatch) -> Sampler:
        if level == 0 and len(self.logged):
            self._check_logarithms(halves[0].model)
        if halves[0].model.field and not group.rank:
            self.vertices[level] = self.builder.vertices(level, halves)
        watch.ended("model")
        return self.builder.sampler(halves)

    def describe(self, level: int) -> LevelInfo:
        fine = self.halves(level)[0]
        return LevelInfo(fine.model.flow.name, fine.cells, fine.dofs, self.vertices.get(level))

    def sample(self, level: int, first: int, count: int) -> Batch:
        watch, sampler, halves = Stopwatch(SAMPLE_PHASES), self.samplers[level], self.halves(level)
        group, values = self.groups[level], np.zeros((2, count, len(self.names)))
        largest = int(group.max(max(sampler.noise_size, halves[0].model.point_count)))
        iterations, lanes, moments = 0, 0, Statistics.empty(0)
        for chunk in chunks(first, count, blocks_within(CHUNK_VALUES, largest)):
            rows = np.zeros((2, LANES * chunk.blocks, len(self.names)))
            normals = self.noise.for_sampler(level, chunk.block, chunk.blocks, sampler, group)
            if group.size > 1:
                _repeat_in_spare_lanes(normals, chunk.wanted)
            watch.ended("noise")
            on_grids = sampler.on_grids(normals)
            self.probe(level, normals, rows)
            watch.ended("sampler")
            factors, pressures = [kernels.exp(field) for field in sampler.at_points(on_grids)], []
            watch.ended("projection")
            for half, factor, row in zip(halves, factors, rows, strict=False):
                solution = half.model.flow.solve(factor)
                iterations += solution.iterations
                watch.ended("solve")
                row[:, : len(self.plan.names)] = half.model.quantities(factor, solution)
                if half.model.field:
                    own = half.model.field(factor, solution.values)
                    pressures.append(half.gather(own) if half.gather else own)
                watch.ended("quantities")
            if pressures and not group.rank:
                by_sample = [as_rows(half)[chunk.wanted] for half in pressures]
                moments += field_statistics(self.vertices[level], by_sample)
                watch.ended("quantities")
            values[:, chunk.places] = rows[:, chunk.wanted]
            lanes += LANES * chunk.blocks
        iterations = round(iterations * count / lanes)  # spare lanes were solved too
        self.transform(values[: len(halves)], level, first)
        watch.ended("quantities")
        pressure = moments if moments.count else None
        return Batch(level, first, values[0], values[1], group.size * watch.seconds, iterations, pressure)

    def probe(self, level: int, normals: Lanes, rows: Floats) -> None:
        """A subclass that adds names fills their columns of rows (halves, samples, names) here."""

    def _check_logarithms(self, model: Model | CoarseModel) -> None:
        factor = np.full((1, model.point_count, LANES), self.plan.median)
        values = model.quantities(factor, model.flow.solve(factor))[0]
        for q in self.logged[values[self.logged] <= 0]:
            cause = f"log needs a positive quantity, but with the median field this one is {values[q]:.4g}"
            raise InputError(cause, ("quantities", self.names[q], "transform"))


def _repeat_in_spare_lanes(normals: Lanes, wanted: slice) -> None:
    """A group solves lane by lane, but only once for lanes that are alike."""
    last = (wanted.stop - 1) % LANES
    normals[0, :, : wanted.start] = normals[0, :, wanted.start, None]
    normals[-1, :, last + 1 :] = normals[-1, :, last, None]
