"""The discrete form of −∇·(k∇p) = f on one level: what does not change from sample to sample."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.config.schema import Diffusion
from mlmcuq.models.inputs import cell_values, conditions
from mlmcuq.spaces.cells import coefficient_points, load_vector, stiffness_tensors
from mlmcuq.spaces.facets import Sides
from mlmcuq.spaces.lagrange import Space


class System:
    """The unknown is p − `datum`, because heads of 300 m that differ by 1 m would cost digits."""

    def __init__(self, space: Space, model: Diffusion) -> None:
        mesh = space.mesh
        self.space, self.conditions = space, conditions(mesh, model)
        self.points = space.positions(coefficient_points(space))
        """Where the coefficient is taken: (cells, points per cell, dimension)."""
        self.coefficient = cell_values(mesh, model, "coefficient", self.points)
        """Its fixed factor there, which exp(θ) multiplies."""

        self.load = np.zeros(space.size)
        if model.source != 0:
            self.load += load_vector(
                space, cell_values(mesh, model, "source", space.positions(space.rule.points))
            )
        total, givers = np.zeros(space.size), np.zeros(space.size)
        for condition in self.conditions:
            sides = Sides(space, condition.facets)
            if condition.kind == "neumann":
                self.load += sides.load_vector(condition.formula)
                continue
            nodes, first = np.unique(space.nodes[sides.cells][sides.has_node], return_index=True)
            total[nodes] += condition.formula(
                space.positions(space.reference_nodes, sides.cells)[sides.has_node][first]
            )
            givers[nodes] += 1

        self.free: Ints = np.flatnonzero(givers == 0)
        self.fixed: Ints = np.flatnonzero(givers)
        # Where two pressures meet, the node takes their mean.
        pressures = total[self.fixed] / givers[self.fixed]
        self.datum = float(pressures.min() + pressures.max()) / 2
        self.boundary_values = np.zeros(space.size)
        self.boundary_values[self.fixed] = pressures - self.datum

    @cached_property
    def tensors(self) -> Floats:
        """K_q, with the fixed factor in it: (cells, points per cell, nodes, nodes)."""
        tensors = stiffness_tensors(self.space)
        tensors *= self.coefficient[..., None, None]
        return tensors

    def release(self) -> None:
        """Frees what only set-up needs."""
        self.__dict__.pop("tensors", None)

    def action(self, values: Floats) -> Sparse:
        """The matrix (points, nodes) whose row q is K_q v. So kᵀ times it is A(k) v."""
        local = values[self.space.nodes]
        cells = np.flatnonzero(local.any(axis=1))
        return self.by_point(cells, (self.tensors[cells] @ local[cells, None, :, None])[..., 0])

    def by_point(self, cells: Ints, rows: Floats) -> Sparse:
        """Local rows (cells, points per cell, nodes per cell) summed into a matrix (points, nodes)."""
        points = np.arange(self.coefficient.size).reshape(self.coefficient.shape)[cells, :, None]
        indices = tuple(index.ravel() for index in np.broadcast_arrays(points, self.space.nodes[cells, None]))
        return sp.csr_array((rows.ravel(), indices), shape=(self.coefficient.size, self.space.size))
