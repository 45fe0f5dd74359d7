"""Uniform refinement: each cell becomes 2^dimension of its own shape."""

import itertools
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Ints, Sparse
from mlmcuq.meshes.layers import sliver_cuts
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import TETRAHEDRON, Shape
from mlmcuq.meshes.topology import cell_entities, identify, in_order

# A child's vertex "02" is the midpoint of its parent's vertices 0 and 2. The tetrahedra are in
# Bey's order, which refines a box's mesh to that of the same box with twice the cells.
SIMPLEX_CHILDREN = {
    1: ["0 01", "01 1"],
    2: ["0 01 02", "01 1 12", "02 12 2", "01 02 12"],
    3: [
        *["0 01 02 03", "01 1 12 13", "02 12 2 23", "03 13 23 3"],
        *["01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"],
    ],
}


def refine(mesh: Mesh) -> tuple[Mesh, Sparse]:
    """The finer mesh, and the interpolation (fine points, coarse points) of vertex values.

    The old points keep their numbers, and the children of cell c follow those of cell c − 1.
    """
    cells = _shortest_diagonal_first(mesh) if mesh.shape == TETRAHEDRON else mesh.cells
    groups = [(mesh.shape, cells), *((mesh.shape.facet, facets) for facets in mesh.boundaries.values())]
    lattices = [[members] for _, members in groups]
    weights = [sp.eye_array(len(mesh.points), format="csr")]
    for dimension in _split_dimensions(mesh.shape):
        split = [i for i, (shape, _) in enumerate(groups) if shape.dimension >= dimension]
        parts = [cell_entities(*groups[i], dimension) for i in split]
        entities = np.vstack(parts)
        numbers = identify(entities)
        first = sum(block.shape[0] for block in weights)
        for i, centres in zip(split, np.split(numbers, np.cumsum([*map(len, parts)])), strict=False):
            lattices[i].append(first + centres.reshape(-1, len(groups[i][0].entities(dimension))))
        rows = np.empty(numbers.max() + 1, dtype=np.int64)
        rows[numbers] = np.arange(len(numbers))
        unique = in_order(entities.take(rows, axis=0))  # so that every rank rounds a centre alike
        weights.append(_averages(unique, len(mesh.points)))

    fine_cells, *fine_facets = (
        np.hstack(lattice).take(_children(shape), axis=1).reshape(-1, members.shape[1])
        for (shape, members), lattice in zip(groups, lattices, strict=True)
    )
    prolongation = sp.vstack(weights, format="csr")
    siblings = np.arange(2**mesh.dimension)
    fine = replace(
        mesh,
        points=prolongation @ mesh.points,
        cells=fine_cells,
        unrefined=mesh.unrefined or mesh,
        boundaries=dict(zip(mesh.boundaries, fine_facets, strict=True)),
        regions={
            name: (ids[:, None] * len(siblings) + siblings).ravel() for name, ids in mesh.regions.items()
        },
    )
    return fine, prolongation


def _split_dimensions(shape: Shape) -> range:
    """The dimensions of the entities that get a new vertex at their centre."""
    return range(1, 2 if shape.simplex else shape.dimension + 1)


def _children(shape: Shape) -> Ints:
    """Each child's vertices, numbered as the parent's vertices followed by its entities' centres."""
    entities = [frozenset(row) for d in (0, *_split_dimensions(shape)) for row in shape.entities(d).tolist()]
    if shape.simplex:
        words = SIMPLEX_CHILDREN[shape.dimension]
        return np.array([[entities.index(frozenset(map(int, v))) for v in child.split()] for child in words])
    corners = shape.corners
    doubled = [tuple(2 * corners[list(entity)].mean(axis=0)) for entity in entities]
    pairs = itertools.product(corners, repeat=2)
    return np.array([doubled.index(tuple(a + b)) for a, b in pairs]).reshape(len(corners), -1)


def _averages(entities: Ints, points: int) -> Sparse:
    count, vertices = entities.shape
    data = (np.full(entities.size, 1 / vertices), entities.ravel(), np.arange(count + 1) * vertices)
    return sp.csr_array(data, shape=(count, points))


def _shortest_diagonal_first(mesh: Mesh) -> Ints:
    """Reorders vertices so that the cut from edge 02 to edge 13 is the shortest, which keeps cells fat."""
    orders = np.array([[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]])
    x = mesh.points[mesh.cells]
    lengths = np.stack(
        [np.linalg.norm(x[:, a] - x[:, b] + x[:, c] - x[:, d], axis=1) for a, b, c, d in orders]
    )
    if mesh.layered:
        lengths[sliver_cuts(x)] = np.inf
    # Rounding must not break the ties of a box's mesh.
    choice = (lengths <= lengths.min(axis=0) * (1 + 1e-6)).argmax(axis=0)
    return np.take_along_axis(mesh.cells, orders[choice], axis=1)
