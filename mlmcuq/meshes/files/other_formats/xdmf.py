"""XDMF with any number of grids: a mesh and its tags, the pieces of a mesh, or the first of many times."""

import html
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files.joining import joined
from mlmcuq.meshes.files.other_formats.convert import Cells, Source, in_space, kind_of, raw_mesh
from mlmcuq.meshes.files.other_formats.quiet import failures_named
from mlmcuq.meshes.files.other_formats.xdmf_tree import Tree, option
from mlmcuq.meshes.files.raw import RawMesh


def parse_xdmf(path: Path) -> RawMesh:
    with failures_named("xdmf"):
        tree = Tree(path)
        grids = [grid for domain in tree.children(tree.root, "Domain") for grid in _grids(tree, domain)]
        if not grids:
            raise InputError("the file holds no grid.")
        geometries: list[Floats] = []
        source, meshes = Source(np.empty(0), []), []
        for grid, piece in grids:
            points = _points(tree, grid)
            same = (i for i, other in enumerate(geometries) if np.array_equal(points, other, equal_nan=True))
            if (part := next(same, len(geometries))) == len(geometries):
                geometries.append(points)
            blocks = _cells(tree, grid, len(points))
            _add_tags(tree, grid, source, [len(block) for block in blocks])
            first = sum(map(len, geometries[:part]))
            source.cells += [Cells(block.type, block.data + first) for block in blocks]
            meshes += [
                (kind.dimension, part, piece, grid.get("Name")) for kind in map(kind_of, blocks) if kind
            ]
        source.points = np.vstack(geometries)
    _refuse_rivals(meshes)
    raw = replace(raw_mesh(source, "xdmf"), companions=tuple(tree.companions))
    parts = np.repeat(np.arange(len(geometries)), list(map(len, geometries)))
    return joined(raw, parts) if len(geometries) > 1 else raw


def _grids(tree: Tree, parent: Any, piece: bool = False) -> Iterator[tuple[Any, bool]]:
    """Each plain grid, and whether it is a piece of a collection in space."""
    children = tree.children(parent, "Grid")
    in_time = option(parent, "CollectionType") == "temporal"
    for grid in children[:1] if in_time else children:
        if option(grid, "GridType") in ("collection", "tree"):
            yield from _grids(tree, grid, piece or option(grid, "CollectionType") != "temporal")
        else:
            yield grid, piece


def _refuse_rivals(meshes: list[tuple[int, int, bool, str]]) -> None:
    highest = [mesh for mesh in meshes if mesh[0] == max(meshes, key=lambda mesh: mesh[0])[0]]
    names = {part: f"'{name}'" for _, part, _, name in reversed(highest)}
    if len(names) > 1 and not all(piece for _, _, piece, _ in highest):
        raise InputError(
            f"the file holds several meshes, each with its own points: {', '.join(sorted(names.values()))}. "
            'Keep one. If they are pieces of one mesh, put them in a grid with CollectionType="Spatial".'
        )


def _only(tree: Tree, grid: Any, tag: str) -> Any:
    if not (found := tree.children(grid, tag)):
        raise InputError(f"the grid '{grid.get('Name', '')}' has no {tag}.")
    return found[0]


def _points(tree: Tree, grid: Any) -> Floats:
    geometry = _only(tree, grid, "Geometry")
    kind = option(geometry, "GeometryType", "Type") or "xyz"
    if kind not in ("xy", "xyz", "x_y", "x_y_z"):
        raise InputError(
            f"a structured grid ({kind.upper()}) is not supported. Save it for ParaView as .vtu."
        )
    arrays = [tree.array(item) for item in tree.children(geometry, "DataItem")]
    if "_" in kind:
        return in_space(np.column_stack([array.ravel() for array in arrays]), "xdmf")
    return in_space(arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(kind)), "xdmf")


def _cells(tree: Tree, grid: Any, points: int) -> list[Cells]:
    from meshio._common import num_nodes_per_cell
    from meshio.xdmf.common import translate_mixed_cells, xdmf_to_meshio_type

    topology = _only(tree, grid, "Topology")
    kind = option(topology, "TopologyType", "Type")
    names = {key.lower(): name for key, name in xdmf_to_meshio_type.items()} | {"polygon": "polygon"}
    if kind != "mixed" and kind not in names:
        raise InputError(f"a topology of the type {kind} is not supported. Save it for ParaView as .vtu.")
    nodes = tree.array(_only(tree, topology, "DataItem")).astype(np.int64)
    if kind == "mixed":
        blocks = [Cells(block.type, block.data) for block in translate_mixed_cells(nodes.ravel())]
    else:
        width = int(topology.get("NodesPerElement", 0)) or num_nodes_per_cell.get(
            names[kind], nodes.shape[-1]
        )
        nodes = nodes if nodes.ndim == 2 and nodes.shape[1] > 1 else nodes.reshape(-1, width)
        blocks = [Cells(names[kind], nodes - int(topology.get("BaseOffset", 0)))]
    if not all(((block.data >= 0) & (block.data < points)).all() for block in blocks):
        raise InputError(f"the grid '{grid.get('Name', '')}' has a node that is not listed.")
    return blocks


def _add_tags(tree: Tree, grid: Any, source: Source, sizes: list[int]) -> None:
    """The grid's cell data, for the blocks that come next, and any names for their numbers."""
    for attribute in tree.children(grid, "Attribute"):
        items = tree.children(attribute, "DataItem") if option(attribute, "Center") == "cell" else []
        if len(items) == 1 and not len(items[0]) and (values := tree.array(items[0])).size == sum(sizes):
            parts = source.cell_data.setdefault(attribute.get("Name", ""), [])
            parts += [None] * (len(source.cells) - len(parts)) + np.split(
                values.ravel(), np.cumsum(sizes)[:-1]
            )
    for information in tree.children(grid, "Information"):
        for entry in re.finditer(r'<map key="([^"]*)" dim="(\d)">\s*(\d+)', information.text or ""):
            source.field_data[html.unescape(entry[1])] = np.array([int(entry[3]), int(entry[2])])
