"""Finds the cells of points and of vertical lines, so that all ranks of a group choose as one rank would."""

from dataclasses import replace

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.meshes.locate import SLACK, TIE, cells_round
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.pieces import NOBODY, Piece

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class Search:
    def __init__(self, mesh: Mesh, piece: Piece) -> None:
        self._mesh, self._piece = mesh, piece
        corners = mesh.points[mesh.cells.T, :2]
        low, high = corners.min(axis=0), corners.max(axis=0)
        slack = np.where(piece.owners[:, None] == NOBODY, -np.inf, SLACK * (high - low))
        self._low, self._high = (low - slack).T.copy(), (high + slack).T.copy()

    def column(self, point: Floats) -> Ints:
        """The cells whose boxes hold the point in plan."""
        near = np.flatnonzero((self._low[0] <= point[0]) & (point[0] <= self._high[0]))
        return near[(self._low[1, near] <= point[1]) & (point[1] <= self._high[1, near])]

    def touching(self, point: Floats) -> Ints:
        """The cells that hold a point, or have it on their outline."""
        near = self.column(point)
        return near[cells_round(replace(self._mesh, cells=self._mesh.cells[near]), point)[0]]

    def holders(self, points: Floats) -> tuple[Bools, Ints, Ints]:
        """For points on one vertical: which are in the mesh, and this rank's ones with their cells."""
        if not len(points):
            return np.zeros(0, dtype=bool), np.arange(0), np.arange(0)
        piece, near = self._piece, self.column(points[0])
        column = replace(self._mesh, cells=self._mesh.cells[near])
        outside = np.full((len(points), len(near)), np.inf)
        for row, point in enumerate(points):
            cells, _, outside_by = cells_round(column, point)
            outside[row, cells] = outside_by
        least = piece.group.min(outside.min(axis=1, initial=np.inf))
        numbers = np.where(outside <= least[:, None] + TIE, piece.numbers[near], 2**62)
        first = piece.group.min(numbers.min(axis=1, initial=2**62))
        rows, chosen = np.nonzero((numbers == first[:, None]) & np.isfinite(outside))
        return np.isfinite(least), rows, near[chosen]

    def vertical(self, point: Floats, bottom: float, top: float) -> tuple[Floats, Floats]:
        """A rule along the line through a point in plan, cut where it passes from cell to cell."""
        mesh = self._mesh
        corners = mesh.points[mesh.cells[self.column(point)][:, mesh.shape.simplices]].reshape(-1, 4, 3)
        # Each tetrahedron's barycentric coordinates are linear in the height above its first corner.
        inverses = np.linalg.pinv((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))
        starts, slopes = (
            np.einsum("tij,tj->ti", inverses[..., :2], point - corners[:, 0, :2]),
            inverses[..., 2],
        )
        starts = np.column_stack([1 - starts.sum(axis=1), starts])
        slopes = np.column_stack([-slopes.sum(axis=1), slopes])
        crossed = np.abs(slopes) > 1e-6 * np.abs(slopes).max(axis=1, keepdims=True, initial=0)
        rises = -starts / np.where(crossed, slopes, 1)
        inside = crossed & ((starts[:, None] + rises[..., None] * slopes[:, None]).min(axis=2) >= -SLACK)
        heights = np.concatenate(self._piece.group.allgather((corners[:, :1, 2] + rises)[inside]))
        heights = np.unique(heights.clip(bottom, top))
        heights = heights[np.diff(heights, prepend=-np.inf) > 1e-7 * np.ptp(mesh.bounds, axis=0)[2]]
        lengths = np.diff(heights)
        levels = (heights[:-1, None] + lengths[:, None] * GAUSS).ravel()
        return np.column_stack([np.tile(point, (len(levels), 1)), levels]), np.repeat(lengths / 2, 2)


def angles(edges: Floats) -> Floats:
    """The angles that cells which touch the origin fill round it, from their edges (cells, edges, 2, 2)."""
    return (np.abs(turns(edges)) * ~through_origin(edges)).sum(axis=1)


def turns(edges: Floats) -> Floats:
    """The angles, anticlockwise, that edges (..., ends, 2) sweep out as seen from the origin."""
    return np.arctan2(np.linalg.det(edges), edges.prod(axis=-2).sum(axis=-1))


def through_origin(edges: Floats) -> Bools:
    """Of their lines."""
    return np.abs(np.linalg.det(edges)) <= 3 * SLACK * (np.diff(edges, axis=-2) ** 2).sum(axis=(-2, -1))
