"""A Matérn field as an input: sampled on a grid round the meshes, and carried to each level's sites."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.config.errors import Key, dotted
from mlmcuq.core.costs import VECTOR_BYTES, Cost, Stopwatch, rank_share
from mlmcuq.core.inputs import Prior, Sampler, Sites
from mlmcuq.inputs.matern import probes
from mlmcuq.inputs.matern.axis import LONG_FROM, Axis, interpolation, lean_interpolation
from mlmcuq.inputs.matern.described import DescribedInput
from mlmcuq.inputs.matern.embedding import Embedding, default_gaps
from mlmcuq.inputs.matern.hybridised import HybridisedField
from mlmcuq.inputs.matern.mixed import CellAxis, cell_lookup
from mlmcuq.inputs.matern.modes import FOLDED_FROM
from mlmcuq.inputs.matern.prior import MaternPrior
from mlmcuq.inputs.matern.projection import Projections
from mlmcuq.inputs.matern.resolution import cells_per_range, coarser_than_mesh, resolution
from mlmcuq.inputs.matern.sampler import SpdeSampler
from mlmcuq.inputs.matern.section import MaternSampler, MixedSpde
from mlmcuq.inputs.matern.slabs import SlabField, slab_with_ghosts
from mlmcuq.inputs.matern.spde import GridField
from mlmcuq.inputs.matern.variances import variances
from mlmcuq.inputs.matern.windows import with_points
from mlmcuq.meshes.levels import Level
from mlmcuq.rank_group import RankGroup

EVEN_LIMIT = 1.25
"""The mixed sampler's box has even cells along an axis where grading would save no more than this."""
NOTABLE_VARIANCE_ERROR = 1e-3
MILD_VARIANCE = 4.0
LONG_AXIS_BYTES = 4000
"""For each node: the fast modes, their set-up, and the panels that they work on."""
ON_ITS_CELLS = (
    "The field is sampled on an even grid, which is much coarser than the mesh's finest cells. "
    "With `{}: mesh` it is as fine as the mesh, everywhere."
)


class MaternInput(DescribedInput):
    def __init__(self, section: MaternSampler, levels: Sequence[Level], key: Key) -> None:
        super().__init__(section, levels, key)
        self._mixed = isinstance(section, MixedSpde)
        self.order = min(self.order, 2) if self._mixed else self.order
        self.mild = not (self._mixed or section.facies) and self.matern.variance <= MILD_VARIANCE
        self._nested = all(level.meshes is levels[0].meshes for level in levels)
        self.adds_detail = self._mixed and self._nested and levels[-1].refinements > levels[0].refinements

    def for_levels(self, levels: Sequence[Level], required: int) -> Self:
        section, placed = self.section, copy.copy(self)
        padding = 0.0 if section.on_mesh else section.padding
        gaps = default_gaps(self.matern) if padding is None else np.full(self.matern.dimension, padding)
        # Even cells of unrelated meshes would end in different places.
        limit = (EVEN_LIMIT if section.padding is None else math.inf) if self._mixed and self._nested else 0.0
        bounds = self.matern.frame.box(levels)
        placed.embedding = Embedding(self.matern, *bounds, gaps, levels[0], self._mixed, limit)
        placed._levels, placed._projections = list(levels), Projections(placed.embedding, levels, required)
        return placed

    embedding: Embedding
    _levels: list[Level]
    _projections: Projections

    @property
    def facts(self) -> dict[str, Any]:
        gaps, error = self.embedding.gaps.tolist(), self.embedding.variance_error
        return super().facts | {"padding": gaps, "variance_error": error}

    @property
    def lines(self) -> list[str]:
        section = self.section
        free = not self._mixed and not any(section.needing_modes.values())
        uneven = free and coarser_than_mesh(self.embedding, self._levels)
        return [*super().lines, *[ON_ITS_CELLS.format(dotted((*self.key, "domain")))] * uneven]

    @property
    def warnings(self) -> list[str]:
        if self.section.on_mesh or (error := self.embedding.variance_error) < NOTABLE_VARIANCE_ERROR:
            return []
        return [
            f"sampler.padding is small: the field's variance is off by up to {error:.1%} at the mesh's edge, "
            "and no error bar shows that. Leave it out for a safe gap."
        ]

    @property
    def prior(self) -> Prior:
        return MaternPrior(self.matern, self.embedding.scaled)

    def cells_per_range(self, level: Level) -> float:
        return cells_per_range(self.matern, level)

    def resolutions(self, levels: Sequence[Level]) -> list[tuple[int, str]]:
        return [resolution(self.embedding, levels), self.law.resolution(levels)]

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        nodes, points = self.embedding.nodes(level), level.cells * level.points_per_cell
        transfer = 12.0 * points * (level.degree + 1) ** level.shape.dimension
        if self._mixed:  # a sheared cell meets more of the grid's
            transfer *= self.matern.frame.stretch(self.embedding.spacing(level.meshes))
        elif level.degree == 1:
            transfer = points * (4.0 + 8 * level.shape.dimension)
        passing = 3 * VECTOR_BYTES * math.prod(nodes) * (ranks == 1)  # the normals, and two copies
        seconds = grid_seconds(nodes, by_lines=self.matern.power == level.degree == 1 and not self._mixed)
        return Cost(seconds, grid_bytes(nodes, ranks) + rank_share(transfer, ranks), passing)

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> GridField:
        axes: list[Any]
        further = sites.further if sites.further is not None and len(sites.further) else None
        if self._mixed:
            axes = [*map(CellAxis, self.embedding.ticks(level))]
            if self.section.facies:  # a cell takes the facies at its centre
                window, transfer = cell_lookup(axes, self.embedding.scaled(sites.positions))
            else:
                window, transfer = self._projection(level, sites)
        else:
            axes = [Axis(ticks, level.degree) for ticks in self.embedding.ticks(level)]
            between = lean_interpolation if further is None else interpolation
            window, transfer = between(axes, self.embedding.scaled(sites.positions))
        if further is not None:
            window, transfer = with_points(axes, window, transfer, self.embedding.scaled(further))
        watch.ended("projection")
        return self.on_grid(level, axes, window, transfer, sites.group, sites.by_firedrake)

    def on_grid(
        self,
        level: Level,
        axes: Sequence[Any],
        window: Sequence[slice],
        transfer: Sparse,
        group: RankGroup,
        by_firedrake: bool = False,
    ) -> GridField:
        """By fast diagonalisation, unless the length varies in space or the reference path is asked for."""
        common = self.matern, axes, window, transfer
        by_firedrake = by_firedrake and group.size == 1 and not self.matern.gaussian  # no solves give that
        if isinstance(self.section.length, list) and not by_firedrake:
            return SlabField(*common, group) if group.size > 1 else GridField(*common)
        if not self._mixed:
            from mlmcuq.inputs.matern.with_firedrake import FiredrakeField

            return FiredrakeField(*common)
        rows = slab_with_ghosts(group, [axis.size for axis in axes])[0]
        centres = [axes[0].centres[rows], *(axis.centres for axis in axes[1:])]
        ratios = self.law.kappa_ratios(self.embedding, level.meshes.mesh(0), centres)
        if by_firedrake:
            from mlmcuq.inputs.matern.with_firedrake import FiredrakeMixedField

            return FiredrakeMixedField(*common, ratios, group)
        return HybridisedField(*common, ratios, group)

    def variances(self, field: GridField, sites: Sites) -> Floats:
        return variances(field, self.embedding.scaled(sites.positions))

    def couple(self, fields: Sequence[GridField]) -> Sampler:
        return SpdeSampler(fields)

    @property
    def expectations(self) -> dict[str, float]:
        stationary = isinstance(self.section.theta_variance, float) and isinstance(self.section.length, list)
        return probes.expectations(self.embedding) if stationary else {}

    def probe(self, fields: Sequence[GridField]) -> Callable[[Lanes], list[Floats]]:
        return probes.Probe(self.embedding, fields)

    def _projection(self, level: Level, sites: Sites) -> tuple[list[slice], Sparse]:
        whole = sites.whole or sites.mesh
        window, projection = self._projections(self._levels.index(level), whole if whole.whole else None)
        transfer = projection[np.repeat(np.arange(len(whole.cells))[sites.cells], sites.points.shape[1])]
        if not isinstance(self.section.theta_variance, float):
            shares = self.law.variances(sites.mesh, sites.points) / self.matern.variance
            transfer = sp.diags_array(np.sqrt(shares).ravel()) @ transfer
        return window, transfer


def grid_seconds(nodes: Sequence[int], by_lines: bool = False) -> float:
    """Folding halves the transforms of all but short axes, and lines spare those of the first."""
    short = sum(min(count, FOLDED_FROM) for count in nodes)
    folded = sum(max(min(count, LONG_FROM) - FOLDED_FROM, 0) for count in nodes[by_lines:])
    return 1e-9 * math.prod(nodes) * (3 + 0.08 * (short + folded / 2))


def grid_bytes(nodes: Sequence[int], ranks: int) -> float:
    """On each rank: every axis's modes, and copies of its slab, which is never less than a whole layer."""
    modes = sum(48 * count**2 if count <= LONG_FROM else LONG_AXIS_BYTES * count for count in nodes)
    if ranks == 1:
        return modes + (3 * VECTOR_BYTES + 16) * math.prod(nodes)
    layers = max(rank_share(nodes[0], ranks), math.ceil(nodes[0] / ranks) + 1)
    return modes + 5 * VECTOR_BYTES * layers * math.prod(nodes[1:])
