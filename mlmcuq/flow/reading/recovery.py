"""A quadratic fitted to the heads round a point, which gives their slope and their curvature there."""

import itertools

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix

ALIKE = 1.5
"""The head has a kink where k jumps, so the fit leaves out cells whose fixed coefficient differs by more."""
UNSEEN = 0.03
"""A curvature is left out if the nodes show it so much less than the best seen, as in a single layer."""


class Quadratic:
    """By least squares. What follows from it is given as weights of the heads at its `nodes`."""

    def __init__(self, system: System, cell: int, point: Floats) -> None:
        self.nodes = np.setdiff1d(system.nodes[_patch(system, cell)], -1)
        offsets = system.node_positions()[self.nodes] - point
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
        self.slopes = to_scaled @ (
            to_linear[1:] + (2 * (forms @ at).T - to_linear[1:] @ squares) @ to_squares
        )
        """(dimension, nodes): its gradient at the point."""
        self.bends = np.einsum("nd,fde,ne->nf", scaled - at, forms, scaled - at) @ to_squares
        """(nodes, nodes): how far it lies, at each node, above its tangent at the point."""


def interpolation_error(system: System, cell: int | None, point: Floats) -> LaneMatrix:
    """One row: by how much the heads' curvature raises what linear elements give at the point."""
    row = np.zeros((1, system.size))
    if cell is not None and system.section.degree == 1:
        fit = Quadratic(system, cell, point)
        row[:, fit.nodes] = system.at_point(cell, point).of_solution.toarray()[:, fit.nodes] @ fit.bends
    return LaneMatrix(sp.csr_array(row))


def _patch(system: System, cell: int) -> Ints:
    """The cell, and those that touch it and are of its material."""
    mesh = system.mesh
    cells = np.flatnonzero(np.isin(mesh.cells, mesh.cells[cell]).any(axis=1))
    for members in mesh.regions.values():
        cells = cells[np.isin(cells, members) == (cell in members)]
    (here,), near = system.coefficient_matrices(np.array([cell])), system.coefficient_matrices(cells)
    ratios = np.linalg.eigvals(np.linalg.solve(here, near)).real
    return cells[((ratios < ALIKE) & (ratios > 1 / ALIKE)).all(axis=1)]
