"""Water that enters at spots of a level's mesh: at a given rate, or through a bed that resists it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Lanes, Sparse
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.topology import find


@dataclass(frozen=True, eq=False)
class Spots:
    """Points, each in a cell. On a group a rank has those of its ghost cells too."""

    cells: Ints
    values: Floats
    """(spots, nodes per cell): the cell's functions there."""
    positions: Floats
    measures: Floats
    """The length, area or volume that each stands for."""
    reading: Sparse
    """(spots, nodes). It gives the head at each, and its transpose spreads their inflows over the nodes."""
    facets: Ints | None = None
    """(spots, vertices), if they lie on facets."""

    def on(self, facets: Ints) -> Floats:
        """1 for those on the facets, and 0 for the others."""
        return np.zeros(len(self.cells)) if self.facets is None else 1.0 * (find(self.facets, facets) >= 0)

    @staticmethod
    def joined(parts: Sequence["Spots"]) -> "Spots":
        cells, values, positions, measures = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("cells", "values", "positions", "measures")
        )
        return Spots(cells, values, positions, measures, sp.vstack([part.reading for part in parts], "csr"))


@dataclass(frozen=True, eq=False)
class PlacedWell:
    spots: Spots
    shares: Floats
    """Of the rate, at each spot. On a group, those of all ranks' own cells add up to 1."""
    steps: Sequence[tuple[float, float]]
    """Times, each with the rate from then on."""
    radius: float | None
    shape: str
    """point, points, screen or spread."""

    @property
    def rate(self) -> float:
        return self.steps[0][1]

    @property
    def unit_load(self) -> Floats:
        return self.shares @ self.spots.reading


@dataclass(frozen=True, eq=False)
class Leak:
    """The inflow at each spot is conductance · (head − max(p, floor))."""

    kind: str
    name: str
    spots: Spots
    conductances: Floats
    heads: Floats
    floors: Floats | None = None

    @staticmethod
    def joined(parts: Sequence["Leak"]) -> "Leak":
        """Of those that have floors."""
        conductances, heads, floors = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("conductances", "heads", "floors")
        )
        return Leak("", "", Spots.joined([part.spots for part in parts]), conductances, heads, floors)

    def within(self, facets: Ints | None) -> "Leak":
        """On those facets alone, if any are given."""
        return (
            self if facets is None else replace(self, conductances=self.conductances * self.spots.on(facets))
        )

    @property
    def matrix(self) -> Sparse:
        """With no cut-off, the nodes' inflow is `load` − `matrix` u."""
        reading = self.spots.reading
        return sp.csr_array(reading.T @ sp.diags_array(self.conductances) @ reading)

    def load(self, datum: float) -> Floats:
        return (self.conductances * (self.heads - datum)) @ self.spots.reading

    def inflows(self, datum: float) -> Callable[[Lanes], Lanes]:
        """From u at the nodes to the inflow at the spots."""
        reading, conductances = LaneMatrix(self.spots.reading), self.conductances[:, None]
        heads = self.heads[:, None] - datum
        floors = -np.inf if self.floors is None else self.floors[:, None] - datum
        return lambda solution: conductances * (heads - np.maximum(reading @ solution, floors))
