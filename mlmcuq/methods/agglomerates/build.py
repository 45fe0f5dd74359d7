"""Builds the levels of a study on agglomerates.

All ranks coarsen together, once, and each keeps its part of every level for the group that it is in.
So the ranks that redistribution frees have copies of their own, and take other samples.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import LANES, Ints, Lanes
from mlmcuq.core.inputs import Sampler
from mlmcuq.estimators.fields import Vertices
from mlmcuq.flow.system import System
from mlmcuq.inputs.kl.sampler import KlSampler
from mlmcuq.inputs.matern.embedding import Embedding
from mlmcuq.methods.agglomerates.agglomeration import membership
from mlmcuq.methods.agglomerates.amge.hierarchy import Share
from mlmcuq.methods.agglomerates.hierarchy import AgglomeratedPlan
from mlmcuq.methods.agglomerates.mesh_field import MeshField, MeshSampler
from mlmcuq.methods.agglomerates.pilot import chosen_depths
from mlmcuq.methods.agglomerates.spaces import CoarseSpaces, Part
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.simulation import Stopwatch
from mlmcuq.study.build import Builder, Half, Site


class AgglomeratedBuilder(Builder):
    """Making one settles the plan's levels. It is collective on `world`, whose ranks have so many bytes."""

    plan: AgglomeratedPlan

    def __init__(self, plan: AgglomeratedPlan, world: RankGroup, memory: float, keep: bool = False) -> None:
        super().__init__(plan)
        if plan.choosing and not plan.random:
            plan.use([0], [])
        self.parts: dict[tuple[int, int], Part] = {}
        """By level and group size."""
        self._finest_field: Callable[[Ints, RankGroup], MeshField] | None = None
        self._whole: System | None = None
        self.spaces: CoarseSpaces | None = None
        """Only if asked to `keep` them, with their prolongations."""
        if len(plan.levels) == 1 and not plan.config.on_mesh:
            return

        plan.agglomerate()
        size = plan.groups(plan.required, world.size, memory).sizes[-1]
        system = self.system_on(plan.domain, plan.config.model, plan.finest.mixed)
        spaces = CoarseSpaces(plan, system, plan.rank_counts(size), world if size > 1 else SERIAL, keep)
        depths = chosen_depths(plan, spaces, self._coupled, world) if plan.choosing else plan.depths
        plan.use(depths, [spaces.level(depth) for depth in depths[:-1]])

        sizes = plan.groups(plan.required, world.size, memory).sizes
        for level, size in enumerate(sizes):
            rank = (world.rank - world.size) % size  # the scheduler counts groups from the last rank
            for index in {max(level - 1, 0), level} - {len(sizes) - 1}:
                if (index, size) not in self.parts:
                    self.parts[index, size] = spaces.part(depths[index], min(size, sizes[index]), rank)
        if plan.config.on_mesh:
            self._finest_field = spaces.mesh_field(0, size, rank)
        self._whole, self.spaces = system if size == 1 else None, spaces if keep else None

    def build(self, index: int, watch: Stopwatch, group: RankGroup) -> Half:
        if index == len(self.plan.levels) - 1:
            return super().build(index, watch, group)
        part, level = self.parts[index, group.size], self.plan.levels[index]
        model = part.model(group)
        watch.ended("model")
        field = part.field(group) if part.field else None
        watch.ended("sampler")
        gather = _gathering(part.share, level.cells, group) if model.field and group.size > 1 else None
        return Half(self.plan.domain.mesh, level.cells, level.dofs, model, field, gather)

    def system(self, index: int, watch: Stopwatch, group: RankGroup = SERIAL) -> System:
        whole, self._whole = self._whole, None
        return whole if whole and group.size == 1 else super().system(index, watch, group)

    def sampler(self, halves: Sequence[Half]) -> Sampler:
        if not self.plan.embedding:
            return super().sampler(halves)
        return self._coupled([half.field for half in halves])

    def vertices(self, level: int, halves: Sequence[Half]) -> Vertices:
        """On a coarse level a field has a value for each agglomerate: its mean there."""
        plan, mesh = self.plan, self.plan.domain.mesh
        agglomeration, depth = plan.agglomeration, plan.depths[level]
        if depth:
            count = agglomeration.counts[depth]
            parents = agglomeration.ancestors(plan.depths[max(level - 1, 0)], depth)[:, None][:, :level]
            points, volumes = mesh.in_space(agglomeration.centres[depth]), agglomeration.volumes[depth]
            weights = np.ones((count, parents.shape[1]))
            return Vertices(points, mesh.cells[:0], mesh.dimension, volumes, parents, weights)
        own = super().vertices(level, halves[:1])
        if not level:
            return own
        corners = mesh.cells.shape[1]
        around = membership(mesh.cells.ravel(), np.repeat(agglomeration.volumes[0], corners))
        around = sp.csr_array(
            around @ membership(np.repeat(agglomeration.ancestors(plan.depths[-2]), corners)).T
        )
        used = np.arange(np.diff(around.indptr).max()) < np.diff(around.indptr)[:, None]
        parents, weights = np.zeros(used.shape, dtype=np.int64), np.zeros(used.shape)
        parents[used], weights[used] = around.indices, around.data
        return replace(own, parents=parents, weights=weights / weights.sum(axis=1, keepdims=True))

    def _coupled(self, fields: Sequence[Any]) -> Sampler:
        if self.plan.expansion:
            return KlSampler(fields)
        if self.plan.config.on_mesh:
            return MeshSampler(fields, self.plan.agglomeration.ancestors)
        return self.coupled(fields)

    def _mixed_field(self, embedding: Embedding, index: int, system: System | Site, watch: Stopwatch) -> Any:
        if not self._finest_field:
            return super()._mixed_field(embedding, index, system, watch)
        active = self.plan.domain.piece.numbers
        cells = np.searchsorted(active, system.domain.piece.numbers).clip(max=len(active) - 1)
        return self._finest_field(np.repeat(cells, system.points.shape[1]), system.group)


def _gathering(share: Share, cells: int, group: RankGroup) -> Callable[[Lanes], Lanes]:
    """From each rank's agglomerates to all, on the first."""
    places = group.gather(share.cells[share.own])

    def gather(values: Lanes) -> Lanes:
        whole = np.empty((len(values), cells * (not group.rank), LANES))
        for own, part in zip(places, group.gather(values[:, share.own]), strict=True):
            whole[:, own] = part
        return whole

    return gather
