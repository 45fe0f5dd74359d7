"""The flow equation with its wells, rivers, drains, water table and storage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from mlmcuq.config.document import input_path
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import Cost
from mlmcuq.core.inputs import Input
from mlmcuq.core.origin import Origin
from mlmcuq.estimators.maps import maps_of
from mlmcuq.flow.checks import check_terms, places_terms, small_enough
from mlmcuq.flow.equation import FlowEquation
from mlmcuq.flow.keys import WellFile
from mlmcuq.flow.model import Flow
from mlmcuq.flow.reading.mapping import map_cost
from mlmcuq.flow.solving.picard import NonlinearFlow
from mlmcuq.flow.solving.transient import TransientFlow
from mlmcuq.flow.system import System
from mlmcuq.flow.timing import Timing
from mlmcuq.flow.wells.well_file import read_wells
from mlmcuq.meshes.levels import Level

PARTICLE_BYTES_PER_CELL = 500
"""What tracking adds in 3D, beyond the room that the solve's estimate has to spare."""


class GroundwaterEquation(FlowEquation):
    def __init__(
        self, config: Config, folder: Path, levels: Sequence[Level], dropped: int, inputs: Mapping[str, Input]
    ) -> None:
        super().__init__(config, folder, levels, dropped, inputs)
        if isinstance(given := self.section.wells, WellFile):
            path = input_path(given.file, folder)
            self.origin = Origin(self.section, self.origin.files | {given.file: path})
            wells = read_wells(given, path, levels[0].meshes.mesh(0).axes)
            self.section = self.section.model_copy(update={"wells": wells})
        self.timing = Timing(self.section, config.quantities, levels) if self.section.storage else None
        self._early: list[tuple[int, str]] = []
        if places_terms(config):
            first = replace(levels[dropped], degree=1)
            # Time steps, inactive cells and the wells' places on maps depend on the size of the cells.
            mapped = maps_of(config.quantities.values())
            if not (self.timing or mapped or (self.grid and not self.grid.values.all())):
                first = small_enough(first)
            check_terms(config, system := self.system(first, self.domain(first)), inputs["theta"].random)
            narrow = (well for well in system.wells.values() if well.shape != "spread")
            self.point_wells = [position for well in narrow for position in well.spots.positions]
            if self.timing:
                self._early = list(self.timing.resolutions(system, inputs["theta"].median, self.levels))

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        return [*super().resolutions(levels), *self._early]

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        steady = super().cost(level, ranks)
        solving = self.timing.cost(level, ranks, steady) if self.timing else steady
        if level.shape.dimension == 3 and self.section.porosity is not None:
            solving += Cost(0, PARTICLE_BYTES_PER_CELL * level.cells)
        return solving + map_cost(maps_of(self.config.quantities.values()), level)

    @property
    def notes(self) -> list[str]:
        return super().notes + (self.timing.notes(self.levels[0]) if self.timing else [])

    def flow(self, system: System, level: Level) -> Flow:
        if not (system.nonlinear or self.timing):
            return super().flow(system, level)
        refinements = level.meshes.prolongations(level.refinements) if system.group.size == 1 else []
        if self.timing:
            return TransientFlow(
                system, refinements, self.random, self.timing.stretches(level), self.timing.times
            )
        return NonlinearFlow(system, refinements, self.random)
