"""The flow equation with uncertain numbers in its values."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, cast

from mlmcuq.config.errors import InputError
from mlmcuq.config.expressions import depends_on, substituted
from mlmcuq.config.parameters import uses, with_values
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.inputs import Input, Sites
from mlmcuq.core.models import Viewer
from mlmcuq.core.origin import Origin
from mlmcuq.core.parameters import PARAMETERS, ParameterInput
from mlmcuq.flow import resolution
from mlmcuq.flow.balance import check_balance
from mlmcuq.flow.data import conditions
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.groundwater import GroundwaterEquation
from mlmcuq.flow.keys import WellFile
from mlmcuq.flow.model import FlowModel
from mlmcuq.flow.section import FlowSection
from mlmcuq.flow.system import System
from mlmcuq.flow.timing import Timing
from mlmcuq.flow.uncertain.lanes import Drawing, make_uncertain
from mlmcuq.flow.uncertain.limits import Limits
from mlmcuq.flow.uncertain.model import UncertainModel, one_by_one
from mlmcuq.flow.uncertain.obstacles import obstacles
from mlmcuq.flow.uncertain.values import UncertainValues
from mlmcuq.meshes.levels import Level

TENTH = 1.2816
"""The cells must resolve the data with each parameter at its 10% and 90% quantiles, as at its median."""
BUILDING_SECONDS, BUILDING_SOLVES = 0.025, 150
"""What a system of its own costs a sample: so long, and as much as so many solves in one lane."""
AT_MEDIANS = "at the parameters' medians, this "
REBUILT = "Each sample builds its own equations, which is a hundred to a thousand times slower"


class UncertainEquation(GroundwaterEquation):
    """Its `section` has the parameters' medians, and so has every `System` that it makes."""

    def __init__(
        self, config: Config, folder: Path, levels: Sequence[Level], dropped: int, inputs: Mapping[str, Input]
    ) -> None:
        given, self._parameters = cast(FlowSection, config.model), cast(ParameterInput, inputs[PARAMETERS])
        at_medians = config.model_copy(update={"model": with_values(given, self._parameters.at_normals())})
        _check_numbers(given, self._parameters.at_normals())
        try:
            super().__init__(at_medians, folder, levels, dropped, inputs)
        except InputError as error:
            uncertain = error.key in uses(given, self._parameters.laws)
            raise InputError(f"{AT_MEDIANS * uncertain}{error.cause}", error.key) from None
        self.origin = Origin(given, self.origin.files)
        if isinstance(given.wells, WellFile):
            given = given.model_copy(update={"wells": self.section.wells})
        self._values = UncertainValues(given, self._parameters)
        meshes = [meshes.mesh(0) for meshes in dict.fromkeys(level.meshes for level in self.levels)]
        for mesh in meshes:
            conditions(mesh, self._values.apart)  # which refuses two values on one facet
        first = replace(self.levels[0], degree=1)
        system = self.system(first, self.domain(first))
        self._rare = Limits(system, self._values).try_laws()
        self.obstacle = next(obstacles(self._values, system, meshes, config.measured), None)
        """Why each sample needs a system of its own, if it does."""
        if self.obstacle and given.by_firedrake:
            cause = f"firedrake cannot build a system for each sample, and {self.obstacle}: use auto"
            raise InputError(cause, ("model", "solver"))
        diffusive = self._values.under("coefficient", "storage") if self.timing else {}
        for section in self._values.sections(TENTH, diffusive):
            other, timing = (
                self._at(section).system(first, system.domain),
                Timing(section, config.measured, levels),
            )
            self._early += timing.resolutions(other, inputs["theta"].median, self.levels)

    @property
    def lines(self) -> list[str]:
        return [f"{line.removesuffix('.')}, at the parameters' medians." for line in super().lines]

    @property
    def notes(self) -> list[str]:
        return super().notes + [f"{REBUILT}, because {self.obstacle}."] * bool(self.obstacle)

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, *self._rare]

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        quantities = self.config.measured.values()
        return [
            *super().resolutions(levels),
            *(resolution.resolution(section, levels, quantities) for section in self._varied_in_space),
        ]

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        cost = super().cost(level, ranks)
        return (
            Cost(BUILDING_SECONDS + BUILDING_SOLVES * cost.seconds, 2 * cost.bytes) if self.obstacle else cost
        )

    def model_of(self, system: System, level: Level, watch: Stopwatch) -> tuple[Any, Sites]:
        if not self.obstacle:
            make_uncertain(system, self._values)
        model, sites = super().model_of(system, level, watch)
        model.drawing = Drawing(system, self._values)
        rebuilt = partial(self._model_with, level, system.domain) if self.obstacle else None
        return UncertainModel(model, self._parameters, Limits(system, self._values), rebuilt), sites

    def viewer_of(self, system: System, level: Level) -> Viewer:
        def viewer(values: dict[str, float]) -> Viewer:
            fixed = self._at(with_values(self._values.section, values))
            return GroundwaterEquation.viewer_of(fixed, fixed.system(level, system.domain), level)

        return partial(one_by_one, self._parameters, viewer)

    def _model_with(self, level: Level, domain: Domain, values: dict[str, float]) -> FlowModel:
        fixed = self._at(with_values(self._values.section, values))
        system = fixed.system(level, domain)
        if system.group.size == 1:
            check_balance(system)
        model = GroundwaterEquation.model_of(fixed, system, level, Stopwatch())[0]
        model.drawing = Drawing(system, self._values)
        return model

    def _at(self, section: FlowSection) -> "UncertainEquation":
        fixed = copy.copy(self)
        fixed.section = section.model_copy(update={"solver": self.section.solver})
        return fixed

    @cached_property
    def _varied_in_space(self) -> list[FlowSection]:
        """One factor times a function of position has the same features in every sample."""
        given = self._values.texts
        texts = {
            key: text
            for key, text in given.items()
            if depends_on(text, "xyz") and not self._values.scale(text)
        }
        return self._values.sections(TENTH, texts)


def _check_numbers(given: FlowSection, medians: Mapping[str, float]) -> None:
    """What reading a config would have refused, had the medians been written out."""
    for key, text in uses(given, medians).items():
        if isinstance(value := substituted(text, medians), str):
            continue
        if not math.isfinite(value) or (key[1] == "storage" and value <= 0):
            demand = "positive" if math.isfinite(value) else "finite"
            raise InputError(f"{AT_MEDIANS}must be {demand}, but is {value:g}", key)
