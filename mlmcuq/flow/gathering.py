"""A result file holds a field whole, so for a `field` quantity a group's first rank puts it together."""

import numpy as np

from mlmcuq.arrays import LANES, Lanes
from mlmcuq.flow.domain import Domain
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import submesh


class Gathering:
    def __init__(self, level: Level, domain: Domain) -> None:
        piece, self._group = domain.piece, domain.piece.group
        self._own, places = np.unique(domain.mesh.cells[piece.own], return_index=True)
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
        if not (parts := self._group.gather(values[:, self._own])):
            return values
        whole = np.empty((len(values), len(self.mesh.points), LANES))
        for vertices, part in zip(self._vertices, parts, strict=True):
            whole[:, vertices] = part
        return whole
