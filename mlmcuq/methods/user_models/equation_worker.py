"""Samples of a model of kind `firedrake`: normals, through our sampler and the user's equation."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.errors import InputError
from mlmcuq.core.inputs import ConstantSampler, Sampler
from mlmcuq.flow.domain import Domain
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.methods.user_models.code import KEY, ModelError
from mlmcuq.methods.user_models.plan import OwnPlan, blamed
from mlmcuq.methods.user_models.values import check_finite, described, names_in, table
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.chunks import chunks
from mlmcuq.simulation.simulation import Stopwatch, Worker
from mlmcuq.spaces.marked import MarkedMesh
from mlmcuq.store.result import SAMPLE_PHASES, SETUP_PHASES, Batch
from mlmcuq.strategies.sampling import LevelInfo
from mlmcuq.study.build import Builder, Site
from mlmcuq.study.plan import located
from mlmcuq.study.realisations import Realisation


@dataclass(frozen=True)
class Half:
    mesh: Mesh
    marked: MarkedMesh
    solve: Callable[[], Any]
    """The quantities for the present values of `marked.theta`."""
    field: Any


class EquationWorker(Worker[Half]):
    plan: OwnPlan

    def __init__(self, plan: OwnPlan) -> None:
        super().__init__(plan)
        self._builder, self._object, self._section = Builder(plan), plan.code.load(), plan.config.model
        if not callable(self._object):
            raise InputError(
                f"{self._section.name} must be a function, but is {described(self._object)}", KEY
            )

    def first_names(self) -> list[str]:
        self.prepare(0)
        with blamed(0, 0):
            (theta,) = self._fields(0, self.noise.for_sampler(0, 0, 1, self.samplers[0]))
            return names_in(self._solved(self.halves(0)[0], theta[0, :, 0]), "the result")

    def build(self, index: int, watch: Stopwatch, group: RankGroup) -> Half:
        mesh = self.plan.levels[index].mesh
        marked = MarkedMesh(mesh)
        watch.ended("mesh")
        solve = self._solver(index, marked)
        watch.ended("model")
        return Half(mesh, marked, solve, self._builder.field(index, _site(mesh), watch))

    def couple(self, level: int, halves: Sequence[Half], group: RankGroup, watch: Stopwatch) -> Sampler:
        return _coupled(self._builder, halves)

    def describe(self, level: int) -> LevelInfo:
        return LevelInfo("firedrake", self.plan.levels[level].cells, self.plan.levels[level].dofs)

    def sample(self, level: int, first: int, count: int) -> Batch:
        watch, halves = Stopwatch(SAMPLE_PHASES), self.halves(level)
        values = np.zeros((2, count, len(self.names)))
        for chunk in chunks(first, count):
            normals = self.noise.for_sampler(level, chunk.block, 1, self.samplers[level])
            watch.ended("noise")
            thetas = self._fields(level, normals)
            watch.ended("sampler")
            for row, lane in enumerate(range(LANES)[chunk.wanted], start=chunk.places.start):
                with blamed(level, first + row):
                    for half, theta, rows in zip(halves, thetas, values, strict=False):
                        rows[row] = table(self._solved(half, theta[0, :, lane]), self.names, (), "the result")
                    check_finite(values[:, row, None], self.names)
            watch.ended("solve")
        return Batch(level, first, values[0], values[1], watch.seconds)

    def _fields(self, level: int, normals: Lanes) -> list[Lanes]:
        return self.samplers[level].at_points(self.samplers[level].on_grids(normals))

    def _solved(self, half: Half, theta: Floats) -> Any:
        half.marked.assign(theta)
        return half.solve()

    def _solver(self, index: int, marked: MarkedMesh) -> Callable[[], Any]:
        """A class is made once for each mesh, and then called. A function gets its arguments each time."""
        call, name = self.plan.code.call, self._section.name
        offered = {
            "level": self.plan.dropped + index,
            "boundaries": marked.boundaries,
            "regions": marked.regions,
        }
        try:
            signature = inspect.signature(self._object)
            options = {
                key: offered[key] for key in signature.parameters if key in offered
            } | self._section.options
            signature.bind(marked.theta, **options)
        except (TypeError, ValueError) as error:
            cause = f"{name} must take the field, and may take {', '.join(offered)} and the options: {error}"
            raise InputError(cause, KEY) from None
        if not isinstance(self._object, type):
            return lambda: call(self._object, marked.theta, **options)
        made: list[Any] = []

        def solve() -> Any:
            if not made:  # within a sample, so that a failure on a fine level keeps the run
                made.append(call(self._object, marked.theta, **options))
            if not callable(made[0]):
                raise ModelError(f"{name} needs a method __call__(self) that returns the quantities")
            return call(made[0])

        return solve


def _site(mesh: Mesh) -> Site:
    return Site(Domain(mesh, mesh), mesh.points[mesh.cells].mean(axis=1, keepdims=True), SERIAL)


def _coupled(builder: Builder, halves: Sequence[Any]) -> Sampler:
    if not builder.plan.random:
        return ConstantSampler([len(half.mesh.cells) for half in halves])
    return builder.sampler(halves)


def realisations(plan: OwnPlan, samples: int) -> Iterator[Realisation]:
    """Of the field alone, since the solution stays in the user's code. None of that is run."""
    builder, watch = Builder(plan), Stopwatch(SETUP_PHASES)
    with located(plan.document):
        halves = [
            SimpleNamespace(mesh=level.mesh, field=builder.field(index, _site(level.mesh), watch))
            for index, level in enumerate(plan.levels)
        ]
    sampler = _coupled(builder, halves[::-1])
    for chunk in chunks(0, samples):
        normals = kernels.normals(
            plan.config.seed, plan.dropped + len(halves) - 1, LANES * chunk.block, 1, sampler.noise_size
        )
        for level, theta in enumerate(sampler.at_points(sampler.on_grids(normals))[::-1]):
            for lane in range(LANES)[chunk.wanted]:
                yield Realisation(
                    chunk.places.start + lane, level, halves[level].mesh, {}, {"theta": theta[0, :, lane]}
                )
