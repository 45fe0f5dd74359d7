"""Maps of a model: its active columns from above, each with one value."""

from functools import cached_property

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.estimators.fields import Vertices
from mlmcuq.estimators.maps import Map
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import QUADRILATERAL, TRIANGLE
from mlmcuq.methods.modflow.grid import Grid


class PlanView:
    """A rectangle is one tile, and another polygon is a fan of triangles. No two tiles share a vertex."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.columns = np.flatnonzero((grid.domain > 0).any(axis=0))
        self.stacks = grid.cells.reshape(grid.layers, -1)[:, self.columns]
        outlines = grid.outlines[self.columns]
        if grid.kind == "dis":
            self.owners, self.corners = np.arange(len(outlines)), grid.vertices[outlines[:, [3, 0, 2, 1]]]
            self.areas = grid.areas[self.columns]
            return
        following = np.roll(outlines, -1, axis=1)
        self.owners, side = np.nonzero(outlines != following)
        middles = grid.middles[self.columns[self.owners]]
        ends = [grid.vertices[ring[self.owners, side]] for ring in (following, outlines)]
        self.corners = np.stack([middles, *ends], axis=1)
        self.areas = np.abs(np.linalg.det(self.corners[:, 1:] - middles[:, None])) / 2

    def cells(self, layer: int | None) -> Ints:
        """For each column: the cell in that layer, from 1, or else the nearest active one."""
        distances = np.abs(np.arange(self.grid.layers) - (layer or 1) + 1)[:, None]
        nearest = np.where(self.stacks >= 0, distances, np.inf).argmin(axis=0)
        return self.stacks[nearest, np.arange(len(self.columns))]

    def holders(self, asked: Map) -> Ints:
        """The column of each of the map's values."""
        return self.owners if asked.on_cells else np.repeat(self.owners, self.corners.shape[1])

    def volumes(self, asked: Map) -> Floats:
        """The area of each of its values. Where its layer is not active, that is 0."""
        count = 1 if asked.on_cells else self.corners.shape[1]
        present = self.stacks[asked.layer - 1, self.owners] >= 0 if asked.layer else 1
        return np.repeat(self.areas * present / count, count)

    def vertices(self, maps: list[Map], first: bool) -> Vertices:
        """All levels give their maps on these."""
        volumes = np.concatenate([self.volumes(asked) for asked in maps])
        parents = np.arange(len(volumes))[:, None][:, : 1 - first]
        points = np.pad(self.mesh.points, ((0, 0), (0, 1)))
        return Vertices(points, self.mesh.cells, 2, volumes, parents, np.ones(parents.shape))

    @cached_property
    def mesh(self) -> Mesh:
        """Of the tiles."""
        points = self.grid.on_map(self.corners.reshape(-1, 2))
        cells = np.arange(len(points)).reshape(len(self.corners), -1)
        return Mesh(QUADRILATERAL if cells.shape[1] == 4 else TRIANGLE, points, cells)
