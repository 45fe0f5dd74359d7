"""The `diffusion` model: continuous Lagrange elements."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.flow import sources
from mlmcuq.flow.data import Condition
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.places import Parts
from mlmcuq.flow.section import FlowSection
from mlmcuq.flow.system import Readout, System
from mlmcuq.meshes.locate import pull_back
from mlmcuq.meshes.topology import find
from mlmcuq.spaces import cells as integrals
from mlmcuq.spaces.facets import Sides
from mlmcuq.spaces.lagrange import Space
from mlmcuq.spaces.transfer import prolongations


class DiffusionSystem(System):
    def __init__(self, domain: Domain, model: FlowSection, by_firedrake: bool = False) -> None:
        super().__init__(domain, model)
        self.space = space = Space(self.mesh, model.degree, by_firedrake)
        self.nodes, self.points = space.nodes, space.positions(integrals.coefficient_points(space))
        self.coefficient = domain.coefficient(model, self.points)
        self.tensors = integrals.stiffness_tensors(space, self.coefficient)

        self.load = sources.nodal_loads(space, model.source)
        total, givers = np.zeros((2, space.size))
        for condition in (given for given in self.conditions if given.kind == "dirichlet"):
            sides = Sides(space, condition.facets)
            nodes, first = np.unique(space.nodes[sides.cells][sides.has_node], return_index=True)
            positions = space.positions(space.reference_nodes, sides.cells)[sides.has_node]
            total[nodes] += condition.formula(positions[first])
            givers[nodes] += 1
            self.held[condition.name] = nodes
        self.fix(total, givers)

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
        space = self.space
        given = (condition.facets for condition in self.conditions if condition.kind == "dirichlet")
        fixed, owned = np.vstack([parts.facets[:0], *given]), self.shared.own
        sides = Sides(space, fixed)
        ours = (find(fixed, parts.dirichlet) >= 0)[sides.rows]

        near = sides.has_node * sides.areas[:, None]
        share, around = space.gather(near * ours[:, None], sides.cells), space.gather(near, sides.cells)
        share[around > 0] /= around[around > 0]
        constant = share[owned] @ self.load[owned]

        weights = (ours[:, None] - share[space.nodes[sides.cells]]) * sides.has_node
        shared = weights.any(axis=1)
        cells, outflows = sides.cells[shared], sides.gradient_outflows(weights)[shared]
        by_gradient = self._cell_weights(cells) @ outflows.swapaxes(1, 2)
        return float(constant), self.on_own_cells(self._by_weight(cells, by_gradient) - self.action(share))

    def _by_weight(self, cells: Ints, rows: Floats) -> Sparse:
        return self._with_terms(self.by_point(cells, rows), [np.zeros(self.size)] * len(self.term_matrices))

    def facet_load(self, condition: Condition) -> Floats:
        return sources.nodal_inflows(self.space, condition.facets, condition)

    def facet_matrix(self, condition: Condition) -> Sparse:
        return Sides(self.space, condition.facets).mass_matrix(condition.formula)

    def weighted(self, weights: Floats) -> Readout:
        return Readout(sp.csr_array(weights[None]))

    def pressures(self) -> tuple[Readout, Sparse]:
        owned = sp.diags_array(self.shared.own.astype(float), format="csr")
        return Readout(sp.eye_array(self.size, format="csr")), owned @ integrals.mass_matrix(self.space)

    def volumes(self, cells: Ints | slice) -> Floats:
        return integrals.load_vector(self.space, 1.0, cells) * self.shared.own

    def box_volumes(self, low: Floats, high: Floats) -> Floats:
        return integrals.box_integrals(self.space, low, high) * self.shared.own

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
        return (
            -np.einsum("cq,cqd->cd", factor.reshape(len(slopes), -1), self._cell_weights(slice(None)))
            * gradients
        )

    def _cell_weights(self, cells: Ints | slice) -> Floats:
        """(cells, points, dimension): their sum with e is the cell's mean coefficient along each axis."""
        volumes = integrals.coefficient_measures(self.space, cells)
        shares = (volumes / volumes.sum(axis=1, keepdims=True))[..., None]
        return self.coefficient[cells] * shares * np.ones(self.mesh.dimension)
