"""Builds a plan's levels: each one's model, and the field on it."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.config import schema
from mlmcuq.core.inputs import ConstantSampler, Sampler
from mlmcuq.estimators.fields import Vertices
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.domain import Domain, active_domain
from mlmcuq.flow.gathering import Gathering
from mlmcuq.flow.steady import Flow, Model, SteadyFlow
from mlmcuq.flow.system import System
from mlmcuq.inputs.kl.sampler import KlField, KlSampler
from mlmcuq.inputs.matern import input as field
from mlmcuq.inputs.matern.axis import Axis, interpolation
from mlmcuq.inputs.matern.embedding import Embedding
from mlmcuq.inputs.matern.hybridised import HybridisedField
from mlmcuq.inputs.matern.mixed import CellAxis, cell_noise_factors
from mlmcuq.inputs.matern.projection import Projections
from mlmcuq.inputs.matern.section import MaternSampler
from mlmcuq.inputs.matern.slabs import SlabField, slab_with_ghosts
from mlmcuq.inputs.matern.spde import GridField, SpdeSampler
from mlmcuq.inputs.matern.white_noise import noise_factors
from mlmcuq.meshes import locate
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.pieces import piece_of
from mlmcuq.meshes.topology import cell_volumes
from mlmcuq.methods.agglomerates.coarse_flow import CoarseModel
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.simulation import Stopwatch
from mlmcuq.solvers.petsc import petsc
from mlmcuq.study.plan import Plan


@dataclass(frozen=True)
class Site:
    """Where a field is wanted, by a model that is no `System`."""

    domain: Domain
    points: Floats
    """(cells, points per cell, dimension)."""
    group: RankGroup


@dataclass(frozen=True)
class Half:
    """One mesh's part: the fine half of its own level, and the coarse half of the next."""

    mesh: Mesh
    """Its active cells. On a group, a piece; or all of them, on the first rank, if `gather` is set."""
    cells: int
    dofs: int
    model: Model | CoarseModel
    field: Any
    """A `GridField`, a `MeshField`, a `KlField`, or None."""
    gather: Callable[[Lanes], Lanes] | None = None


def start_libraries(plan: Plan) -> None:
    """All ranks must start PETSc and Firedrake together, even those that will build nothing.

    Firedrake takes seconds, and linear elements do without it.
    """
    model, higher = plan.config.model, any(level.degree > 1 for level in plan.levels)
    if "firedrake" in (model.kind, model.solver) or _numbered_by_firedrake(plan) or higher:
        importlib.import_module("firedrake")
    petsc()


def _numbered_by_firedrake(plan: Plan) -> bool:
    """Coarse spaces break ties by the nodes' numbers, and a resumed run must find the same ones."""
    return plan.config.levels.kind == "agglomerate" and plan.config.model.kind != "darcy"


class Builder:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._plain = plan.config.model.solver == "firedrake"
        start_libraries(plan)

    def build(self, index: int, watch: Stopwatch, group: RankGroup) -> Half:
        return self.half(index, self.system(index, watch, group), watch)

    def vertices(self, level: int, halves: Sequence[Half]) -> Vertices:
        return vertices(halves)

    def system(self, index: int, watch: Stopwatch, group: RankGroup = SERIAL) -> System:
        level = self.plan.levels[index]
        model = self.plan.config.model.model_copy(update={"degree": level.degree})
        mesh, piece = piece_of(level, group)
        domain = active_domain(mesh, model, self.plan.grid, piece)
        watch.ended("mesh")
        return self.system_on(domain, model, level.mixed)

    def system_on(self, domain: Domain, model: schema.Model, mixed: bool) -> System:
        if mixed:
            return DarcySystem(domain, model)
        return DiffusionSystem(domain, model, _numbered_by_firedrake(self.plan))

    def half(self, index: int, system: System, watch: Stopwatch) -> Half:
        level = self.plan.levels[index]
        group, flow = system.group, self._flow(level, system)
        model = Model(system, self.plan.config.quantities, flow)
        watch.ended("model")
        on_grid = self.field(index, system, watch)
        cells, nodes = map(int, group.sum([system.domain.piece.own.sum(), system.shared.own.sum()]))
        gather = Gathering(level, system.domain) if model.field and group.size > 1 else None
        return Half((gather or system).mesh, cells, nodes + cells * level.mixed, model, on_grid, gather)

    def field(self, index: int, site: System | Site, watch: Stopwatch) -> Any:
        if expansion := self.plan.expansion:
            built: Any = KlField(expansion, site.points.reshape(-1, site.points.shape[-1]))
        elif embedding := self.plan.embedding:
            built = (self._mixed_field if embedding.mixed else self._field)(embedding, index, site, watch)
        else:
            return None
        watch.ended("sampler")
        return built

    def sampler(self, halves: Sequence[Half]) -> Sampler:
        """Couples those halves, finest first."""
        if self.plan.expansion:
            return KlSampler([half.field for half in halves])
        if not self.plan.embedding:
            return ConstantSampler([half.model.point_count for half in halves])
        return self.coupled([half.field for half in halves if half.field])

    def coupled(self, fields: Sequence[GridField]) -> SpdeSampler:
        return SpdeSampler(
            fields, cell_noise_factors if isinstance(fields[0].axes[0], CellAxis) else noise_factors
        )

    def _flow(self, level: Level, system: System) -> Flow:
        if system.group.size > 1:
            return SteadyFlow(system, [], self.plan.random)
        if self._plain:
            from mlmcuq.flow.with_firedrake import FiredrakeFlow

            return FiredrakeFlow(system)
        return SteadyFlow(system, level.meshes.prolongations(level.refinements), self.plan.random)

    def _field(self, embedding: Embedding, index: int, system: System | Site, watch: Stopwatch) -> GridField:
        level = self.plan.levels[index]
        axes = [Axis(ticks, level.degree) for ticks in embedding.ticks(level)]
        transfer = interpolation(axes, embedding.scaled(system.points.reshape(-1, len(axes))))
        watch.ended("projection")
        if system.group.size > 1:
            return SlabField(embedding.matern, axes, *transfer, system.group)
        if self._plain:
            from mlmcuq.inputs.matern.with_firedrake import FiredrakeField

            return FiredrakeField(embedding.matern, axes, *transfer)
        return GridField(embedding.matern, axes, *transfer)

    def _mixed_field(
        self, embedding: Embedding, index: int, system: System | Site, watch: Stopwatch
    ) -> GridField:
        level, matern, sampler = self.plan.levels[index], embedding.matern, self.plan.config.field
        assert isinstance(sampler, MaternSampler)
        group, whole = system.group, system.domain.whole
        window, projection = self._projections(index, whole if whole.whole else None)
        cells = np.arange(len(whole.cells))[system.domain.cells]
        transfer = projection[np.repeat(cells, system.points.shape[1])]
        if not isinstance(sampler.variance, float):
            shares = field.variances(sampler, system.domain.mesh, system.points) / matern.variance
            transfer = sp.diags_array(np.sqrt(shares).ravel()) @ transfer
        watch.ended("projection")

        axes = [CellAxis(ticks) for ticks in embedding.ticks(level)]
        if isinstance(sampler.length, list) and group.size > 1:
            return SlabField(matern, axes, window, transfer, group)
        if isinstance(sampler.length, list) and not self._plain:
            return GridField(matern, axes, window, transfer)
        rows = slab_with_ghosts(group, [axis.size for axis in axes])[0]
        centres = [axes[0].centres[rows], *(axis.centres for axis in axes[1:])]
        ratios = field.kappa_ratios(embedding, sampler, level.meshes.mesh(0), centres)
        if self._plain and group.size == 1:
            from mlmcuq.inputs.matern.with_firedrake import FiredrakeMixedField

            return FiredrakeMixedField(matern, axes, window, transfer, ratios, group)
        return HybridisedField(matern, axes, window, transfer, ratios, group)

    @cached_property
    def _projections(self) -> Projections:
        assert self.plan.embedding
        return Projections(self.plan.embedding, self.plan.levels, self.plan.required)


def vertices(halves: Sequence[Half]) -> Vertices:
    mesh = halves[0].mesh
    corners = mesh.cells.shape[1]
    volumes = np.bincount(mesh.cells.ravel(), np.repeat(cell_volumes(mesh) / corners, corners)).astype(float)
    nothing = np.empty((len(mesh.points), 0), dtype=int), np.empty((len(mesh.points), 0))
    below = locate.interpolation(halves[1].mesh, mesh.points) if len(halves) > 1 else nothing
    return Vertices(mesh.in_space(mesh.points), mesh.cells, mesh.dimension, volumes, *below)
