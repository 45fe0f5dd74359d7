"""From meshio's mesh to a raw mesh."""

from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files import raw
from mlmcuq.meshes.files.other_formats.abaqus import mend_sets
from mlmcuq.meshes.files.other_formats.quiet import read_quietly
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
ADVICE = {
    "ansys": "Fluent's files give cells only by their faces, which cannot be read: export another format."
}


def parse_other(path: Path) -> raw.RawMesh:
    name, source = read_quietly(path)
    points = np.asarray(source.points)
    if points.ndim != 2 or not points.size or points.shape[1] > 3 or points.dtype.kind not in "fiu":
        raise InputError(f"meshio finds no points in this {name} file.")
    blocks, first = [], 0
    for cells in source.cells:
        blocks.append(_block(cells, first, len(points)))
        first += len(cells)
    if name == "abaqus":
        mend_sets(path, source)
    elif name == "flac3d":
        # This reader alone counts a set's cells from the start of the file, not of the block.
        for parts in source.cell_sets.values():
            parts[:] = [rows - block.positions[:1] for rows, block in zip(parts, blocks, strict=True)]
    groups, notes = tag_groups(source, blocks)
    return raw.RawMesh(
        np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1]))),
        raw.merged(blocks),
        groups + set_groups(source, blocks),
        np.arange(len(points)),
        np.arange(first),
        counted=True,
        advice=ADVICE.get(name, ""),
        notes=notes,
    )


def _block(cells: Any, first: int, point_count: int) -> raw.Block:
    if not len(cells):
        return raw.Block(raw.POINT, np.empty((0, 1), dtype=np.int64), np.arange(0))
    kind = KINDS.get(cells.type.removeprefix("VTK_LAGRANGE_").lower().rstrip("0123456789"))
    if cells.type == "polygon":
        kind = POLYGONS.get(cells.data.shape[-1])
    if kind is None:
        raise InputError(
            f"element {first} (counting from 0) is a {cells.type.rstrip('0123456789')}. "
            "Split such cells into triangles or tetrahedra (in ParaView, with Tetrahedralize)."
        )
    nodes = cells.data
    if nodes.ndim != 2 or nodes.shape[1] < kind.vertices or nodes.dtype.kind not in "fiu":
        raise InputError(f"element {first} (counting from 0) has too few nodes for a {kind.name}.")
    wrong = np.flatnonzero(~((nodes >= 0) & (nodes < point_count)).all(axis=1))
    if wrong.size:
        raise InputError(f"element {first + wrong[0]} (counting from 0) has a node that is not listed.")
    return raw.Block(kind, nodes.astype(np.int64), first + np.arange(len(nodes)))
