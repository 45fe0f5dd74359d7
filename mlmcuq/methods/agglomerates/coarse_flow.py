"""A model on agglomerates: A(e) Λ = F with A(e) = Σ e_T K_T, and its quantities."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes, Sparse
from mlmcuq.config.parts import QuantitySection
from mlmcuq.flow.model import FlowModel
from mlmcuq.flow.state import Measure, State
from mlmcuq.kernels import LaneMatrix
from mlmcuq.kernels.matrix import BilinearForm
from mlmcuq.meshes.levels import Level
from mlmcuq.methods.agglomerates.amge.elements import GIVEN, SOURCE, Elements
from mlmcuq.methods.agglomerates.amge.hierarchy import Share
from mlmcuq.methods.agglomerates.cell_forms import Reading
from mlmcuq.methods.agglomerates.ragged import ragged_solver
from mlmcuq.quantities.forms import Form, Squared, Weighted
from mlmcuq.rank_group import RankGroup
from mlmcuq.solvers import Solution


class CoarseFlow:
    """A solution's values are 1, each cell's 1 / e, and then Λ: all that the slots take theirs from."""

    def __init__(
        self, share: Share, elements: Elements, group: RankGroup, dimension: int, mixed: bool
    ) -> None:
        unknowns, holders, self.leaks = share.local(elements.nodes), elements.holders, len(elements.forms) > 2
        energy = elements.forms[-2 if self.leaks else 0]
        cells, size, slots = len(elements.cells), len(share.unknowns), np.arange(len(holders))
        places = np.select([unknowns == GIVEN, unknowns == SOURCE], [0, 1 + holders], 1 + cells + unknowns)
        self.to_slots = sp.csr_array((np.ones(len(slots)), (slots, places)), (len(slots), 1 + cells + size))
        """From a solution's values to the slots'."""
        to_unknowns, leakage = self.to_slots[:, 1 + cells :].T, None
        if self.leaks:
            drawn = sp.csr_array(to_unknowns @ elements.forms[-1] @ self.to_slots)
            leakage, self._leaked = drawn[:, 1 + cells :], LaneMatrix(-drawn[:, : 1 + cells])
        self._solver = ragged_solver(
            cells, holders, unknowns, energy, dimension, mixed, share.numbering(group), leakage
        )
        self.name = self._solver.name
        self._lift = LaneMatrix(-sp.csr_array(to_unknowns @ energy[elements.starts].T))
        self._load = -to_unknowns @ (energy @ (unknowns == SOURCE))[:, None]

    def solve(self, factor: Lanes) -> Solution:
        load = self._lift @ factor
        load += self._load
        values, cells, weights = kernels.empty(len(factor), self.to_slots.shape[1]), factor.shape[1], factor
        values[:, 0], values[:, 1 : 1 + cells] = 1, 1 / factor
        if self.leaks:
            load += self._leaked @ np.ascontiguousarray(values[:, : 1 + cells])
            weights = np.concatenate([factor, values[:, :1]], axis=1)
        solution = self._solver.solve(weights, load)
        values[:, 1 + cells :] = solution.values
        return Solution(values, solution.iterations, solution.failed)


class CoarseModel(FlowModel):
    flow: CoarseFlow

    def __init__(
        self,
        level: Level,
        share: Share,
        elements: Elements,
        group: RankGroup,
        quantities: Mapping[str, QuantitySection],
        readings: Sequence[Reading],
        budget: Sequence[str] = (),
    ) -> None:
        """The readings are those of the quantities, and then of the water budget's terms."""
        flow = CoarseFlow(share, elements, group, level.shape.dimension, level.mixed)
        super().__init__(flow, quantities, len(elements.cells), group.rank)
        self.cells, self.dofs, self._group, self._elements = level.cells, level.dofs, group, elements
        self._constants = np.array([reading.constant for reading in readings[: len(quantities)]])
        self._roots = [q for q, reading in enumerate(readings) if reading.root]
        self._readings = len(readings)
        self._owned = share.owned_cells[elements.holders].astype(float)
        self.measures = [self._measure(q, readings[q].form) for q in range(len(quantities))]
        self.budget = {
            name: self._inflow(q, readings[q].constant) for q, name in enumerate(budget, len(quantities))
        }
        self.field = None
        if any(quantity.is_map for quantity in quantities.values()):  # each agglomerate's mean pressure
            volumes = elements.readouts[:, [-1]].toarray()[elements.starts, 0]
            means = LaneMatrix(sp.diags_array(1 / volumes) @ self._by_cell(len(readings)))
            gather = _gathering(share, level.cells, group) if group.size > 1 else np.asarray
            self.field = lambda state: gather(means @ state.solution)
        del self._elements

    def _measured(self, state: State) -> Floats:
        """The measures give this rank's shares, so that one sum serves all."""
        values = self._group.sum(super()._measured(state)) + self._constants
        values[..., self._roots] = np.sqrt(np.maximum(values[..., self._roots], 0))
        return values

    def _measure(self, column: int, form: type[Form]) -> Measure:
        if form is Squared:
            spread = sp.diags_array(self._owned) @ self.flow.to_slots
            mass = LaneMatrix(spread.T.tocsr() @ self._elements.forms[1] @ spread)
            return lambda state: np.einsum("bnl,bnl->bl", state.solution, mass @ state.solution)
        if form is not Weighted:
            return self._total(column)
        weighted = BilinearForm(self._by_cell(column))
        if not self.flow.leaks:
            return lambda state: weighted(state.factor, state.solution)
        leaked = self._total(column + self._readings + 1)
        return lambda state: weighted(state.factor, state.solution) + leaked(state)

    def _total(self, column: int) -> Measure:
        total = LaneMatrix(sp.csr_array(self._by_cell(column).sum(axis=0)[None]))
        return lambda state: (total @ state.solution)[:, 0]

    def _inflow(self, column: int, constant: float) -> Measure:
        share, group = self._measure(column, Weighted), self._group
        return lambda state: constant + group.sum(share(state))

    def _by_cell(self, column: int) -> Sparse:
        """A readout's part in each own cell, from a solution's values."""
        elements = self._elements
        weights = elements.readouts[:, [column]].toarray()[:, 0] * self._owned
        starts = np.append(elements.starts, len(weights))
        sums = sp.csr_array((weights, np.arange(len(weights)), starts), (self.width, len(weights)))
        return sums @ self.flow.to_slots


def _gathering(share: Share, cells: int, group: RankGroup) -> Callable[[Lanes], Lanes]:
    """From each rank's agglomerates to all, on the first."""
    places = group.gather(share.cells[share.owned_cells])

    def gather(values: Lanes) -> Lanes:
        whole = np.empty((len(values), cells * (not group.rank), LANES))
        for owned, part in zip(places, group.gather(values[:, share.owned_cells]), strict=True):
            whole[:, owned] = part
        return whole

    return gather
