"""Finds the samples in which a well pumps the aquifer dry."""

import functools
from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats
from mlmcuq.flow.state import Measure, State
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix

RUNS_DRY = (
    "The well {} runs dry with the coefficient as given. It keeps its rate all the same, which the aquifer "
    "cannot supply, so the heads and flows round it are not real. Lower its rate."
)
RAN_DRY = "{} ran dry but kept its rate, so the heads and flows round it are not real"
MOST_NAMED = 20


class DryWells:
    """A well is dry if its cells are, or if the head in it is known and lies at the aquifer's bottom."""

    def __init__(self, system: System, heads: Mapping[str, Measure]) -> None:
        """Under a water table. `heads` gives those in some of the wells, by their names."""
        assert system.water_table
        table, group, wells = system.water_table, system.group, system.wells
        self._table, self._group, self._heads = table, group, heads
        self._rates = {name: well.rate for name, well in wells.items()}
        rows = (sp.csr_array((well.unit_load * system.shared.owned)[None]) for well in wells.values())
        self._reading = LaneMatrix(sp.vstack(list(rows), format="csr"))
        by_cell, self._bottoms = table.bottoms.reshape(len(system.nodes), -1), {}
        for name in heads:
            cells = wells[name].spots.cells
            bottoms = by_cell[cells[system.domain.piece.owned[cells]]]
            self._bottoms[name] = system.datum + group.sum(bottoms.sum()) / group.sum(bottoms.size)

    def __call__(self, state: State) -> dict[str, Bools]:
        """(blocks, LANES) for each well."""
        assert state.floors is not None
        heights = self._group.sum(self._reading @ (state.solution - state.floors))
        found = dict(zip(self._rates, (heights < 0).swapaxes(0, 1), strict=True))
        for name, head in self._heads.items():
            raised = self._table.moved(state.draw).bottom + np.zeros((1, 1, 1))
            found[name] |= head(state) - raised[:, 0] < self._bottoms[name] + self._table.film
        return {name: dry & np.less((state.rates or self._rates)[name], 0) for name, dry in found.items()}

    def warnings(self, state: State) -> list[str]:
        """From a state with no random field."""
        return [RUNS_DRY.format(name) for name, dry in self(state).items() if dry[0, 0]]

    def incidents(self) -> dict[str, Measure]:
        """By what happened, measures that are 1 in the samples where it did."""
        listed = {f"the well {name}": [name] for name in self._rates}
        listed = listed if len(listed) <= MOST_NAMED else {"a well": list(self._rates)}
        found = functools.lru_cache(maxsize=1)(self)

        def any_of(names: list[str], state: State) -> Floats:
            return 1.0 * np.any([found(state)[name] for name in names], axis=0)

        return {RAN_DRY.format(who): functools.partial(any_of, names) for who, names in listed.items()}
