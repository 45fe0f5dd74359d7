"""(1 − Δ)^β θ = Ẇ in continuous elements, on one level's cells and those round them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import LANES, Floats, Ints, Lanes, Sparse
from mlmcuq.config.errors import RunError
from mlmcuq.inputs.matern.on_mesh.surroundings import CONTACT, INSIDE
from mlmcuq.inputs.matern.rational import inverse_power
from mlmcuq.kernels import LaneMatrix, empty
from mlmcuq.meshes.locate import nearest_places
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import facet_sides
from mlmcuq.solvers import Operator, choose_solver
from mlmcuq.solvers.cholesky import Cholesky
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.inverse import Inverse
from mlmcuq.solvers.pattern import Pattern
from mlmcuq.spaces import cells as integrals
from mlmcuq.spaces.lagrange import Space

KEPT_FILL = 6_000_000
"""The factors of all shifts are kept if they have at most so many entries."""


class MeshEquation:
    def __init__(self, mesh: Mesh, degree: int, power: float) -> None:
        self.space = space = Space(mesh, degree)
        self.inside = len(mesh.regions[INSIDE])
        """The user's cells come first."""
        self.node_shares = mesh.shape.vertex_functions(space.reference_nodes)[0]
        """A cell's nodes as means of its vertices."""
        self.to_nodes = self._ties()
        """From the unknowns to all nodes, of which those in contact follow the user's cells."""
        values = space.tabulate(space.rule.points)[0]
        self.unit_mass = values.T @ (values * space.rule.weights[:, None]) / space.rule.weights.sum()
        """Of a cell with volume 1."""
        self.volumes = integrals.measures(space).sum(axis=1)

        ones = np.ones((len(mesh.cells), len(integrals.coefficient_points(space)), 1))
        stiffness = integrals.stiffness_tensors(space, ones).sum(axis=1)
        # The trace bounds each cell's eigenvalues, and so the mesh's.
        largest = (np.einsum("ij,cij->c", np.linalg.inv(self.unit_mass), stiffness) / self.volumes).max()
        self._power = inverse_power(power, 1 + largest)
        mass = self._assembled(self.volumes[:, None, None] * self.unit_mass)
        self.mass = LaneMatrix(mass)
        self._solves = self._solvers(self._assembled(stiffness), mass)

    def smooth(self, white_noise: Lanes) -> Lanes:
        return self._power.apply(
            white_noise, lambda shift, load: self._solves[shift](load), self.mass.__matmul__
        )

    @property
    def corners(self) -> Floats:
        """(cells, vertices, dimension)."""
        return self.space.mesh.points[self.space.mesh.cells]

    def functions(self, cells: Ints, points: Floats) -> Floats:
        """Those of each cell, at its points (cells, points, dimension): (cells, nodes, points)."""
        corners = self.corners
        reference = (points - corners[cells, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])[cells]
        values = self.space.tabulate(reference.reshape(-1, points.shape[2]))[0]
        return values.reshape(*points.shape[:2], -1).mT

    def interpolation(self, points: Floats) -> Sparse:
        """From the unknowns to those points of the user's cells."""
        return self._at(points) @ self.to_nodes

    def _at(self, points: Floats) -> Sparse:
        space = self.space
        cells, weights = nearest_places(replace(space.mesh, cells=space.mesh.cells[: self.inside]), points)
        values = space.tabulate(weights[:, 1:])[0]
        values[np.abs(values) < 1e-12] = 0
        starts = np.arange(0, values.size + 1, values.shape[1])
        matrix = sp.csr_array((values.ravel(), space.nodes[cells].ravel(), starts), (len(points), space.size))
        matrix.eliminate_zeros()
        return matrix

    def _ties(self) -> Sparse:
        space, shape = self.space, self.space.mesh.shape
        _, cells, sides = facet_sides(space.mesh, space.mesh.boundaries[CONTACT])
        on_side = self.node_shares[:, shape.facets].sum(axis=2).T[sides] > 1 - 1e-9
        tied, first = np.unique(space.nodes[cells][on_side], return_index=True)
        positions = space.positions(space.reference_nodes, cells)[on_side][first]
        same = sp.eye_array(space.size, format="csc")
        free: Ints = np.delete(np.arange(space.size), tied)
        return sp.csr_array((same + same[:, tied] @ self._at(positions))[:, free])

    def _assembled(self, tensors: Floats) -> Sparse:
        return sp.csr_array(self.to_nodes.T @ (self.space.assembled(tensors) @ self.to_nodes))

    def _solvers(self, stiffness: Sparse, mass: Sparse) -> dict[float | None, Callable[[Lanes], Lanes]]:
        """For each shift s, (K + (1 + s) M)⁻¹. For None, M⁻¹."""
        weights: dict[float | None, tuple[float, float]] = (
            {0.0: (1, 1)} if self._power.whole else {None: (0, 1)}
        )
        weights |= {shift: (1, 1 + shift) for shift in self._power.shifts}
        pattern = Pattern.of(abs(stiffness) + abs(mass))
        entries = np.column_stack([matrix[pattern.rows, pattern.columns] for matrix in (stiffness, mass)])
        solver = choose_solver(Operator(pattern, sp.csr_array(entries)), self.space.mesh.dimension, list)

        def afresh(pair: tuple[float, float]) -> Callable[[Lanes], Lanes]:
            def solve(load: Lanes) -> Lanes:
                coefficient = empty(len(load), 2)
                coefficient[:] = np.array(pair)[:, None]
                solution = solver.solve(coefficient, load)
                if solution.failed.any():
                    raise RunError(
                        "the field's equation has no solution on this mesh; leave out sampler.domain"
                    )
                return solution.values

            return solve

        def kept(pair: tuple[float, float]) -> Callable[[Lanes], Lanes]:
            inverse = Inverse(pattern, elimination)
            inverse.factorise(entries @ pair)

            def solve(load: Lanes) -> Lanes:
                values = empty(len(load), pattern.size)
                found = inverse @ load.transpose(1, 0, 2).reshape(pattern.size, -1)
                values[:] = found.reshape(pattern.size, -1, LANES).transpose(1, 0, 2)
                return values

            return solve

        elimination = Elimination.by_nested_dissection(pattern) if isinstance(solver, Cholesky) else None
        keeping = elimination and len(weights) * elimination.fill <= KEPT_FILL
        return {shift: (kept if keeping else afresh)(pair) for shift, pair in weights.items()}
