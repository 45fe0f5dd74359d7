"""A model of kind `firedrake`: our meshes and random field, and the user's equation."""

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlmcuq.arrays import Floats, as_rows
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.inputs import Input, Sites
from mlmcuq.core.models import Equation, Inputs, Model, Outputs, SampleError, Shown, Viewer
from mlmcuq.core.parameters import PARAMETERS
from mlmcuq.flow.costs import solve_cost
from mlmcuq.meshes.levels import Level, halvings
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.methods.user_models import values
from mlmcuq.methods.user_models.code import KEY, ModelError
from mlmcuq.methods.user_models.origin import UserOrigin
from mlmcuq.rank_group import RankGroup
from mlmcuq.simulation.chunks import CHUNK_VALUES

OVERHEAD_SECONDS, SECONDS_PER_NODE = 2e-3, 2e-6
"""Of a linear solve in Firedrake. Only their ratio matters."""


class UserModel(Model):
    solver, width = "firedrake", CHUNK_VALUES

    def __init__(self, level: Level, solve: Callable[..., Any], names: list[str]) -> None:
        """`solve` takes θ on the cells, and any parameters' values, to what the user's code returns."""
        self.cells, self.dofs, self.solve, self._names = level.cells, level.dofs, solve, names

    def evaluate(self, inputs: Inputs, wanted: slice, watch: Stopwatch) -> Outputs:
        rows = np.empty((wanted.stop - wanted.start, len(self._names)))
        for row, sample in enumerate(
            zip(*(as_rows(part)[wanted] for part in _in_order(inputs)), strict=True)
        ):
            try:
                rows[row] = values.table(self.solve(*sample), self._names, (), "the result")
                values.check_finite(rows[None, row, None], self._names)
            except ModelError as error:
                raise SampleError(str(error), row) from None
        watch.ended("solve")
        return Outputs(rows)


def _in_order(inputs: Inputs) -> list[Any]:
    return [inputs[name] for name in ("theta", PARAMETERS) if name in inputs]


class UserEquation(Equation):
    """None of the user's code runs before it is settled."""

    origin: UserOrigin

    def __init__(
        self, config: Config, folder: Path, levels: Sequence[Level], dropped: int, inputs: Mapping[str, Input]
    ) -> None:
        super().__init__(config, folder, levels, dropped, inputs)
        self.origin, self._dropped = UserOrigin(self.section, folder), dropped
        self._made: dict[str | Level, Any] = {}
        """The user's object, and each level's solve, so that the level that gives the names is built once."""

    @property
    def notes(self) -> list[str]:
        return values.rate_notes(self.section.weak_rate) * (len(self.levels) > 1)

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        seconds = OVERHEAD_SECONDS + SECONDS_PER_NODE * level.nodes**1.15
        return Cost(seconds, solve_cost(level, 1, self.random).bytes)

    def expected_rate(self, coarse: Level, fine: Level, order: float) -> float:
        """With no rate given, first order, or less if the field is too rough for that."""
        return self.section.weak_rate or min(values.ASSUMED_RATE, order) * halvings(coarse, fine)

    def fixed_coefficient(self, given: Any, mesh: Mesh, points: Floats, key: Key) -> Floats:
        """So a measurement is one of exp(θ)."""
        return np.ones(len(points))

    def libraries_for(self, levels: Sequence[Level]) -> set[str]:
        return {"firedrake"}

    def settle(self, first_sample: Callable[[], tuple[Any, Inputs]], world: RankGroup) -> Self:
        def first_names() -> list[str]:
            model, inputs = first_sample()
            return values.names_in(model.solve(*(part[0, :, 0] for part in _in_order(inputs))), "the result")

        self._load()
        settled = copy.copy(self)
        settled.names = values.agreed_names(first_names, world)
        return settled

    def model(self, level: Level, group: RankGroup, watch: Stopwatch) -> tuple[Model, Sites]:
        if level not in self._made:
            self._made[level] = self._solver(level)
        watch.ended("model")
        return UserModel(level, self._made[level], self.names), Sites.at_centres(level.mesh)

    def viewer(self, level: Level) -> tuple[Viewer, Sites]:
        """Of the field alone, since the solution stays in the user's code. None of that is run."""

        def fields(inputs: Inputs) -> Iterator[Shown]:
            return ((level.mesh, {}, {"theta": theta}) for theta in inputs["theta"][0].T)

        return fields, Sites.at_centres(level.mesh)

    def _load(self) -> None:
        self._made["object"] = found = self.origin.code.load()
        if not callable(found):
            raise InputError(f"{self.section.name} must be a function, but is {values.described(found)}", KEY)

    def _arguments(self, level: Level, marked: Any) -> tuple[dict[str, Any], list[Any]]:
        """Those that the user's object takes after the field, and the Constants of the parameters."""
        from firedrake import Constant

        name, number = self.section.name, self._dropped + self.levels.index(level)
        offered = {"level": number, "boundaries": marked.boundaries, "regions": marked.regions}
        if constants := {key: Constant(0.0, name=key) for key in self.config.parameters}:
            offered[PARAMETERS] = constants
        try:
            signature = inspect.signature(self._made["object"])
            options = {key: offered[key] for key in signature.parameters if key in offered}
            options |= self.section.options
            signature.bind(marked.theta, **options)
        except (TypeError, ValueError) as error:
            cause = f"{name} must take the field, and may take {', '.join(offered)} and the options: {error}"
            raise InputError(cause, KEY) from None
        if constants and options.get(PARAMETERS) is not constants:
            raise InputError(f"{name} must take an argument `parameters`, since the config has some", KEY)
        return options, list(constants.values())

    def _solver(self, level: Level) -> Callable[..., Any]:
        """A class is made once for each mesh, and then called. A function gets its arguments each time."""
        from mlmcuq.spaces.marked import MarkedMesh

        marked, found, call = MarkedMesh(level.mesh), self._made["object"], self.origin.code.call
        name, (options, constants) = self.section.name, self._arguments(level, marked)
        made: list[Any] = []

        def solve(theta: Any, numbers: Any = ()) -> Any:
            marked.assign(theta)
            for constant, value in zip(constants, numbers, strict=True):
                constant.assign(value)
            if not isinstance(found, type):
                return call(found, marked.theta, **options)
            if not made:  # within a sample, so that a failure on a fine level keeps the run
                made.append(call(found, marked.theta, **options))
            if not callable(made[0]):
                raise ModelError(f"{name} needs a method __call__(self) that returns the quantities")
            return call(made[0])

        return solve
