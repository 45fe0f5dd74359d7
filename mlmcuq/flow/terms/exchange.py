"""Water that enters at spots of a level's mesh: at a given rate, or through a bed that resists it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import LANES, Floats, Ints, Lanes, Sparse
from mlmcuq.flow.draw import Draw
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
    uncertain: Sequence[tuple[float, float | str]] | None = None
    """The steps as they are written, if they use parameters."""

    def rate_from(self, time: float, draw: Draw | None = None) -> Any:
        """Just after that time: a number, or (blocks, LANES)."""
        rate = step_at(self.uncertain if draw and self.uncertain else self.steps, time)
        return draw(rate) if draw and isinstance(rate, str) else rate

    @property
    def rate(self) -> float:
        return self.steps[0][1]

    @property
    def change(self) -> str | None:
        """The expression for what a sample adds to `rate`, if that is uncertain."""
        return f"({self.uncertain[0][1]}) - ({self.rate!r})" if self.uncertain else None

    @property
    def unit_load(self) -> Floats:
        return self.shares @ self.spots.reading


def step_at(steps: Sequence[tuple[float, float | str]], time: float) -> float | str:
    """A well's rate just after that time. Before its first step it is off."""
    return next((rate for begin, rate in reversed(steps) if begin <= time), 0.0)


class Bed(NamedTuple):
    """A leak's values in a batch of samples. Each broadcasts to (blocks, spots, LANES)."""

    scale: Lanes
    """Of its conductances."""
    heads: Lanes
    floors: Lanes


@dataclass(frozen=True, eq=False)
class Leak:
    """The inflow at each spot is conductance · (head − max(p, floor))."""

    kind: str
    name: str
    spots: Spots
    conductances: Floats
    heads: Floats
    floors: Floats | None = None
    sampled: Callable[[Draw], Bed] | None = None
    """If it uses parameters. The arrays are then those of their medians."""
    scale: str = "1"
    """The expression for `Bed.scale`."""

    @staticmethod
    def joined(parts: Sequence["Leak"]) -> "Leak":
        """Of those that have floors."""
        conductances, heads, floors = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("conductances", "heads", "floors")
        )

        def sampled(draw: Draw) -> Bed:
            found, first = np.empty((3, len(draw.values), len(heads), LANES)), 0
            for part in parts:
                for joined, values in zip(found, part.bed(draw), strict=True):
                    joined[:, first : first + len(part.heads)] = values
                first += len(part.heads)
            return Bed(*found)

        spots, uncertain = Spots.joined([part.spots for part in parts]), any(part.sampled for part in parts)
        return Leak("", "", spots, conductances, heads, floors, sampled if uncertain else None)

    def bed(self, draw: Draw | None) -> Bed:
        if draw and self.sampled:
            return draw.once(self.sampled)
        floors = np.full(1, -np.inf) if self.floors is None else self.floors
        return Bed(np.ones((1, 1, 1)), self.heads[None, :, None], floors[None, :, None])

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

    def inflows(self, datum: float) -> Callable[[Lanes, Draw | None], Lanes]:
        """From u at the nodes, and the samples' parameters, to the inflow at the spots."""
        reading, conductances = LaneMatrix(self.spots.reading), self.conductances[:, None]
        heads = self.heads[:, None] - datum
        floors = -np.inf if self.floors is None else self.floors[:, None] - datum
        sampled = self.sampled

        def inflows(solution: Lanes, draw: Draw | None) -> Lanes:
            if not (draw and sampled):
                return conductances * (heads - np.maximum(reading @ solution, floors))
            bed = draw.once(sampled)
            drops = bed.heads - datum - np.maximum(reading @ solution, bed.floors - datum)
            return conductances * bed.scale * drops

        return inflows
