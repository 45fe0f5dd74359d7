"""Starts round a point, whose share in a well stands for the one particle's 0 or 1.

The cloud shrinks with the cells, so the limit is that of the one particle. It is symmetric, so where the
probability is smooth in the start, it errs by the square of the cells' width, as the elements do.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mlmcuq.arrays import Floats, Ints
from mlmcuq.flow.particles.cells import INNER, Cells
from mlmcuq.flow.system import System
from mlmcuq.meshes.locate import locate

PAIRS, RADIUS = 4, 0.75
"""The radius is in the cell's widths. Wider clouds add variance of their own, as they shrink."""
TURN = np.pi * (3 - np.sqrt(5)) / 2
"""From pair to pair. Half the golden angle spreads them evenly across a flow in any direction."""
JUMP = 3.0
"""Neighbours whose fixed coefficients differ by more than this factor are different ground."""


def cloud(system: System, cells: Cells, cell: int, point: Floats) -> tuple[Ints, Floats]:
    """The point, and opposite pairs round it in the first two axes, each with its cell.

    The probability may jump at a river, a wall or the outline. A cloud that reached across would be wrong by
    the same amount on many levels, which no correction shows. So such a pair starts from the point itself.
    """
    mesh, pairs = system.mesh, np.arange(1, PAIRS + 1)
    offsets = np.zeros((PAIRS, mesh.dimension))
    offsets[:, :2] = np.column_stack([np.cos(TURN * pairs), np.sin(TURN * pairs)])
    offsets *= RADIUS * np.sqrt(pairs / PAIRS)[:, None] * np.ptp(mesh.points[mesh.cells[cell]], axis=0)
    near = _same_ground(system, cells, cell, point, np.abs(offsets).max(axis=0))
    ground, starts = replace(mesh, cells=mesh.cells[near]), [(cell, point)]
    for ends in zip(point + offsets, point - offsets, strict=True):
        inside = [(int(near[place[0]]), end) for end in ends if (place := locate(ground, end))]
        starts += inside if len(inside) == 2 else [(cell, point)] * 2
    holders, points = zip(*starts, strict=True)
    return np.array(holders), np.array(points)


def _same_ground(system: System, cells: Cells, cell: int, point: Floats, reach: Floats) -> Ints:
    """The cells within reach that are joined to that one, with no line, jump or well between."""
    mesh, near = system.mesh, np.arange(len(system.mesh.cells))
    for axis in range(mesh.dimension):
        ends = mesh.points[mesh.cells[near], axis] - point[axis]
        within = (ends.min(axis=1) <= reach[axis]) & (ends.max(axis=1) >= -reach[axis])
        near = near[(within & (cells.pumped[near] == 0)) | (near == cell)]
    beyond = cells.neighbours[near]
    rows, facets = np.nonzero((cells.kinds[near] == INNER) & np.isin(beyond, near))
    columns = np.searchsorted(near, beyond[rows, facets])
    sizes = np.log(system.coefficient[near, 0])
    alike = np.abs(sizes[rows] - sizes[columns]).max(axis=1) <= np.log(JUMP)
    links = sp.csr_array((np.ones(alike.sum()), (rows[alike], columns[alike])), shape=(len(near),) * 2)
    pieces = connected_components(links, directed=False)[1]
    return near[pieces == pieces[np.searchsorted(near, cell)]]
