"""A result file holds a field whole, so for a `field` quantity a group's first rank puts it together."""

from collections.abc import Collection, Sequence

import numpy as np

from mlmcuq.arrays import LANES, Bools, Floats, Ints, Lanes
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.maps import Map
from mlmcuq.flow.domain import Domain
from mlmcuq.meshes import locate
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import cell_volumes, submesh

MOST_SINGULAR = 0.25
"""The largest share of a map that its errors' norms may leave out round the wells."""


class Gathering:
    def __init__(self, level: Level, domain: Domain) -> None:
        piece, self._group = domain.piece, domain.piece.group
        vertices, places = np.unique(domain.mesh.cells[piece.owned], return_index=True)
        self._owned = {False: vertices, True: np.flatnonzero(piece.owned)}
        self.mesh: Mesh = domain.mesh
        """On the first rank, all the active cells."""
        if parts := self._group.gather((piece.numbers[piece.owned], places)):
            active = np.sort(np.concatenate([numbers for numbers, _ in parts]))
            self.mesh = submesh(level.mesh, active)[0]
            cells = [np.searchsorted(active, numbers) for numbers, _ in parts]
            corners = [
                self.mesh.cells[some].ravel()[part[1]] for some, part in zip(cells, parts, strict=True)
            ]
            self._places: dict[bool, Sequence[Ints]] = {False: corners, True: cells}

    def __call__(self, values: Lanes, on_cells: bool) -> Lanes:
        """From the piece's vertices, or its cells, to those of `mesh`."""
        if not (parts := self._group.gather(values[:, self._owned[on_cells]])):
            return values
        whole = np.empty((len(values), len(self.mesh.cells if on_cells else self.mesh.points), LANES))
        for places, part in zip(self._places[on_cells], parts, strict=True):
            whole[:, places] = part
        return whole


def vertex_volumes(mesh: Mesh, volumes: Floats) -> Floats:
    """Each cell's is shared equally among its vertices."""
    corners = mesh.cells.shape[1]
    return np.bincount(mesh.cells.ravel(), np.repeat(volumes / corners, corners)).astype(float)


def vertices_of(meshes: Sequence[Mesh], maps: Collection[Map], wells: Sequence[Floats] = ()) -> Vertices:
    """Where the maps' values lie on the first, and how they come from the second's, if there is one.

    The `wells` are the positions of those that have no width.
    """
    places = {on_cells: _places(meshes, on_cells) for on_cells in {asked.on_cells for asked in maps}}
    mesh, below, start, parts = meshes[0], meshes[-1], 0, []
    for asked in maps:
        volumes, parents, weights = places[asked.on_cells]
        singular = np.zeros(len(volumes), dtype=bool)
        if asked.peaks_at_wells and len(wells) and len(meshes) > 1:
            singular = (_round_wells(below, wells)[parents] * weights).sum(axis=1) > 1e-6
            singular &= volumes @ singular <= MOST_SINGULAR * volumes.sum()
        parts.append((volumes, parents + start, weights, singular))
        start += len(below.cells if asked.on_cells else below.points)
    volumes, parents, weights, singular = map(np.concatenate, zip(*parts, strict=True))
    points, marked = mesh.in_space(mesh.points), singular if singular.any() else None
    return Vertices(points, mesh.cells, mesh.dimension, volumes, parents, weights, marked)


def _round_wells(mesh: Mesh, wells: Sequence[Floats]) -> Bools:
    """The vertices of the cells that may hold a well, or lie over or under one."""
    corners, found = mesh.points[mesh.cells, :2], np.zeros(len(mesh.points), dtype=bool)
    low, high = corners.min(axis=1) - mesh.tolerance, corners.max(axis=1) + mesh.tolerance
    for well in wells:
        found[mesh.cells[((low <= well[:2]) & (well[:2] <= high)).all(axis=1)]] = True
    return found


def _places(meshes: Sequence[Mesh], on_cells: bool) -> tuple[Floats, Ints, Floats]:
    """The volumes, parents and weights of one map. A cell takes the value of that which holds its centre."""
    mesh, volumes = meshes[0], cell_volumes(meshes[0])
    volumes = volumes if on_cells else vertex_volumes(mesh, volumes)
    if len(meshes) == 1:
        return volumes, np.empty((len(volumes), 0), dtype=int), np.empty((len(volumes), 0))
    if not on_cells:
        return volumes, *locate.interpolation(meshes[1], mesh.points)
    holders, weights = locate.nearest_places(meshes[1], mesh.points[mesh.cells].mean(axis=1))
    weights[:] = np.eye(1, weights.shape[1])
    return volumes, np.repeat(holders[:, None], weights.shape[1], axis=1), weights
