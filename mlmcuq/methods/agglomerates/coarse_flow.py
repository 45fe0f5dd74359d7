"""A model on agglomerates: A(e) Λ = F with A(e) = Σ e_T K_T, and its quantities."""

from collections.abc import Callable, Mapping

import numpy as np
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.config.quantities import Flux, L2Squared, PressureField, Quantity
from mlmcuq.kernels import LaneMatrix
from mlmcuq.methods.agglomerates.amge.elements import GIVEN, SOURCE, Elements
from mlmcuq.methods.agglomerates.amge.hierarchy import Share
from mlmcuq.methods.agglomerates.ragged import ragged_solver
from mlmcuq.rank_group import RankGroup
from mlmcuq.solvers import Solution

Functional = Callable[[Lanes, Lanes], Floats]


class CoarseFlow:
    """A solution's values are 1, each cell's 1 / e, and then Λ: all that the slots take theirs from."""

    def __init__(
        self, share: Share, elements: Elements, group: RankGroup, dimension: int, mixed: bool
    ) -> None:
        unknowns, holders, energy = share.local(elements.nodes), elements.holders, elements.forms[0]
        cells, size, slots = len(elements.cells), len(share.unknowns), np.arange(len(holders))
        places = np.select([unknowns == GIVEN, unknowns == SOURCE], [0, 1 + holders], 1 + cells + unknowns)
        self.to_slots = sp.csr_array((np.ones(len(slots)), (slots, places)), (len(slots), 1 + cells + size))
        """From a solution's values to the slots'."""
        self._solver = ragged_solver(
            cells, holders, unknowns, energy, dimension, mixed, share.numbering(group)
        )
        self.name = self._solver.name
        to_unknowns = self.to_slots[:, 1 + cells :].T
        self._lift = LaneMatrix(-sp.csr_array(to_unknowns @ energy[elements.starts].T))
        self._load = -to_unknowns @ (energy @ (unknowns == SOURCE))[:, None]

    def solve(self, factor: Lanes) -> Solution:
        load = self._lift @ factor
        load += self._load
        solution, cells = self._solver.solve(factor, load), factor.shape[1]
        values = kernels.empty(len(factor), self.to_slots.shape[1])
        values[:, 0], values[:, 1 : 1 + cells], values[:, 1 + cells :] = 1, 1 / factor, solution.values
        return Solution(values, solution.iterations, solution.failed)


class CoarseModel:
    """Stands in for a `Model`. `constants` are those of the records."""

    def __init__(
        self,
        share: Share,
        elements: Elements,
        group: RankGroup,
        flow: CoarseFlow,
        quantities: Mapping[str, Quantity],
        constants: Floats,
    ) -> None:
        self.flow, self.point_count = flow, len(elements.cells)
        self._group, self._elements, self._constants = group, elements, constants
        self._own = share.own[elements.holders].astype(float)
        self._norms = [q for q, one in enumerate(quantities.values()) if isinstance(one, PressureField)]
        self._functionals = [self._functional(q, one) for q, one in enumerate(quantities.values())]
        self.field: Callable[[Lanes, Lanes], Lanes] | None = None
        """Each agglomerate's mean pressure, if a quantity asks for it."""
        if self._norms:
            volumes = elements.readouts[:, [-1]].toarray()[elements.starts, 0]
            means = LaneMatrix(sp.diags_array(1 / volumes) @ self._by_cell(len(quantities)))
            self.field = lambda factor, solution: means @ solution
        del self._elements

    def quantities(self, factor: Lanes, solution: Solution) -> Floats:
        """(samples, quantities), before any transform. NaN for a sample that could not be solved."""
        values = np.stack([function(factor, solution.values) for function in self._functionals], axis=-1)
        values[solution.failed] = np.nan
        values = self._group.sum(values) + self._constants
        values[..., self._norms] = np.sqrt(np.maximum(values[..., self._norms], 0))
        return values.reshape(-1, len(self._functionals))

    def _functional(self, column: int, quantity: Quantity) -> Functional:
        if isinstance(quantity, L2Squared | PressureField):
            spread = sp.diags_array(self._own) @ self.flow.to_slots
            mass = LaneMatrix(spread.T.tocsr() @ self._elements.forms[1] @ spread)
            return lambda factor, solution: np.einsum("bnl,bnl->bl", solution, mass @ solution)
        by_cell = self._by_cell(column)
        if isinstance(quantity, Flux):
            rows = LaneMatrix(by_cell)
            return lambda factor, solution: np.einsum("bnl,bnl->bl", factor, rows @ solution)
        total = LaneMatrix(sp.csr_array(by_cell.sum(axis=0)[None]))
        return lambda factor, solution: (total @ solution)[:, 0]

    def _by_cell(self, column: int) -> Sparse:
        """A readout's part in each own cell, from a solution's values."""
        elements = self._elements
        weights = elements.readouts[:, [column]].toarray()[:, 0] * self._own
        starts = np.append(elements.starts, len(weights))
        sums = sp.csr_array((weights, np.arange(len(weights)), starts), (self.point_count, len(weights)))
        return sums @ self.flow.to_slots
