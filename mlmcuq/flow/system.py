"""The discrete form of −∇·(k∇p) = f on one level: what does not change from sample to sample.

Every model here is A(e) u = F with A(e) = Σ e_q K_q, where e = exp(θ) at the points q.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.config.schema import Model
from mlmcuq.flow.data import conditions
from mlmcuq.flow.domain import Domain
from mlmcuq.flow.places import Parts
from mlmcuq.meshes.pieces import SharedNodes


@dataclass(frozen=True)
class Readout:
    """Values that are `of_solution` u + `of_reciprocal` (1 / e)."""

    of_solution: Sparse
    of_reciprocal: Sparse | None = None

    def then(self, matrix: Sparse) -> "Readout":
        return Readout(
            matrix @ self.of_solution, None if self.of_reciprocal is None else matrix @ self.of_reciprocal
        )


class System(ABC):
    """u is a pressure less `datum`, because heads of 300 m that differ by 1 m would cost digits.

    On a group this is a rank's piece. Each integral is then the rank's share, and the shares add up.
    """

    nodes: Ints
    """(cells, nodes per cell), with −1 for none."""
    points: Floats
    """Where the coefficient is taken: (cells, points per cell, dimension)."""
    coefficient: Floats
    """Its fixed factor there, with a last axis of 1 or one for each axis."""
    tensors: Floats
    """K_q, with the fixed factor in it: (cells, points per cell, nodes, nodes)."""
    load: Floats

    def __init__(self, domain: Domain, model: Model) -> None:
        self.domain, self.mesh = domain, domain.mesh
        self.group = domain.piece.group
        self.conditions = conditions(self.mesh, model)

    def fix(self, total: Floats, givers: Floats) -> None:
        """Fixes the nodes that have been given pressures. Where two meet, the node takes their mean."""
        nodes = self.nodes_in_order() if self.group.size > 1 else self.nodes
        self.shared = SharedNodes(self.domain.piece, nodes, self.size)
        total, givers = self.shared.from_owners(total), self.shared.from_owners(givers)
        self.free: Ints = np.flatnonzero(givers == 0)
        self.fixed: Ints = np.flatnonzero(givers)
        pressures = total[self.fixed] / givers[self.fixed]
        own = pressures[self.shared.own[self.fixed]]
        self.datum = (
            float(self.group.min(own.min(initial=np.inf)) + self.group.max(own.max(initial=-np.inf))) / 2
        )
        self.boundary_values = np.zeros(self.size)
        self.boundary_values[self.fixed] = pressures - self.datum

    @property
    def size(self) -> int:
        return len(self.load)

    @property
    def point_count(self) -> int:
        return self.points.shape[0] * self.points.shape[1]

    def nodes_in_order(self) -> Ints:
        """`nodes`, with each cell's in an order on which all ranks agree."""
        return self.nodes

    def on_own_cells(self, matrix: Sparse) -> Sparse:
        """A matrix (points, ...) without the ghosts' rows."""
        own = np.repeat(self.domain.piece.own, self.points.shape[1])
        return sp.diags_array(own.astype(float), format="csr") @ matrix

    def action(self, values: Floats) -> Sparse:
        """The matrix (points, nodes) whose row q is K_q v. So eᵀ times it is A(e) v."""
        cells = np.flatnonzero(np.append(values != 0, False)[self.nodes].any(axis=1))
        return self.by_point(
            cells, (self.tensors[cells] @ values[self.nodes[cells]][:, None, :, None])[..., 0]
        )

    def by_point(self, cells: Ints, rows: Floats) -> Sparse:
        """Local rows (cells, points per cell, nodes per cell) summed into a matrix (points, nodes)."""
        per_cell = self.points.shape[1]
        points = (cells[:, None] * per_cell + np.arange(per_cell))[..., None]
        points, nodes = np.broadcast_arrays(points, self.nodes[cells, None])
        used = nodes >= 0
        return sp.csr_array((rows[used], (points[used], nodes[used])), shape=(self.point_count, self.size))

    @abstractmethod
    def prolongations(self, refinements: Sequence[Sparse]) -> list[Sparse]:
        """For multigrid, from the interpolations of vertex values that refinement gave."""

    @abstractmethod
    def outflow(self, parts: Parts) -> tuple[float, Sparse]:
        """c and G (points, nodes) such that the outflow is c + eᵀ G u."""

    @abstractmethod
    def pressures(self) -> tuple[Readout, Sparse]:
        """The pressure's own unknowns, and their mass matrix."""

    @abstractmethod
    def volumes(self, cells: Ints | slice) -> Floats:
        """The integral over those cells of each of the pressure's functions."""

    @abstractmethod
    def box_volumes(self, low: Floats, high: Floats) -> Floats:
        """The same over the mesh's part of a box."""

    @abstractmethod
    def at_point(self, cell: int, point: Floats) -> Readout: ...

    @abstractmethod
    def at_vertices(self) -> Readout: ...

    @abstractmethod
    def velocities(self, factor: Floats, solution: Floats) -> Floats:
        """For one sample, (cells, dimension)."""
