"""Samples of random geometry: normals, through a shape and perhaps a field, to quantities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.errors import RunError
from mlmcuq.core.inputs import ConstantSampler, Sampler
from mlmcuq.estimators.moments import Statistics
from mlmcuq.flow.domain import Domain
from mlmcuq.inputs.matern.spde import GridField
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.methods.cut_cells.equation import EmbeddedPlan, under_field
from mlmcuq.methods.cut_cells.model import EmbeddedHalf, vertices
from mlmcuq.methods.cut_cells.problem import NoAnswerError
from mlmcuq.methods.cut_cells.shapes import Shapes
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.chunks import blocks_within, chunks
from mlmcuq.simulation.simulation import CHUNK_VALUES, Stopwatch, Worker, field_statistics
from mlmcuq.store.result import SAMPLE_PHASES, SETUP_PHASES, Batch
from mlmcuq.strategies.sampling import LevelInfo
from mlmcuq.study.build import Builder, Site
from mlmcuq.study.plan import located
from mlmcuq.study.realisations import Realisation

PHASES = {"level_set": "sampler", "cutting": "projection", "assembly": "projection"}
"""Where a result counts the phases that only this model has."""


@dataclass(frozen=True)
class Half:
    model: EmbeddedHalf
    field: GridField | None


class EmbeddedSimulation(Worker[Half]):
    """A sample's first normals make its shape, and those after them its field."""

    plan: EmbeddedPlan

    def __init__(self, plan: EmbeddedPlan) -> None:
        super().__init__(plan)
        self._builder = Builder(plan)

    def build(self, index: int, watch: Stopwatch, group: RankGroup) -> Half:
        plan, level = self.plan, self.plan.levels[index]
        model = EmbeddedHalf(plan.model, plan.geometry, plan.config.quantities, level, group, plan.grid)
        watch.ended("model")
        if not plan.embedding:
            return Half(model, None)
        first_cell = [ticks[:2] for ticks in model.background.ticks]  # stands in on a rank that has none
        mesh = model.mesh() if len(model.points) else grid_mesh(model.background.cube, first_cell)
        mesh = replace(mesh, whole=level.meshes.mesh(0))
        site = Site(Domain(mesh, mesh), mesh.points[mesh.cells].mean(axis=1, keepdims=True), group)
        with under_field():
            return Half(model, self._builder.field(index, site, watch))

    def couple(self, level: int, halves: Sequence[Half], group: RankGroup, watch: Stopwatch) -> Sampler:
        fine, *coarse = (half.model for half in halves)
        if fine.has_field and not group.rank:
            self.vertices[level] = vertices(fine.background, coarse[0].background if coarse else None)
        fields = [half.field for half in halves if half.field]
        return self._builder.coupled(fields) if fields else ConstantSampler([])

    def describe(self, level: int) -> LevelInfo:
        model = self.halves(level)[0].model
        return LevelInfo(model.solver, model.cells, model.dofs, self.vertices.get(level))

    def sample(self, level: int, first: int, count: int) -> Batch:
        watch, halves, group = Stopwatch(SAMPLE_PHASES), self.halves(level), self.groups[level]
        values, iterations, moments = np.zeros((2, count, len(self.names))), 0, Statistics.empty(0)
        for chunk in chunks(first, count, blocks_within(8 * CHUNK_VALUES, halves[0].model.dofs)):
            parameters, thetas = self.inputs(
                level, chunk.block, chunk.blocks, self.samplers[level], halves, watch
            )
            pressures = []
            for half, theta, rows in zip(halves, thetas, values, strict=False):
                try:
                    outcome = half.model.sample(
                        parameters, None if theta is None else kernels.exp(theta), chunk.wanted
                    )
                except NoAnswerError as error:
                    sample = LANES * chunk.block + error.row
                    raise RunError(f"sample {sample} of level {level} failed: {error}") from None
                rows[chunk.places] = outcome.values
                iterations += outcome.iterations
                for phase, seconds in outcome.seconds.items():
                    watch.ended(PHASES.get(phase, phase), seconds)
                if outcome.pressures is not None and (parts := group.gather(outcome.pressures)):
                    pressures.append(np.hstack(parts))
            if pressures:
                moments += field_statistics(self.vertices[level], pressures)
        self.transform(values[: len(halves)], level, first)
        watch.ended("quantities")
        pressure = moments if moments.count else None
        return Batch(level, first, values[0], values[1], group.size * watch.seconds, iterations, pressure)

    def inputs(
        self, level: int, block: int, blocks: int, sampler: Sampler, halves: Sequence[Half], watch: Stopwatch
    ) -> tuple[Floats, Sequence[Lanes | None]]:
        """The shapes' parameters, and θ on each half."""
        shapes, group = self.plan.shapes, self.groups.get(level, SERIAL)
        for_shapes = self.noise.leading(level, block, blocks, shapes.noise_size)
        for_field = self.noise.for_sampler(level, block, blocks, sampler, group, after=shapes.noise_size)
        watch.ended("noise")
        parameters, thetas = shapes(for_shapes), sampler.at_points(sampler.on_grids(for_field))
        watch.ended("sampler")
        own = [theta[:, : len(half.model.points)] for theta, half in zip(thetas, halves, strict=False)]
        return parameters, own or [None] * len(halves)

    def circumstances(self, level: int, sample: int) -> str:
        normals = self.noise.leading(level, sample // LANES, 1, self.plan.shapes.noise_size)
        shapes = Shapes(self.plan.geometry, self.plan.levels[0].shape.dimension, self.plan.shapes(normals))
        return f" ({shapes.describe(sample % LANES)})"


def realisations(plan: EmbeddedPlan, samples: int) -> Iterator[Realisation]:
    """Each sample is one shape, cut out of each of the plan's levels. One that a level misses has no file."""
    simulation, finest = EmbeddedSimulation(plan), len(plan.levels) - 1
    watch = Stopwatch((*SETUP_PHASES, *SAMPLE_PHASES))
    with located(plan.document):
        halves = [simulation.build(index, watch, SERIAL) for index in range(finest, -1, -1)]
    sampler = simulation.couple(finest, halves, SERIAL, watch)
    for sample in range(samples):
        if not (lane := sample % LANES):
            parameters, thetas = simulation.inputs(finest, sample // LANES, 1, sampler, halves, watch)
        for level, (half, theta) in enumerate(zip(halves[::-1], thetas[::-1], strict=True)):
            picture = half.model.realisation(parameters[lane], None if theta is None else theta[0, :, lane])
            if len(picture[0].cells):
                yield Realisation(sample, level, *picture)
