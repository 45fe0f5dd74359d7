"""Joining the parts of a file that each list their own points."""

from dataclasses import replace

import numpy as np
import scipy  # which loads `spatial` only when it is used

from mlmcuq.arrays import Ints
from mlmcuq.meshes.files.raw import RawMesh
from mlmcuq.meshes.mesh import tolerance_within
from mlmcuq.meshes.topology import connected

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
    parts = connected(len(raw.points), firsts, members)
    if uses == 2 and len(np.unique(parts[members])) <= 2:  # a strip, perhaps with a slit across it
        return raw
    whole = joined(raw, parts)
    return raw if whole is raw else replace(whole, notes=[*raw.notes, SEPARATE], slits=False)


def joined(raw: RawMesh, parts: Ints) -> RawMesh:
    """With one node for those at one place in different parts. `parts` has each node's."""
    finite = np.flatnonzero(np.isfinite(raw.points).all(axis=1))
    points = raw.points[finite]
    tolerance = tolerance_within(points.min(axis=0), points.max(axis=0)) if len(points) else 0
    pairs = finite[
        scipy.spatial.KDTree(points, balanced_tree=False).query_pairs(tolerance, output_type="ndarray")
    ]
    pairs = pairs[parts[pairs[:, 0]] != parts[pairs[:, 1]]]
    if not len(pairs):
        return raw
    places = connected(len(parts), *pairs.T)
    first = np.unique(places, return_index=True)[1][places]
    return replace(raw, blocks=[block._replace(nodes=first[block.nodes]) for block in raw.blocks])
