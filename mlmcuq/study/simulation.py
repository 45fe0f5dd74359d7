"""Samples of a plan's levels: normals, through the sampler and the model, to quantities."""

import math
from collections.abc import Sequence

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.driver import Done, Prepared
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.models.coarse import CoarseModel
from mlmcuq.models.model import Model
from mlmcuq.parallel.scheduler import LARGEST_BATCH, Task
from mlmcuq.samplers.sampler import Sampler
from mlmcuq.solvers.group import petsc
from mlmcuq.store.result import KEPT_SAMPLES, SAMPLE_PHASES, SETUP_PHASES, Batch, summarised
from mlmcuq.study.agglomerated.build import AgglomeratedBuilder
from mlmcuq.study.agglomerated.plan import AgglomeratedPlan
from mlmcuq.study.build import Builder, Half, Stopwatch
from mlmcuq.study.plan import Plan, located
from mlmcuq.team import ALONE, Team

CHUNK_VALUES = 2**17
"""Samples go through in chunks whose largest array has about so many values, to stay in cache."""


class Simulation:
    def __init__(self, plan: Plan, world: Team = ALONE, memory: float = math.inf) -> None:
        """All the `world`'s ranks make theirs together. Each has so many bytes."""
        self.plan, self.names = plan, plan.names
        with located(plan.document):
            self.builder = (
                AgglomeratedBuilder(plan, world, memory)
                if isinstance(plan, AgglomeratedPlan)
                else Builder(plan)
            )
        self._logged = np.flatnonzero(
            [quantity.transform == "log" for quantity in plan.config.quantities.values()]
        )
        self._built: dict[tuple[int, int], Half] = {}
        """By level and group size."""
        self._teams: dict[int, Team] = {}
        self._samplers: dict[int, Sampler] = {}
        self._vertices: dict[int, Vertices] = {}

    def perform(self, task: Task, team: Team) -> Done:
        level, end = task.level, task.first + task.count
        setup = np.zeros(len(SETUP_PHASES)) if level in self._samplers else self.prepare(level, team)
        fine = self.halves(level)[0]
        prepared = Prepared(fine.model.flow.name, fine.cells, fine.dofs, self._vertices.get(level))
        if task.first < KEPT_SAMPLES:
            batch = self.sample(level, task.first, task.count)
        else:
            firsts = range(task.first, end, LARGEST_BATCH)
            batch = summarised(self.sample(level, first, min(LARGEST_BATCH, end - first)) for first in firsts)
        return Done(batch, setup, prepared if task.describe else None)

    def regroup(self, sizes: Sequence[int]) -> None:
        for level in [level for level, team in self._teams.items() if team.size != sizes[level]]:
            for kept in (self._teams, self._samplers, self._vertices):
                kept.pop(level, None)
        wanted = {key for level in self._teams for key in self._keys(level)}
        self._built = {key: half for key, half in self._built.items() if key in wanted}

    def release(self, team: Team) -> None:
        petsc().garbage_cleanup(team.comm)

    def prepare(self, level: int, team: Team = ALONE) -> Floats:
        """Builds both halves on the team, and gives the seconds in each phase."""
        watch, self._teams[level] = Stopwatch(SETUP_PHASES), team
        with located(self.plan.document):
            for index, size in self._keys(level):
                if (index, size) not in self._built:
                    self._built[index, size] = self.builder.build(index, watch, team)
            halves = self.halves(level)
            if level == 0 and len(self._logged):
                self._check_logarithms(halves[0].model)
        if halves[0].model.field and not team.rank:
            self._vertices[level] = self.builder.vertices(level, halves)
        watch.ended("model")
        self._samplers[level] = self.builder.sampler(halves)
        watch.ended("sampler")
        return watch.seconds

    def halves(self, level: int) -> list[Half]:
        return [self._built[key] for key in self._keys(level)]

    def _keys(self, level: int) -> list[tuple[int, int]]:
        return [(index, self._teams[level].size) for index in (level, level - 1) if index >= 0]

    def sample(self, level: int, first: int, count: int) -> Batch:
        watch, sampler, halves = Stopwatch(SAMPLE_PHASES), self._samplers[level], self.halves(level)
        start, end = first // LANES, math.ceil((first + count) / LANES)
        largest = self._teams[level].max(max(sampler.noise_size, halves[0].model.point_count))
        step = max(1, CHUNK_VALUES // (LANES * int(largest)))
        values, iterations = np.zeros((2, LANES * (end - start), len(self.names))), 0
        moments, team = Statistics.empty(0), self._teams[level]
        for block in range(start, end, step):
            blocks = min(step, end - block)
            rows = values[:, LANES * (block - start) :][:, : LANES * blocks]
            wanted = slice(max(first - LANES * block, 0), first + count - LANES * block)
            normals = self.normals(level, block, blocks, sampler.noise_size, sampler.noise_start)
            if team.size > 1:
                _repeat_in_spare_lanes(normals, wanted)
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
                    pressure = half.model.field(factor, solution.values)
                    pressures.append(half.gather(pressure) if half.gather else pressure)
                watch.ended("quantities")
            if pressures and not team.rank:
                moments += _field_statistics(self._vertices[level], pressures, wanted)
                watch.ended("quantities")
        iterations = round(iterations * count / values.shape[1])  # spare lanes were solved too
        values = values[:, first % LANES :][:, :count]
        self._transform(values[: len(halves)], level, first)
        watch.ended("quantities")
        return Batch(
            level,
            first,
            values[0],
            values[1],
            team.size * watch.seconds,
            iterations,
            moments if moments.count else None,
        )

    def normals(self, level: int, block: int, blocks: int, size: int, start: int = 0) -> Lanes:
        return kernels.normals(
            self.plan.config.seed, self.plan.dropped + level, LANES * block, blocks, size, start
        )

    def probe(self, level: int, normals: Lanes, rows: Floats) -> None:
        """A subclass that adds names fills their columns of rows (halves, samples, names) here."""

    def _check_logarithms(self, model: Model | CoarseModel) -> None:
        factor = np.full(
            (1, model.point_count, LANES), math.exp(self.plan.matern.mean if self.plan.matern else 0)
        )
        values = model.quantities(factor, model.flow.solve(factor))[0]
        for q in self._logged[values[self._logged] <= 0]:
            cause = f"log needs a positive quantity, but with the median field this one is {values[q]:.4g}"
            raise InputError(cause, ("quantities", self.names[q], "transform"))

    def _transform(self, values: Floats, level: int, first: int) -> None:
        """Takes logarithms in place. A sample with no value stops the run: a redraw would bias the mean."""
        bad = ~np.isfinite(values)
        bad[..., self._logged] |= values[..., self._logged] <= 0
        if bad.any():
            sample, half, q = np.argwhere(bad.swapaxes(0, 1))[0]
            cause = "no solver could solve it, so the coefficient's contrast is too high"
            if np.isfinite(value := values[half, sample, q]):
                cause = f"{self.names[q]} is {value:.4g}, which has no logarithm"
            raise RunError(f"sample {first + sample} of level {level} failed: {cause}")
        values[..., self._logged] = np.log(values[..., self._logged])


def _repeat_in_spare_lanes(normals: Lanes, wanted: slice) -> None:
    """A group solves lane by lane, but only once for lanes that are alike."""
    last = min(wanted.stop - 1 - LANES * (len(normals) - 1), LANES - 1)
    normals[0, :, : wanted.start] = normals[0, :, wanted.start, None]
    normals[-1, :, last + 1 :] = normals[-1, :, last, None]


def _field_statistics(where: Vertices, halves: Sequence[Lanes], wanted: slice) -> Statistics:
    fine, *below = (half.swapaxes(1, 2).reshape(-1, half.shape[1])[wanted] for half in halves)
    coarse = below[0] if below else fine[:, :0]
    return Statistics(Moments.of(fine), Moments.of(coarse), Moments.of(fine - where.from_below(coarse)))
