"""Where on a mesh each quantity is taken."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.meshes import Block
from mlmcuq.flow.data import Condition
from mlmcuq.flow.domain import Domain
from mlmcuq.meshes import names
from mlmcuq.meshes.locate import TIE, cells_round, locate
from mlmcuq.meshes.mesh import Mesh, position
from mlmcuq.meshes.topology import facet_sides, find

IN_A_GAP = "it lies in a hole, in a gap, or beyond the mesh's outline, where there are no cells"


@dataclass(frozen=True, eq=False)
class Parts:
    """A boundary, and its part that has a given pressure."""

    facets: Ints
    dirichlet: Ints


def flux_parts(mesh: Mesh, boundary: str, conditions: list[Condition], key: Key) -> Parts:
    facets = names.boundary(mesh, boundary, (*key, "boundary"))
    given = [condition.facets for condition in conditions if condition.kind == "dirichlet"]
    fixed = find(facets, np.vstack([facets[:0], *given])) >= 0
    interior = np.bincount(facet_sides(mesh, facets)[0]) > 1
    beds = [condition.facets for condition in conditions if condition.kind == "exchange"]
    if (interior & ~fixed & (find(facets, np.vstack([facets[:0], *beds])) < 0)).any():
        cause = f"'{boundary}' lies inside the mesh and has no pressure given, so it has no outflow"
        raise InputError(cause, (*key, "boundary"))
    return Parts(facets, facets[fixed])


def point_place(domain: Domain, point: Sequence[float], key: Key) -> tuple[int | None, Floats]:
    """The cell, unless it is another rank's, and the point in the mesh's own axes."""
    mesh = domain.mesh
    at, (axis, level) = np.array(point), mesh.flat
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
    cells, outside = cells[piece.owned[cells]], outside[piece.owned[cells]]
    if (least := group.min(outside.min(initial=np.inf))) == np.inf:
        inactive = group.max(locate(domain.whole, at) is not None)
        where = "in an inactive cell" if inactive else _outside(domain.whole, at)
        raise InputError(f"{position(at)} is {where}", (*key, "at"))
    cells = cells[outside <= least + TIE]
    cells = cells[piece.numbers[cells] == group.min(piece.numbers[cells].min(initial=2**62))]
    return int(cells[0]) if len(cells) else None, at


def axis_number(mesh: Mesh, component: str | None, key: Key) -> int | None:
    if component and component not in mesh.axes:
        raise InputError(f"the mesh has only the axes {' and '.join(mesh.axes)}", (*key, "component"))
    return mesh.axes.index(component) if component else None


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


def _outside(mesh: Mesh, point: Floats) -> str:
    low, high = mesh.bounds
    within = ((low <= point) & (point <= high)).all()
    return f"outside the mesh: {IN_A_GAP}" if within else f"outside the mesh, {_span(mesh)}"


def _span(mesh: Mesh) -> str:
    return f"whose bounding box runs from {position(mesh.bounds[0])} to {position(mesh.bounds[1])}"
