"""The quantity `well_head`."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Lanes
from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.parts import QuantitySection
from mlmcuq.config.traits import Need
from mlmcuq.config.values import Name, about
from mlmcuq.flow.reading.weighted import dot
from mlmcuq.flow.state import Differentiable, Measure, State
from mlmcuq.flow.system import Readout, System
from mlmcuq.flow.wells.well_index import WellIndex, well_index
from mlmcuq.kernels import LaneMatrix


class WellHead(QuantitySection):
    """The head in a well, at its radius. Along a screen or over a region, it is the mean."""

    offers = frozenset({traits.IN_TIME})
    needs = (Need("model", traits.ELEMENT_MATRICES),)
    follows_parameters = True

    kind: Literal["well_head"] = "well_head"
    well: Annotated[Name, about("The well's name")]

    def bind(self, system: System, key: Key) -> Measure:
        name, well, group, datum = self.well, system.wells[self.well], system.group, system.datum
        owned, steady = system.domain.piece.owned[well.spots.cells], well.rate
        row = (well.shares * owned) @ well.spots.reading
        readout = Readout(sp.csr_array(row[None]))
        reading = LaneMatrix(readout.of_solution)
        if well.shape == "spread":
            return Differentiable(
                lambda state: datum + group.sum((reading @ state.heads)[:, 0]), datum, readout
            )

        assert well.radius
        index, cells = well_index(system, well, well.radius), well.spots.cells[owned]
        per_cell = system.points.shape[1]
        points = (cells[:, None] * per_cell + np.arange(per_cell)).ravel()
        weights = (
            np.repeat(well.spots.measures[owned] * system.horizontal_coefficient(cells), per_cell) / per_cell
        )
        unconfined = _under_water_table(system, row, points, index) if system.water_table else None

        def at_radius(state: State) -> tuple[Floats, Floats]:
            """The conductivity round the well, and by how much its head is over the elements'."""
            conductivity = group.sum(np.einsum("p,bpl->bl", weights, state.factor[:, points]))
            return conductivity, index.offset * (state.rates[name] if state.rates else steady) / conductivity

        def rise_by_theta(state: State) -> tuple[Ints, Lanes]:
            conductivity, rise = at_radius(state)
            return points, -(rise / conductivity)[:, None] * weights[:, None] * state.factor[:, points]

        def measure(state: State) -> Floats:
            rise = at_radius(state)[1]
            if unconfined:
                return datum + unconfined(state, rise)
            return datum + group.sum((reading @ state.solution)[:, 0]) + rise

        return Differentiable(measure, datum, readout, rest=rise_by_theta)


def _under_water_table(
    system: System, row: Floats, points: Ints, index: WellIndex
) -> Callable[[State, Floats], Floats]:
    """It is φ = ∫ b dp that follows the well index. A well that has run dry shows the aquifer's bottom.

    The elements balance b K u, which beside a well is not quite K φ. The response to the difference is added.
    """
    table, group = system.water_table, system.group
    assert table
    assert index.response is not None
    count, film = group.sum(len(points)), table.film
    levels = [group.sum(part[points].sum()) / count for part in (table.bottoms, table.depths)]
    flows = system.on_owned_cells(system.action(index.response))[: system.point_count]
    near = np.flatnonzero(np.diff(flows.indptr))
    flows = sp.diags_array(1 / system.horizontal_coefficient(near // system.points.shape[1])) @ flows[near]
    probes, means = system.thickness_probes()
    used = np.unique(means[near].indices)
    nodes = np.unique(np.concatenate([flows.indices, probes[used].indices, np.flatnonzero(row)]))
    of_potential = (row - flows.sum(axis=0))[nodes]
    driven, probed, averaged = map(
        LaneMatrix, (flows[:, nodes], probes[used][:, nodes], means[near][:, used])
    )

    def in_well(state: State, rise: Floats) -> Floats:
        bottom, depth = (np.array(part, ndmin=3) for part in map(np.add, levels, table.moved(state.draw)))
        heights = np.ascontiguousarray(state.solution[:, nodes] - bottom)
        wet, thickness = (
            heights.clip(0, depth),
            np.maximum(averaged @ (probed @ heights).clip(0, depth), film),
        )
        potential = np.einsum("n,bnl->bl", of_potential, wet * (heights - wet / 2))
        potential = np.maximum(group.sum(potential + dot(thickness, driven @ heights)) + rise, 0)
        wet = np.minimum(np.sqrt(2 * potential), depth[:, 0])
        return bottom[:, 0] + wet / 2 + potential / np.maximum(wet, film)

    return in_well
