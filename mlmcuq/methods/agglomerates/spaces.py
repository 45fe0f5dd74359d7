"""The coarse spaces of a plan's model and field, and each rank's part of a level."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.flow.system import System
from mlmcuq.inputs.kl.sampler import KlField
from mlmcuq.inputs.matern import input as field
from mlmcuq.inputs.matern.hybridised import HybridisedField
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.section import MaternSampler
from mlmcuq.inputs.matern.slabs import SlabField, slab_with_ghosts
from mlmcuq.inputs.matern.spde import GridField
from mlmcuq.methods.agglomerates.agglomeration import membership
from mlmcuq.methods.agglomerates.amge.elements import Elements
from mlmcuq.methods.agglomerates.amge.hierarchy import Hierarchy, Share
from mlmcuq.methods.agglomerates.cell_forms import CellForms
from mlmcuq.methods.agglomerates.coarse_flow import CoarseFlow, CoarseModel
from mlmcuq.methods.agglomerates.coarse_grids import CoarseGrid, narrowed
from mlmcuq.methods.agglomerates.hierarchy import AgglomeratedPlan
from mlmcuq.methods.agglomerates.level import CoarseLevel
from mlmcuq.methods.agglomerates.mesh_field import FieldSpaces, MeshField
from mlmcuq.methods.agglomerates.targets import TargetSolutions
from mlmcuq.rank_group import RankGroup

Field = GridField | MeshField | KlField


@dataclass(frozen=True, eq=False)
class Part:
    """What a rank needs to build a level once it is asked to sample it. It holds nothing of finer ones."""

    plan: AgglomeratedPlan
    share: Share
    elements: Elements
    constants: Floats
    field: Callable[[RankGroup], Field] | None

    def model(self, group: RankGroup) -> CoarseModel:
        finest, quantities = self.plan.finest, self.plan.config.quantities
        flow = CoarseFlow(self.share, self.elements, group, finest.shape.dimension, finest.mixed)
        return CoarseModel(self.share, self.elements, group, flow, quantities, self.constants)


class CoarseSpaces:
    """From the whole mesh's system. Of the group, the first `ranks[depth]` build each depth.

    Its methods are collective. `keep` is as in `Hierarchy`.
    """

    def __init__(
        self,
        plan: AgglomeratedPlan,
        system: System,
        ranks: Sequence[int],
        group: RankGroup,
        keep: bool = False,
    ) -> None:
        self._plan, self._ranks, self._group = plan, ranks, group
        finest, agglomeration = plan.finest, plan.agglomeration
        owners, median = agglomeration.owners(0, ranks[0]), plan.median
        refinements = finest.meshes.prolongations(finest.refinements) if group.size == 1 else []
        targets = TargetSolutions(system, median, refinements, owners, group)
        records = CellForms(targets, plan.config.quantities, np.flatnonzero(owners == group.rank))
        self.layout, self._constants, self._weights = records.layout, records.constants, targets.dissipation()
        skeleton, elements = targets.skeleton(), records.elements
        del targets, records  # with their solver
        self.hierarchy = Hierarchy(agglomeration, skeleton, elements, ranks, group, keep)

    def level(self, depth: int) -> CoarseLevel:
        incidence = self.hierarchy.incidences[depth]
        return CoarseLevel.of(self._plan.finest, np.diff(incidence.indptr), incidence.shape[1])

    def part(self, depth: int, ranks: int = 1, rank: int = 0) -> Part:
        """For one of a group, in which the first so many ranks hold the level."""
        plan, (share, elements) = self._plan, self.hierarchy.dealt(depth, ranks, rank)
        make: Callable[[RankGroup], Field] | None = None
        if plan.config.on_mesh:
            make = partial(self.mesh_field(depth, ranks, rank), share.cells)
        elif plan.expansion:
            built = KlField(plan.expansion, plan.agglomeration.centres[0], self._means(depth)[share.cells])
            make = lambda group: built  # noqa: E731
        elif plan.embedding:
            grid = CoarseGrid(plan.embedding, plan.finest, self.level(depth).ratio)
            window, to_cells = grid.to_cells(plan.domain.mesh)
            make = partial(
                _grid_field, plan, grid, *narrowed(window, self._means(depth)[share.cells] @ to_cells)
            )
        return Part(plan, share, elements, self._constants, make)

    def mesh_field(self, depth: int, ranks: int, rank: int) -> Callable[[Ints, RankGroup], MeshField]:
        """From the level's cells in which the model's points lie, and the group, to the field."""
        matern, spaces, strengths = self._plan.matern, self._field_spaces, self._means(depth).sum(axis=1)
        assert matern
        common = matern, depth, spaces.data(depth), spaces.hierarchy.dealt(depth, ranks, rank)
        return lambda cells, group: MeshField(*common, sp.diags_array(strengths, format="csr")[cells], group)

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
        return FieldSpaces(matern, scaled, ratios, plan.agglomeration, self._ranks, self._group)


def _grid_field(
    plan: AgglomeratedPlan, grid: CoarseGrid, window: list[slice], transfer: Sparse, group: RankGroup
) -> GridField:
    embedding, sampler = plan.embedding, plan.config.sampler
    assert isinstance(sampler, MaternSampler)
    assert embedding
    if isinstance(sampler.length, list):
        common = embedding.matern, grid.axes, window, transfer
        return SlabField(*common, group) if group.size > 1 else GridField(*common)
    axes = [CellAxis(axis.ticks) for axis in grid.axes]
    rows = slab_with_ghosts(group, [axis.size for axis in axes])[0]
    centres = [axes[0].centres[rows], *(axis.centres for axis in axes[1:])]
    ratios = field.kappa_ratios(embedding, sampler, plan.finest.meshes.mesh(0), centres)
    return HybridisedField(embedding.matern, axes, window, transfer, ratios, group)
