"""By how much a sample's parameters change the loads and the given heads from those of the medians."""

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Lanes
from mlmcuq.flow.draw import Draw, Sampled
from mlmcuq.flow.system import System
from mlmcuq.flow.terms.exchange import step_at
from mlmcuq.kernels import LaneMatrix


class Changes:
    def __init__(self, system: System, wells: bool = True) -> None:
        loads = {weight: variant.load for weight, variant in system.variants.items()}
        for well in system.wells.values() if wells else ():
            if weight := well.change:
                loads[weight] = loads.get(weight, 0) + well.unit_load
        self._load, self._fixed = Sampled.of(loads), system.fixed
        self._heads = system.changes(lambda variant: variant.boundary_values[variant.fixed])

        # A(c) g is bilinear, so it is a matrix times products of a weight c and a change.
        lifts = {
            weight: action
            for weight, variant in system.variants.items()
            if variant.boundary_values.any()
            and (action := -system.action(variant.boundary_values)[:, system.free]).nnz
        }
        used = [np.flatnonzero(np.diff(action.indptr)) for action in lifts.values()]
        self._used = np.concatenate([np.zeros(0, dtype=int), *used])
        loads = {weight: load[system.free] for weight, load in loads.items() if load[system.free].any()}
        self._weights = [*lifts, *loads]
        if self._weights:
            counts = [*map(len, used), *[1] * len(loads)]
            self._spread = LaneMatrix(
                sp.eye_array(len(counts), format="csr")[np.repeat(range(len(counts)), counts)]
            )
            rows = [action[rows] for action, rows in zip(lifts.values(), used, strict=True)]
            rows += [sp.csr_array(load[None]) for load in loads.values()]
            self._right_side = LaneMatrix(sp.vstack(rows).T.tocsr())

    def add_to_right_side(self, right: Lanes, weights: Lanes, draw: Draw) -> None:
        """At the free nodes."""
        if self._weights:
            products = self._spread @ draw.stacked(self._weights)
            products[:, : len(self._used)] *= weights.take(self._used, axis=1)
            right += self._right_side @ products

    def add_slopes(self, slopes: Lanes, adjoint: Lanes, draw: Draw) -> None:
        """The derivative by the weights of what `add_to_right_side` adds, times the adjoint."""
        if len(self._used):
            products = (self._right_side.T @ adjoint) * (self._spread @ draw.stacked(self._weights))
            np.add.at(slopes.swapaxes(0, 1), self._used, products[:, : len(self._used)].swapaxes(0, 1))

    def add_to_heads(self, solution: Lanes, draw: Draw) -> None:
        if self._heads:
            solution[:, self._fixed] += draw.once(self._heads)

    def load(self, at_medians: Floats, draw: Draw | None, blocks: int) -> Lanes:
        """At all the nodes. Its last axis has the length 1 if the samples share it."""
        if draw and self._load:
            return self._load(draw) + at_medians[:, None]
        return np.broadcast_to(at_medians[:, None], (blocks, len(at_medians), 1))


def pumping(system: System, time: float, nodes: Ints | slice = slice(None)) -> Sampled | None:
    """The wells' load just after that time, if any is uncertain."""
    if not any(well.uncertain for well in system.wells.values()):
        return None
    loads: dict[str, Floats] = {}
    for well in system.wells.values():
        rate = step_at(well.uncertain or well.steps, time)
        weight, factor = (rate, 1.0) if isinstance(rate, str) else ("1", rate)
        loads[weight] = loads.get(weight, 0) + factor * well.unit_load[nodes]
    return Sampled(loads)
