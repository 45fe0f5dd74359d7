"""Flow in a random domain, after Badia et al., on a config's background meshes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost, Stopwatch
from mlmcuq.core.inputs import Input, Sites
from mlmcuq.core.models import Viewer
from mlmcuq.estimators.fields import Vertices
from mlmcuq.flow.equation import GriddedEquation
from mlmcuq.flow.model import LOST_PRECISION
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.cut_cells import checks, costs, fluxes, resolution
from mlmcuq.methods.cut_cells.model import EmbeddedModel, vertices
from mlmcuq.methods.cut_cells.section import Geometry
from mlmcuq.rank_group import SERIAL, RankGroup


class CutEquation(GriddedEquation):
    preview_depth = 2

    def __init__(
        self, config: Config, folder: Path, levels: Sequence[Level], dropped: int, inputs: Mapping[str, Input]
    ) -> None:
        checks.check_sections(config)
        super().__init__(config, folder, levels, dropped, inputs)
        assert isinstance(config.sampler, Geometry)
        self.geometry = config.sampler
        checks.check_samples(config, self.levels[0], self.grid)

    @property
    def identity(self) -> Mapping[str, Any]:
        """Each parameter takes the normal of its place, and a dump leaves a field's kind out as a default."""
        field = self.geometry.field
        return {
            **super().identity,
            "parameters": list(self.geometry.parameters),
            "field": field and field.kind,
            **resolution.identity(self.geometry, self.section, self.levels),
        }

    @property
    def lines(self) -> list[str]:
        return resolution.lines(self.geometry, self.section, self.levels)

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        quantities = self.config.quantities.values()
        return [
            *super().resolutions(levels),
            resolution.resolution(self.geometry, self.section, levels, quantities),
        ]

    @property
    def notes(self) -> list[str]:
        return [*super().notes, *checks.notes(self.geometry, self.section, self.levels[0])]

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        return Cost(costs.solve_seconds(level), costs.level_bytes(level, ranks))

    def model(self, level: Level, group: RankGroup, watch: Stopwatch) -> tuple[EmbeddedModel, Sites]:
        model = EmbeddedModel(self.section, self.geometry, self.config.quantities, level, group, self.grid)
        model.budget = fluxes.budget(model.problem) if self.config.estimator.keeps_budget else {}
        model.warnings = [LOST_PRECISION] * model.coefficient.loses_precision()
        watch.ended("model")
        # One cell stands in on a rank that has none, and where no field asks for them.
        first_cell = [ticks[:2] for ticks in model.background.ticks]
        wanted = self.geometry.field and len(model.points)
        mesh = model.mesh() if wanted else grid_mesh(model.background.cube, first_cell)
        return model, Sites.at_centres(replace(mesh, whole=level.meshes.mesh(0)), group)

    def viewer(self, level: Level) -> tuple[Viewer, Sites]:
        model, sites = self.model(level, SERIAL, Stopwatch())
        return model.realisations, sites

    def vertices(self, models: Sequence[Any]) -> Vertices:
        return vertices(models[0].background, models[1].background if len(models) > 1 else None)
