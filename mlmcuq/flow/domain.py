"""The active part of a level's mesh, and the coefficient on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import EllipsisType

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.flow.data import cell_values
from mlmcuq.flow.exchanges import all_conditions, is_boundary, named_cells
from mlmcuq.flow.section import Darcy, FlowSection
from mlmcuq.flow.tensors import rotations
from mlmcuq.flow.upscaling.boxes import Boxes, upscaled
from mlmcuq.flow.upscaling.jumps import upscale
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.mesh import Mesh, position
from mlmcuq.meshes.pieces import Piece, part_of
from mlmcuq.meshes.topology import cell_components, cell_entities, exterior_facets, facet_sides, find, submesh

KEY = ("model", "coefficient")
HOLDING = ("dirichlet", "rivers", "drains")
"""The keys that tie the pressure to a level."""


@dataclass(frozen=True, eq=False)
class Domain:
    whole: Mesh
    mesh: Mesh
    cells: Ints | EllipsisType = ...
    """The active cells' numbers in the whole mesh."""
    vertices: Ints | EllipsisType = ...
    from_grid: Floats | None = None
    """(active cells, 1 or dimension)."""
    pieces: tuple[Piece, Piece] | None = None
    """On a group the two meshes are a rank's parts, and these say which."""
    upscales_jumps: bool = True
    grid: PlacedGrid | None = None

    @cached_property
    def whole_piece(self) -> Piece:
        return self.pieces[0] if self.pieces else Piece.alone(len(self.whole.cells))

    @cached_property
    def piece(self) -> Piece:
        return self.pieces[1] if self.pieces else Piece.alone(len(self.mesh.cells))

    def coefficient(self, model: FlowSection, points: Floats) -> tuple[Floats, Floats | None]:
        """At points (cells, points per cell, dimension): its principal values, and any turned axes."""
        if self.from_grid is not None:
            return np.repeat(self.from_grid[:, None], points.shape[1], axis=1), None
        assert not isinstance(model.coefficient, GridFile)
        values = cell_values(self.mesh, model.coefficient, KEY, points, least="positive")
        rotation = rotations(self.mesh, model.coefficient, KEY, points)
        if self.upscales_jumps:
            values = upscale(self.mesh, model.coefficient, KEY, values, rotation)
        return values, rotation


def active_domain(
    mesh: Mesh, model: FlowSection, grid: PlacedGrid | None, piece: Piece | None = None
) -> Domain:
    piece = piece or Piece.alone(len(mesh.cells))
    if grid is None:
        return Domain(mesh, mesh, pieces=(piece, piece))
    values = upscaled(grid, Boxes.round_cells(mesh), mixed=isinstance(model, Darcy))
    cells = np.flatnonzero(values.any(axis=1))
    if piece.group.min(len(cells) == len(mesh.cells)):
        return Domain(mesh, mesh, from_grid=values, pieces=(piece, piece), grid=grid)
    mesh = _with_outline(mesh, values.any(axis=1))
    cells = cells[~loose_cells(*part_of(mesh, piece, cells), model)[: len(cells)]]
    active, total = piece.group.sum([piece.owned[cells].sum(), piece.owned.sum()])
    if not active:
        cause = f"leaves no active cell that a given pressure reaches, on the mesh of {total:,} cells"
        raise InputError(
            f"{cause}. A cell is inactive if zeros bar the way across it: start from a finer mesh", KEY
        )
    pieces = piece, piece.subset(cells)
    if not len(cells):
        cells, values = np.array([0]), np.ones_like(values)  # the stand-in
    kept, vertices = submesh(mesh, cells)
    return Domain(mesh, kept, cells, vertices, values[cells], pieces, grid=grid)


def loose_cells(mesh: Mesh, piece: Piece, model: FlowSection) -> Bools:
    """Which cells are in components that nothing holds. Mixed elements join through faces alone."""
    if model.initial is not None:  # then storage holds every piece
        return np.zeros(len(mesh.cells), dtype=bool)
    components = cell_components(mesh, mesh.dimension - 1 if isinstance(model, Darcy) else 0)
    given = all_conditions(mesh, model)
    fixed = [facet_sides(mesh, part.facets)[1] for part in given if part.formula.key[1] in HOLDING]
    for key in (("model", kind, name) for kind in HOLDING[1:] for name in getattr(model, kind)):
        if not is_boundary(mesh, key[2], key):
            fixed.append(named_cells(mesh, key))
    reached = np.isin(components, components[np.concatenate([np.empty(0, dtype=int), *fixed])])
    while piece.group.max((news := piece.from_owners(reached) & ~reached).any()):
        reached |= np.isin(components, components[news])
    return ~reached


def check_pressure_is_fixed(mesh: Mesh, model: FlowSection) -> None:
    if (loose := loose_cells(mesh, Piece.alone(len(mesh.cells)), model)).any():
        inside = mesh.points[mesh.cells[loose.argmax()]].mean(axis=0)
        cause = f"no pressure is given on the piece of the mesh that holds {position(inside)}"
        raise InputError(f"{cause}, so it has no unique solution", ("model", "dirichlet"))


def _with_outline(mesh: Mesh, active: Bools) -> Mesh:
    """With `all` as the outline of the active cells, unless a mesh file has its own use for that name."""
    whole = mesh.whole or mesh
    exterior = exterior_facets(whole)
    if len(whole.boundaries["all"]) != len(exterior) or (find(whole.boundaries["all"], exterior) < 0).any():
        return mesh
    inner, others = (
        cell_entities(mesh.shape, mesh.cells[part], mesh.dimension - 1) for part in (active, ~active)
    )
    outline = inner[find(inner, np.vstack([mesh.boundaries["all"], others])) >= 0]
    return replace(mesh, boundaries=mesh.boundaries | {"all": outline})
