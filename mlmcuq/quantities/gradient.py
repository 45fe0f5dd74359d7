"""The quantity `gradient`.

A linear element's own gradient is of first order, and jumps from cell to cell. That of a quadratic fitted
to the heads round the point is of second order, if their own error is smooth: polynomial preserving recovery.
"""

import itertools
from typing import Annotated, Literal

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config import traits
from mlmcuq.config.errors import Key
from mlmcuq.config.values import Axis, about
from mlmcuq.flow import places
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.state import Measure, State
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.locate import pull_back
from mlmcuq.quantities.located import AlongAxis

ALIKE = 1.5
"""The head has a kink where k jumps, so the fit leaves out cells whose fixed coefficient differs by more."""
UNSEEN = 0.03
"""A curvature is left out if the nodes show it so much less than the best seen, as in a single layer."""


class Gradient(AlongAxis):
    """The [hydraulic gradient](quantities.md#the-hydraulic-gradient) at a point."""

    offers = frozenset({traits.IN_TIME})
    order = 1.5  # the fit's error depends on where in its cell the point falls

    kind: Literal["gradient"] = "gradient"
    component: Annotated[
        Axis | None, about("The head's rise per length along this axis. Without it, the gradient's magnitude")
    ] = None

    def bind(self, system: System, key: Key) -> Measure:
        cell, point = places.point_place(system.domain, self.at, key)
        axis, rows = places.axis_number(system.mesh, self.component, key), np.zeros((len(point), system.size))
        if cell is not None:
            nodes, weights = _slopes(system, cell, point)
            rows[:, nodes] = weights
        reading, group = LaneMatrix(sp.csr_array(rows)), system.group

        def measure(state: State) -> Floats:
            gradient = group.sum(reading @ state.heads)
            return np.linalg.norm(gradient, axis=1) if axis is None else gradient[:, axis]

        return measure


def _slopes(system: System, cell: int, point: Floats) -> tuple[Ints, Floats]:
    """Nodes, and the weights (dimension, nodes) of their heads."""
    if isinstance(system, DiffusionSystem) and system.space.degree > 1:
        mesh, cells = system.space.mesh, np.array([cell])
        reference = pull_back(mesh.shape, mesh.points[mesh.cells[cells]], point[None])
        inverse = np.linalg.inv(system.space.jacobians(reference, cells)[0, 0])
        return system.nodes[cell], (system.space.tabulate(reference)[1][0] @ inverse).T
    nodes = np.setdiff1d(system.nodes[_patch(system, cell)], -1)
    return nodes, _fitted(system.node_positions()[nodes] - point)


def _patch(system: System, cell: int) -> Ints:
    """The cell, and those that touch it and are of its material."""
    mesh = system.mesh
    cells = np.flatnonzero(np.isin(mesh.cells, mesh.cells[cell]).any(axis=1))
    for members in mesh.regions.values():
        cells = cells[np.isin(cells, members) == (cell in members)]
    (here,), near = system.coefficient_matrices(np.array([cell])), system.coefficient_matrices(cells)
    ratios = np.linalg.eigvals(np.linalg.solve(here, near)).real
    return cells[((ratios < ALIKE) & (ratios > 1 / ALIKE)).all(axis=1)]


def _fitted(offsets: Floats) -> Floats:
    """Weights (dimension, nodes) for the slope at offset 0 of the least-squares quadratic."""
    centre = offsets.mean(axis=0)
    # In these coordinates the nodes are as far apart one way as another, however thin the cells.
    scaled, sizes, axes = np.linalg.svd(offsets - centre, full_matrices=False)
    to_scaled = axes.T / sizes
    at, dimension = -centre @ to_scaled, len(centre)
    pairs = list(itertools.combinations_with_replacement(np.eye(dimension), 2))
    forms = np.array([(both := np.outer(a, b) + np.outer(b, a)) / np.linalg.norm(both) for a, b in pairs])
    squares = np.einsum("nd,fde,ne->nf", scaled, forms, scaled)
    linear = np.column_stack([np.ones(len(scaled)), scaled])
    to_linear = np.linalg.pinv(linear)
    left, seen, right = np.linalg.svd(squares - linear @ (to_linear @ squares), full_matrices=False)
    kept = seen > UNSEEN * np.linalg.norm(squares, 2)
    to_squares = right[kept].T @ (left[:, kept] / seen[kept]).T
    return to_scaled @ (to_linear[1:] + (2 * (forms @ at).T - to_linear[1:] @ squares) @ to_squares)
