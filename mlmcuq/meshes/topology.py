"""Which cells share what. Entities are rows of vertex numbers, equal whatever their order."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mlmcuq.arrays import Floats, Ints
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import Shape


def identify(entities: Ints) -> Ints:
    """A number for each row, counted from 0, that rows with the same vertices share."""
    rows = np.sort(entities, axis=1)
    base = int(rows.max(initial=0)) + 1
    if base ** rows.shape[1] < 2**63:  # one key sorts several times faster than many
        return np.unique(rows @ base ** np.arange(rows.shape[1]), return_inverse=True)[1]
    order = np.lexsort(rows.T)
    rows = rows[order]
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum((rows[1:] != rows[:-1]).any(axis=1))
    return numbers


def distinct(entities: Ints) -> Ints:
    """The rows without repeats, each as it first stands."""
    return entities[np.sort(np.unique(identify(entities), return_index=True)[1])]


def find(entities: Ints, among: Ints) -> Ints:
    """For each entity the number of a row of `among` that has the same vertices, or −1."""
    numbers = identify(np.vstack([among, entities]))
    row = np.full(len(numbers), -1)
    row[numbers[: len(among)]] = np.arange(len(among))
    return row[numbers[len(among) :]]


def cell_entities(shape: Shape, cells: Ints, dimension: int) -> Ints:
    """Every cell's edges (1) or faces (2), cell by cell, so shared ones stand more than once."""
    local = shape.entities(dimension)
    return cells[:, local].reshape(-1, local.shape[1])


def exterior_facets(mesh: Mesh) -> Ints:
    facets = cell_entities(mesh.shape, mesh.cells, mesh.dimension - 1)
    numbers = identify(facets)
    return facets[np.bincount(numbers)[numbers] == 1]


def facet_sides(mesh: Mesh, facets: Ints) -> tuple[Ints, Ints, Ints]:
    """Each way that a cell has one of the facets: the facet's row, the cell, and which of its facets it is.

    An exterior facet has one side and an interior facet two.
    """
    touched = np.zeros(len(mesh.points), dtype=bool)
    touched[facets] = True
    near = np.flatnonzero(touched[mesh.cells].sum(axis=1) >= facets.shape[1])
    row = find(cell_entities(mesh.shape, mesh.cells[near], mesh.dimension - 1), facets)
    sides = np.flatnonzero(row >= 0)
    owner, local = np.divmod(sides, len(mesh.shape.facets))
    return row[sides], near[owner], local


def entity_counts(mesh: Mesh) -> list[int]:
    """How many vertices, edges, faces (in 3D) and cells there are."""
    shared = [
        int(identify(cell_entities(mesh.shape, mesh.cells, dimension)).max()) + 1
        for dimension in range(1, mesh.dimension)
    ]
    return [len(mesh.points), *shared, len(mesh.cells)]


def components(mesh: Mesh) -> Ints:
    """For each vertex, the number of the connected piece that it is in."""
    first = np.repeat(mesh.cells[:, 0], mesh.cells.shape[1])
    links = sp.coo_array((np.ones(first.size), (first, mesh.cells.ravel())), shape=(len(mesh.points),) * 2)
    return connected_components(links, directed=False)[1]


def simplex_volumes(vertices: Floats) -> Floats:
    """Unsigned volumes of simplices given as (..., dimension + 1, dimension)."""
    edges = vertices[..., 1:, :] - vertices[..., :1, :]
    return np.abs(np.linalg.det(edges)) / math.factorial(vertices.shape[-1])


def cell_volumes(mesh: Mesh) -> Floats:
    """Exact but for hexahedra with warped faces."""
    parts = [simplex_volumes(mesh.points[mesh.cells[:, local]]) for local in mesh.shape.simplices]
    return np.sum(parts, axis=0)
