"""From a file's groups of elements to named regions and boundaries."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Ints, Sparse
from mlmcuq.meshes.files.raw import RawMesh
from mlmcuq.meshes.files.splitting import cut_polygons, proper
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import cell_entities, cells_with, find

CONTENTS = ("points", "lines", "surfaces", "volumes")
EMPTY = "a group with no elements (Gmsh's format 2.2 loses the groups when SaveAll is set)"


def with_groups(mesh: Mesh, raw: RawMesh, origins: Ints, originals: Ints) -> Mesh:
    """The mesh, whose points are still numbered as `raw` numbers them, with the file's groups.

    `origins` gives each cell's element, and `originals` each element's first copy, as positions.
    """
    members, numbers = _by_name(raw)
    facets, facet_origins, strays = _facets(mesh, raw)
    cells_of = _incidence(origins, np.arange(len(origins)), len(originals))
    facets_of = _incidence(*facet_origins, len(originals))
    regions, boundaries, unusable = {}, {}, {}
    for (dimension, name), positions in members.items():
        if dimension < mesh.dimension - 1:
            unusable[name] = f"a group of {CONTENTS[dimension]}"
        elif not positions.size:
            unusable[name] = EMPTY
        elif dimension == mesh.dimension:
            regions[name] = _reached(cells_of, originals[positions])
        elif (stray := positions[strays[positions]]).size:
            unusable[name] = (
                f"a group of {CONTENTS[dimension]} that are not all sides of cells: {len(stray)} of "
                f"{len(positions)} lie elsewhere or have nodes of their own, such as {raw.element(stray[0])}"
            )
        elif (rows := _reached(facets_of, positions)).size:
            boundaries[name] = facets[rows]
        else:
            unusable[name] = f"a group of {CONTENTS[dimension]} that have no extent"
    return replace(
        mesh,
        regions=regions,
        boundaries=boundaries,
        unusable={name: what for name, what in unusable.items() if name not in boundaries},
        region_numbers={key: name for key, name in numbers[mesh.dimension].items() if name in regions},
        boundary_numbers={
            key: name for key, name in numbers[mesh.dimension - 1].items() if name in boundaries
        },
    )


def named_points(raw: RawMesh, mesh: Mesh) -> dict[str, Floats]:
    """The groups of points, in the mesh's own axes."""
    points = raw.points if mesh.dimension == 3 else np.delete(raw.points, mesh.flat[0], axis=1)
    nodes = np.full(len(raw.element_numbers), -1)
    for block in (block for block in raw.blocks if block.kind.dimension == 0):
        nodes[block.positions] = block.nodes[:, 0]
    groups = _by_name(raw)[0].items()
    return {
        name: points[np.unique(nodes[at])] for (dimension, name), at in groups if dimension == 0 and len(at)
    }


def _by_name(raw: RawMesh) -> tuple[dict[tuple[int, str], Ints], dict[int, dict[str, str]]]:
    """Positions by dimension and name, and for each dimension the names by number."""
    given = {(group.dimension, group.name) for group in raw.groups}
    parts = defaultdict(list)
    numbers: dict[int, dict[str, str]] = defaultdict(dict)
    for dimension, name, number, positions in sorted(raw.groups, key=lambda group: group.dimension):
        # Another group may have this one's number for a name, and the two must not merge.
        name = name or (f"number {number}" if (dimension, str(number)) in given else str(number))
        parts[dimension, name].append(positions)
        if number is not None:
            numbers[dimension][str(number)] = name
    return {key: np.concatenate(positions) for key, positions in parts.items()}, numbers


def _facets(mesh: Mesh, raw: RawMesh) -> tuple[Ints, tuple[Ints, Ints], Bools]:
    """Facets of the mesh; pairs of an element and a facet on it; and by position, which elements stray."""
    width = mesh.shape.facets.shape[1]
    strays = np.zeros(len(raw.element_numbers), dtype=bool)
    parts: list[Ints] = [np.empty((0, width), dtype=np.int64)]
    origins: list[Ints] = [np.arange(0)]
    for kind, nodes, positions in raw.blocks:
        if kind.dimension != mesh.dimension - 1:
            continue
        vertices = nodes[:, : kind.vertices]
        if kind.vertices < width:
            strays[positions] = True
            continue
        pieces = cut_polygons(vertices) if kind.vertices > width else vertices[:, None]
        kept = proper(pieces)
        parts.append(pieces[kept])
        origins.append(positions[np.nonzero(kept)[0]])
    wanted, positions = np.vstack(parts), np.concatenate(origins)

    touched = np.zeros(len(mesh.points), dtype=bool)
    touched[wanted] = True
    near = mesh.cells[cells_with(touched, mesh.cells, least=width)]
    facets = cell_entities(mesh.shape, near, mesh.dimension - 1)
    rows = find(wanted, facets)
    strays[positions[rows < 0]] = True
    return facets, (positions[rows >= 0], rows[rows >= 0]), strays


def _incidence(positions: Ints, targets: Ints, elements: int) -> Sparse:
    """A matrix whose rows list each element's targets, so that a group costs only its own size."""
    shape = (elements, int(targets.max(initial=0)) + 1)
    return sp.csr_array((np.ones(len(targets), dtype=bool), (positions, targets)), shape=shape)


def _reached(incidence: Sparse, positions: Ints) -> Ints:
    targets = np.sort(incidence[positions].indices).astype(np.int64)
    return targets[np.diff(targets, prepend=-1) > 0]
