"""A user's forms on the config's meshes, before any level is built."""

import copy
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.inputs import Input, Sites
from mlmcuq.core.models import Inputs, Model
from mlmcuq.core.parameters import quantile
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.maps import maps_of
from mlmcuq.flow.reading.gathering import vertices_of
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.pieces import piece_of
from mlmcuq.methods.user_models.code import KEY, ModelError
from mlmcuq.methods.user_models.equation import UserEquation
from mlmcuq.methods.user_models.forms.costs import Footprint
from mlmcuq.rank_group import SERIAL, RankGroup

DRAWS, WIDEST_NORMAL = 2000, 4.0
TANGLED = (
    "A parameter is mixed with the position in the forms, as in exp(-x / length), so Firedrake assembles "
    "each sample. Where parameters only multiply terms, samples are many times faster."
)


class FormEquation(UserEquation):
    footprint, separable = Footprint(), True

    def __init__(
        self, config: Config, folder: Path, levels: Sequence[Level], dropped: int, inputs: Mapping[str, Input]
    ) -> None:
        super().__init__(config, folder, levels, dropped, inputs)
        self.names, self._median, self._has_field = [], inputs["theta"].median, inputs["theta"].random
        self.unused: list[str] = []
        for name, quantity in config.quantities.items():
            if quantity.time or quantity.kind not in self.section.further_quantities:  # as chains may add
                raise InputError("a model of kind form has only a steady solution to observe", ("estimator",))
            quantity.check(self.levels[0].meshes.mesh(0), [], ("quantities", name))

    @property
    def notes(self) -> list[str]:
        return super().notes + [TANGLED] * (not self.separable)

    @property
    def warnings(self) -> list[str]:
        return [f"No form uses {name}, so the answer leaves its uncertainty out." for name in self.unused]

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        return self.footprint.cost(level, ranks, self._wants_lanes)

    def settle(self, first_sample: Callable[[], tuple[Any, Inputs]], world: RankGroup) -> Self:
        from mlmcuq.methods.user_models.forms.by_petsc import suits_multigrid
        from mlmcuq.methods.user_models.forms.dependence import Dependence, has_k

        self._load()
        settled, level = copy.copy(self), self.levels[0]
        problem = self._guarded(level, lambda: self._problem(level))
        dependence = self._guarded(level, lambda: Dependence(problem))
        settled.separable = dependence.separable
        settled.unused = ["k"] * (self._has_field and not has_k(dependence.products))
        settled.unused += [f"the parameter {name}" for name in dependence.unused]
        per_cell = sum(
            space.finat_element.space_dimension() for space in problem.space if space.finat_element
        )
        settled.footprint = Footprint(problem.size / level.nodes, per_cell, suits_multigrid(problem))
        named = world.allgather(list(problem.quantities))[0]
        for name in (name for name in named if name in self.config.quantities):
            raise InputError("is also one of the model's own quantities; rename it", ("quantities", name))
        settled.names = [*named, *self.config.quantities]
        if not settled.names:
            raise InputError(f"{self.section.name} returns no `quantities`, and the config has none", KEY)
        if settled.footprint.may_suit_lanes(level):  # so that `mlmc check` finds what a run would
            self._made[level] = settled._model(level, SERIAL, problem)
        return settled

    def model(self, level: Level, group: RankGroup, watch: Stopwatch) -> tuple[Model, Sites]:
        found = self._made[level] if group.size == 1 and level in self._made else self._model(level, group)
        watch.ended("model")
        return found

    def vertices(self, models: Sequence[Any]) -> Vertices:
        return vertices_of([model.mesh for model in models], maps_of(self.config.quantities.values()))

    @property
    def _wants_lanes(self) -> bool:
        return self.section.solver == "auto" and self.separable

    def _problem(self, level: Level) -> Any:
        """Posed at the medians."""
        from mlmcuq.methods.user_models.forms.problem import Problem
        from mlmcuq.spaces.marked import MarkedMesh

        marked = MarkedMesh(level.mesh)
        marked.theta.rename("k")
        marked.assign(np.full(level.cells, self._median))
        options, constants = self._arguments(level, marked)
        for constant, median in zip(constants, self._numbers(np.zeros(len(constants))), strict=True):
            constant.assign(float(median))
        return Problem(marked, constants, lambda: self._made["object"](marked.theta, **options))

    def _model(self, level: Level, group: RankGroup, problem: Any = None) -> tuple[Model, Sites]:
        from mlmcuq.methods.user_models.forms.model import FormModel, Trials
        from mlmcuq.methods.user_models.forms.problem import Sample

        random = np.random.default_rng(0)
        count = len(self.config.parameters)
        quantities = self.config.quantities
        draws = self._numbers(random.uniform(-WIDEST_NORMAL, WIDEST_NORMAL, (count, DRAWS)))
        numbers = self._numbers(random.uniform(0.3, 1, count)).tolist()
        trials = Trials(Sample(self._median * random.lognormal(0, 0.5, level.cells), numbers), draws)
        lanes = self._wants_lanes and group.size == 1 and self.footprint.may_suit_lanes(level)
        mesh, piece = piece_of(level, group)

        def build() -> Model:
            posed = problem or self._problem(level)
            if {*posed.quantities, *quantities} != {*self.names}:
                raise ModelError(
                    f"the quantities are not those of the first level: {', '.join(posed.quantities)}"
                )
            return FormModel(posed, level.mesh, piece, self.names, quantities, trials, lanes)

        return self._guarded(level, build), Sites.at_centres(mesh, group)

    def _numbers(self, normals: Floats) -> Floats:
        """The parameters' values, from an array with a row for each."""
        laws = zip(self.config.parameters.values(), normals, strict=True)
        return np.reshape([quantile(law, row) for law, row in laws], normals.shape)

    def _guarded(self, level: Level, action: Callable[[], Any]) -> Any:
        """Firedrake finds many faults in a form only when it compiles it, so they too are the user's."""
        from ufl.algorithms.check_arities import ArityMismatch

        def attempt() -> Any:
            try:
                return action()
            except (InputError, ModelError, RunError, MemoryError) as error:
                return error
            except ArityMismatch as error:  # which is no Exception
                return ModelError(
                    f"each term of a form must be linear in its test and trial functions: {error}"
                )

        try:
            found = self.origin.code.call(attempt)
        except ModelError as error:
            found = error
        if isinstance(found, ModelError):
            where = f" on level {self.levels.index(level)}" * (level != self.levels[0])
            raise InputError(f"in {self.section.name}{where}, {found}", KEY)
        if isinstance(found, Exception):
            raise found
        return found
