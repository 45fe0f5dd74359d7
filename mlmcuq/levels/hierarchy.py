"""Levels on meshes: an equation and its inputs, built on each."""

import importlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

from mlmcuq.config.document import input_path
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost, Stopwatch, level_cost
from mlmcuq.core.hierarchy import KEPT_LEVELS, REUSED, Hierarchy, LevelInfo, View, required_levels
from mlmcuq.core.inputs import Input, Setting, Sites
from mlmcuq.core.landmarks import on_mesh
from mlmcuq.core.models import Equation, Inputs
from mlmcuq.core.origin import Origin
from mlmcuq.core.parameters import PARAMETERS, ParameterInput
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.goal import Ladder
from mlmcuq.levels.meshes import all_levels, small_level
from mlmcuq.levels.overview import overview, resolution_line
from mlmcuq.meshes.levels import Level
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.report.document import Document
from mlmcuq.simulation.noise import Noise
from mlmcuq.simulation.pipeline import BuiltLevel, Coupling, Pipeline
from mlmcuq.store.landmarks import Landmark


def mesh_hierarchy(config: Config, folder: Path) -> "MeshHierarchy":
    """Files are read and checked, but no level is built."""
    levels = all_levels(config, folder)
    inputs = {**_parameters(config), **config.sampler.inputs(levels)}
    dropped = _unused(config, levels, inputs)
    used, required = levels[dropped:], required_levels(config, len(levels) - dropped)
    inputs = {name: part.for_levels(used, required) for name, part in inputs.items()}
    equation = config.model.implemented(config, folder, levels, dropped, inputs)
    setting = Setting(folder, used[-1].meshes, partial(equation.fixed_coefficient, config.model))
    inputs = {name: part.for_model(setting) for name, part in inputs.items()}
    read = (
        level.meshes for level, section in zip(levels, config.meshes.values(), strict=False) if section.file
    )
    return MeshHierarchy(
        companions=[path for meshes in read for path in meshes.mesh(0).companions],
        config=config,
        folder=folder,
        levels=used,
        required=required,
        dropped=dropped,
        inputs=inputs,
        equation=equation,
    )


def _parameters(config: Config) -> dict[str, Input]:
    """They come first, so that they lead the directions of quasi-Monte Carlo."""
    laws = {} if hasattr(config.sampler, "parameters") else config.parameters  # such a sampler draws them
    unused = [name for name in laws if not config.model.uses(name)]
    return {PARAMETERS: ParameterInput(laws, unused)} if laws else {}


def _unused(config: Config, levels: Sequence[Level], inputs: Mapping[str, Input]) -> int:
    """On cells wider than the range, the halves hardly correlate, and a level costs more than it saves."""
    if config.estimator.finest_only:
        return len(levels) - 1
    if config.fixed_levels or levels[0].degree != levels[-1].degree:
        return 0
    return sum(_cells_per_range(inputs, level) < 1 for level in levels[:-KEPT_LEVELS])


def _cells_per_range(inputs: Mapping[str, Input], level: Level) -> float:
    return min(part.cells_per_range(level) for part in inputs.values())


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshHierarchy(Hierarchy):
    has_gradients: ClassVar[bool] = True
    folder: Path
    levels: Sequence[Level]
    equation: Equation
    companions: Sequence[Path] = ()
    """What the mesh files read, those of dropped levels too."""

    @property
    def origin(self) -> Origin:
        return self.equation.origin

    @property
    def names(self) -> list[str]:
        return self.equation.names

    @property
    def files(self) -> dict[str, Path]:
        names = [section.file for section in self.config.meshes.values() if section.file]
        companions = {os.path.relpath(path, self.folder): path for path in self.companions}
        meshes = {name: input_path(name, self.folder) for name in names} | companions
        return meshes | self.sampler_files | self.origin.files

    @property
    def median(self) -> float:
        return self.inputs["theta"].median if "theta" in self.inputs else 1.0

    @property
    def libraries(self) -> set[str]:
        return {name for part in self._parts for name in part.libraries_for(self.levels)}

    @property
    def identity(self) -> Mapping[str, Any]:
        return {key: value for part in self._parts for key, value in part.identity.items()}

    @property
    def landmarks(self) -> list[Landmark]:
        mesh = self.levels[0].meshes.mesh(0)
        return on_mesh(mesh, self.equation.section, self.config.quantities, self.inputs.values())

    @property
    def notes(self) -> list[str]:
        notes = [note for level in self.levels for note in level.meshes.mesh(0).notes]
        if self.dropped and not self.config.estimator.finest_only:
            times = "once" if self.dropped == 1 else f"{self.dropped} times"
            notes.append(
                f"Level 0 is the mesh refined {times}: coarser cells are wider than the field's range."
            )
        return list(dict.fromkeys(notes + [note for part in self._parts for note in part.notes]))

    @property
    def warnings(self) -> list[str]:
        return [warning for part in self._parts for warning in part.warnings]

    @property
    def _parts(self) -> list[Input | Equation]:
        return [*self.inputs.values(), self.equation]

    def cost(self, index: int, ranks: int = 1) -> Cost:
        return self.cost_on(self.levels[index], ranks)

    def cost_on(self, level: Level, ranks: int = 1) -> Cost:
        return level_cost([part.cost(level, ranks) for part in self._parts])

    def expected_rate(self, index: int) -> float:
        order = min(part.order for part in self.inputs.values())
        order = min([order, *(quantity.order for quantity in self.config.quantities.values())])
        return self.equation.expected_rate(self.levels[index - 1], self.levels[index], order)

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        return [found for part in self._parts for found in part.resolutions(levels)]

    def ladder(self, count: int) -> Ladder:
        ladder, (resolved, unresolved) = super().ladder(count), max(self.resolutions(self.levels))
        if _cells_per_range(self.inputs, self.levels[0]) < 1:  # more levels would let level 0 be dropped
            ladder = replace(ladder, limit=ladder.limit.removesuffix(REUSED))
        return replace(ladder, resolved=resolved, unresolved=unresolved)

    def overview(self, ranks: int, memory: float) -> Document:
        resolved = resolution_line(*max(self.resolutions(self.levels)), len(self.levels))
        return [
            *overview(self, ranks, memory),
            *(line for part in self._parts for line in part.lines),
            resolved,
        ]

    def start_libraries(self) -> None:
        for name in sorted(self.libraries):
            importlib.import_module(name)

    def settle(self, world: RankGroup, memory: float) -> Self:
        self.start_libraries()
        return replace(self, equation=self.equation.settle(self._first_sample, world))

    def build(self, index: int, group: RankGroup, watch: Stopwatch) -> BuiltLevel:
        model, sites = self.equation.model(self.levels[index], group, watch)
        return BuiltLevel(model, self.fields(self.levels[index], sites, watch))

    def fields(self, level: Level, sites: Sites, watch: Stopwatch) -> dict[str, Any]:
        fields = {name: part.at(level, sites, watch) for name, part in self.inputs.items()}
        watch.ended("sampler")
        return fields

    def couple(
        self, index: int, built: Sequence[BuiltLevel], group: RankGroup, probed: bool = False
    ) -> Pipeline:
        if not index:
            built[0].model.try_median(self.median)
        columns = {name: self.config.quantities.get(name) for name in self.names}
        return Pipeline(self.inputs, built, columns, group, probed)

    def describe(self, index: int, built: Sequence[BuiltLevel], group: RankGroup) -> LevelInfo:
        model, mapped = built[0].model, any(quantity.is_map for quantity in self.config.quantities.values())
        vertices = (
            self.vertices(index, [level.model for level in built]) if mapped and not group.rank else None
        )
        return LevelInfo(model.solver, model.cells, model.dofs, vertices, model.warnings, list(model.budget))

    def vertices(self, index: int, models: Sequence[Any]) -> Vertices:
        return self.equation.vertices(models)

    def views(self) -> list[View]:
        return [self._view_of(level) for level in self.levels]

    def view(self, index: int, most_cells: int) -> View | None:
        return self._view_of(self.levels[index]) if self.levels[index].cells <= most_cells else None

    def _view_of(self, level: Level) -> View:
        viewer, sites = self.equation.viewer(level)
        return View(viewer, self.fields(level, sites, Stopwatch()))

    def preview(self) -> Hierarchy | None:
        return self.on_one_level(self.levels[: self.required + self.equation.preview_depth], self.inputs)

    def on_one_level(self, levels: Sequence[Level], inputs: Mapping[str, Input]) -> Hierarchy | None:
        if not (level := small_level(levels, self.config.mesh.box)):
            return None
        inputs = {name: part.for_levels([level], 1) for name, part in inputs.items()}
        equation = self.equation.for_picture()
        return MeshHierarchy(
            config=self.config,
            folder=self.folder,
            levels=[level],
            required=1,
            inputs=inputs,
            equation=equation,
        )

    def _first_sample(self) -> tuple[Any, Inputs]:
        built = self.build(0, SERIAL, Stopwatch())
        coupling = Coupling(self.inputs, [built.fields])
        normals = Noise(self.config.seed, self.dropped).draw(0, 0, 1, coupling.samplers)
        return built.model, coupling(normals, Stopwatch())[0]
