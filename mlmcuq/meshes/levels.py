"""The ladder of meshes and degrees. A level's size is known before its mesh is made."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.layers import is_layered
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.names import with_builtin_boundaries
from mlmcuq.meshes.refine import refine
from mlmcuq.meshes.shapes import Shape
from mlmcuq.meshes.topology import cell_volumes, entity_counts


class RefinedMeshes:
    """One mesh and its uniform refinements, each made when first asked for."""

    def __init__(
        self,
        shape: Shape,
        make: Callable[[], Mesh],
        nodes: Callable[[int], int],
        cells: int,
        exterior: int,
        bounds: tuple[Floats, Floats],
        spacing: Floats,
    ) -> None:
        self.shape, self.cells, self.bounds = shape, cells, bounds
        self.exterior = exterior
        """How many facets the first mesh has on its boundary."""
        self.nodes = nodes
        """The number of Lagrange nodes with so many intervals along each edge of the first mesh."""
        self.spacing = spacing
        """The first mesh's typical cell width along each axis."""
        self._make = make
        self._meshes: list[Mesh] = []
        self._prolongations: list[Sparse] = []

    @classmethod
    def of_mesh(cls, mesh: Mesh) -> "RefinedMeshes":
        mesh = replace(mesh, layered=True) if is_layered(mesh) else mesh
        shape, counts = mesh.shape, entity_counts(mesh)

        def nodes(intervals: int) -> int:
            return sum(count * shape.interior_nodes(d, intervals) for d, count in enumerate(counts))

        exterior = 2 * counts[-2] - len(shape.facets) * counts[-1]
        return cls(shape, lambda: mesh, nodes, len(mesh.cells), exterior, mesh.bounds, typical_spacing(mesh))

    @classmethod
    def of_box(
        cls, shape: Shape, size: list[float], cells: list[int], origin: list[float]
    ) -> "RefinedMeshes":
        return cls(
            shape,
            lambda: box_mesh(shape, size, cells, origin),
            lambda intervals: math.prod(count * intervals + 1 for count in cells),
            math.prod(cells) * _cells_per_cube(shape),
            2 * _cells_per_cube(shape.facet) * sum(math.prod(cells) // count for count in cells),
            (np.array(origin), np.add(origin, size)),
            np.divide(size, np.array(cells, dtype=float)),
        )

    def part(self, mesh: Mesh) -> "RefinedMeshes":
        """For some of the first mesh's cells."""
        return RefinedMeshes.of_mesh(mesh)

    def mesh(self, refinements: int) -> Mesh:
        if not self._meshes:
            self._meshes.append(with_builtin_boundaries(self._make()))
        while len(self._meshes) <= refinements:
            mesh, prolongation = refine(self._meshes[-1])
            self._meshes.append(mesh)
            self._prolongations.append(prolongation)
        return self._meshes[refinements]

    def prolongations(self, refinements: int) -> Sequence[Sparse]:
        """Interpolation of vertex values to that mesh from the one before, and so on down."""
        self.mesh(refinements)
        return self._prolongations[:refinements][::-1]


@dataclass(frozen=True)
class Level:
    meshes: RefinedMeshes
    refinements: int
    degree: int
    mixed: bool = False
    """Whether the elements are lowest-order mixed ones, and not continuous."""

    @property
    def shape(self) -> Shape:
        return self.meshes.shape

    @property
    def mesh(self) -> Mesh:
        return self.meshes.mesh(self.refinements)

    @property
    def cells(self) -> int:
        return self.meshes.cells << self.shape.dimension * self.refinements

    @cached_property
    def nodes(self) -> int:
        """The size of the linear system, fixed values included: faces, for mixed elements."""
        if not self.mixed:
            return self.meshes.nodes(self.degree << self.refinements)
        exterior = self.meshes.exterior << (self.shape.dimension - 1) * self.refinements
        return (len(self.shape.facets) * self.cells + exterior) // 2

    @property
    def dofs(self) -> int:
        """For mixed elements, those of velocity and pressure together."""
        return self.nodes + self.cells * self.mixed

    @property
    def spacing(self) -> Floats:
        """The typical distance between nodes, along each axis."""
        return self.meshes.spacing / (self.degree << self.refinements)

    @property
    def nodes_per_cell(self) -> int:
        if self.mixed:
            return len(self.shape.facets)
        dimensions = range(self.shape.dimension + 1)
        return sum(
            len(self.shape.entities(d)) * self.shape.interior_nodes(d, self.degree) for d in dimensions
        )

    @property
    def points_per_cell(self) -> int:
        """About how many values the coefficient has in a cell."""
        if self.degree == 1:
            return 1
        return math.ceil((self.degree + 1) ** self.shape.dimension * (0.75 if self.shape.simplex else 1))


def typical_spacing(mesh: Mesh) -> Floats:
    """Cells keep their mean proportions, and a grid of them has about as many nodes as the mesh."""
    widths = np.ptp(mesh.points[mesh.cells], axis=1).mean(axis=0)
    volume = cell_volumes(mesh).mean() * _cells_per_cube(mesh.shape)
    return widths * (volume / widths.prod()) ** (1 / mesh.dimension)


def _cells_per_cube(shape: Shape) -> int:
    return math.factorial(shape.dimension) if shape.simplex else 1


def halvings(coarse: Level, fine: Level) -> float:
    """How often the spacing is halved from one to the other."""
    return max(float(np.log2(coarse.spacing / fine.spacing).mean()), 0.05)
