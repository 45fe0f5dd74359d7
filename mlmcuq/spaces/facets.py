"""Integrals over facets."""

from collections.abc import Callable

import numpy as np

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.kernels.small import inverted
from mlmcuq.meshes.topology import facet_sides
from mlmcuq.spaces.lagrange import Space
from mlmcuq.spaces.quadrature import quadrature


class Sides:
    """Some facets, as seen from each cell that has them. An interior facet has two sides."""

    def __init__(self, space: Space, facets: Ints) -> None:
        self.space = space
        self.rows, self.cells, self._local = facet_sides(space.mesh, facets)
        """For each side, its facet's row in `facets`, and its cell."""
        shape = space.mesh.shape
        rule = quadrature(shape.facet, 2 * space.degree + 1)
        size = (len(self.cells), len(rule.weights))
        self._positions = np.empty((*size, shape.dimension))
        self._values = np.empty((*size, space.nodes.shape[1]))
        self._gradients = np.empty((*self._values.shape, shape.dimension))
        self._normals = np.empty(self._positions.shape)  # n dS
        self._areas = np.empty(size)
        self.has_node = np.empty(self._values[:, 0].shape, dtype=bool)
        """(sides, nodes per cell): which of the cell's nodes lie on the facet."""

        for local, vertices in enumerate(shape.facets):
            chosen = self._local == local
            reference = shape.facet.vertex_functions(rule.points)[0] @ shape.corners[vertices]
            # The facet's vertex functions add up to 1 on it, and fall away into the cell.
            normal = shape.vertex_functions(reference[:1])[1][0, vertices].sum(axis=0)
            height = shape.vertex_functions(space.reference_nodes)[0][:, vertices].sum(axis=1)
            inverses, determinants = inverted(space.jacobians(reference, self.cells[chosen]))
            normals = normal @ inverses * (np.abs(determinants) * rule.weights)[..., None]
            self._values[chosen], gradients = space.tabulate(reference)
            self._gradients[chosen], self._normals[chosen] = gradients @ inverses, normals
            self._areas[chosen] = np.linalg.norm(normals, axis=-1)
            self._positions[chosen] = space.positions(reference, self.cells[chosen])
            self.has_node[chosen] = height > 1 - 1e-9
        self._areas /= np.bincount(self.rows)[self.rows, None]  # so that each facet counts once

    @property
    def areas(self) -> Floats:
        return self._areas.sum(axis=1)

    @property
    def nodes(self) -> Ints:
        return np.unique(self.space.nodes[self.cells][self.has_node])

    def load_vector(self, density: Callable[[Floats], Floats]) -> Floats:
        """∫ g φ_i, from g as a function of points (..., dimension)."""
        local = np.einsum("sq,sqn->sn", density(self._positions) * self._areas, self._values)
        return self.space.gather(local * self.has_node, self.cells)

    def mass_matrix(self, density: Callable[[Floats], Floats]) -> Sparse:
        """∫ g φ_i φ_j."""
        values = self._values * self.has_node[:, None]
        local = np.einsum("sq,sqi,sqj->sij", density(self._positions) * self._areas, values, values)
        return self.space.assembled(local, self.cells)

    def outflows(self, weights: Floats, tensors: Floats) -> Floats:
        """−∫ w n · K ∇φ_j by side, K and j, for the function w with those values (sides, nodes per cell).

        `tensors` has some K for each side: (sides, any, dimension, dimension).
        """
        normals = (self._values @ weights[..., None]) * self._normals
        return -np.einsum("skde,sjde->skj", tensors, np.einsum("sqd,sqje->sjde", normals, self._gradients))
