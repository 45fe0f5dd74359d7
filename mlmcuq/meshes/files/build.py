"""The steps from what a file states to the mesh that the program needs."""

from dataclasses import replace

import numpy as np

from mlmcuq.arrays import Bools, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.cells import first_copies, uniform_cells
from mlmcuq.meshes.files.geometry import is_curved, plane, unjoined_note
from mlmcuq.meshes.files.groups import named_points, with_groups
from mlmcuq.meshes.files.hanging import check_sides
from mlmcuq.meshes.files.raw import Block, RawMesh, merged
from mlmcuq.meshes.mesh import Mesh

LARGEST = 1e30
"""A coordinate beyond this stands for a missing value, and its powers would overflow."""

CURVED = (
    "The mesh has curved cells, which were made straight. Refining does not bring the curves back: "
    "to follow them more closely, make a finer mesh."
)


def build(raw: RawMesh) -> Mesh:
    dimension = max((block.kind.dimension for block in raw.blocks), default=0)
    if dimension < 2:
        found = "only lines" if dimension else "no cells"
        raise InputError(f"the mesh has {found}, and must be 2D or 3D. {raw.advice}".strip())
    highest = [block for block in raw.blocks if block.kind.dimension == dimension]
    stated, raw = raw, _with_finite_points(raw, _used(len(raw.points), [block.nodes for block in highest]))
    blocks, originals = _linear_and_distinct(highest, len(raw.element_numbers))

    points, flat = raw.points, (2, 0.0)
    if dimension == 2:
        flat = plane(points[_used(len(points), [block.nodes for block in blocks])], raw.advice)
        points = np.delete(points, flat[0], axis=1)
    shape, points, cells, origins, split_notes = uniform_cells(raw, points, blocks)
    mesh = _without_unused_points(with_groups(Mesh(shape, points, cells, flat=flat), raw, origins, originals))
    curved_notes = [CURVED] if any(is_curved(raw.points, block) for block in highest) else []
    slit_notes = check_sides(mesh, raw.slits) + unjoined_note(mesh)
    return replace(
        mesh,
        notes=(*raw.notes, *curved_notes, *split_notes, *slit_notes),
        companions=raw.companions,
        named_points=named_points(stated, mesh),
    )


def _used(count: int, cells: list[Ints]) -> Bools:
    used = np.zeros(count, dtype=bool)
    for nodes in cells:
        used[nodes] = True
    return used


def _with_finite_points(raw: RawMesh, used: Bools) -> RawMesh:
    """Refuse bad coordinates in cells. Other nodes move to the origin, where they affect no tolerance."""
    bad = np.flatnonzero(used & ~(np.abs(raw.points) < LARGEST).all(axis=1))
    if bad.size:
        values = ", ".join(f"{value:g}" for value in raw.points[bad[0]])
        raise InputError(f"{raw.node(bad[0])} has a coordinate that is not finite: ({values}).")
    return replace(raw, points=np.where(used[:, None], raw.points, 0))


def _linear_and_distinct(blocks: list[Block], elements: int) -> tuple[list[Block], Ints]:
    """Each cell once, by its vertices; and for each position, that of the copy which was kept."""
    originals = np.arange(elements)
    linear = merged([block._replace(nodes=block.nodes[:, : block.kind.vertices]) for block in blocks])
    distinct = []
    for kind, nodes, positions in linear:
        originals[positions] = positions[first_copies(nodes)]
        kept = originals[positions] == positions
        distinct.append(Block(kind, nodes[kept], positions[kept]))
    return distinct, originals


def _without_unused_points(mesh: Mesh) -> Mesh:
    used = _used(len(mesh.points), [mesh.cells])
    renumbered = np.cumsum(used) - 1
    return replace(
        mesh,
        points=mesh.points[used],
        cells=np.ascontiguousarray(renumbered[mesh.cells]),
        boundaries={name: renumbered[facets] for name, facets in mesh.boundaries.items()},
    )
