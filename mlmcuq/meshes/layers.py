"""Thin layers of tetrahedra, as split prisms give: each has one short edge, across the layer.

Refinement must not cut such a cell from the middle of that edge. Some children would have no short edge,
and lie nearly flat. Those slivers tie neighbouring columns together, which stiffens the elements and slows
multigrid. It is the shortest cut wherever the cell is obtuse in plan.
"""

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import TETRAHEDRON

EDGES = np.array([[0, 2], [0, 3], [0, 1], [1, 3], [1, 2], [2, 3]])
"""Edge i is opposite edge i + 3, and cut i joins their middles."""
SHORT = 0.5
"""A short edge is under this share of each of the other five."""
RIGHT_ANGLE = 1e-3
"""The cosine up to which an angle counts as one."""


def is_layered(mesh: Mesh) -> bool:
    """Whether most cells have a short edge, and the shortest cuts would make slivers of any."""
    if mesh.shape != TETRAHEDRON:
        return False
    corners = mesh.points[mesh.cells]
    cells, edges = _short_edges(corners).nonzero()
    if 2 * len(cells) <= len(corners):
        return False
    ends, others = (corners[cells[:, None], EDGES[chosen]] for chosen in (edges, (edges + 3) % 6))
    across = ends[:, 1] - ends[:, 0]
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    sides = np.diff(np.concatenate([ends[:, :1], others, ends[:, :1]], axis=1), axis=1)
    sides -= (sides @ across[..., None]) * across[:, None]
    sides /= np.linalg.norm(sides, axis=2, keepdims=True)
    return bool(((sides * np.roll(sides, 1, axis=1)).sum(axis=2) > RIGHT_ANGLE).any())


def sliver_cuts(corners: Floats) -> Bools:
    """(3, cells): which cut starts on a short edge, from the cells' corners (cells, 4, 3)."""
    short = _short_edges(corners)
    return (short[:, :3] | short[:, 3:]).T


def _short_edges(corners: Floats) -> Bools:
    lengths = np.column_stack([np.linalg.norm(corners[:, a] - corners[:, b], axis=1) for a, b in EDGES])
    return lengths < SHORT * np.partition(lengths, 1, axis=1)[:, 1:2]
