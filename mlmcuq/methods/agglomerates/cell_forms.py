"""A system and its quantities, cell by cell, in the form that coarsening carries from level to level.

Named boundaries, regions and points are resolved here, once, on the mesh. So each means the same on
every level, however the agglomerates lie across it.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.reading.budget import Inflow
from mlmcuq.flow.system import Readout
from mlmcuq.methods.agglomerates.amge.finest import Layout, with_loads
from mlmcuq.methods.agglomerates.targets import TargetSolutions
from mlmcuq.quantities.forms import Form, Linear, Squared, Weighted
from mlmcuq.spaces import cells as integrals


class Reading(NamedTuple):
    """What a quantity has beside its readout."""

    form: type[Form]
    constant: float
    root: bool


class CellForms:
    """Of some cells. There are readouts of each quantity and inflow, the pressure's integral, the volume.

    A second form, if a quantity needs it, gives the integral of the pressure's square.

    With leakage the first form, which shapes the basis, is that of the median field. Its two parts then end
    the list: the one that e scales, and the leakage. And each flow has a further readout, which e does not
    scale, before the volume.
    """

    def __init__(
        self,
        targets: TargetSolutions,
        quantities: Mapping[str, Any],
        cells: Ints,
        budget: Iterable[Inflow] = (),
    ) -> None:
        self._targets, self._system, self._cells = targets, targets.system, cells
        system, nodes = self._system, self._system.nodes[cells]
        self.layout = Layout(cells, targets.unknowns[cells], system.boundary_values[nodes] * (nodes >= 0))
        self._first = np.zeros(system.nodes.shape, dtype=bool)
        self._first.flat[np.unique(system.nodes, return_index=True)[1]] = True
        self._first &= system.nodes >= 0

        measures, values = self._pressures()
        forms = [with_loads(targets.matrices[cells], self._loads())]
        asked: list[Form] = [
            quantity.form(system, ("quantities", name)) for name, quantity in quantities.items()
        ]
        nothing = sp.csr_array((system.point_count, system.size))
        for inflow in budget:
            assert isinstance(inflow, float | Weighted)
            first = not system.group.rank  # a number is a total, and a form's constant is a rank's share
            asked.append(inflow if isinstance(inflow, Weighted) else Weighted(inflow * first, nothing))
        if any(isinstance(form, Squared) for form in asked):
            forms.append((values * measures[:, :, None]).swapaxes(1, 2) @ values)
        if targets.leakage:
            leakage = with_loads(targets.leakage[0][cells], targets.leakage[1][cells], place=0)
            forms = [forms[0] + leakage / targets.median, *forms[1:], forms[0], leakage]
        self.readings, columns, leaked = [], [], []
        for form in map(self._with_residual, asked):
            constant, weights = self._readout(form)
            if targets.leakage:
                rows = form.matrix[system.point_count :] if isinstance(form, Weighted) else nothing
                leaked.append(sp.csc_array(self._at_first_holders(rows.sum(axis=0)).reshape(-1, 1)))
            self.readings.append(Reading(type(form), constant, isinstance(form, Squared) and form.root))
            columns.append(sp.csc_array(weights.reshape(-1, 1)))
        columns.append(sp.csc_array((measures[:, None] @ values).reshape(-1, 1)))
        volumes = np.pad(measures.sum(axis=1, keepdims=True), ((0, 0), (0, values.shape[2] - 1)))
        columns += [*leaked, sp.csc_array(volumes.reshape(-1, 1))]
        self.elements = self.layout.elements(forms, sp.hstack(columns, format="csr"))

    def _loads(self) -> Floats:
        """A mixed cell's source must stay its own, since a coarse pressure may jump between cells."""
        system = self._system
        local: Floats = np.zeros(system.nodes.shape)
        if isinstance(system, DarcySystem):
            local = system.outflows(local[:, 0], np.zeros(system.size))
        apart = local + self._targets.leakage[1] if self._targets.leakage else local
        rest = system.load - np.bincount(system.nodes.ravel() + 1, apart.ravel())[1:]
        return local[self._cells] + self._at_first_holders(rest)[:, 2:]

    def _pressures(self) -> tuple[Floats, Floats]:
        """A rule's weights (cells, points), and the pressure at its points (cells, points, places)."""
        system, cells = self._system, self._cells
        if isinstance(system, DiffusionSystem):
            space = system.space
            values = np.pad(space.tabulate(space.rule.points)[0], ((0, 0), (2, 0)))
            values = np.tile(values, (len(cells), 1, 1))
            measures = integrals.measures(space, cells)
        else:
            values = self._by_cell(system.pressures()[0], np.arange(len(system.nodes)))[:, None]
            measures = system.volumes(slice(None))[cells, None]
        values[:, :, 0] = system.datum
        return measures, values

    def _with_residual(self, form: Form) -> Form:
        """A coarse solution leaves a residual, unless it is mixed and nothing leaks.

        Weighting that by the adjoint solution changes nothing on the mesh itself, and makes a flow's error
        the product of two.
        """
        system, targets = self._system, self._targets
        if not isinstance(form, Weighted) or not form.matrix.nnz or (system.mixed and not targets.leakage):
            return form
        scales = np.where(np.arange(form.matrix.shape[0]) < system.point_count, 1, 1 / targets.median)
        adjoint = targets.solve((scales @ form.matrix)[:, None])[:, 0]
        return Weighted(form.constant + float(adjoint @ system.load), form.matrix - system.action(adjoint))

    def _readout(self, form: Form) -> tuple[float, Floats]:
        """A constant, and weights (cells, places)."""
        system = self._system
        match form:
            case Weighted(constant, matrix):
                return float(system.group.sum(constant)), self._by_cell(
                    Readout(matrix[: system.point_count]),
                    np.arange(system.point_count) // system.points.shape[1],
                )
            case Linear(constant, readout) if system.mixed and readout.of_solution.nnz:
                assert readout.cells is not None, (
                    "a coarse mixed pressure jumps, so each row must read one cell"
                )
                return constant, self._by_cell(readout, readout.cells)
            case Linear(constant, readout):
                return constant, self._at_first_holders(readout.of_solution.sum(axis=0))
        return 0.0, np.zeros((len(self._cells), 2 + system.nodes.shape[1]))

    def _by_cell(self, readout: Readout, homes: Ints) -> Floats:
        """The sum of a readout's rows, each on the places of the cell that `homes` gives."""
        system, cells = self._system, self._cells
        sums = sp.csr_array(
            (np.ones(len(homes)), (homes, np.arange(len(homes)))), (len(system.nodes), len(homes))
        )
        rows, nodes = sp.csr_array(sums @ readout.of_solution)[cells].tocoo(), system.nodes[cells]
        weights = np.zeros((len(cells), 2 + nodes.shape[1]))
        weights[rows.row, 2 + (nodes[rows.row] == rows.col[:, None]).argmax(axis=1)] = rows.data
        if readout.of_reciprocal is not None:
            weights[:, 1] = (sums @ readout.of_reciprocal.sum(axis=1))[cells]
        return weights

    def _at_first_holders(self, values: Floats) -> Floats:
        """Each node's value in one of its cells: (cells, places)."""
        local = values[self._system.nodes[self._cells]] * self._first[self._cells]
        return np.pad(local, ((0, 0), (2, 0)))
