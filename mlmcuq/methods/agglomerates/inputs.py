"""The field on agglomerates: weighted means of any input's, or a Matérn field on coarser grids."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Input, Sampler, Sites, Source
from mlmcuq.flow.system import System
from mlmcuq.inputs.matern.input import MaternInput, grid_seconds
from mlmcuq.inputs.matern.windows import narrowed
from mlmcuq.inputs.wrapper import Adapter
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.methods.agglomerates.agglomeration import membership
from mlmcuq.methods.agglomerates.coarse_grids import CoarseGrid
from mlmcuq.methods.agglomerates.coarsening import Coarsening
from mlmcuq.methods.agglomerates.level import CoarseLevel
from mlmcuq.methods.agglomerates.mesh_field import FieldSpaces, MeshField, MeshSampler
from mlmcuq.rank_group import RankGroup

ON_MESH = (
    "sampler.domain is mesh, so the field's variance doubles at the mesh's boundary, and no error bar shows "
    "that. Leave it out to sample on a box round the mesh."
)


class AgglomeratedInput(Adapter):
    """It has no probes: the finer levels share a grid, so no correction would show that grid's error."""

    def __init__(self, source: Input, coarsening: Coarsening) -> None:
        super().__init__(source)
        self.coarsening = coarsening
        self.matern = source if isinstance(source, MaternInput) else None
        self.on_mesh = bool(self.matern and self.matern.section.on_mesh)

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> Any:
        return self.source.at(level, sites, watch)

    def couple(self, fields: Sequence[Any]) -> Sampler:
        return (
            MeshSampler(fields, self.coarsening.agglomeration.ancestors)
            if self.on_mesh
            else self.source.couple(fields)
        )

    @property
    def sources(self) -> list[Source]:
        return self.source.sources

    def source_sizes(self, sampler: Sampler) -> list[int]:
        return self.source.source_sizes(sampler)

    def coarse_seconds(self, level: CoarseLevel) -> float:
        """Of a solve and its field."""
        if self.on_mesh:
            return 2 * level.seconds
        if self.source.needs_all_points:
            return level.seconds + self.source.cost(self.coarsening.finest).seconds
        if not self.matern:
            return level.seconds + self.source.cost(level).seconds
        grid = CoarseGrid(self.matern.embedding, self.coarsening.finest, level.ratio)
        return level.seconds + grid_seconds([axis.size for axis in grid.axes])

    def coarse_bytes(self, level: CoarseLevel, ranks: int) -> float:
        """Of a Matérn field on the level's grid, for each of so many ranks."""
        assert self.matern
        embedding, finest = self.matern.embedding, self.coarsening.finest
        nodes = math.prod(axis.size for axis in CoarseGrid(embedding, finest, level.ratio).axes)
        return self.source.cost(finest, ranks).bytes * nodes / math.prod(embedding.nodes(finest))

    def strengths(self, mesh: Mesh, centres: Floats) -> Floats | float:
        """By how much a varying variance scales a Matérn field in each cell."""
        if not self.matern:
            return 1.0
        variances = self.matern.law.variances(mesh, centres[:, None])[:, 0]
        return np.sqrt(variances / (self.matern.matern.variance or 1))

    @property
    def warnings(self) -> Sequence[str]:
        return [*self.source.warnings, *[ON_MESH] * self.on_mesh]


@dataclass(frozen=True, eq=False)
class CoarseFields:
    """Its methods are collective on the group, of which the first `ranks[depth]` build each depth."""

    theta: AgglomeratedInput
    weights: Floats
    """The energy that each cell dissipates. So a channel speaks for the rock beside it."""
    ranks: Sequence[int]
    group: RankGroup

    def on(
        self, level: CoarseLevel, depth: int, cells: Ints, ranks: int, rank: int
    ) -> Callable[[RankGroup], Any]:
        """On those agglomerates, for one of a group in which the first so many ranks hold the level."""
        coarsening, matern = self.theta.coarsening, self.theta.matern
        if self.theta.on_mesh:
            return partial(self._mesh_field(depth, ranks, rank), cells)
        means, mesh = self._means(depth)[cells], coarsening.domain.mesh
        if not matern:
            domain, centres = coarsening.domain, coarsening.agglomeration.centres[0][:, None]
            sites = Sites(mesh, centres, whole=domain.whole, cells=domain.cells, means=means)
            field = self.theta.at(coarsening.finest, sites, Stopwatch())
            return lambda group: field
        grid = CoarseGrid(matern.embedding, coarsening.finest, level.ratio)
        window, to_cells = grid.to_cells(mesh)
        return partial(matern.on_grid, coarsening.finest, grid.axes, *narrowed(window, means @ to_cells))

    def on_finest(self, ranks: int, rank: int) -> Callable[[System], MeshField] | None:
        """If the field is sampled on the mesh's own spaces."""
        if not self.theta.on_mesh:
            return None
        field, active = self._mesh_field(0, ranks, rank), self.theta.coarsening.domain.piece.numbers

        def at(system: System) -> MeshField:
            cells = np.searchsorted(active, system.domain.piece.numbers).clip(max=len(active) - 1)
            return field(np.repeat(cells, system.points.shape[1]), system.group)

        return at

    def _mesh_field(self, depth: int, ranks: int, rank: int) -> Callable[[Ints, RankGroup], MeshField]:
        """From the level's cells in which the model's points lie, and the group, to the field."""
        assert self.theta.matern
        spaces, strengths = self._spaces, self._means(depth).sum(axis=1)
        common = (
            self.theta.matern.matern,
            depth,
            spaces.data(depth),
            spaces.hierarchy.dealt(depth, ranks, rank),
        )
        return lambda cells, group: MeshField(*common, sp.diags_array(strengths, format="csr")[cells], group)

    def _means(self, depth: int) -> Sparse:
        """From the cells' θ, before any varying variance, to the agglomerates'."""
        coarsening = self.theta.coarsening
        ancestors = coarsening.agglomeration.ancestors(depth)
        weights = self.weights / np.bincount(ancestors, self.weights)[ancestors]
        strengths = self.theta.strengths(coarsening.domain.mesh, coarsening.agglomeration.centres[0])
        return membership(ancestors, weights * strengths)

    @cached_property
    def _spaces(self) -> FieldSpaces:
        source = self.theta.matern
        assert source
        mesh, agglomeration = self.theta.coarsening.domain.mesh, self.theta.coarsening.agglomeration
        ratios: Floats = np.ones(len(mesh.cells))
        if not isinstance(source.section.length, list):
            ratios = (
                source.law.kappas(mesh, agglomeration.centres[0][:, None])[:, 0] / source.matern.kappas[0]
            )
        scaled = replace(mesh, points=source.embedding.scaled(mesh.points))
        return FieldSpaces(source.matern, scaled, ratios, agglomeration, self.ranks, self.group)
