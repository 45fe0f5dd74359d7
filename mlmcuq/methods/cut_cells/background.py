"""The Cartesian grid, and one rank's slab of it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.shapes import CUBES, Shape
from mlmcuq.rank_group import RankGroup


@dataclass(frozen=True, eq=False)
class Background:
    low: Floats
    high: Floats
    counts: tuple[int, ...]

    @classmethod
    def of(cls, level: Level) -> "Background":
        """A box of simplices gives the squares or cubes that they were cut from."""
        low, high = (np.asarray(bound, dtype=float) for bound in level.meshes.bounds)
        first = np.rint((high - low) / level.meshes.spacing)
        return cls(low, high, tuple(int(count) << level.refinements for count in first))

    @property
    def dimension(self) -> int:
        return len(self.counts)

    @property
    def cube(self) -> Shape:
        return CUBES[self.dimension]

    @property
    def cells(self) -> int:
        return math.prod(self.counts)

    @property
    def nodes(self) -> int:
        return math.prod(count + 1 for count in self.counts)

    @cached_property
    def spacing(self) -> Floats:
        return (self.high - self.low) / self.counts

    @cached_property
    def ticks(self) -> list[Floats]:
        return [np.linspace(self.low[a], self.high[a], count + 1) for a, count in enumerate(self.counts)]

    @property
    def reach(self) -> int:
        """The most facets between a cut cell and its root."""
        return self.dimension + 1

    @property
    def halo(self) -> int:
        """The layers of cells on which a cell's extrapolation depends: aggregation has two rounds."""
        return 2 * self.reach + 3


class Slab:
    """Some layers across the first axis, inside a window that adds the halo on each side.

    Arrays are flat, over (samples, *shape), the window's nodes. A cell has the place of its lowest node.
    So the last place along each axis is no cell's, and a step back from the first lands on such a place.
    """

    def __init__(self, background: Background, group: RankGroup) -> None:
        self.background, self.group, self.dimension = background, group, background.dimension
        layers = background.counts[0]
        self._bounds = [layers * rank // group.size for rank in range(group.size + 1)]
        self.first, self.last = self._bounds[group.rank : group.rank + 2]
        self.start, self.stop = self._window(group.rank)
        self.ticks = [background.ticks[0][self.start : self.stop], *background.ticks[1:]]
        self.shape = tuple(len(along) for along in self.ticks)
        self.size = math.prod(self.shape)
        self.strides = np.array([math.prod(self.shape[axis + 1 :]) for axis in range(self.dimension)])
        self.corners = background.cube.corners
        self.offsets = self.corners @ self.strides
        self.spacing, self.cell_volume = background.spacing, float(background.spacing.prod())

        self.owned_layers = slice(self.first - self.start, self.last - self.start)
        self.owned_planes = slice(*(plane - self.start for plane in self._planes(group.rank)))
        """Of nodes: each has one owner."""
        across = (slice(-1),) * (self.dimension - 1)
        self.is_cell = self._mask(slice(-1), *across)
        self.is_owned_cell = self._mask(self.owned_layers, *across)
        self.is_owned_node = self._mask(self.owned_planes)

    @property
    def owned_ticks(self) -> list[Floats]:
        return [self.background.ticks[0][self.first : self.last + 1], *self.ticks[1:]]

    @property
    def owned_centres(self) -> Floats:
        """(this rank's cells, dimension), with the last axis fastest."""
        centres = [(ticks[1:] + ticks[:-1]) / 2 for ticks in self.owned_ticks]
        return np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, self.dimension)

    @property
    def owned_counts(self) -> tuple[int, ...]:
        return self.last - self.first, *self.background.counts[1:]

    def grid(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *self.shape)

    def every_node(self, samples: int) -> tuple[list[Floats], Ints]:
        """Positions along each axis, and samples, which broadcast to (samples, *shape)."""
        rows = np.arange(samples).reshape(-1, *(1,) * self.dimension)
        return list(np.ix_(*self.ticks)), rows

    def indices(self, places: Ints) -> list[Ints]:
        """The sample, and then the index in the window along each axis."""
        found = []
        for stride in (self.size, *self.strides[:-1]):
            found.append(places // stride)
            places = places - found[-1] * stride
        return [*found, places]

    def positions(self, places: Ints) -> Floats:
        """(places, dimension)."""
        return np.column_stack([at[i] for at, i in zip(self.ticks, self.indices(places)[1:], strict=True)])

    def side_plane(self, side: int) -> int | None:
        """The index of the side's nodes along its axis, if the window reaches it."""
        axis, high = divmod(side, 2)
        plane = self.background.counts[axis] * high - self.start * (axis == 0)
        return plane if 0 <= plane < self.shape[axis] else None

    def at_corners(self, values: np.ndarray, cells: Ints) -> np.ndarray:
        """From values at the nodes to (cells, corners)."""
        return np.column_stack([values[offset:].take(cells) for offset in self.offsets])

    def nodes_of(self, cells: Bools) -> Bools:
        nodes = cells.copy()
        for stride in self.strides:
            nodes[stride:] |= nodes[:-stride].copy()
        return nodes

    def cells_at(self, nodes: np.ndarray) -> np.ndarray:
        """The bits that any of each cell's corners has."""
        cells = nodes.copy()
        for stride in self.strides:
            cells[:-stride] |= cells[stride:].copy()
        return (cells.reshape(-1, self.size) * self.is_cell).ravel()

    def fill_halo(self, values: np.ndarray) -> None:
        """Takes the values outside this rank's planes from their owners, in place."""
        if self.group.size == 1:
            return
        planes, me, ranks = self.grid(values), self.group.rank, range(self.group.size)
        parcels = [None if rank == me else planes[:, self._shared(me, rank)] for rank in ranks]
        for rank, parcel in enumerate(self.group.exchange(parcels)):
            if rank != me:
                planes[:, self._shared(rank, me)] = parcel

    def _shared(self, owner: int, reader: int) -> slice:
        (first, last), (start, stop) = self._planes(owner), self._window(reader)
        first, last = max(first, start), min(last, stop)
        return slice(first - self.start, last - self.start) if first < last else slice(0)

    def _planes(self, rank: int) -> tuple[int, int]:
        return self._bounds[rank], self._bounds[rank + 1] + (rank + 1 == self.group.size)

    def _window(self, rank: int) -> tuple[int, int]:
        first, last = self._bounds[rank : rank + 2]
        return max(first - self.background.halo, 0), min(last + self.background.halo, self._bounds[-1]) + 1

    def _mask(self, *where: slice) -> Bools:
        mask = np.zeros(self.shape, dtype=bool)
        mask[where] = True
        return mask.ravel()
