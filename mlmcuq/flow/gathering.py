"""A result file holds a field whole, so for a `field` quantity a group's first rank puts it together."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import LANES, Lanes
from mlmcuq.estimators.fields import Vertices
from mlmcuq.flow.domain import Domain
from mlmcuq.meshes import locate
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import cell_volumes, submesh


class Gathering:
    def __init__(self, level: Level, domain: Domain) -> None:
        piece, self._group = domain.piece, domain.piece.group
        self._owned, places = np.unique(domain.mesh.cells[piece.own], return_index=True)
        self.mesh: Mesh = domain.mesh
        """On the first rank, all the active cells."""
        if parts := self._group.gather((piece.numbers[piece.own], places)):
            active = np.sort(np.concatenate([numbers for numbers, _ in parts]))
            self.mesh = submesh(level.mesh, active)[0]
            self._vertices = [
                self.mesh.cells[np.searchsorted(active, numbers)].ravel()[places] for numbers, places in parts
            ]

    def __call__(self, values: Lanes) -> Lanes:
        """From the piece's vertices to those of `mesh`."""
        if not (parts := self._group.gather(values[:, self._owned])):
            return values
        whole = np.empty((len(values), len(self.mesh.points), LANES))
        for vertices, part in zip(self._vertices, parts, strict=True):
            whole[:, vertices] = part
        return whole


def vertices_of(meshes: Sequence[Mesh]) -> Vertices:
    """Those of the first, and how they take values from the second, if there is one."""
    mesh = meshes[0]
    corners = mesh.cells.shape[1]
    volumes = np.bincount(mesh.cells.ravel(), np.repeat(cell_volumes(mesh) / corners, corners)).astype(float)
    nothing = np.empty((len(mesh.points), 0), dtype=int), np.empty((len(mesh.points), 0))
    below = locate.interpolation(meshes[1], mesh.points) if len(meshes) > 1 else nothing
    return Vertices(mesh.in_space(mesh.points), mesh.cells, mesh.dimension, volumes, *below)
