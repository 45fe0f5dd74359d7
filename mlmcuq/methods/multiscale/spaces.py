"""Builds GMsFEM levels. They share one system, one field and one offline space, which each rank makes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats
from mlmcuq.core.inputs import Sampler, SharedSampler
from mlmcuq.estimators.fields import Vertices
from mlmcuq.flow.domain import active_domain
from mlmcuq.flow.steady import Flow, Model
from mlmcuq.flow.system import System
from mlmcuq.inputs.kl.sampler import KlSampler
from mlmcuq.inputs.matern.projection import Projections
from mlmcuq.methods.multiscale.blocks import Blocks
from mlmcuq.methods.multiscale.hierarchy import BasisPlan
from mlmcuq.methods.multiscale.layout import Layout
from mlmcuq.methods.multiscale.level import BasisLevel
from mlmcuq.methods.multiscale.offline import OfflineFlow
from mlmcuq.methods.multiscale.online import OnlineFlow, OnlineSpaces
from mlmcuq.methods.multiscale.partition import Partition
from mlmcuq.methods.multiscale.spectral import Coefficients, offline_modes
from mlmcuq.methods.multiscale.system import FineSystem
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.simulation import Stopwatch
from mlmcuq.study.build import Builder, Half

STREAM = 2**32 - 4
"""The snapshots' noise is their own, and the same for every seed, so the spaces bias nothing."""


class BasisBuilder(Builder):
    plan: BasisPlan

    def __init__(self, plan: BasisPlan) -> None:
        super().__init__(plan)
        self._shared_field: Any = None

    def system(self, index: int, watch: Stopwatch, group: RankGroup = SERIAL) -> System:
        return self._system

    def half(self, index: int, system: System, watch: Stopwatch) -> Half:
        watch.ended("model")
        self._shared_field = self._shared_field or self.field(index, system, watch)
        flow: Flow = self._system.flow
        dofs = system.size
        if isinstance(level := self.plan.levels[index], BasisLevel):
            dofs = self._layout.blocks.nodes * level.size
            if isinstance(spaces := self._spaces, OnlineSpaces):
                flow = OnlineFlow(self._system, spaces, level.size)
            else:
                flow = OfflineFlow(self._system, self._layout, spaces[..., : level.size])
        model = Model(system, self.plan.config.quantities, flow)
        watch.ended("model")
        return Half(system.mesh, len(system.mesh.cells), dofs, model, self._shared_field)

    def coupled(self, fields: Sequence[Any]) -> Any:
        return SharedSampler(super().coupled(fields[:1]), len(fields))

    def vertices(self, level: int, halves: Sequence[Half]) -> Vertices:
        own = super().vertices(level, halves[:1])
        same = np.arange(len(own.points))[:, None]
        return replace(own, parents=same, weights=np.ones(same.shape)) if level else own

    @cached_property
    def _projections(self) -> Projections:
        """No level has a finer mesh from which to sum its overlaps."""
        assert self.plan.embedding
        return Projections(self.plan.embedding, self.plan.levels, required=0)

    @cached_property
    def _system(self) -> FineSystem:
        plan, fine = self.plan, self.plan.finest
        domain = active_domain(fine.mesh, plan.config.model, plan.grid)
        return FineSystem(domain, plan.config.model, fine.meshes.prolongations(fine.refinements), plan.median)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._system, Blocks(self._system.mesh, self.plan.blocks))

    @cached_property
    def _spaces(self) -> OnlineSpaces | Floats:
        """What gives each sample its functions, or the fixed χψ (slots, colours, functions)."""
        plan, system, layout = self.plan, self._system, self._layout
        partition = Partition(system, layout.blocks)
        samples = self._snapshot_fields(partition)
        each = max(plan.largest, math.ceil(plan.offline_size / len(samples)))
        modes = offline_modes(system, layout, samples, each, plan.offline_size)
        if plan.online:
            return OnlineSpaces(layout, partition, modes)
        modes *= partition.functions(system.median)[0][:, layout.nodes, 0].T[..., None]
        return modes

    def _snapshot_fields(self, partition: Partition) -> list[Coefficients]:
        count, samples = self.plan.snapshots if self._shared_field else 1, []
        for first in range(0, count, LANES):
            factor = self._system.median.copy()
            if count > 1:
                fields = [self._shared_field]
                sampler: Sampler = KlSampler(fields) if self.plan.expansion else self.coupled(fields)
                normals = kernels.normals(0, STREAM, first, 1, sampler.noise_size)
                normals[..., 0] *= first > 0
                factor = kernels.exp(sampler.at_points(sampler.on_grids(normals))[0])
            weights = partition.weights(factor, partition.functions(factor)[0])
            samples += list(zip(factor[0].T, weights[0].T, strict=True))
        return samples[:count]
