"""Continuous Lagrange elements on a mesh.

Firedrake numbers the nodes and supplies the element. Geometry and integrals are done on arrays,
which spares each run the compilation of forms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import firedrake
import numpy as np
import scipy.sparse as sp
from FIAT.quadrature_schemes import create_quadrature
from FIAT.reference_element import ufc_simplex
from FIAT.tensor_product import FlattenedDimensions, TensorProductElement
from firedrake.mesh import MeshTopology, make_mesh_from_mesh_topology, plex_from_cell_list

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import QUADRILATERAL, TETRAHEDRON, Shape

PETSC_ORDER = {"quadrilateral": [0, 2, 3, 1], "hexahedron": [0, 2, 6, 4, 1, 5, 7, 3]}


@dataclass(frozen=True)
class Rule:
    points: Floats
    """(points, dimension) on the reference cell."""
    weights: Floats


def quadrature(shape: Shape, degree: int) -> Rule:
    """Firedrake's rule for polynomials of that degree."""
    if shape.simplex:
        rule = create_quadrature(ufc_simplex(shape.dimension), degree)
        return Rule(np.array(rule.get_points()), np.array(rule.get_weights()))
    line = create_quadrature(ufc_simplex(1), degree)
    index = np.indices([len(line.get_weights())] * shape.dimension).reshape(shape.dimension, -1).T
    return Rule(np.ravel(line.get_points())[index], np.array(line.get_weights())[index].prod(axis=1))


def firedrake_mesh(mesh: Mesh) -> Any:
    """The mesh, on this rank alone, moved to the origin so that map coordinates cost no digits."""
    return firedrake.Mesh(_plex(mesh), reorder=True, comm=firedrake.COMM_SELF)


def _with_our_vertex_order(mesh: Mesh) -> Any:
    """Firedrake lays its element on a simplex by the order of the vertices, and its higher rules on
    tetrahedra are not symmetric. In its own order, a piece would take the coefficient at other points
    than the whole mesh does.
    """
    order, plex = firedrake_mesh(mesh).topology._dm_renumbering.getIndices(), _plex(mesh)
    first, end = plex.getDepthStratum(0)
    order[(first <= order) & (order < end)] = np.arange(first, end)
    numbering = firedrake.PETSc.IS().createGeneral(order, comm=firedrake.COMM_SELF)
    topology = MeshTopology(
        plex,
        name="mesh",
        reorder=True,
        distribution_parameters={},
        perm_is=numbering,
        comm=firedrake.COMM_SELF,
    )
    return make_mesh_from_mesh_topology(topology, "mesh")


def _plex(mesh: Mesh) -> Any:
    cells = mesh.cells[:, PETSC_ORDER.get(mesh.shape.name, slice(None))]
    return plex_from_cell_list(
        mesh.dimension, cells, mesh.points - mesh.points.min(axis=0), firedrake.COMM_SELF
    )


def extruded_box(ticks: Sequence[Floats]) -> Any:
    """A grid of hexahedra, moved likewise. Firedrake has Raviart–Thomas elements on no other kind."""
    base = firedrake_mesh(grid_mesh(QUADRILATERAL, ticks[:2]))
    return firedrake.ExtrudedMesh(base, len(ticks[2]) - 1, layer_height=np.diff(ticks[2]))


def _fiat_element(element: Any) -> Any:
    """FInAT's own conversion takes products of two elements only, and a hexahedron's has three."""
    if not hasattr(element, "product"):
        return element.fiat_equivalent
    factors = [factor.fiat_equivalent for factor in element.product.factors]
    return reduce(lambda a, b: FlattenedDimensions(TensorProductElement(a, b)), factors)


class Space:
    def __init__(self, mesh: Mesh, degree: int) -> None:
        domain = (_with_our_vertex_order if mesh.shape == TETRAHEDRON and degree > 1 else firedrake_mesh)(
            mesh
        )
        self.function_space = firedrake.FunctionSpace(domain, "Lagrange", degree)
        self.degree, self.size = degree, int(self.function_space.dim())
        # PETSc numbers our cells first and our vertices next. A closure is vertices first, cell last.
        closure = domain.cell_closure
        self.firedrake_cells: Ints = np.argsort(closure[:, -1])
        """Firedrake's number for each of our cells."""
        self.mesh = replace(
            mesh, cells=closure[self.firedrake_cells, : mesh.cells.shape[1]] - len(mesh.cells)
        )
        """The mesh with each cell's vertices in the order that the element's nodes refer to."""
        self.nodes: Ints = self.function_space.cell_node_list[self.firedrake_cells]
        """(cells, nodes per cell)."""
        self.rule = quadrature(mesh.shape, 2 * degree)
        self._element = _fiat_element(self.function_space.finat_element)

    @cached_property
    def reference_nodes(self) -> Floats:
        return np.array([next(iter(node.get_point_dict())) for node in self._element.dual_basis()])

    def tabulate(self, reference: Floats) -> tuple[Floats, Floats]:
        """The cell's functions (points, nodes), and their reference gradients (points, nodes, axes)."""
        table = self._element.tabulate(1, reference)
        units = np.eye(self.mesh.dimension, dtype=int)
        return table[tuple(0 * units[0])].T, np.stack([table[tuple(unit)].T for unit in units], axis=-1)

    def positions(self, reference: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """Where reference points lie in those cells: (cells, points, dimension)."""
        return self.mesh.shape.vertex_functions(reference)[0] @ self.mesh.points[self.mesh.cells[cells]]

    def jacobians(self, reference: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """(cells, points, dimension, reference axes), with one point standing for all in a simplex."""
        shape, vertices = self.mesh.shape, self.mesh.points[self.mesh.cells[cells]]
        gradients = shape.vertex_functions(reference[:1] if shape.simplex else reference)[1]
        return (vertices - vertices[:, :1]).transpose(0, 2, 1)[:, None] @ gradients

    def from_vertices(self) -> Sparse:
        """Interpolation of vertex values: (nodes, vertices)."""
        place = np.empty(self.size, dtype=np.int64)
        place[self.nodes.ravel()] = np.arange(self.nodes.size)
        cells, local = np.divmod(place, self.nodes.shape[1])
        weights = self.mesh.shape.vertex_functions(self.reference_nodes)[0].round(14)[local]
        starts = np.arange(self.size + 1) * weights.shape[1]
        shape = (self.size, len(self.mesh.points))
        matrix = sp.csr_array((weights.ravel(), self.mesh.cells[cells].ravel(), starts), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def nodes_in_order(self) -> Ints:
        """`nodes`, with each cell's in an order that follows from our numbers for its vertices."""
        cells = self.mesh.cells
        # No two nodes have the same mean of these.
        marks = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])[cells.argsort(axis=1).argsort(axis=1)]
        means = marks @ self.mesh.shape.vertex_functions(self.reference_nodes)[0].T
        return np.take_along_axis(self.nodes, means.argsort(axis=1), axis=1)

    def gather(self, local: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """Sums values (cells, nodes per cell) into a vector over the nodes."""
        return np.bincount(self.nodes[cells].ravel(), local.ravel(), minlength=self.size).astype(float)


def node_positions(space: Any) -> Floats:
    """Of this rank's nodes in one of Firedrake's spaces, from the mesh's lowest corner."""
    vectors = firedrake.VectorFunctionSpace(space.mesh(), space.ufl_element())
    return firedrake.Function(vectors).interpolate(firedrake.SpatialCoordinate(space.mesh())).dat.data_ro
