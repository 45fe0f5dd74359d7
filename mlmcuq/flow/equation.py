"""−∇·(k∇p) = f on a config's meshes, in continuous or mixed elements."""

import copy
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.document import input_path
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.grids import GridFile
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.inputs import Input, Sites
from mlmcuq.core.models import Equation, Viewer
from mlmcuq.core.origin import Origin
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.maps import maps_of
from mlmcuq.flow import resolution
from mlmcuq.flow.checks import check_data
from mlmcuq.flow.coefficient import coefficient_grid
from mlmcuq.flow.costs import is_plain, plain_cost, solve_cost
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.data import cell_values
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.domain import KEY, Domain, active_domain
from mlmcuq.flow.model import Flow, FlowModel, SystemModel
from mlmcuq.flow.reading.budget import budget
from mlmcuq.flow.reading.gathering import Gathering, vertices_of
from mlmcuq.flow.solving.steady import SteadyFlow
from mlmcuq.flow.system import System
from mlmcuq.flow.upscaling.grid_resolution import first_resolving, grid_identity, relative_tolerance
from mlmcuq.flow.viewing import realisations
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.pieces import piece_of
from mlmcuq.rank_group import SERIAL, RankGroup


class GriddedEquation(Equation):
    """One whose coefficient may come from a file."""

    def __init__(
        self, config: Config, folder: Path, levels: Sequence[Level], dropped: int, inputs: Mapping[str, Input]
    ) -> None:
        super().__init__(config, folder, levels, dropped, inputs)
        self.grid, self._grid_notes = coefficient_grid(self.section, folder, levels[dropped])
        if self.grid and isinstance(given := self.section.coefficient, GridFile):
            companions = {os.path.relpath(path, folder): path for path in self.grid.companions}
            self.origin = Origin(self.section, {given.file: input_path(given.file, folder)} | companions)

    @property
    def notes(self) -> list[str]:
        return self._grid_notes

    @property
    def identity(self) -> Mapping[str, Any]:
        placed = {"grid as placed": self.grid.digest} if self.grid and self.grid.digest else {}
        return grid_identity(self.config, self.grid, self.levels) | placed

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        if not self.grid:
            return []
        return [
            first_resolving(self.grid, levels, relative_tolerance(self.config), not self.config.fixed_levels)
        ]

    def fixed_coefficient(self, given: Any, mesh: Mesh, points: Floats, key: Key) -> Floats:
        if self.grid:
            return np.array([self.grid.at(point, mesh.tolerance)[0] for point in points])
        try:
            return cell_values(mesh, given.coefficient, KEY, points[:, None], "positive")[:, 0, 0]
        except ValueError:  # a name that only a sample gives a value
            raise InputError(
                "needs a coefficient that is certain at the measurements, in x, y and z alone, since they "
                "would change the law of any parameter in it. Give its median there as a number",
                key,
            ) from None

    def for_picture(self) -> Self:
        """With no form to compile."""
        quick = copy.copy(self)
        quick.section = self.section.model_copy(update={"solver": "auto"})
        return quick


class FlowEquation(GriddedEquation):
    point_wells: Sequence[Floats] = ()
    """The positions at which the head has no limit."""

    def __init__(
        self, config: Config, folder: Path, levels: Sequence[Level], dropped: int, inputs: Mapping[str, Input]
    ) -> None:
        super().__init__(config, folder, levels, dropped, inputs)
        self._mild = all(part.mild for part in inputs.values())
        for level, key in zip(levels, config.meshes, strict=False):
            if any(level.meshes is used.meshes for used in levels[dropped:]):
                check_data(config, level, key)

    @property
    def lines(self) -> list[str]:
        return resolution.lines(self.section, self.levels)

    @property
    def identity(self) -> Mapping[str, Any]:
        return {**super().identity, **resolution.identity(self.section, self.levels, self._upscales_jumps)}

    @property
    def _upscales_jumps(self) -> bool:
        """Levels that keep their cells would all share the upscaling's error, and none would show it."""
        return self.config.levels.kind != "degree"

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        of_expressions = resolution.resolution(self.section, levels, self.config.quantities.values())
        return [*super().resolutions(levels), of_expressions]

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        if ranks == 1 and self._mild and is_plain(self.config, level):
            return plain_cost(level)
        return solve_cost(level, ranks, self.random)

    def libraries_for(self, levels: Sequence[Level]) -> set[str]:
        """Firedrake takes seconds, and linear elements do without it."""
        return (
            {"firedrake"} if self.section.by_firedrake or any(level.degree > 1 for level in levels) else set()
        )

    def model(self, level: Level, group: RankGroup, watch: Stopwatch) -> tuple[FlowModel, Sites]:
        domain = self.domain(level, group)
        watch.ended("mesh")
        return self.model_of(self.system(level, domain), level, watch)

    def model_of(self, system: System, level: Level, watch: Stopwatch) -> tuple[FlowModel, Sites]:
        model = SystemModel(system, self.config.quantities, self.flow(system, level))
        if model.field and system.group.size > 1:
            model.field.gathering = gathering = Gathering(level, system.domain)
            model.mesh = gathering.mesh
        model.budget = budget(system) if self.config.estimator.keeps_budget else {}
        if self.config.estimator.keeps_budget and self.config.levels.kind != "agglomerate":
            model.budget |= model.watched(system)
        watch.ended("model")
        return model, model.wants(self.sites(system))

    def viewer(self, level: Level) -> tuple[Viewer, Sites]:
        system = self.system(level, self.domain(level))
        return self.viewer_of(system, level), self.sites(system)

    def viewer_of(self, system: System, level: Level) -> Viewer:
        return partial(realisations, system, self.flow(system, level))

    def vertices(self, models: Sequence[Any]) -> Vertices:
        return vertices_of(
            [model.mesh for model in models], maps_of(self.config.quantities.values()), self.point_wells
        )

    def domain(self, level: Level, group: RankGroup = SERIAL) -> Domain:
        mesh, piece = piece_of(level, group)
        return replace(
            active_domain(mesh, self.section, self.grid, piece), upscales_jumps=self._upscales_jumps
        )

    def system(self, level: Level, domain: Domain, by_firedrake: bool = False) -> System:
        """`by_firedrake` has Firedrake number even linear elements' nodes."""
        section = self.section.model_copy(update={"degree": level.degree})
        return DarcySystem(domain, section) if level.mixed else DiffusionSystem(domain, section, by_firedrake)

    def flow(self, system: System, level: Level) -> Flow:
        if system.group.size > 1:
            return SteadyFlow(system, [], self.random)
        if self.section.by_firedrake:
            from mlmcuq.flow.solving.with_firedrake import FiredrakeFlow

            return FiredrakeFlow(system)
        return SteadyFlow(system, level.meshes.prolongations(level.refinements), self.random)

    def sites(self, system: System) -> Sites:
        domain = system.domain
        return Sites(
            domain.mesh,
            system.points,
            system.group,
            domain.whole,
            domain.cells,
            by_firedrake=self.section.by_firedrake,
        )
