"""Reference cells.

A simplex has vertex 0 at the origin and vertex i + 1 on axis i. A cube's vertices count in binary
with the last axis fastest, so a quadrilateral is (0,0), (0,1), (1,0), (1,1). That is Firedrake's
order; Gmsh and VTK go round the perimeter instead.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints


@dataclass(frozen=True)
class Shape:
    name: str
    dimension: int
    simplex: bool

    @property
    def corners(self) -> Ints:
        """Reference coordinates of the vertices, (vertices, dimension)."""
        if self.simplex:
            return np.eye(self.dimension + 1, self.dimension, k=-1, dtype=np.int64)
        return np.array(list(itertools.product((0, 1), repeat=self.dimension)))

    @property
    def facet(self) -> "Shape":
        if self.dimension == 2:
            return INTERVAL
        return TRIANGLE if self.simplex else QUADRILATERAL

    @property
    def facets(self) -> Ints:
        """Local vertices of each facet, in the facet's own reference order."""
        return self.entities(self.dimension - 1)

    def entities(self, dimension: int) -> Ints:
        """Local vertices of each vertex (dimension 0), edge (1), face (2) or the cell itself."""
        corners = self.corners
        if self.simplex:
            return np.array(list(itertools.combinations(range(len(corners)), dimension + 1)))
        fixed = self.dimension - dimension
        return np.array(
            [
                np.flatnonzero((corners[:, list(axes)] == sides).all(axis=1))
                for axes in itertools.combinations(range(self.dimension), fixed)
                for sides in itertools.product((0, 1), repeat=fixed)
            ]
        )

    @property
    def simplices(self) -> Ints:
        """Local vertices of simplices that fill the cell: for a cube, Kuhn's paths along the axes."""
        if self.simplex:
            return self.entities(self.dimension)
        steps = np.array(list(itertools.permutations(2 ** np.arange(self.dimension))))
        return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))

    @property
    def gauss(self) -> tuple[Floats, Floats]:
        """Points, and equal weights that add up to 1, which are exact for quadratics."""
        corners = self.corners
        pull = 1 / math.sqrt(self.dimension + 2 if self.simplex else 3)
        centre = corners.mean(axis=0)
        return centre + pull * (corners - centre), np.full(len(corners), 1 / len(corners))

    def interior_nodes(self, dimension: int, degree: int) -> int:
        """How many Lagrange nodes lie strictly inside one entity of that dimension."""
        return math.comb(degree - 1, dimension) if self.simplex else (degree - 1) ** dimension

    def vertex_functions(self, points: Floats) -> tuple[Floats, Floats]:
        """The (multi)linear map's values (points, vertices) and gradients (points, vertices, axes)."""
        corners = self.corners
        if self.simplex:
            slopes = np.vstack([-np.ones(self.dimension), corners[1:]])
            values = np.column_stack([1 - points.sum(axis=1), points])
            return values, np.broadcast_to(slopes, (len(points), *slopes.shape))
        factors = np.where(corners, points[:, None], 1 - points[:, None])
        others = [np.delete(factors, axis, axis=2).prod(axis=2) for axis in range(self.dimension)]
        return factors.prod(axis=2), np.stack(others, axis=2) * (2 * corners - 1)


INTERVAL = Shape("interval", 1, simplex=True)
TRIANGLE = Shape("triangle", 2, simplex=True)
QUADRILATERAL = Shape("quadrilateral", 2, simplex=False)
TETRAHEDRON = Shape("tetrahedron", 3, simplex=True)
HEXAHEDRON = Shape("hexahedron", 3, simplex=False)
SIMPLICES, CUBES = {2: TRIANGLE, 3: TETRAHEDRON}, {2: QUADRILATERAL, 3: HEXAHEDRON}
"""By dimension."""
SHAPES = {shape.name: shape for shape in (TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)}
