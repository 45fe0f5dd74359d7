"""From positions in space to cells and reference coordinates."""

import numpy as np
import scipy  # which loads `spatial` only when it is used

from mlmcuq.arrays import Floats, Ints
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import Shape

# How far outside its cell, in cell widths, a point typed with a few digits may be.
SLACK = 1e-4
TIE = 1e-7
"""A point on a facet is equally in both cells. Rounding must not choose between them."""


def pull_back(shape: Shape, vertices: Floats, points: Floats) -> Floats:
    """Reference coordinates of points (n, dimension), each in its own cell (n, vertices, dimension)."""
    points, vertices = points - vertices[:, 0], vertices - vertices[:, :1]
    reference = np.tile(shape.corners.mean(axis=0), (len(points), 1))
    for _ in range(1 if shape.simplex else 30):  # Newton's method
        values, gradients = shape.vertex_functions(reference)
        miss = points - np.einsum("nv,nvd->nd", values, vertices)
        jacobians = np.einsum("nvd,nvr->ndr", vertices, gradients)
        # Outside its cell a multilinear map may fold, and such a point is not wanted anyway.
        folded = np.linalg.det(jacobians) == 0
        jacobians[folded] = np.eye(shape.dimension)
        step = np.linalg.solve(jacobians, miss[..., None])[..., 0]
        reference = np.where(folded[:, None], 2, np.clip(reference + step, -1, 2))
        if np.abs(step).max(initial=0) < 1e-12:
            break
    return reference


def locate(mesh: Mesh, point: Floats) -> tuple[int, Floats] | None:
    """The first cell that holds the point, and the point's reference coordinates there."""
    cells, reference, outside = cells_round(mesh, point)
    if not len(cells):
        return None
    best = int((outside <= outside.min() + TIE).argmax())
    return int(cells[best]), reference[best]


def cells_round(mesh: Mesh, point: Floats) -> tuple[Ints, Floats, Floats]:
    """The cells that hold the point or nearly, its reference coordinates in each, and how far out it is."""
    near = np.arange(len(mesh.cells))
    for axis, position in enumerate(point):
        ends = mesh.points[mesh.cells[near], axis]
        low, high = ends.min(axis=1), ends.max(axis=1)
        slack = SLACK * (high - low)
        near = near[(low - slack <= position) & (position <= high + slack)]
    vertices = mesh.points[mesh.cells[near]]
    reference = pull_back(mesh.shape, vertices, np.tile(point, (len(near), 1)))
    outside = _outside(mesh.shape, reference)
    return near[outside <= SLACK], reference[outside <= SLACK], outside[outside <= SLACK]


def interpolation(mesh: Mesh, points: Floats) -> tuple[Ints, Floats]:
    """Vertices and weights (points, vertices per cell) that take vertex values to the points.

    A point outside the mesh, as on a finer mesh of a curved boundary, takes the value at the edge
    of a cell near by.
    """
    cells, weights = nearest_places(mesh, points)
    return mesh.cells[cells], weights


def nearest_places(mesh: Mesh, points: Floats) -> tuple[Ints, Floats]:
    """For each point the cell that holds it, or one near by, and the weights of that cell's vertices."""
    corners = mesh.points[mesh.cells]
    widths = np.ptp(corners, axis=1).mean(axis=0)
    tree = scipy.spatial.KDTree(corners.mean(axis=1) / widths)
    cells, found = np.zeros(len(points), dtype=np.int64), np.zeros(points.shape)
    misses = np.full(len(points), np.inf)
    tried = 0
    for count in sorted({min(count, len(corners)) for count in (4, 16, 64)}):
        wanted = np.flatnonzero(misses > 1e-9)
        for near in tree.query(points[wanted] / widths, k=range(tried + 1, count + 1))[1].T:
            still = misses[wanted] > 1e-9
            reference = pull_back(mesh.shape, corners[near[still]], points[wanted[still]])
            outside = _outside(mesh.shape, reference)
            better = outside < misses[wanted[still]]
            rows = wanted[still][better]
            cells[rows], found[rows], misses[rows] = near[still][better], reference[better], outside[better]
        tried = count
    weights = np.maximum(mesh.shape.vertex_functions(found if mesh.shape.simplex else found.clip(0, 1))[0], 0)
    return cells, weights / weights.sum(axis=1, keepdims=True)


def _outside(shape: Shape, reference: Floats) -> Floats:
    """How far reference points are outside the cell; negative inside."""
    far_side = reference.sum(axis=1) if shape.simplex else reference.max(axis=1)
    return np.maximum(-reference.min(axis=1), far_side - 1)
