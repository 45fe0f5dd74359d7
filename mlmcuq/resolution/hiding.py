"""What cells of some size fail to show.

A point is hidden from them if the datum there is over, or under, its values one cell away on both sides.
"""

import functools
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.resolution.parts import Datum, Parts, values_at
from mlmcuq.resolution.probes import Outline, Probes
from mlmcuq.resolution.stakes import Stakes


@dataclass(frozen=True, eq=False)
class Hiding:
    datum: Datum
    cells: Parts
    outline: Outline
    stakes: Stakes

    def heights(self, at: Probes, size: float) -> Floats:
        """(directions, probes): by how much each is hidden along its cell's edges, the most first.

        So a lens, which is thin every way, stands out from a corner, which is not.
        `size` is a share of the first mesh's cells.
        """
        edges, in_cell = (size * along[at.cells] for along in self._edges)
        around = at.positions[:, None] + edges
        here = values_at(self.datum, at.positions[:, None], at.cells)
        rises = here - values_at(self.datum, around, at.cells)
        if self.stakes.bounded:
            rises[self._is_outside(at.cells, around, at.reference[:, None] + in_cell)] = np.nan
        sides = np.split(rises, 2, axis=1)
        excess = np.maximum(np.fmin(*sides), -np.fmax(*sides))
        counted = (excess > self.stakes.slight) & self._matters(at, size)[:, None]
        return np.sort(np.where(counted, np.minimum(excess, 1e30), 0))[:, ::-1].T

    def round_about(self, centre: Probes, size: float) -> Probes:
        """Fresh probes round one, as dense in cells of that size as the nearness to it is worth."""
        edges, in_cell = (along[centre.cells[0]] for along in self._edges)
        dimension, radii = in_cell.shape[1], size * 2.0 ** np.arange(-1, 8)
        radii = radii[radii <= 1]
        steps = np.random.default_rng(0).uniform(-1, 1, (len(radii), 1000, dimension)) * radii[:, None, None]
        steps = steps.reshape(-1, dimension)
        density = (np.abs(steps).max(axis=1)[:, None] <= radii) @ radii**-dimension
        positions = centre.positions + steps @ np.linalg.lstsq(in_cell, edges)[0]
        cells, reference = centre.cells.repeat(len(steps)), centre.reference + steps
        found = Probes(cells, positions, reference, 1 / density, np.arange(len(steps)))
        return found[~self._is_outside(cells, positions[:, None], reference[:, None])[:, 0]]

    def _is_outside(self, cells: Ints, positions: Floats, reference: Floats) -> Bools:
        low, high = self._bounds
        past = functools.reduce(np.logical_or, ((positions < low) | (positions > high)).T).T
        return past | self.outline.is_beyond(cells, reference)

    def _matters(self, at: Probes, size: float) -> Bools:
        matters = np.full(len(at.cells), self.stakes.near is None)
        for low, high in self.stakes.near or ():
            widths = self._widths[at.cells]
            gaps = np.maximum(low - at.positions, at.positions - high) / widths
            # A box may have one long side, as a well's screen has.
            matters |= (gaps.max(axis=1) < 2 * size) & (np.sort((high - low) / widths)[:, 1] < 2 * size)
        if self.stakes.domain:
            matters &= values_at(self.stakes.domain, at.positions[:, None], at.cells)[:, 0] != 0
        return matters

    @functools.cached_property
    def _edges(self) -> list[Floats]:
        return [np.concatenate([along, -along], axis=1) for along in self.cells.edges]

    @functools.cached_property
    def _widths(self) -> Floats:
        """Across itself, a facet counts as wide as it is long."""
        low, high = self.cells.box
        longest = (high - low).max(axis=1, keepdims=True)
        return np.where(high - low > 1e-6 * longest, high - low, longest)

    @functools.cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        low, high = (self.cells.origins + offsets for offsets in self.cells.box)
        slack = 1e-14 * np.abs(low).max()
        return low.min(axis=0) - slack, high.max(axis=0) + slack
