"""From solved samples to the values of a level's maps."""

from collections.abc import Callable, Collection, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.core.costs import VECTOR_BYTES, Cost
from mlmcuq.estimators.maps import Map, Maps
from mlmcuq.flow.reading.gathering import Gathering, vertex_volumes
from mlmcuq.flow.state import Measure, State
from mlmcuq.flow.system import System
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.topology import cell_volumes

SECONDS_PER_VALUE, COPIES = 4e-8, 12
"""For a sample's part in the moments; and how many arrays of a block's size those take at their peak."""
SECONDS_PER_CROSSING = 3e-8
"""Of a capture zone, for each cell times the cells across the mesh."""


class MapMeasure:
    """A `field` on one level. Called, it gives each sample's `number`, or else its average."""

    def __init__(
        self, system: System, asked: Map, read: Callable[[State], Lanes], number: Measure | None = None
    ) -> None:
        """`read` gives values at the vertices, or for a map on cells at the coefficient's points."""
        self._read, self._number, self._group = read, number, system.group
        self._points_per_cell = system.points.shape[1] if asked.on_cells else 1
        self._found: WeakKeyDictionary[State, Lanes] = WeakKeyDictionary()
        if not number:
            volumes = cell_volumes(system.mesh) * system.domain.piece.owned
            shares = volumes / system.group.sum(volumes.sum())
            self._shares = shares if asked.on_cells else vertex_volumes(system.mesh, shares)

    def values(self, state: State) -> Lanes:
        if state not in self._found:
            values = self._read(state)
            if self._points_per_cell > 1:
                values = values.reshape(len(values), -1, self._points_per_cell, LANES).mean(axis=2)
            self._found[state] = values
        return self._found[state]

    def __call__(self, state: State) -> Floats:
        if self._number:
            return self._number(state)
        return self._group.sum(np.einsum("v,bvl->bl", self._shares, self.values(state)))


class MapValues:
    """Those of all a model's maps, one after another. On a group the first rank gets them whole."""

    gathering: Gathering | None = None

    def __init__(self, maps: Maps, measures: Sequence[Measure]) -> None:
        self._parts = [
            (asked, measure)
            for asked, columns in maps.items()
            if isinstance(measure := measures[columns[0]], MapMeasure)
        ]

    def __call__(self, state: State) -> Lanes:
        parts = []
        for asked, measure in self._parts:
            values = measure.values(state.at(asked.time))
            parts.append(self.gathering(values, asked.on_cells) if self.gathering else values)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def map_cost(maps: Collection[Map], level: Level) -> Cost:
    """A group's first rank bears all of it. A solve's own cost covers the plain map of the pressure."""
    vertices = level.cells / {"triangle": 2, "tetrahedron": 5}.get(level.shape.name, 1)
    values = sum(level.cells if asked.on_cells else vertices for asked in maps if asked != Map())
    crossings = sum(level.cells ** (1 + 1 / level.shape.dimension) for asked in maps if asked.well)
    return Cost(SECONDS_PER_VALUE * values + SECONDS_PER_CROSSING * crossings, COPIES * VECTOR_BYTES * values)
