"""Sides of cells that lie against each other without matching, as at a hanging node.

Such sides count as exterior, so no water would cross them. The banks of a slit lie against each other
too, but each has nodes of its own, and the mesh is joined round its tip.
"""

import numpy as np
import scipy  # which loads `spatial` only when it is used

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.cells import place
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import area_vectors, cell_components, cell_entities, facet_pieces, identify

NEAR = 1e-2
"""How far a hanging node may lie off its side, as a share of the side's width. Files round coordinates."""
TOUCHING = 1e-5
"""Likewise, where the sides are not joined at their corners, and a thin gap may be meant."""
TILT = 0.3
"""In radians: sides that are further from parallel are not compared."""
REMEDY = "Cells must meet side to side, or no water crosses there. Export a conforming mesh."
STEPS = " Where layers slope, FloPy's export needs smooth=True."


def check_sides(mesh: Mesh, slits: bool) -> list[str]:
    """Refuses hanging nodes, and gives a note on a slit whose banks differ, if the file can state `slits`."""
    facets = cell_entities(mesh.shape, mesh.cells, mesh.dimension - 1)
    numbers = identify(facets)
    exterior = np.flatnonzero(np.bincount(numbers)[numbers] == 1)
    facets, cells = facets[exterior], exterior // len(mesh.shape.facets)
    large, small = _overlapping(mesh, facets, cells)
    corners, pieces = mesh.points[facets[small]], facet_pieces(mesh, facets[large])
    gaps = _gaps(corners, pieces)
    distances = np.linalg.norm(corners[:, :, None] - mesh.points[facets[large]][:, None], axis=3).min(axis=2)
    apart = distances > NEAR * _widths(pieces)[:, None]

    # A side whose every corner belongs to the sides against it is no bank of a slit.
    shared = np.zeros(facets.shape, dtype=bool)
    np.logical_or.at(shared, large, (facets[large, :, None] == facets[small, None]).any(axis=2))
    faulty = shared.all(axis=1)[large]
    if not slits:
        faulty |= apart.any(axis=1)
    touching = (apart & (gaps < TOUCHING)).any(axis=1)
    if touching.any() and not faulty.any():
        parts = cell_components(mesh, mesh.dimension - 1)
        faulty = touching & (parts[cells[large]] != parts[cells[small]])

    remedy = REMEDY + STEPS * (not slits and mesh.dimension == 3)
    hanging = apart & (gaps < NEAR)
    if len(nodes := np.unique(facets[small][hanging & faulty[:, None]])):
        count = f"{len(nodes)} hanging nodes" if len(nodes) > 1 else "a hanging node"
        where = place(mesh.in_space(mesh.points[nodes[0]]))
        raise InputError(f"the mesh has {count}, lying on the side of another cell, as at {where}. {remedy}")
    if faulty.any():
        where = place(mesh.in_space(corners[faulty][0].mean(axis=0)))
        raise InputError(
            f"the mesh has sides that overlap without matching, as at hanging nodes, near {where}. {remedy}"
        )
    if not touching.any():
        return []
    return [
        f"Some cells touch without sharing nodes, as at {place(mesh.in_space(corners[hanging][0]))}. "
        "That is taken for a slit, so nothing flows between them. If these are hanging nodes, mesh it again."
    ]


def _overlapping(mesh: Mesh, facets: Ints, cells: Ints) -> tuple[Ints, Ints]:
    """Pairs of exterior facets that face each other and share some area, each in both orders."""
    corners, pieces = mesh.points[facets], facet_pieces(mesh, facets)
    centres, normals = corners.mean(axis=1), area_vectors(pieces).sum(axis=1)
    insides = mesh.points[mesh.cells[cells]].mean(axis=1)
    normals *= (np.sign(_dot(normals, centres - insides)) / np.linalg.norm(normals, axis=1))[:, None]
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    one, other = _facing(centres, normals, radii)
    # The top and the base of a thin layer are close too, but back to back.
    kept = _dot(insides[other] - centres[one], normals[one]) > 0
    kept &= np.abs(_dot(centres[other] - centres[one], normals[one])) < TILT * radii[one]
    one, other = np.append(one[kept], other[kept]), np.append(other[kept], one[kept])
    # Points just inside the corners, since neighbours that only share an edge do not overlap.
    probes = 0.9 * corners + 0.1 * centres[:, None]
    kept = (_gaps(probes[other], pieces[one]) < NEAR).any(axis=1)
    return np.append(one[kept], other[kept]), np.append(other[kept], one[kept])


def _facing(centres: Floats, normals: Floats, radii: Floats) -> tuple[Ints, Ints]:
    """Pairs of a facet and one near by, not much larger, whose normal is about opposite.

    The normal is searched for as a part of the position, which leaves out a smooth boundary's neighbours.
    """
    sizes, pairs = np.ceil(np.log2(radii)), []
    for size in np.unique(sizes):
        reach = 2 * 2.0**size
        these, those = np.flatnonzero(sizes == size), np.flatnonzero(sizes <= size)
        first, second = (
            scipy.spatial.KDTree(
                np.hstack([centres[rows], sign * reach * normals[rows]]), balanced_tree=False
            )
            for rows, sign in ((these, 1), (those, -1))
        )
        found = first.sparse_distance_matrix(second, reach * np.hypot(1, TILT), output_type="ndarray")
        pairs.append([these[found["i"]], those[found["j"]]])
    one, other = np.hstack(pairs)
    opposite: Bools = _dot(normals[one], normals[other]) < -np.cos(TILT)
    return one[opposite], other[opposite]


def _gaps(points: Floats, pieces: Floats) -> Floats:
    """How far points (facets, points, axes) are off their facets, in widths; infinite beside the facet."""
    normals = area_vectors(pieces)
    normals *= (_widths(pieces)[:, None] / np.linalg.norm(normals, axis=2))[..., None]
    frames = np.concatenate([pieces[:, :, 1:] - pieces[:, :, :1], normals[:, :, None]], axis=2)
    local = (points[:, None] - pieces[:, :, :1]) @ np.linalg.inv(frames)
    within = np.minimum(local[..., :-1].min(axis=3), 1 - local[..., :-1].sum(axis=3)) > -NEAR
    return np.where(within, np.abs(local[..., -1]), np.inf).min(axis=1)


def _widths(pieces: Floats) -> Floats:
    """The length of a line, or about the shorter extent of a face."""
    sizes = np.linalg.norm(area_vectors(pieces), axis=2).sum(axis=1)
    if pieces.shape[-1] == 2:
        return sizes
    return sizes / np.linalg.norm(pieces - np.roll(pieces, 1, axis=2), axis=3).max(axis=(1, 2))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("nd,nd->n", first, second)
