"""Splitting cells into simplices that meet face to face.

A quadrilateral face is cut along the diagonal from its smallest vertex number, so the two cells that
share it, and a boundary element that lies on it, agree without consulting each other. A solid is the
cone over its cut faces from its own smallest vertex. Simplices with a repeated vertex are dropped,
which removes the faces that touch the apex, and handles cells with collapsed edges too.
"""

from typing import NamedTuple

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.meshes.files.measures import jacobians
from mlmcuq.meshes.files.raw import Kind
from mlmcuq.meshes.shapes import TETRAHEDRON, TRIANGLE

SLIVER = 0.01
"""The share of its cell's volume under which a tetrahedron is worth avoiding."""


class Split(NamedTuple):
    points: Floats
    """The points given, then any that were added inside cells."""
    simplices: Ints
    parents: Ints
    """For each simplex, the row of the cell that it is part of."""
    failed: Ints
    """Rows of cells that are twisted or have no volume."""


def cut_polygons(polygons: Ints, turn: int = 0) -> Ints:
    """Triangles (polygons, 1 or 2, 3) that turn as the polygons do. `turn` 1 takes the other diagonal."""
    if polygons.shape[1] == 3:
        return polygons[:, None]
    first = polygons.argmin(axis=1) + turn
    corners = (first[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])) % 4
    return np.take_along_axis(polygons[:, None], corners, axis=2)


def proper(simplices: Ints) -> Bools:
    """Whether the vertices along the last axis all differ."""
    return (np.diff(np.sort(simplices, axis=-1), axis=-1) != 0).all(axis=-1)


def split(kind: Kind, points: Floats, cells: Ints) -> Split:
    """Cells (cells, vertices), in the file's vertex order, as simplices."""
    if kind.dimension == 2:
        # No neighbour sees the diagonal of a plane cell, so a cell that is not convex may take the other.
        pieces = cut_polygons(cells)
        shares = _smallest_shares(points, pieces)
        poor = np.flatnonzero(shares < SLIVER)
        others = cut_polygons(cells[poor], turn=1)
    else:
        faces = np.concatenate([cut_polygons(cells[:, face]) for face in kind.faces], axis=1)
        pieces = _cones(cells.min(axis=1), faces)
        shares = _smallest_shares(points, pieces)
        # A distorted solid may not be wholly visible from a vertex, and yet be so from its centre.
        poor = np.flatnonzero(shares < SLIVER)
        others = _cones(len(points) + np.arange(len(poor)), faces[poor])
        points = np.vstack([points, points[cells[poor]].mean(axis=1)])
    other_shares = _smallest_shares(points, others)
    better = other_shares > shares[poor]
    pieces[poor[better]], shares[poor[better]] = others[better], other_shares[better]
    kept = proper(pieces)
    return Split(points, pieces[kept], np.nonzero(kept)[0], np.flatnonzero(shares <= 0))


def _cones(apexes: Ints, faces: Ints) -> Ints:
    return np.concatenate([np.broadcast_to(apexes[:, None, None], (*faces.shape[:2], 1)), faces], axis=2)


def _smallest_shares(points: Floats, pieces: Ints) -> Floats:
    """Each cell's smallest simplex as a share of the cell, which is not positive if the split is wrong."""
    kept = proper(pieces)
    volumes = np.zeros(kept.shape)
    volumes[kept] = jacobians(TRIANGLE if pieces.shape[2] == 3 else TETRAHEDRON, points, pieces[kept])[:, 0]
    totals = volumes.sum(axis=1, keepdims=True)
    shares = np.divide(volumes, totals, out=np.zeros_like(volumes), where=totals != 0)
    return np.where(kept.any(axis=1), shares.min(axis=1, where=kept, initial=1), 0)
