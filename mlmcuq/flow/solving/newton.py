"""The water table of one sample, by Newton's method with a false time step.

Picard's method fails where a thin sheet of water runs down the aquifer's base, since the thickness then
carries the flow. Newton's matrix is not symmetric, so this takes one sample at a time, on one rank.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.flow.system import System
from mlmcuq.flow.terms.exchange import Bed
from mlmcuq.flow.terms.unconfined import Moved
from mlmcuq.solvers import Operator

MOST_STEPS = 300
SETTLED = 1e-9
"""The imbalance at the nodes, over all that flows in and out, at which it stops."""


class Given(NamedTuple):
    """One sample's data."""

    factor: Floats
    term_weights: Floats
    load: Floats
    """Without the cut-offs'."""
    bed: Bed | None
    moved: Moved


class Newton:
    def __init__(self, system: System, operator: Operator) -> None:
        """The operator's weights are the system's, and then the cut-offs'."""
        assert system.water_table
        self._system, self._table, self._operator = system, system.water_table, operator

    def __call__(self, given: Given, start: Floats) -> tuple[Floats, Floats] | None:
        """The system's weights and u, from a guess that has the given heads. Or None."""
        # Round a well that has run dry the guess is wild but right, and over a steep base it is only wild.
        tamed, free = start.copy(), self._system.free
        tamed[free] = start.clip(*(bound + given.moved.bottom for bound in self._table.plausible))[free]
        pumped_dry = (self._system.well_load < 0) & (start < self._table.floors + given.moved.bottom)
        first, second = (start, tamed) if pumped_dry.any() else (tamed, start)
        return self._settle(given, first) or self._settle(given, second)

    def _settle(self, given: Given, values: Floats) -> tuple[Floats, Floats] | None:
        free, factor = self._system.free, given.factor
        storage = self._operator.matrix(
            np.append(factor, np.zeros(self._operator.coefficients - len(factor)))
        ).diagonal()
        storage *= self._table.typical
        weights, residual, flows, jacobian = self._linearised(given, values)
        inertia = 1e-2
        for _ in range(MOST_STEPS):
            if np.abs(residual).sum() <= SETTLED * flows:
                return weights, values
            trial = values.copy()
            try:
                trial[free] += scipy.sparse.linalg.splu(
                    (jacobian + sp.diags_array(inertia * storage)).tocsc()
                ).solve(residual)
            except RuntimeError:
                return None
            found = self._linearised(given, trial)
            growth = float(np.linalg.norm(found[1]) / np.linalg.norm(residual))
            if growth < 2:
                values, (weights, residual, flows, jacobian) = trial, found
            inertia *= min(max(growth, 0.1), 0.5) if growth < 1 else 0.8 if growth < 2 else 4
        return None

    def _linearised(self, given: Given, values: Floats) -> tuple[Floats, Floats, float, Sparse]:
        """The weights, the free nodes' net inflow, the flows' scale, and minus the inflow's derivative."""
        system, leak, (factor, term_weights, load, bed, moved) = self._system, self._system.cut_offs, given
        thickness, slopes = self._table.with_slopes(values, moved)
        weights, action = np.append(factor * thickness, term_weights), system.action(values)
        connected, inflows = np.zeros(0), np.zeros(system.size)
        if leak and bed:
            heads = leak.spots.reading @ values + system.datum
            connected = bed.scale * (heads > bed.floors)
            drops = bed.heads - np.maximum(heads, bed.floors)
            inflows = leak.conductances * bed.scale * drops @ leak.spots.reading
        outflows = weights @ action
        carried = sp.csr_array(action[: len(factor)].T @ sp.diags_array(factor) @ slopes)
        jacobian = self._operator.matrix(np.append(weights, connected)) + carried[system.free][:, system.free]
        flows = sum(np.abs(part).sum() for part in (load, inflows, outflows[system.fixed]))
        return weights, (load + inflows - outflows)[system.free], flows, jacobian
