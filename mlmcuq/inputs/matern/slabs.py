"""A field's grid, spread over a group in slabs along its first axis.

The mesh is cut without regard to the slabs. As in Osborn's paper, a rank is sent only the part of
the grid that overlaps the bounding box of its own piece.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Lanes, Sparse
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.spde import GridField, Kronecker, Smoother
from mlmcuq.meshes.pieces import Piece
from mlmcuq.rank_group import RankGroup

Box = Sequence[slice]
"""Of a grid: a start and a stop along each axis."""


class BoxExchange:
    """From the box of a grid that each rank owns to the one that it wants, both in C order.

    The values may come in a larger box, `held`.
    """

    def __init__(self, group: RankGroup, owned: Box, wanted: Box, held: Box | None = None) -> None:
        self._group, self._held, self._wanted = group, held or owned, wanted
        boxes = group.allgather((owned, wanted))
        self._out = [_overlap(owned, theirs, self._held) for _, theirs in boxes]
        self._in = [_overlap(theirs, wanted, wanted) for theirs, _ in boxes]

    def __call__(self, lanes: Lanes) -> Lanes:
        held = lanes.reshape(len(lanes), *_shape(self._held), LANES)
        parcels = self._group.exchange([place and held[place] for place in self._out])
        result = kernels.empty(len(lanes), math.prod(_shape(self._wanted)))
        wanted = result.reshape(len(lanes), *_shape(self._wanted), LANES)
        for place, parcel in zip(self._in, parcels, strict=True):
            if place:
                wanted[place] = parcel
        return result


class SlabField(GridField):
    """Fast diagonalisation as a parallel Fourier transform does it: the first axis is whole in turn."""

    def __init__(
        self, matern: Matern, axes: Sequence[Any], window: Box, transfer: Sparse, group: RankGroup
    ) -> None:
        super().__init__(matern, axes, window, transfer)
        self._group, self.rows = group, group.share(axes[0].size)

    @functools.cached_property
    def covered(self) -> Box:
        group, window = self._group, bounded(self.window, self.axes)
        return [slice(int(group.min(part.start)), int(group.max(part.stop))) for part in window]

    def smoother(self, factors: Sequence[Sparse]) -> Smoother:
        group, covered, window = self._group, self.covered, bounded(self.window, self.axes)
        (first, *others), size = map(self.modes, range(len(self.axes))), self.axes[0].size
        spectrum = functools.reduce(np.add.outer, [axis.eigenvalues for axis in others]).ravel()
        columns, every = group.share(len(spectrum)), slice(0, len(spectrum))
        rows = group.share(covered[0].stop - covered[0].start)
        rows = slice(covered[0].start + rows.start, covered[0].start + rows.stop)
        damping = self.damping(1 + first.eigenvalues[:, None] + spectrum[columns]).reshape(-1, 1)

        to_modes = Kronecker([factors[0], *map(lambda axis, part: axis.to_modes(part), others, factors[1:])])
        to_columns = BoxExchange(group, [self.rows, every], [slice(0, size), columns])
        down, up = first.to_modes(sp.eye_array(size, format="csr")), first.from_modes(covered[0])
        to_rows = BoxExchange(group, [covered[0], columns], [rows, every])
        to_nodes = [axis.from_modes(part) for axis, part in zip(others, covered[1:], strict=True)]
        to_window = BoxExchange(group, [rows, *covered[1:]], window)
        across = columns.stop - columns.start

        def smooth(normals: Lanes) -> Lanes:
            modes = down.along(to_columns(to_modes @ normals), (size, across), 0)
            modes *= damping
            values = to_rows(up.along(modes, (up.shape[1], across), 0))
            grid = [rows.stop - rows.start, *(part.shape[1] for part in to_nodes)]
            for axis, part in enumerate(to_nodes, 1):
                values, grid[axis] = part.along(values, tuple(grid), axis), part.shape[0]
            return to_window(values)

        return smooth


def slab_with_ghosts(group: RankGroup, cells: Sequence[int]) -> tuple[slice, Piece]:
    """This rank's layers of a grid of so many cells, with the layer next to them on each side."""
    owned, layer = group.share(cells[0]), math.prod(cells[1:])
    rows = slice(max(owned.start - 1, 0), min(owned.stop + 1, cells[0]))
    ends = cells[0] * np.arange(1, group.size + 1) // group.size
    owners = np.searchsorted(ends, np.arange(rows.start, rows.stop), side="right")
    return rows, Piece(group, np.arange(rows.start * layer, rows.stop * layer), np.repeat(owners, layer))


def bounded(window: Box, axes: Sequence[Any]) -> Box:
    """With numbers for open ends."""
    return [slice(*part.indices(axis.size)[:2]) for part, axis in zip(window, axes, strict=True)]


def _shape(box: Box) -> list[int]:
    return [part.stop - part.start for part in box]


def _overlap(first: Box, second: Box, frame: Box) -> Any:
    """An index into lanes laid out on `frame`, or None if the boxes do not meet."""
    ends = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)]
    if any(start >= stop for start, stop in ends):
        return None
    parts = zip(ends, frame, strict=True)
    return slice(None), *(slice(start - part.start, stop - part.start) for (start, stop), part in parts)
