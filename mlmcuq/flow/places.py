"""Where on a mesh each quantity is taken."""

from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.meshes import Block
from mlmcuq.config.quantities import Flux, Mean, Point, Quantity
from mlmcuq.flow.data import Condition, position
from mlmcuq.flow.domain import Domain
from mlmcuq.meshes import names
from mlmcuq.meshes.locate import TIE, cells_round, locate
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.topology import facet_sides, find

IN_A_GAP = "it lies in a hole, in a gap, or beyond the mesh's outline, where there are no cells"


@dataclass(frozen=True, eq=False)
class Parts:
    """A boundary, split by its conditions."""

    facets: Ints
    dirichlet: Ints
    neumann: list[tuple[Condition, Ints]]


def flux_parts(mesh: Mesh, flux: Flux, conditions: list[Condition], key: Key) -> Parts:
    facets = names.boundary(mesh, flux.boundary, (*key, "boundary"))
    fixed, neumann = np.zeros(len(facets), dtype=bool), []
    for condition in conditions:
        shared = find(facets, condition.facets) >= 0
        if condition.kind == "dirichlet":
            fixed |= shared
        elif shared.any():
            neumann.append((condition, facets[shared]))
    interior = np.bincount(facet_sides(mesh, facets)[0]) > 1
    if (interior & ~fixed).any():
        cause = f"'{flux.boundary}' lies inside the mesh and has no pressure given, so it has no outflow"
        raise InputError(cause, (*key, "boundary"))
    return Parts(facets, facets[fixed], neumann)


def point_place(domain: Domain, point: Point, key: Key) -> tuple[int | None, Floats]:
    """The cell, unless it is another rank's, and the point in the mesh's own axes."""
    mesh = domain.mesh
    at, (axis, level) = np.array(point.at), mesh.flat
    low, high = mesh.bounds
    if len(at) == 3 and mesh.dimension == 2:
        if abs(at[axis] - level) > 1e-6 * (high - low).max():
            cause = f"{position(at)} is outside the mesh, which lies in the plane {'xyz'[axis]} = {level:g}"
            raise InputError(cause, (*key, "at"))
        at = np.delete(at, axis)
    if len(at) != mesh.dimension:
        raise InputError(f"has {len(at)} coordinates, but the mesh is {mesh.dimension}D", (*key, "at"))
    piece, group = domain.piece, domain.piece.group
    cells, _, outside = cells_round(mesh, at)
    cells, outside = cells[piece.own[cells]], outside[piece.own[cells]]
    if (least := group.min(outside.min(initial=np.inf))) == np.inf:
        inactive = group.max(locate(domain.whole, at) is not None)
        where = "in an inactive cell" if inactive else _outside(domain.whole, at)
        raise InputError(f"{position(at)} is {where}", (*key, "at"))
    cells = cells[outside <= least + TIE]
    cells = cells[piece.numbers[cells] == group.min(piece.numbers[cells].min(initial=2**62))]
    return int(cells[0]) if len(cells) else None, at


def box_bounds(mesh: Mesh, box: Block, key: Key) -> tuple[Floats, Floats]:
    if len(box.size) != mesh.dimension:
        raise InputError(f"is {len(box.size)}D, but the mesh is {mesh.dimension}D", (*key, "box"))
    low, high = (
        np.maximum(box.corner, mesh.bounds[0]),
        np.minimum(np.add(box.corner, box.size), mesh.bounds[1]),
    )
    if (high - low <= mesh.tolerance).any():
        raise InputError(f"is outside the mesh, {_span(mesh)}", (*key, "box"))
    return low, high


def box_outside(mesh: Mesh, key: Key) -> InputError:
    return InputError(f"is outside the mesh: {IN_A_GAP}", (*key, "box"))


def check_quantity(mesh: Mesh, quantity: Quantity, conditions: list[Condition], key: Key) -> None:
    match quantity:
        case Flux():
            flux_parts(mesh, quantity, conditions, key)
        case Point():
            point_place(Domain(mesh, mesh), quantity, key)
        case Mean(region=str() as region):
            names.region(mesh, region, (*key, "region"))
        case Mean(box=Block() as box):
            box_bounds(mesh, box, key)


def _outside(mesh: Mesh, point: Floats) -> str:
    low, high = mesh.bounds
    within = ((low <= point) & (point <= high)).all()
    return f"outside the mesh: {IN_A_GAP}" if within else f"outside the mesh, {_span(mesh)}"


def _span(mesh: Mesh) -> str:
    return f"whose bounding box runs from {position(mesh.bounds[0])} to {position(mesh.bounds[1])}"
