"""From elements of the highest dimension to valid cells of one shape."""

from typing import NamedTuple

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes import shapes
from mlmcuq.meshes.files.measures import jacobians, one_sign
from mlmcuq.meshes.files.raw import Block, RawMesh
from mlmcuq.meshes.files.splitting import split
from mlmcuq.meshes.topology import cell_entities, cells_with, identify

TENSOR_ORDER = {4: [0, 3, 1, 2], 8: [0, 4, 3, 7, 1, 5, 2, 6]}
"""By count of vertices: the file's vertex at each corner of the reference cube."""


class Cells(NamedTuple):
    shape: shapes.Shape
    points: Floats
    cells: Ints
    origins: Ints
    """For each cell, the position of the element that it comes from."""
    notes: list[str]


def first_copies(cells: Ints) -> Ints:
    """For each row, the first row with the same vertices."""
    # Sorting one random sum for each row clears nearly all rows, far sooner than sorting the rows.
    weights = np.random.default_rng(0).integers(2**59, size=int(cells.max()) + 1)
    _, sums, counts = np.unique(weights[cells].sum(axis=1), return_inverse=True, return_counts=True)
    suspects = np.flatnonzero(counts[sums] > 1)
    _, first, same = np.unique(identify(cells[suspects]), return_index=True, return_inverse=True)
    copies = np.arange(len(cells))
    copies[suspects] = suspects[first[same]]
    return copies


def uniform_cells(raw: RawMesh, points: Floats, blocks: list[Block]) -> Cells:
    """`blocks` holds one block of linear cells for each kind."""
    kind, nodes, positions = blocks[0]
    shape = shapes.SHAPES.get(kind.name)
    simplex = shapes.SIMPLICES[kind.dimension]
    if len(blocks) > 1 or shape is None:
        *others, last = sorted(block.kind.name for block in blocks)
        reason = (
            f"The mesh mixes {', '.join(others)} and {last} cells" if others else f"The mesh has {last} cells"
        )
    else:
        cells = nodes if shape.simplex else nodes[:, TENSOR_ORDER[kind.vertices]]
        determinants = jacobians(shape, points, cells)
        invalid = np.flatnonzero(~one_sign(determinants))
        if not invalid.size:
            _refuse_folds(raw, shape, points, cells, positions, determinants[:, 0])
            return Cells(shape, points, cells, positions, [])
        example = raw.element(positions[invalid[0]])
        reason = f"The mesh has {kind.name} cells that are not convex, such as {example}"

    parts, origins = [], []
    parents: Ints
    failed: Ints
    for kind, nodes, positions in blocks:
        if kind.name == simplex.name:
            simplices, parents = nodes, np.arange(len(nodes))
            failed = np.flatnonzero(jacobians(simplex, points, nodes) == 0)
        else:
            points, simplices, parents, failed = split(kind, points, nodes)
        if failed.size:
            raise _invalid(raw, Block(kind, nodes[failed], positions[failed]))
        parts.append(simplices)
        origins.append(positions[parents])
    cells, positions = np.vstack(parts), np.concatenate(origins)
    _refuse_folds(raw, simplex, points, cells, positions, jacobians(simplex, points, cells)[:, 0])
    plural = "triangles" if simplex.dimension == 2 else "tetrahedra"
    return Cells(
        simplex, points, cells, positions, [f"{reason}, so it was split into {len(cells)} {plural}."]
    )


def place(point: Floats) -> str:
    return f"({', '.join(f'{value:.10g}' for value in point)})"


def _invalid(raw: RawMesh, failed: Block) -> InputError:
    kind, nodes, positions = failed
    fault = f"has no {'area' if kind.dimension == 2 else 'volume'}"
    if kind.vertices > kind.dimension + 1:
        fault = f"is twisted or {fault}"
    others = f" The same is true of {len(nodes) - 1} more." if len(nodes) > 1 else ""
    where = place(raw.points[nodes[0]].mean(axis=0))
    return InputError(f"{raw.element(positions[0])}, a {kind.name} at {where}, {fault}.{others}")


def _refuse_folds(
    raw: RawMesh, shape: shapes.Shape, points: Floats, cells: Ints, positions: Ints, determinants: Floats
) -> None:
    """Refuse two cells on the same side of a facet, as when a node has been moved across its neighbours."""
    # A fold turns some cells over, so cells of one handedness need no search. A warped face has no sides.
    if one_sign(determinants[None])[0] or not shape.facet.simplex:
        return
    turned = determinants < 0 if (determinants < 0).mean() < 0.5 else determinants > 0
    touched = np.zeros(len(points), dtype=bool)
    touched[cells[turned]] = True
    near = cells_with(touched, cells, least=shape.dimension)
    facets = np.sort(cell_entities(shape, cells[near], shape.dimension - 1), axis=1)
    opposite = [np.setdiff1d(np.arange(cells.shape[1]), facet)[0] for facet in shape.facets]
    simplex = shapes.SIMPLICES[shape.dimension]
    sides = jacobians(simplex, points, np.column_stack([facets, cells[near][:, opposite].ravel()]))[:, 0] > 0
    claims = 2 * identify(facets) + sides
    counts = np.bincount(claims)
    if counts.max() > 1:
        one, other = positions[near[np.flatnonzero(claims == counts.argmax())[:2] // len(opposite)]]
        raise InputError(f"{raw.element(one)} and {raw.element(other)} overlap: the mesh folds over itself.")
