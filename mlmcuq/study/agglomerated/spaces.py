"""The coarse spaces of a plan's model and field, and each rank's part of a level."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.config.samplers import MaternSampler
from mlmcuq.meshes.agglomerates import membership
from mlmcuq.models.coarse import CoarseFlow, CoarseModel
from mlmcuq.models.records import Records
from mlmcuq.models.system import System
from mlmcuq.models.targets import Targets
from mlmcuq.samplers.agglomerated import FieldSpaces, MeshField
from mlmcuq.samplers.coarse_grids import CoarseGrid, narrowed
from mlmcuq.samplers.hybridised import HybridisedField
from mlmcuq.samplers.kl.sampler import KlField
from mlmcuq.samplers.mixed import CellAxis
from mlmcuq.samplers.slabs import SlabField, slab_with_ghosts
from mlmcuq.samplers.spde import GridField
from mlmcuq.spaces.amge.elements import Elements
from mlmcuq.spaces.amge.hierarchy import Hierarchy, Share
from mlmcuq.study import field
from mlmcuq.study.agglomerated.level import CoarseLevel
from mlmcuq.study.agglomerated.plan import AgglomeratedPlan
from mlmcuq.team import Team

Field = GridField | MeshField | KlField


@dataclass(frozen=True, eq=False)
class Part:
    """What a rank needs to build a level once it is asked to sample it. It holds nothing of finer ones."""

    plan: AgglomeratedPlan
    share: Share
    elements: Elements
    constants: Floats
    field: Callable[[Team], Field] | None

    def model(self, team: Team) -> CoarseModel:
        finest, quantities = self.plan.finest, self.plan.config.quantities
        flow = CoarseFlow(self.share, self.elements, team, finest.shape.dimension, finest.mixed)
        return CoarseModel(self.share, self.elements, team, flow, quantities, self.constants)


class CoarseSpaces:
    """From the whole mesh's system. Of the team, the first `ranks[depth]` build each depth.

    Its methods are collective. `keep` is as in `Hierarchy`.
    """

    def __init__(
        self, plan: AgglomeratedPlan, system: System, ranks: Sequence[int], team: Team, keep: bool = False
    ) -> None:
        self._plan, self._ranks, self._team = plan, ranks, team
        finest, agglomeration = plan.finest, plan.agglomeration
        owners, median = agglomeration.owners(0, ranks[0]), plan.median
        refinements = finest.family.prolongations(finest.refinements) if team.size == 1 else []
        targets = Targets(system, median, refinements, owners, team)
        records = Records(targets, plan.config.quantities, np.flatnonzero(owners == team.rank))
        self.layout, self._constants, self._weights = records.layout, records.constants, targets.dissipation()
        skeleton, elements = targets.skeleton(), records.elements
        del targets, records  # with their solver
        self.hierarchy = Hierarchy(agglomeration, skeleton, elements, ranks, team, keep)

    def level(self, depth: int) -> CoarseLevel:
        incidence = self.hierarchy.incidences[depth]
        return CoarseLevel.of(self._plan.finest, np.diff(incidence.indptr), incidence.shape[1])

    def part(self, depth: int, ranks: int = 1, rank: int = 0) -> Part:
        """For one of a group, in which the first so many ranks hold the level."""
        plan, (share, elements) = self._plan, self.hierarchy.dealt(depth, ranks, rank)
        make: Callable[[Team], Field] | None = None
        if plan.config.on_mesh:
            make = partial(self.mesh_field(depth, ranks, rank), share.cells)
        elif plan.expansion:
            built = KlField(plan.expansion, plan.agglomeration.centres[0], self._means(depth)[share.cells])
            make = lambda team: built  # noqa: E731
        elif plan.embedding:
            grid = CoarseGrid(plan.embedding, plan.finest, self.level(depth).ratio)
            window, to_cells = grid.to_cells(plan.domain.mesh)
            make = partial(
                _grid_field, plan, grid, *narrowed(window, self._means(depth)[share.cells] @ to_cells)
            )
        return Part(plan, share, elements, self._constants, make)

    def mesh_field(self, depth: int, ranks: int, rank: int) -> Callable[[Ints, Team], MeshField]:
        """From the level's cells in which the model's points lie, and the group, to the field."""
        matern, spaces, strengths = self._plan.matern, self._field_spaces, self._means(depth).sum(axis=1)
        assert matern
        common = matern, depth, spaces.data(depth), spaces.hierarchy.dealt(depth, ranks, rank)
        return lambda cells, team: MeshField(*common, sp.diags_array(strengths, format="csr")[cells], team)

    def _means(self, depth: int) -> Sparse:
        """From the cells' θ, before any varying variance, to the agglomerates'.

        A cell counts by the energy that it dissipates, so a channel speaks for the rock beside it.
        """
        plan, sampler = self._plan, self._plan.config.sampler
        ancestors = plan.agglomeration.ancestors(depth)
        weights = self._weights / np.bincount(ancestors, self._weights)[ancestors]
        if not isinstance(sampler, MaternSampler):
            return membership(ancestors, weights)
        assert plan.matern
        variances = field.variances(sampler, plan.domain.mesh, plan.agglomeration.centres[0][:, None])[:, 0]
        return membership(ancestors, weights * np.sqrt(variances / (plan.matern.variance or 1)))

    @cached_property
    def _field_spaces(self) -> FieldSpaces:
        plan, sampler, mesh = self._plan, self._plan.config.sampler, self._plan.domain.mesh
        assert isinstance(sampler, MaternSampler)
        assert plan.embedding
        matern = plan.embedding.matern
        ratios: Floats = np.ones(len(mesh.cells))
        if not isinstance(sampler.length, list):
            ratios = (
                field.kappas(sampler, mesh, plan.agglomeration.centres[0][:, None])[:, 0] / matern.kappas[0]
            )
        scaled = replace(mesh, points=plan.embedding.scaled(mesh.points))
        return FieldSpaces(matern, scaled, ratios, plan.agglomeration, self._ranks, self._team)


def _grid_field(
    plan: AgglomeratedPlan, grid: CoarseGrid, window: list[slice], transfer: Sparse, team: Team
) -> GridField:
    embedding, sampler = plan.embedding, plan.config.sampler
    assert isinstance(sampler, MaternSampler)
    assert embedding
    if isinstance(sampler.length, list):
        common = embedding.matern, grid.axes, window, transfer
        return SlabField(*common, team) if team.size > 1 else GridField(*common)
    axes = [CellAxis(axis.ticks) for axis in grid.axes]
    rows = slab_with_ghosts(team, [axis.size for axis in axes])[0]
    centres = [axes[0].centres[rows], *(axis.centres for axis in axes[1:])]
    ratios = field.kappa_ratios(embedding, sampler, plan.finest.family.mesh(0), centres)
    return HybridisedField(embedding.matern, axes, window, transfer, ratios, team)
