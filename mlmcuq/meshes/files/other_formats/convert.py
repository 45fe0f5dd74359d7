"""From meshio's mesh, or one like it, to a raw mesh."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files import raw
from mlmcuq.meshes.files.joining import with_separate_cells_joined
from mlmcuq.meshes.files.other_formats.tags import set_groups, tag_groups

KINDS = {
    "vertex": raw.POINT,
    "line": raw.LINE,
    "curve": raw.LINE,
    "triangle": raw.TRIANGLE,
    "quad": raw.QUADRILATERAL,
    "quadrilateral": raw.QUADRILATERAL,
    "tetra": raw.TETRAHEDRON,
    "tetrahedron": raw.TETRAHEDRON,
    "pyramid": raw.PYRAMID,
    "wedge": raw.PRISM,
    "hexahedron": raw.HEXAHEDRON,
}
POLYGONS = {3: raw.TRIANGLE, 4: raw.QUADRILATERAL}


@dataclass(frozen=True)
class Cells:
    type: str
    data: Ints

    def __len__(self) -> int:
        return len(self.data)


@dataclass
class Source:
    """Like meshio's mesh, but it takes any cells, and cell data may be None or missing for a block."""

    points: Floats
    cells: list[Cells]
    cell_data: dict[str, list[Any]] = field(default_factory=dict)
    field_data: dict[str, Any] = field(default_factory=dict)
    cell_sets: dict[str, Any] = field(default_factory=dict)
    point_sets: dict[str, Any] = field(default_factory=dict)


def raw_mesh(source: Any, name: str) -> raw.RawMesh:
    points = in_space(source.points, name)
    blocks, first = [], 0
    for cells in source.cells:
        blocks.append(checked_block(kind_of(cells), cells.type, cells.data, first, len(points)))
        first += len(cells)
    groups, notes = tag_groups(source, blocks)
    groups += set_groups(source, blocks)
    return with_separate_cells_joined(
        raw.RawMesh(
            points,
            raw.merged(blocks),
            groups,
            np.arange(len(points)),
            np.arange(first),
            counted=True,
            notes=notes,
        )
    )


def in_space(points: Any, name: str) -> Floats:
    points = np.asarray(points)
    if points.ndim != 2 or not points.size or points.shape[1] > 3 or points.dtype.kind not in "fiu":
        raise InputError(f"no points were found in this {name} file.")
    return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))


def kind_of(cells: Any) -> raw.Kind | None:
    if cells.type == "polygon":
        return POLYGONS.get(cells.data.shape[-1])
    return KINDS.get(cells.type.removeprefix("VTK_LAGRANGE_").lower().rstrip("0123456789"))


def checked_block(kind: raw.Kind | None, name: str, nodes: Any, first: int, point_count: int) -> raw.Block:
    """`name` is the file's word for the kind."""
    if not len(nodes):
        return raw.Block(raw.POINT, np.empty((0, 1), dtype=np.int64), np.arange(0))
    if kind is None:
        raise InputError(
            f"element {first} (counting from 0) is a {name.rstrip('0123456789').rstrip('.')}. "
            + "Cells beside hanging nodes, and those of a Voronoi grid, are such. " * (name == "polygon")
            + "Split such cells into triangles or tetrahedra (in ParaView, with Tetrahedralize)."
        )
    if nodes.ndim != 2 or nodes.shape[1] < kind.vertices or nodes.dtype.kind not in "fiu":
        raise InputError(f"element {first} (counting from 0) has too few nodes for a {kind.name}.")
    wrong = np.flatnonzero(~((nodes >= 0) & (nodes < point_count)).all(axis=1))
    if wrong.size:
        raise InputError(f"element {first + wrong[0]} (counting from 0) has a node that is not listed.")
    return raw.Block(kind, nodes.astype(np.int64), first + np.arange(len(nodes)))
