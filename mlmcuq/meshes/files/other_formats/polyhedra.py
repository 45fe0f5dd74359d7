"""Polyhedra that are ordinary cells: boxes, prisms, pyramids and tetrahedra, given by their faces."""

from collections.abc import Iterator

import numpy as np

from mlmcuq.arrays import Ints
from mlmcuq.meshes.files import raw

SOLIDS = {"tetra": raw.TETRAHEDRON, "pyramid": raw.PYRAMID, "wedge": raw.PRISM, "hexahedron": raw.HEXAHEDRON}


def ordinary_cells(vertices: Ints, sizes: Ints, counts: Ints) -> Iterator[tuple[str, Ints, Ints]]:
    """meshio's name for each kind that there is, the rows of its cells, and their nodes.

    Cells have `counts` faces each, and faces have `sizes` of the `vertices` each, in order round them.
    """
    face_starts, cell_starts = np.cumsum(sizes) - sizes, np.cumsum(counts) - counts
    following = np.arange(1, len(vertices) + 1)
    following[(face_starts + sizes - 1)[sizes > 0]] = face_starts[sizes > 0]
    for name, kind in SOLIDS.items():
        pattern = [len(face) for face in kind.faces]
        rows = np.flatnonzero(counts == len(pattern))
        faces = cell_starts[rows, None] + np.arange(len(pattern))
        alike = (np.sort(sizes[faces], axis=1) == sorted(pattern)).all(axis=1)
        rows, faces = rows[alike], faces[alike]
        corners = face_starts[faces[:, :1]] + np.arange(sum(pattern))
        tails, heads = vertices[corners], vertices[following[corners]]

        # Any face like the kind's first is the base, and each other vertex is along an edge from it.
        first = np.take_along_axis(faces, (sizes[faces] == pattern[0]).argmax(axis=1)[:, None], axis=1)
        base = vertices[face_starts[first] + np.arange(pattern[0])]
        starts, ends = np.hstack([tails, heads]), np.hstack([heads, tails])
        leaving = (ends[:, :, None] != base[:, None]).all(axis=2)
        edges = (leaving[:, None] & (starts[:, None] == base[:, :, None])).argmax(axis=2)
        nodes = np.hstack([base, np.take_along_axis(ends, edges, axis=1)])[:, : kind.vertices]

        twice = np.array(2 * kind.edges)
        right = (_keys(tails, heads) == _keys(nodes[:, twice[:, 0]], nodes[:, twice[:, 1]])).all(axis=1)
        if right.any():
            yield name, rows[right], nodes[right]


def _keys(tails: Ints, heads: Ints) -> Ints:
    """Each cell's edges, in an order that depends on nothing but their ends."""
    return np.sort((np.minimum(tails, heads) << 32) + np.maximum(tails, heads), axis=1)
