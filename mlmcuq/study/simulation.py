"""Samples of a plan's levels: normals, through the sampler and the model, to quantities."""

import math
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.models.diffusion import DiffusionModel, LaneFlow
from mlmcuq.models.plain import FiredrakeFlow
from mlmcuq.models.system import System
from mlmcuq.samplers.axis import Axis
from mlmcuq.samplers.plain import FiredrakeField
from mlmcuq.samplers.sampler import ConstantSampler, Sampler
from mlmcuq.samplers.spde import GridField, SpdeSampler
from mlmcuq.spaces.lagrange import Space
from mlmcuq.store.result import SAMPLE_PHASES, SETUP_PHASES, Batch
from mlmcuq.study.plan import Plan, located

CHUNK_VALUES = 2**17
"""Samples go through in chunks whose largest array has about so many values, to stay in cache."""


class Stopwatch:
    def __init__(self, phases: tuple[str, ...]) -> None:
        self.seconds, self._phases, self._last = np.zeros(len(phases)), phases, time.perf_counter()

    def ended(self, phase: str) -> None:
        now = time.perf_counter()
        self.seconds[self._phases.index(phase)] += now - self._last
        self._last = now


@dataclass(frozen=True)
class Half:
    """One mesh's part: the fine half of its own level, and the coarse half of the next."""

    model: DiffusionModel
    field: GridField | None
    points: int


class Simulation:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.names = plan, plan.names
        self._plain = plan.config.model.solver == "firedrake"
        self._logged = np.flatnonzero(
            [quantity.transform == "log" for quantity in plan.config.quantities.values()]
        )
        self._built: dict[int, Half] = {}
        self._samplers: dict[int, Sampler] = {}

    def prepare(self, level: int) -> tuple[str, Floats]:
        watch = Stopwatch(SETUP_PHASES)
        with located(self.plan.document):
            for index in {level, max(level - 1, 0)} - self._built.keys():
                self._built[index] = self._build(index, watch)
        halves = self.halves(level)
        fields = [half.field for half in halves if half.field]
        self._samplers[level] = (
            SpdeSampler(fields) if fields else ConstantSampler([half.points for half in halves])
        )
        watch.ended("sampler")
        return halves[0].model.flow.name, watch.seconds

    def halves(self, level: int) -> list[Half]:
        return [self._built[index] for index in (level, level - 1) if index >= 0]

    def sample(self, level: int, first: int, count: int) -> Batch:
        watch, sampler, halves = Stopwatch(SAMPLE_PHASES), self._samplers[level], self.halves(level)
        start, end = first // LANES, math.ceil((first + count) / LANES)
        step = max(1, CHUNK_VALUES // (LANES * max(sampler.noise_size, halves[0].points)))
        values, iterations = np.zeros((2, LANES * (end - start), len(self.names))), 0
        for block in range(start, end, step):
            blocks = min(step, end - block)
            rows = values[:, LANES * (block - start) :][:, : LANES * blocks]
            stream = self.plan.dropped + level
            normals = kernels.normals(
                self.plan.config.seed, stream, LANES * block, blocks, sampler.noise_size
            )
            watch.ended("noise")
            factors = [kernels.exp(field) for field in sampler(normals)]
            self.probe(level, normals, rows)
            watch.ended("sampler")
            for half, factor, row in zip(halves, factors, rows, strict=False):
                solution = half.model.flow.solve(factor)
                iterations += solution.iterations
                watch.ended("solve")
                row[:, : len(self.plan.names)] = half.model.quantities(factor, solution)
                watch.ended("quantities")
        values = values[:, first % LANES :][:, :count]
        self._transform(values[: len(halves)], level, first)
        watch.ended("quantities")
        return Batch(level, first, values[0], values[1], watch.seconds, iterations)

    def probe(self, level: int, normals: Lanes, rows: Floats) -> None:
        """A subclass that adds names fills their columns of rows (halves, samples, names) here."""

    def _build(self, index: int, watch: Stopwatch) -> Half:
        level, config, embedding = self.plan.levels[index], self.plan.config, self.plan.embedding
        space = Space(level.mesh, level.degree)
        watch.ended("mesh")
        system = System(space, config.model)
        lanes = partial(LaneFlow, refinements=level.family.prolongations(level.refinements))
        model = DiffusionModel(system, config.quantities, FiredrakeFlow if self._plain else lanes)
        if index == 0 and len(self._logged):
            self._check_logarithms(model, system.coefficient.size)
        watch.ended("model")
        field = None
        if embedding:
            axes = [Axis(ticks, level.degree) for ticks in embedding.ticks(level)]
            points = embedding.scaled(system.points.reshape(-1, len(axes)))
            field = (FiredrakeField if self._plain else GridField)(embedding.matern, axes, points)
        watch.ended("sampler")
        return Half(model, field, system.coefficient.size)

    def _check_logarithms(self, model: DiffusionModel, points: int) -> None:
        factor = np.full((1, points, LANES), math.exp(self.plan.matern.mean if self.plan.matern else 0))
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
