"""What the coordinates say: the plane of a 2D mesh, curved cells, and parts that are not joined."""

import numpy as np
import scipy  # which loads `spatial` only when it is used

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.cells import place
from mlmcuq.meshes.files.raw import Block
from mlmcuq.meshes.mesh import Mesh

FLAT = 1e-6
"""The thickness of a plane mesh, as a share of its width. It allows for single precision."""
STRAIGHT = 1e-4
"""How far a node may lie from a straight edge, as a share of the edge's length."""


def plane(points: Floats, advice: str) -> tuple[int, float]:
    """The axis that a surface's points (points, 3) do not span, and their position along it."""
    extents = np.ptp(points, axis=0)
    axis = 2 - int(extents[::-1].argmin())
    if extents[axis] <= FLAT * extents.max():
        return axis, float(np.median(points[:, axis]))
    centred = points - points.mean(axis=0)
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    if np.ptp(centred @ normal) <= FLAT * extents.max():
        tilt = np.degrees(np.arccos(min(np.abs(normal).max(), 1)))
        raise InputError(
            f"the mesh lies in a plane that is tilted by {tilt:.2g}°. "
            "Rotate it into a plane of constant x, y or z."
        )
    low, high = points[:, axis].min(), points[:, axis].max()
    raise InputError(
        f"the mesh is a curved surface with no solid cells: {'xyz'[axis]} runs from {low:g} to {high:g}. "
        f"A 2D mesh must lie in a plane of constant x, y or z. {advice}".strip()
    )


def is_curved(points: Floats, block: Block) -> bool:
    """Whether some edge has none of its cell's higher-order nodes on it.

    Asked in this way, the answer needs no table of each format's node order.
    """
    kind, nodes, _ = block
    if nodes.shape[1] < kind.vertices + len(kind.edges):
        return False
    for start, end in kind.edges:
        extra = np.arange(kind.vertices, nodes.shape[1])
        # The node that lies on this edge in the first cell nearly always settles all the others.
        likeliest = _offsets(
            points[nodes[0, start]], points[nodes[0, end]], points[nodes[0, extra]]
        ).argsort()
        pending = nodes
        for column in extra[likeliest]:
            offsets = _offsets(points[pending[:, start]], points[pending[:, end]], points[pending[:, column]])
            pending = pending[offsets > 0]
        if len(pending):
            return True
    return False


def _offsets(start: Floats, end: Floats, points: Floats) -> Floats:
    """Positive where a point lies off the line."""
    edge = end - start
    return (np.cross(edge, points - start) ** 2).sum(axis=-1) - (STRAIGHT * (edge**2).sum(axis=-1)) ** 2


def unjoined_note(mesh: Mesh) -> list[str]:
    """Coincident nodes stay apart, because a slit is how a thin barrier is meshed."""
    tree = scipy.spatial.KDTree(mesh.points, balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(mesh.tolerance, output_type="ndarray")
    if not len(pairs):
        return []
    return [
        f"{len(np.unique(pairs))} nodes coincide with another, as at "
        f"{place(mesh.in_space(mesh.points[pairs.min()]))}. The cells there are not joined, so nothing flows "
        "between them. If they should be, merge the nodes (in Gmsh, `Coherence Mesh;`)."
    ]
