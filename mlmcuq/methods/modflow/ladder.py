"""The levels that a MODFLOW model may have, and how each is built."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.core.costs import VECTOR_BYTES, Cost
from mlmcuq.methods.modflow import coarsening
from mlmcuq.methods.modflow.allowed import takes_plain_steps
from mlmcuq.methods.modflow.lanes import LaneFlow
from mlmcuq.methods.modflow.model import Checked, ModflowModel, Solve, Study
from mlmcuq.methods.modflow.network import Network, Rates
from mlmcuq.methods.modflow.program import Program

FIELD_COARSENINGS = (1, 4, 8)
"""The field's grid on a level is so many times wider than on the finest."""
FEWEST_CELLS, DEEPEST, MOST_APART = 30, 4, 0.02
PROGRAM_START, PROGRAM_SECONDS, LANE_SECONDS = 0.04, 6e-6, (7e-8, 3e-7)
"""For mf6 to start, and for each cell and step; and in the lanes for each iteration too, in 2D and 3D."""


@dataclass(frozen=True)
class Rung:
    cells: int
    depth: int = 0
    """How often its cells and steps were doubled."""
    field: int = 0
    """Which of the field's grids it takes."""
    by_mf6: bool = False
    degree: int = 1

    @property
    def dofs(self) -> int:
        return self.cells

    @property
    def nodes(self) -> int:
        return self.cells


class Rungs:
    def __init__(self, study: Study, network: Network | None, zones: Ints | None, exact: bool) -> None:
        """The network is `exact` if it lacks nothing of the model. Without one, there is only mf6."""
        self.study, self.network, self.exact, self.grid = study, network, exact, study.simulation.grid
        self.size = len(self.grid.nodes)
        self._zones = np.zeros(self.size, int) if zones is None else zones
        self._owners: dict[int, Ints] = {0: np.arange(self.size)}
        self._flows: dict[int, LaneFlow] = {}

    def distrusted(self) -> "Rungs":
        return Rungs(self.study, self.network, self._zones, exact=False)

    def candidates(self, by_mf6: bool, gridded: bool) -> Iterator[Rung]:
        """Finest first. Only a `gridded` field can be coarsened."""
        yield Rung(self.size, by_mf6=by_mf6)
        if not self.network:
            return
        if by_mf6:
            yield Rung(self.size)
        if gridded:
            yield Rung(self.size, field=1)
        before = self.size
        for depth in range(1, DEEPEST + 1):
            if not FEWEST_CELLS <= (cells := int(self.owners(depth).max()) + 1) < 0.75 * before:
                return
            yield Rung(before := cells, depth, min(depth, 2) * gridded)

    def owners(self, depth: int) -> Ints:
        if depth not in self._owners:
            assert self.network
            self._owners[depth] = coarsening.aggregates(
                self.grid, self.network, self._zones, self._apart, depth
            )
        return self._owners[depth]

    def flow(self, depth: int) -> LaneFlow:
        if depth not in self._flows:
            network, study = self.network, self.study
            assert network
            if depth:
                network = coarsening.coarsened(self.grid, network, self.owners(depth), depth, study.steps)
            # Cells that dry in rare samples, where they do not in mf6, would escape mf6's few samples.
            network = replace(network, dries=self.exact and not depth)
            self._flows[depth] = LaneFlow(network, list(study.simulation.flows), study.steps)
        return self._flows[depth]

    def model(self, rung: Rung) -> ModflowModel:
        owners, simulation = self.owners(rung.depth), self.study.simulation
        central = coarsening.central_cells(self.grid, owners) if rung.depth else owners
        if rung.by_mf6:
            return ModflowModel(self.study, self._program, "mf6", owners, central, rough=False)
        flow, rough = self.flow(rung.depth), bool(rung.depth) or not self.exact
        solve: Solve = flow if rough else Checked(flow, self._program, takes_plain_steps(simulation))
        return ModflowModel(self.study, solve, flow.solver.name, owners, central, rough)

    def cost(self, rung: Rung, iterations: float | None = None) -> Cost:
        """With so many iterations in a sample, if they were counted."""
        study, steps = self.study, len(self.study.simulation.times)
        runs = 1 + any(question.of == "drawdown" for question in study.questions)
        mapped = sum(len(study.plan_view.holders(asked)) for asked in study.maps)
        held = VECTOR_BYTES * (rung.cells * (60 + 2 * len(study.steps)) + 12 * mapped)
        if rung.by_mf6:
            per_cell = PROGRAM_SECONDS * (1 + 2 * study.simulation.convertible.any())
            seconds = PROGRAM_START + per_cell * rung.cells * steps
        else:
            iterations = iterations or steps * (1 + 7 * study.simulation.convertible.any())
            seconds = iterations * (2e-6 + rung.cells * LANE_SECONDS[self.grid.layers > 1])
        return Cost(runs * seconds + 4e-8 * mapped, held)

    @cached_property
    def _program(self) -> Program:
        return Program(self.study.simulation, self.study.steps)

    @cached_property
    def _apart(self) -> Ints:
        """The cells that are read, and those of the wells if they are few: their own K rules their heads."""
        assert self.network
        flows = self.study.simulation.flows
        wells = {
            cell
            for period in self.network.stresses
            for name, stress in period.items()
            if isinstance(stress, Rates) and flows[name].package_type == "wel"
            for cell in stress.cells.tolist()
        }
        read = {question.cell for question in self.study.questions if question.cell is not None}
        return np.array(sorted(read | (wells if len(wells) < MOST_APART * self.size else set())), int)
