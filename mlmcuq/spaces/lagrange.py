"""Continuous Lagrange elements on a mesh.

Geometry and integrals are done on arrays, which spares each run the compilation of forms. At degree 1 the
nodes are the vertices. Above it, Firedrake numbers the nodes and supplies the element.
"""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import local_numbers
from mlmcuq.spaces.quadrature import quadrature

if TYPE_CHECKING:
    from mlmcuq.spaces.with_firedrake import FiredrakeSpace


class Space:
    def __init__(self, mesh: Mesh, degree: int, by_firedrake: bool = False) -> None:
        """`by_firedrake` asks for its numbering at degree 1 too."""
        self.degree, self.rule = degree, quadrature(mesh.shape, 2 * degree)
        self._at_vertices = degree == 1 and not by_firedrake
        self.mesh = mesh
        """With each cell's vertices in the order that the element's nodes refer to."""
        if self._at_vertices:
            self.nodes: Ints = local_numbers(mesh)[mesh.cells]
            """(cells, nodes per cell)."""
            self.reference_nodes: Floats = mesh.shape.corners.astype(float)
        else:
            self.mesh = replace(mesh, cells=self._firedrake.vertices)
            self.nodes, self.reference_nodes = self._firedrake.nodes, self._firedrake.reference_nodes
        self.size = int(self.nodes.max()) + 1

    @cached_property
    def _firedrake(self) -> "FiredrakeSpace":
        from mlmcuq.spaces.with_firedrake import FiredrakeSpace

        return FiredrakeSpace(self.mesh, self.degree)

    @property
    def function_space(self) -> Any:
        """The same space in Firedrake."""
        return self._firedrake.function_space

    @property
    def firedrake_nodes(self) -> Ints:
        """Firedrake's number for each of our nodes."""
        numbers = np.arange(self.size)
        if self._at_vertices:
            of_vertex = np.empty(self.size, dtype=np.int64)
            of_vertex[self._firedrake.vertices] = self._firedrake.nodes
            numbers[self.nodes] = of_vertex[self.mesh.cells]
        return numbers

    def tabulate(self, reference: Floats) -> tuple[Floats, Floats]:
        """The cell's functions (points, nodes), and their reference gradients (points, nodes, axes)."""
        return (self.mesh.shape.vertex_functions if self._at_vertices else self._firedrake.tabulate)(
            reference
        )

    def positions(self, reference: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """Where reference points lie in those cells: (cells, points, dimension)."""
        values, vertices = self.mesh.shape.vertex_functions(reference)[0], self._vertices(cells)
        count, corners, axes = vertices.shape
        # One large product, since NumPy is slow at many small ones.
        flat = vertices.reshape(count, corners * axes) @ np.kron(values.T, np.eye(axes))
        return flat.reshape(count, len(values), axes)

    def jacobians(self, reference: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """(cells, points, dimension, reference axes), with one point standing for all in a simplex."""
        shape, vertices = self.mesh.shape, self._vertices(cells)
        edges = (vertices[:, 1:] - vertices[:, :1]).transpose(0, 2, 1)[:, None]
        return edges if shape.simplex else edges @ shape.vertex_functions(reference)[1][:, 1:]

    def _vertices(self, cells: Ints | slice) -> Floats:
        return self.mesh.points.take(self.mesh.cells[cells], axis=0)  # several times as fast as indexing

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

    def assembled(self, local: Floats, cells: Ints | slice = slice(None)) -> Sparse:
        """Sums matrices (cells, nodes per cell, nodes per cell) into one over the nodes."""
        nodes, count = self.nodes[cells], self.nodes.shape[1]
        places = np.repeat(nodes, count, axis=1).ravel(), np.tile(nodes, count).ravel()
        return sp.csr_array((local.ravel(), places), (self.size, self.size))

    def gather(self, local: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """Sums values (cells, nodes per cell) into a vector over the nodes."""
        return np.bincount(self.nodes[cells].ravel(), local.ravel(), minlength=self.size).astype(float)
