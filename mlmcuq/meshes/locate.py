"""From positions in space to cells and reference coordinates."""

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import Shape

# How far outside its cell, in cell widths, a point typed with a few digits may be.
SLACK = 1e-4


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
    """A cell that holds the point, and the point's reference coordinates there."""
    near = np.arange(len(mesh.cells))
    for axis, position in enumerate(point):
        ends = mesh.points[mesh.cells[near], axis]
        low, high = ends.min(axis=1), ends.max(axis=1)
        slack = SLACK * (high - low)
        near = near[(low - slack <= position) & (position <= high + slack)]
    if not len(near):
        return None
    vertices = mesh.points[mesh.cells[near]]
    reference = pull_back(mesh.shape, vertices, np.tile(point, (len(near), 1)))
    far_side = reference.sum(axis=1) if mesh.shape.simplex else reference.max(axis=1)
    outside = np.maximum(-reference.min(axis=1), far_side - 1)
    best = int(outside.argmin())
    return (int(near[best]), reference[best]) if outside[best] <= SLACK else None
