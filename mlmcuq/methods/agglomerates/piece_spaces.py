"""The coarse spaces of a mesh that no rank holds whole: when they can be built so, and what that takes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Ints, Sparse
from mlmcuq.config import traits
from mlmcuq.flow.equation import FlowEquation
from mlmcuq.flow.reading.budget import inflows
from mlmcuq.inputs.matern.input import MaternInput
from mlmcuq.inputs.matern.windows import narrowed, widened
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.pieces import cut_at
from mlmcuq.methods.agglomerates.amge.elements import requests
from mlmcuq.methods.agglomerates.amge.faces import FaceSkeleton
from mlmcuq.methods.agglomerates.amge.pieces import PieceHierarchy
from mlmcuq.methods.agglomerates.cell_forms import CellForms
from mlmcuq.methods.agglomerates.coarse_grids import CoarseGrid
from mlmcuq.methods.agglomerates.inputs import AgglomeratedInput
from mlmcuq.methods.agglomerates.level import CoarseLevel
from mlmcuq.methods.agglomerates.spaces import Part
from mlmcuq.methods.agglomerates.targets import TargetSolutions
from mlmcuq.rank_group import RankGroup


def lacking(equation: FlowEquation, finest: Level, source: Any, factor: float | None) -> str | None:
    """What the problem would need for its agglomerates to follow the refinement, if anything."""
    config, children = equation.config, 2**finest.shape.dimension
    needs = {
        "a mesh with mesh.refine": finest.refinements,
        "the model darcy": finest.mixed,
        f"a levels.factor of {children}, or none": factor in (None, children),
        "a plain spde or mixed_spde field, on its box": isinstance(source, MaternInput)
        and not source.section.on_mesh,
        "a coefficient with no zeros": equation.grid is None or equation.grid.values.all(),
        "a model with no leakage, rivers or drains": all(
            traits.LOAD_ONLY in term.offers for term in equation.section.inner_parts().values()
        ),
        "quantities that are not maps": not any(quantity.is_map for quantity in config.quantities.values()),
    }
    return next((need for need, met in needs.items() if not met), None)


class PieceSpaces:
    """Built by all of the group, each rank on its piece. `ranks` is as in `PieceHierarchy`."""

    def __init__(self, theta: AgglomeratedInput, ranks: Sequence[int], group: RankGroup) -> None:
        self.theta, coarsening = theta, theta.coarsening
        equation, finest, cut = coarsening.equation, coarsening.finest, cut_at(coarsening.finest, group.size)
        self._domain = equation.domain(finest, group)
        system, piece = equation.system(finest, self._domain), self._domain.piece
        targets = TargetSolutions(system, theta.median, [], piece.owners, group)
        budget = inflows(system) if equation.config.estimator.keeps_budget else {}
        self._quantities, self._cells = equation.config.quantities, np.flatnonzero(piece.owned)
        forms = CellForms(targets, self._quantities, self._cells, budget.values())
        self._budget, self._readings, self._weights = list(budget), forms.readings, targets.dissipation()
        skeleton, elements = targets.skeleton(), forms.elements
        assert isinstance(skeleton, FaceSkeleton)
        del system, targets, forms, budget  # with their solver
        roots = coarsening.of_refined(cut)
        self._hierarchy = PieceHierarchy(roots, finest.refinements - cut, piece, skeleton, elements, ranks)

    def level(self, depth: int) -> CoarseLevel:
        finest = self.theta.coarsening.finest
        if not depth:
            return CoarseLevel.sized(finest, finest.cells, finest.nodes, 0)
        return CoarseLevel.sized(finest, *self._hierarchy.sizes(depth))

    def part(self, depth: int, ranks: int = 1, rank: int = 0) -> Part:
        share, elements = self._hierarchy.dealt(depth, ranks, rank)
        return Part(
            self._quantities, share, elements, self._readings, self._field(depth, share.cells), self._budget
        )

    def _field(self, depth: int, cells: Ints) -> Callable[[RankGroup], Any]:
        """On those agglomerates. Each piece sends its part of their weighted means."""
        matern, finest, hierarchy = self.theta.matern, self.theta.coarsening.finest, self._hierarchy
        assert matern
        grid = CoarseGrid(matern.embedding, finest, self.level(depth).ratio)
        mesh, owned, group = self._domain.mesh, self._cells, hierarchy.group
        ancestors = hierarchy.ancestors(depth, self._domain.piece.numbers[owned])
        held, members = np.unique(ancestors, return_inverse=True)
        weights = self._weights * self.theta.strengths(mesh, mesh.centres)
        window, to_cells = grid.to_cells(mesh)
        sums = sp.csr_array((weights[owned], (members, owned)), (len(held), len(weights))) @ to_cells
        sums, totals = widened(grid.axes, window, sums), np.bincount(members, self._weights[owned])

        places = (np.searchsorted(held, asked) for asked in requests(group, *hierarchy.spread(depth, cells)))
        sent, rows, parts = zip(
            *group.exchange([(held[at], sums[at], totals[at]) for at in places]), strict=True
        )
        homes = np.searchsorted(cells, np.concatenate(sent))
        scales = 1 / np.bincount(homes, np.concatenate(parts))[homes]
        means: Sparse = sp.csr_array((scales, (homes, np.arange(len(homes)))), (len(cells), len(homes)))
        window, stacked = narrowed([slice(0, axis.size) for axis in grid.axes], sp.vstack(rows))
        return partial(matern.on_grid, finest, grid.axes, window, means @ stacked)
