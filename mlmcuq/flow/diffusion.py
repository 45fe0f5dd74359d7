"""The `diffusion` model: continuous Lagrange elements."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Ints, Sparse
from mlmcuq.flow import sources
from mlmcuq.flow.data import Condition
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.places import Parts
from mlmcuq.flow.section import FlowSection
from mlmcuq.flow.system import Density, Readout, System
from mlmcuq.flow.terms.exchange import Spots
from mlmcuq.meshes.locate import pull_back
from mlmcuq.meshes.shapes import Shape
from mlmcuq.meshes.topology import facet_sides, find
from mlmcuq.spaces import cells as integrals
from mlmcuq.spaces.facets import Sides
from mlmcuq.spaces.lagrange import Space
from mlmcuq.spaces.quadrature import quadrature
from mlmcuq.spaces.tensors import as_matrices
from mlmcuq.spaces.transfer import prolongations


class DiffusionSystem(System):
    def __init__(self, domain: Domain, model: FlowSection, by_firedrake: bool = False) -> None:
        super().__init__(domain, model)
        self.space = space = Space(self.mesh, model.degree, by_firedrake)
        self.nodes, self.points = space.nodes, space.positions(integrals.coefficient_points(space))
        self.coefficient, self.rotation = domain.coefficient(model, self.points)
        self.tensors = integrals.stiffness_tensors(space, self.coefficient, self.rotation)
        self.fix()

    def _take_data(self) -> tuple[Floats, Floats]:
        space = self.space
        self.load = sources.nodal_loads(space, self.section.source)
        total, givers = np.zeros((2, space.size))
        for condition in (given for given in self.conditions if given.kind == "dirichlet"):
            sides = Sides(space, condition.facets)
            nodes, first = np.unique(space.nodes[sides.cells][sides.has_node], return_index=True)
            positions = space.positions(space.reference_nodes, sides.cells)[sides.has_node]
            total[nodes] += condition.formula(positions[first])
            givers[nodes] += 1
            self.held[condition.name] = nodes
        return total, givers

    def nodes_in_order(self) -> Ints:
        return self.space.nodes_in_order()

    def prolongations(self, refinements: Sequence[Sparse]) -> list[Sparse]:
        return prolongations([self.space.from_vertices(), *refinements], self.free)

    def outflow(self, parts: Parts) -> tuple[float, Sparse]:
        """From the residual, which converges at twice the gradient's order.

        At a node with a given pressure, r_i = F_i − (A p)_i is the outflow weighted by φ_i over all
        the facets round it that have a given pressure. Where only some of those belong to the
        boundary, as at a corner, each part takes the outflow g that the gradient gives it, and a
        share by area of r_i − Σ g. The parts then add up to the whole, and each is exact for a
        linear pressure.
        """
        space, owned = self.space, self.shared.owned
        sides, ours, share = self._held_sides(parts)
        constant = share[owned] @ self.load[owned]

        weights = (ours[:, None] - share[space.nodes[sides.cells]]) * sides.has_node
        shared = weights.any(axis=1)
        cells = sides.cells[shared]
        by_gradient = sides.outflows(weights, self._cell_weights(sides.cells))[shared]
        return float(constant), self.on_owned_cells(self._by_weight(cells, by_gradient) - self.action(share))

    def outflow_shares(self, parts: Parts) -> Floats:
        return self._held_sides(parts)[2]

    @cached_property
    def _held_facets(self) -> tuple[Ints, Sides]:
        given = (condition.facets for condition in self.conditions if condition.kind == "dirichlet")
        fixed = np.vstack([np.empty((0, len(self.mesh.shape.facet.corners)), dtype=np.int64), *given])
        return fixed, Sides(self.space, fixed)

    def _held_sides(self, parts: Parts) -> tuple[Sides, Bools, Floats]:
        """Those with a given pressure, which of them are the part's, and its share by area at each node."""
        space, (fixed, sides) = self.space, self._held_facets
        ours = (find(fixed, parts.dirichlet) >= 0)[sides.rows]
        near = sides.has_node * sides.areas[:, None]
        share, around = space.gather(near * ours[:, None], sides.cells), space.gather(near, sides.cells)
        share[around > 0] /= around[around > 0]
        return sides, ours, share

    def point_spots(self, cells: Ints, points: Floats) -> Spots:
        mesh = self.space.mesh
        reference = pull_back(mesh.shape, mesh.points[mesh.cells[cells]], points)
        return self.spots(cells, self._values(reference), points, np.ones(len(cells)))

    def cell_spots(self, cells: Ints, density: Density) -> Spots:
        shape = self.mesh.shape
        return self._spots_on(shape, cells, np.tile(np.arange(len(shape.corners)), (len(cells), 1)), density)

    def facet_spots(self, facets: Ints, density: Density) -> Spots:
        rows, cells, local = facet_sides(self.space.mesh, facets)
        first = np.unique(rows, return_index=True)[1]
        return self._spots_on(
            self.mesh.shape.facet, cells[first], self.mesh.shape.facets[local[first]], density
        )

    def _spots_on(self, shape: Shape, cells: Ints, corners: Ints, density: Density) -> Spots:
        """On parts of cells, given by local vertices. Linear elements lump there, lest heads overshoot."""
        mesh, rule = self.space.mesh, quadrature(shape, 2 * self.space.degree)
        members = np.take_along_axis(mesh.cells[cells], corners, axis=1)
        (values, gradients), vertices = shape.vertex_functions(rule.points), mesh.points[members]
        edges = (vertices - vertices[:, :1]).swapaxes(1, 2)[:, None] @ gradients
        measures = (
            np.sqrt(np.abs(np.linalg.det(edges.swapaxes(2, 3) @ edges)))
            * rule.weights
            * density(values @ vertices)
        )
        if self.space.degree == 1:
            measures, values = measures @ values, np.eye(len(shape.corners))
        reference = (values @ mesh.shape.corners[corners]).reshape(-1, mesh.dimension)
        return self.spots(
            np.repeat(cells, len(values)),
            self._values(reference),
            (values @ vertices).reshape(reference.shape),
            measures.ravel(),
            None if shape == mesh.shape else np.repeat(members, len(values), axis=0),
        )

    def _values(self, reference: Floats) -> Floats:
        """The cell's functions at reference points, with rounding's traces taken out."""
        values = self.space.tabulate(reference)[0] if len(reference) else np.zeros((0, self.nodes.shape[1]))
        return np.where(np.abs(values) > 1e-14, values, 0)

    def thickness_probes(self) -> tuple[Sparse, Sparse]:
        values = self.space.tabulate(integrals.coefficient_points(self.space))[0]
        values = np.broadcast_to(values, (len(self.nodes), *values.shape))
        if self.space.degree == 1:
            return self._nodal_probes(values[:, 0])
        return self.by_point(np.arange(len(values)), values), sp.eye_array(self.point_count, format="csr")

    def node_positions(self) -> Floats:
        return self.space.from_vertices() @ self.mesh.points

    def _by_weight(self, cells: Ints, rows: Floats) -> Sparse:
        return self._with_terms(self.by_point(cells, rows), [np.zeros(self.size)] * len(self.term_matrices))

    def facet_load(self, condition: Condition) -> Floats:
        return sources.nodal_inflows(self.space, condition.facets, condition)

    def facet_matrix(self, condition: Condition) -> Sparse:
        return Sides(self.space, condition.facets).mass_matrix(condition.formula)

    def weighted(self, weights: Floats) -> Readout:
        return Readout(sp.csr_array(weights[None]))

    def pressures(self) -> tuple[Readout, Sparse]:
        owned = sp.diags_array(self.shared.owned.astype(float), format="csr")
        return Readout(sp.eye_array(self.size, format="csr")), owned @ integrals.mass_matrix(self.space)

    def volumes(self, cells: Ints | slice) -> Floats:
        return integrals.load_vector(self.space, 1.0, cells) * self.shared.owned

    def box_volumes(self, low: Floats, high: Floats) -> Floats:
        return integrals.box_integrals(self.space, low, high) * self.shared.owned

    def at_point(self, cell: int, point: Floats) -> Readout:
        mesh = self.space.mesh
        values = self.space.tabulate(pull_back(mesh.shape, mesh.points[mesh.cells[[cell]]], point[None]))[0]
        return Readout(sp.csr_array(self.space.gather(values, np.array([cell]))[None]))

    def at_vertices(self) -> Readout:
        interpolation = self.space.from_vertices()
        copies = sp.diags_array((np.diff(interpolation.indptr) == 1).astype(float))
        return Readout((copies @ interpolation).T.tocsr())

    def velocities(self, factor: Floats, solution: Floats) -> Floats:
        centre = self.mesh.shape.corners.mean(axis=0)[None]
        slopes = solution[self.nodes] @ self.space.tabulate(centre)[1][0]
        gradients = (slopes[:, None] @ np.linalg.inv(self.space.jacobians(centre)[:, 0]))[:, 0]
        means = np.einsum("cq,cqde->cde", factor.reshape(len(slopes), -1), self._cell_weights(slice(None)))
        return -np.einsum("cde,ce->cd", means, gradients)

    def _cell_weights(self, cells: Ints | slice) -> Floats:
        """(cells, points, dimension, dimension): their sum with e is the cell's mean coefficient."""
        volumes = integrals.coefficient_measures(self.space, cells)
        shares = (volumes / volumes.sum(axis=1, keepdims=True))[..., None]
        axes = None if self.rotation is None else self.rotation[cells]
        return as_matrices(self.coefficient[cells] * shares, axes, self.mesh.dimension)
