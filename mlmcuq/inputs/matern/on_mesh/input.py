"""`spde` with `domain: mesh`: the field is as fine as the mesh is, wherever that is refined."""

import copy
from collections.abc import Sequence
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError, Key
from mlmcuq.core.costs import VECTOR_BYTES, Cost, Stopwatch
from mlmcuq.core.inputs import Prior, Sites
from mlmcuq.flow.costs import solve_cost
from mlmcuq.inputs.matern.described import DescribedInput
from mlmcuq.inputs.matern.embedding import default_gaps
from mlmcuq.inputs.matern.on_mesh.equation import KEPT_FILL, MeshEquation
from mlmcuq.inputs.matern.on_mesh.sampler import MeshField, MeshSampler
from mlmcuq.inputs.matern.on_mesh.surroundings import surrounded
from mlmcuq.inputs.matern.prior import MaternPrior
from mlmcuq.inputs.matern.rational import inverse_power
from mlmcuq.inputs.matern.resolution import CELLS_PER_RANGE
from mlmcuq.inputs.matern.section import MaternSampler
from mlmcuq.inputs.variogram import scaled_range
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.topology import cell_volumes
from mlmcuq.resolution.verdict import Resolution

UNRESOLVED_SHARE = 0.1
PIECES_PER_CELL = {2: 5, 3: 50}
"""By how much the supermesh of two unrelated meshes outweighs the finer."""


class MeshInput(DescribedInput):
    needs_all_points = True
    _nested = True

    def __init__(self, section: MaternSampler, levels: Sequence[Level], key: Key) -> None:
        super().__init__(section, levels, key)
        self._origin = levels[0].meshes.bounds[0]
        self._gaps = np.maximum(default_gaps(self.matern), section.padding or 0)
        self._meshes: dict[RefinedMeshes, RefinedMeshes] = {}
        self._sizes: dict[RefinedMeshes, tuple[Floats, Floats]] = {}
        self._equations: WeakValueDictionary[Level, MeshEquation] = WeakValueDictionary()

    def for_levels(self, levels: Sequence[Level], required: int) -> Self:
        placed = copy.copy(self)
        placed._nested = all(level.meshes is levels[0].meshes for level in levels)
        return placed

    def libraries_for(self, levels: Sequence[Level]) -> set[str]:
        return set() if self._nested else {"libsupermesh"}

    @property
    def facts(self) -> dict[str, Any]:
        return super().facts | {"padding": self._gaps.tolist()}

    @property
    def prior(self) -> Prior:
        return MaternPrior(self.matern, self._scaled)

    def cells_per_range(self, level: Level) -> float:
        """Where the mesh is finest, so that no level is passed over for its coarse parts."""
        return float(np.quantile(self._cells_per_range(level), 0.9))

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        """Corrections grow, unseen, until the cells are narrower than the range."""

        def resolving(level: Level) -> bool:
            too_wide = self._cells_per_range(level) < CELLS_PER_RANGE
            return bool(np.average(too_wide, weights=self._cell_sizes(level.meshes)[1]) <= UNRESOLVED_SHARE)

        return [Resolution.of([*map(resolving, levels)], "the field, in over a tenth of the domain")]

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        """Every rank of a group solves for the whole field."""
        wider, dimension = self._surrounded(level), level.shape.dimension
        power = inverse_power(self.matern.power, 1e3 * 4**level.refinements)
        solve, entries = solve_cost(wider, 1, True), wider.cells * wider.nodes_per_cell**2
        pieces = 1 if self._nested else PIECES_PER_CELL[dimension]
        noise = pieces * (100 * entries + 2 * VECTOR_BYTES * wider.cells * wider.nodes_per_cell)
        solves = max(power.whole, 1) + len(power.shifts)
        factors = VECTOR_BYTES * min(KEPT_FILL, 20 * dimension * wider.nodes * (1 + len(power.shifts)))
        return Cost(solves * solve.seconds + 2e-9 * pieces * entries, solve.bytes + noise + factors)

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> MeshField:
        if not (equation := self._equations.get(level)):
            equation = MeshEquation(self._surrounded(level).mesh, level.degree, self.matern.power)
            self._equations[level] = equation
        watch.ended("sampler")
        transfer = self.matern.amplitude * equation.interpolation(self._scaled(sites.all_positions))
        transfer = transfer if sites.means is None else sites.means @ transfer
        watch.ended("projection")
        return MeshField(level, equation, transfer, self.matern.mean)

    def couple(self, fields: Sequence[MeshField]) -> MeshSampler:
        return MeshSampler(fields)

    def _scaled(self, points: Floats) -> Floats:
        return self.matern.frame(points - self._origin) * self.matern.kappas

    def _cells_per_range(self, level: Level) -> Floats:
        """In each cell of its first mesh."""
        widths = self._cell_sizes(level.meshes)[0]
        return scaled_range(self.matern.smoothness) / widths * (level.degree << level.refinements)

    def _cell_sizes(self, meshes: RefinedMeshes) -> tuple[Floats, Floats]:
        """The scaled widths and the volumes of the first mesh's cells."""
        if meshes not in self._sizes:
            mesh = meshes.mesh(0)
            widths = np.ptp(self._scaled(mesh.points)[mesh.cells], axis=1).max(axis=1)
            self._sizes[meshes] = widths, cell_volumes(mesh)
        return self._sizes[meshes]

    def _surrounded(self, level: Level) -> Level:
        if level.meshes not in self._meshes:
            mesh, gap = level.meshes.mesh(0), float((self._gaps * self.matern.kappas).max())
            try:
                wider = surrounded(mesh, self._scaled(mesh.points), gap)
            except InputError as error:
                raise InputError(error.cause, (*self.key, "domain")) from None
            self._meshes[level.meshes] = RefinedMeshes.of_mesh(wider)
        return Level(self._meshes[level.meshes], level.refinements, level.degree)
