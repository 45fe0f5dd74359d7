"""The user's cells as simplices, and more simplices round them that fill holes and bays too.

Without those the field would be reflected at the boundary, and have twice its variance there. They come from
Delaunay's triangulation of the boundary's vertices and of points that thin out with the distance from it. In
3D that need not have the boundary's own facets, so the two parts share no vertex, and are tied at `CONTACT`.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
import scipy

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files import raw
from mlmcuq.meshes.files.splitting import split
from mlmcuq.meshes.locate import nearest_places
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import SIMPLICES
from mlmcuq.meshes.topology import area_vectors, exterior_facets, simplex_volumes

CONTACT, INSIDE = "contact", "inside"
AS_IN_FILES = {2: (raw.QUADRILATERAL, [0, 2, 3, 1]), 3: (raw.HEXAHEDRON, [0, 4, 6, 2, 1, 5, 7, 3])}
WIDEST, GROWTH = 1.4, 1.5
"""Points are at most so many times as far apart as the nearest facets are wide, plus so many times their
distance from them."""
COARSE = 8
"""With more cells across a mesh, the growth is less. So it falls along a list of ever finer meshes too."""
LEAST_CONTACT = 0.8
CLEARANCE = 0.45
"""The share of their spacing that points keep from the mesh."""
FLAT = {2: 1e-6, 3: 0.03}
"""The height over the width under which a simplex that lies on the boundary is left out."""


def surrounded(mesh: Mesh, points: Floats, gap: float) -> Mesh:
    """The mesh with its vertices at `points`, as the region `INSIDE`, and then cells out to the gap."""
    inner = _simplices(mesh, points)
    facets = exterior_facets(inner)
    outer = _outside(inner, facets, gap)
    if (share := _area(outer, outer.boundaries[CONTACT]) / _area(inner, facets)) < LEAST_CONTACT:
        raise InputError(
            f"cells round this mesh touch only {share:.0%} of its boundary, so the field's variance would be "
            "wrong there. Leave this out, to sample on a box."
        )
    return Mesh(
        inner.shape,
        np.vstack([inner.points, outer.points]),
        np.vstack([inner.cells, outer.cells + len(inner.points)]),
        {CONTACT: outer.boundaries[CONTACT] + len(inner.points)},
        {INSIDE: np.arange(len(inner.cells))},
    )


def _simplices(mesh: Mesh, points: Floats) -> Mesh:
    """The two sides of a slit are joined, since the rock is the same."""
    cells = mesh.cells
    if not mesh.shape.simplex:
        kind, order = AS_IN_FILES[mesh.dimension]
        points, cells, _, _ = split(kind, points, cells[:, order])
    points, members = np.unique(points[cells].reshape(-1, mesh.dimension), axis=0, return_inverse=True)
    return Mesh(SIMPLICES[mesh.dimension], points, members.reshape(cells.shape))


def _outside(inner: Mesh, boundary: Ints, gap: float) -> Mesh:
    vertices, members = np.unique(boundary, return_inverse=True)
    surface, diameters = inner.points[vertices], _diameters(inner.points[boundary])
    widths = np.repeat(diameters / math.sqrt(inner.dimension - 1), inner.dimension)
    widths = np.bincount(members.ravel(), widths) / np.bincount(members.ravel())
    across = (len(inner.cells) / math.factorial(inner.dimension)) ** (1 / inner.dimension)
    cloud, spacings, far = _cloud(surface, widths, gap, GROWTH * min(1, COARSE / across))
    clear = _distances(inner, cloud) > CLEARANCE * spacings
    # A point inside a facet's own sphere would draw cells through that facet.
    near = scipy.spatial.KDTree(cloud).query_ball_point(inner.points[boundary].mean(axis=1), 0.7 * diameters)
    clear[np.concatenate(near).astype(np.int64)] = False
    points, far = np.vstack([surface, cloud[clear]]), np.append(np.zeros(len(surface), bool), far[clear])
    # Points on one sphere have many triangulations, among which rounding must not choose.
    shaken = points + _scatter(points) * np.append(1e-5 * widths, 0 * spacings[clear])[:, None]
    cells = np.sort(scipy.spatial.Delaunay(shaken).simplices.astype(np.int64), axis=1)
    cells = cells[np.lexsort(cells.T[::-1])]
    cells = cells[~far[cells].all(axis=1)]

    spanning = np.flatnonzero(cells[:, -1] < len(surface))
    corners = points[cells[spanning]]
    sizes, dimension = _diameters(corners), inner.dimension
    flat = math.factorial(dimension) * simplex_volumes(corners) < FLAT[dimension] * sizes**dimension
    inside = _distances(inner, corners.mean(axis=1)) < 1e-6 * sizes
    outer = Mesh(inner.shape, points, np.delete(cells, spanning[flat | inside], axis=0))

    facets = exterior_facets(outer)
    facets = facets[(facets < len(surface)).all(axis=1)]
    touching = _distances(inner, points[facets].mean(axis=1)) < 0.2 * _diameters(points[facets])
    used, members = np.unique(outer.cells, return_inverse=True)
    contact: Ints = np.searchsorted(used, facets[touching])
    return replace(
        outer, points=points[used], cells=members.reshape(outer.cells.shape), boundaries={CONTACT: contact}
    )


def _cloud(surface: Floats, widths: Floats, gap: float, growth: float) -> tuple[Floats, Floats, Bools]:
    """A point in each leaf of an octree, the leaf's width, and whether it is beyond the gap."""
    tree, dimension = scipy.spatial.KDTree(surface), surface.shape[1]
    low, high = surface.min(axis=0), surface.max(axis=0)
    gap = max(gap, float(widths.max()))
    centres, size = (low + high)[None] / 2, (high - low).max() + 8 * gap
    children = np.array(list(itertools.product((-0.25, 0.25), repeat=dimension)))
    leaves = []
    while len(centres):
        distances, nearest = tree.query(centres, k=min(4, len(surface)))
        beyond = (distances - size * math.sqrt(dimension) / 2).clip(min=0)
        large = size > (WIDEST * widths[nearest] + growth * beyond).min(axis=1)
        leaves.append(np.column_stack([centres, np.full(len(centres), size), distances[:, 0]])[~large])
        centres, size = (centres[large, None] + size * children).reshape(-1, dimension), size / 2
    found = np.vstack(leaves)
    points, sizes, distances = found[:, :dimension], found[:, -2], found[:, -1]
    return points + 0.1 * sizes[:, None] * _scatter(points), sizes, distances > gap


def _scatter(points: Floats) -> Floats:
    """Numbers from −1 to 1, which are the same on every machine."""
    return np.random.RandomState(0).uniform(-1, 1, points.shape)


def _distances(mesh: Mesh, points: Floats) -> Floats:
    """From the mesh, or somewhat more."""
    cells, weights = nearest_places(mesh, points)
    return np.linalg.norm(np.einsum("pv,pvd->pd", weights, mesh.points[mesh.cells[cells]]) - points, axis=1)


def _diameters(corners: Floats) -> Floats:
    return np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))


def _area(mesh: Mesh, facets: Ints) -> float:
    return float(np.linalg.norm(area_vectors(mesh.points[facets]), axis=1).sum())
