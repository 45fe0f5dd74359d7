"""Joining the parts of a file that each list their own points."""

from dataclasses import replace

import numpy as np
import scipy  # which loads `spatial` only when it is used
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mlmcuq.arrays import Ints
from mlmcuq.meshes.files.raw import RawMesh

SEPARATE = "The file gives each cell or column points of its own. They were joined where they coincide."


def with_separate_cells_joined(raw: RawMesh) -> RawMesh:
    """Some programs, such as FloPy, write each cell or column apart. No such file can mean them to be."""
    dimension = max((block.kind.dimension for block in raw.blocks), default=0)
    cells = [block.nodes for block in raw.blocks if block.kind.dimension == dimension]
    if dimension < 2:
        return raw
    members = np.concatenate([nodes.ravel() for nodes in cells])
    if (uses := np.bincount(members).max()) > 2:
        return raw
    firsts = np.concatenate([np.repeat(nodes[:, 0], nodes.shape[1]) for nodes in cells])
    parts = _connected(firsts, members, len(raw.points))
    if uses == 2 and len(np.unique(parts[members])) <= 2:  # a strip, perhaps with a slit across it
        return raw
    whole = joined(raw, parts)
    return raw if whole is raw else replace(whole, notes=[*raw.notes, SEPARATE], slits=False)


def joined(raw: RawMesh, parts: Ints) -> RawMesh:
    """With one node for those at one place in different parts. `parts` has each node's."""
    finite = np.flatnonzero(np.isfinite(raw.points).all(axis=1))
    points = raw.points[finite]
    tolerance = 1e-9 * np.ptp(points, axis=0).max() + 1e-14 * np.abs(points).max() if len(points) else 0
    pairs = finite[
        scipy.spatial.KDTree(points, balanced_tree=False).query_pairs(tolerance, output_type="ndarray")
    ]
    pairs = pairs[parts[pairs[:, 0]] != parts[pairs[:, 1]]]
    if not len(pairs):
        return raw
    places = _connected(pairs[:, 0], pairs[:, 1], len(parts))
    first = np.unique(places, return_index=True)[1][places]
    return replace(raw, blocks=[block._replace(nodes=first[block.nodes]) for block in raw.blocks])


def _connected(starts: Ints, ends: Ints, count: int) -> Ints:
    links = sp.coo_array((np.ones(len(starts), dtype=bool), (starts, ends)), shape=(count, count))
    return connected_components(links, directed=False)[1]
