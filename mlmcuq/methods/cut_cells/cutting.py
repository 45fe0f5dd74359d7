"""The cells that the domain meets, and their parts inside it, by marching simplices."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.methods.cut_cells.background import Slab
from mlmcuq.methods.cut_cells.simplices import Simplices, clip, dot, lowered, shape_functions

INSIDE, OUTSIDE, ON = 1, 2, 4
NEAR = 1e-9
"""In cells: a point so near the domain, or a cell, is in it."""


@dataclass(frozen=True, eq=False)
class Surface:
    """Part of the domain's boundary."""

    cells: Ints
    """Its cells' places among the rank's active ones. The facets' owners count along these."""
    facets: Simplices
    normals: Floats
    """(dimension, facets), in space, as long as the facets are large."""
    areas: Floats

    def integrals(self, data: Floats | None = None) -> Floats:
        """Of each shape function (cells, corners), times `data` (facets, vertices)."""
        return self.facets.moments(len(self.cells), 1, self.areas[:, None], data)[:, 0]


class Cut:
    """The domain is where the level set, linear on each of a cell's Kuhn simplices, is negative.

    A cell with no positive corner is whole, which keeps the corners of a box that lies along the grid.
    """

    def __init__(self, slab: Slab, level_set: Floats) -> None:
        self.slab, self.level_set, self.count = slab, level_set, len(level_set) // slab.size
        inside, outside = (level_set < 0).view(np.uint8), (level_set > 0).view(np.uint8)
        signs = slab.cells_at(
            np.uint8(ON) - inside * np.uint8(ON - INSIDE) - outside * np.uint8(ON - OUTSIDE)
        )
        self.is_active: Bools = (signs & INSIDE) > 0
        self.is_whole: Bools = (signs & (INSIDE | OUTSIDE)) == INSIDE

        self.cells = np.flatnonzero(self.is_active.reshape(-1, slab.size) & slab.is_owned_cell)
        """This rank's active cells."""
        self.samples, *self.indices = slab.indices(self.cells)
        self.cut = np.flatnonzero(signs[self.cells] != INSIDE)
        """The places among those of the ones that the boundary cuts or touches."""
        values, touched = self._corner_values(self.cut), self.is_whole[self.cells[self.cut]]
        cube, owners = slab.background.cube, np.arange(len(self.cut))
        filled = np.where(touched[:, None], -1.0, values) if touched.any() else values
        self.pieces, facets = clip(cube.corners[cube.simplices], filled.take(cube.simplices, axis=1), owners)
        if touched.any():
            facets += self._flat_facets(values[touched], owners[touched])
        self.embedded = self._surface(self.cut, facets)
        self.moments = self.pieces.moments(len(self.cut), 2, self.pieces.sizes[:, None])[:, 0]
        self.integrals = lowered(self.moments, slab.dimension)
        """Of the cut cells' shape functions, as shares of a whole cell."""
        self.shares = np.ones(len(self.cells))
        self.shares[self.cut] = dot(self.integrals, np.ones(len(slab.corners)))
        self._sides: dict[int, Surface] = {}

    @cached_property
    def origins(self) -> list[Floats]:
        """For each axis, where the active cells start."""
        return [ticks[index] for ticks, index in zip(self.slab.ticks, self.indices, strict=True)]

    @cached_property
    def centroids(self) -> list[Floats]:
        """Of the cells' parts inside the domain, where the data must be defined."""
        found = []
        for origin, width, high in zip(self.origins, self.slab.spacing, self.slab.corners.T, strict=True):
            local = np.full(len(origin), 0.5)
            local[self.cut] = dot(self.integrals, high) / self.shares[self.cut]
            found.append(origin + width * local)
        return found

    def side(self, side: int) -> Surface:
        """The part of one of the box's sides that bounds the domain."""
        if side not in self._sides:
            (axis, high), cube, plane = divmod(side, 2), self.slab.background.cube, self.slab.side_plane(side)
            cells = np.flatnonzero(self.indices[axis] == (-1 if plane is None else plane - high))
            values = self._corner_values(cells)[:, cube.facets[side]]
            values[self.is_whole[self.cells[cells]] & (values < 0).any(axis=1)] = -1
            face = cube.facet
            flat = clip(face.corners[face.simplices], values[:, face.simplices], np.arange(len(cells)))[0]
            normals = np.outer(flat.sizes, np.eye(cube.dimension)[axis] * (2 * high - 1))
            facets = Simplices(np.insert(flat.vertices, axis, high, axis=2), normals, flat.owners)
            self._sides[side] = self._surface(cells, facets)
        return self._sides[side]

    def holding(self, point: Floats) -> tuple[Ints, Floats, Floats]:
        """The active cells round a point, their shape functions there, and each sample's count of them."""
        local = (point - np.column_stack(self.origins)) / self.slab.spacing
        slack = NEAR + 4 * np.spacing(np.abs(point)) / self.slab.spacing
        cells = np.flatnonzero((np.abs(local - 0.5) <= 0.5 + slack).all(axis=1))
        return cells, shape_functions(local[cells]), self.total(np.ones(len(cells)), cells)

    def total(self, values: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """Each sample's sum, over all ranks, of values on active cells."""
        return self.slab.group.sum(np.bincount(self.samples[cells], values, self.count).astype(float))

    def area(self, surface: Surface) -> Floats:
        return self.total(surface.areas, surface.cells[surface.facets.owners])

    def _corner_values(self, cells: Ints) -> Floats:
        return self.slab.at_corners(self.level_set, self.cells[cells])

    def _surface(self, cells: Ints, facets: Simplices) -> Surface:
        normals = np.ascontiguousarray(facets.sizes.T) * (self.slab.cell_volume / self.slab.spacing[:, None])
        return Surface(cells, facets, normals, np.sqrt(dot(normals.T, normals.T)))

    def _flat_facets(self, values: Floats, owners: Ints) -> Simplices:
        """The parts of whole cells' faces on which the level set is 0.

        Half a face counts only if the cell beyond is cut, since only that one sees the face in halves.
        """
        cube, dimension = self.slab.background.cube, self.slab.dimension
        corners = cube.facets[:, cube.facet.simplices]
        flat = (values[:, corners] == 0).all(axis=3)
        beyond = self.cells[self.cut[owners], None] + np.kron(self.slab.strides, [-1, 1])
        counted = flat.all(axis=2) | (self.is_active[beyond] & ~self.is_whole[beyond])
        cells, faces, parts = (flat & counted[..., None]).nonzero()
        normals = np.kron(np.eye(dimension), [[-1], [1]]) / math.factorial(dimension - 1)
        vertices = np.ascontiguousarray(cube.corners[corners[faces, parts]], dtype=float)
        return Simplices(vertices, normals[faces], owners[cells])
