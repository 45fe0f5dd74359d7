"""Which cells share what. Entities are rows of vertex numbers, equal whatever their order."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import Shape


def in_order(entities: Ints) -> Ints:
    """With each row's vertices rising."""
    if entities.shape[1] != 2:
        return np.sort(entities, axis=1)
    return np.array([np.minimum(*entities.T), np.maximum(*entities.T)]).T  # a sort of pairs is far slower


def identify(entities: Ints) -> Ints:
    """A number for each row, counted from 0, that rows with the same vertices share."""
    rows = in_order(entities)
    base = int(rows.max(initial=0)) + 1
    # Fewer keys sort several times faster, so each holds as many vertices as fit.
    width = max(1, int(62 / math.log2(base + 1)))
    parts = (rows[:, first : first + width] for first in range(0, rows.shape[1], width))
    keys = np.array([part @ base ** np.arange(part.shape[1]) for part in parts])
    order = np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys)
    rows = keys.T[order]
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
    return cells.take(local, axis=1).reshape(-1, local.shape[1])


def exterior_facets(mesh: Mesh) -> Ints:
    facets = cell_entities(mesh.shape, mesh.cells, mesh.dimension - 1)
    numbers = identify(facets)
    return facets[np.bincount(numbers)[numbers] == 1]


def cells_with(marked: Bools, nodes: Ints, least: int = 1) -> Ints:
    """The rows of `nodes` with so many marked ones, where −1 is none. NumPy is slow along short rows."""
    cells = np.flatnonzero(np.append(marked, False).take(nodes)) // nodes.shape[1]
    firsts = np.flatnonzero(np.diff(cells, prepend=-1))
    return cells[firsts[np.diff(firsts, append=len(cells)) >= least]]


def facet_sides(mesh: Mesh, facets: Ints) -> tuple[Ints, Ints, Ints]:
    """Each way that a cell has one of the facets: the facet's row, the cell, and which of its facets it is.

    An exterior facet has one side and an interior facet two.
    """
    touched = np.zeros(len(mesh.points), dtype=bool)
    touched[facets] = True
    near = cells_with(touched, mesh.cells, least=facets.shape[1])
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


def local_numbers(mesh: Mesh) -> Ints:
    """New numbers for the vertices, near those of their neighbours, by reverse Cuthill–McKee.

    A solver then reads memory nearly in order, and Gauss–Seidel sweeps across the mesh.
    """
    cells = mesh.cells
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    members = sp.csr_array((np.ones(cells.size, dtype=bool), cells.ravel(), starts))
    numbers = np.empty(members.shape[1], dtype=np.int64)
    numbers[reverse_cuthill_mckee(members.T.tocsr() @ members, symmetric_mode=True)] = np.arange(len(numbers))
    return numbers


def connected(count: int, starts: Ints, ends: Ints) -> Ints:
    """For each of so many things, the number of the piece that those links put it in."""
    links = sp.coo_array((np.ones(len(starts), dtype=bool), (starts, ends)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def components(mesh: Mesh) -> Ints:
    """For each vertex, the number of the connected piece that it is in."""
    return connected(len(mesh.points), np.repeat(mesh.cells[:, 0], mesh.cells.shape[1]), mesh.cells.ravel())


def cell_components(mesh: Mesh, joint: int) -> Ints:
    """For each cell, the number of its piece. Cells are joined by entities of dimension `joint`."""
    if joint == 0:
        return components(mesh)[mesh.cells[:, 0]]
    joints = len(mesh.cells) + identify(cell_entities(mesh.shape, mesh.cells, joint))
    cells = np.repeat(np.arange(len(mesh.cells)), len(joints) // len(mesh.cells))
    return connected(joints.max() + 1, cells, joints)[: len(mesh.cells)]


def submesh(mesh: Mesh, cells: Ints) -> tuple[Mesh, Ints]:
    """The mesh of those cells, which are sorted, and its vertices' old numbers. A group may become empty."""
    vertices, members = np.unique(mesh.cells[cells], return_inverse=True)
    kept = mesh.with_cells(cells)
    boundaries: dict[str, Ints] = {
        name: np.searchsorted(vertices, facets[np.unique(facet_sides(kept, facets)[0])])
        for name, facets in mesh.boundaries.items()
    }
    members = members.reshape(kept.cells.shape)
    return replace(kept, points=mesh.points[vertices], cells=members, boundaries=boundaries), vertices


def facet_pieces(mesh: Mesh, facets: Ints) -> Floats:
    """The facets as simplices (facets, pieces, dimension, dimension).

    A quadrilateral is cut through its smallest vertex number, so that both its cells cut it alike.
    """
    if facets.shape[1] < 4:
        return mesh.points[facets][:, None]
    # In tensor order, a vertex's neighbours and its opposite differ from it in one bit, and in both.
    local = facets.argmin(axis=1)[:, None] ^ np.array([0, 1, 3, 0, 3, 2])
    return mesh.points[np.take_along_axis(facets, local, axis=1)].reshape(-1, 2, 3, 3)


def area_vectors(pieces: Floats) -> Floats:
    """The normals of simplices (..., dimension, dimension), as long as their areas."""
    edges = pieces[..., 1:, :] - pieces[..., :1, :]
    if pieces.shape[-1] == 2:
        return edges[..., 0, ::-1] * [1, -1]
    return np.cross(edges[..., 0, :], edges[..., 1, :]) / 2


def simplex_volumes(vertices: Floats) -> Floats:
    """Unsigned volumes of simplices given as (..., dimension + 1, dimension)."""
    edges = vertices[..., 1:, :] - vertices[..., :1, :]
    return np.abs(np.linalg.det(edges)) / math.factorial(vertices.shape[-1])


def cell_volumes(mesh: Mesh) -> Floats:
    """Exact but for hexahedra with warped faces."""
    parts = [simplex_volumes(mesh.points[mesh.cells[:, local]]) for local in mesh.shape.simplices]
    return np.sum(parts, axis=0)
