"""Laying a grid over a mesh, by what its file and its section say. Errors name keys of that section."""

from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.directions import Layout, lay_out
from mlmcuq.meshes.grids.fitting import MisfitError, Span
from mlmcuq.meshes.grids.frames import Frame
from mlmcuq.meshes.grids.grid import Grid, times
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.mesh import Mesh

UNIFORM = "To spread equal cells over the mesh's bounding box all the same, give `uniform: true`"


@dataclass(frozen=True)
class View:
    """Which part of a grid a mesh sees."""

    indices: tuple[int, ...]
    """The file's index that runs along each of the mesh's axes."""
    letters: str
    """What those are to the keys `y` and `z`, and to the blocks."""
    name: str


def place(grid: Grid, section: GridFile, mesh: Mesh) -> tuple[PlacedGrid, list[str]]:
    """The grid, and notes for the user."""
    values = grid.values if grid.values.ndim == 4 else grid.values[..., None]
    view = _view(values.shape[1:], section, mesh)
    used = {"xyz"[index] for index in view.indices} if grid.values.ndim == 4 else set(view.letters)
    caveats = [caveat for caveat in grid.caveats if used & set(caveat.along) and caveat.unless not in used]
    if not section.uniform and (obstacles := [caveat.text for caveat in caveats if caveat.refuses]):
        raise InputError(f"{'; '.join(obstacles[:3])}. The answer would be wrong. {UNIFORM}.", ("file",))
    swapped, layouts, notes = _best_fit(grid, values.shape[1:], view, section, mesh)

    blocks = _blocks(len(values), view, mesh)
    if swapped:
        blocks[:2] = blocks[1::-1]

    def seen(array: Floats | Bools) -> Floats:
        """(blocks, nx, ny, nz) along the mesh's axes."""
        if mesh.dimension == 2:
            (across,) = {0, 1, 2} - set(view.indices)
            array = np.moveaxis(array, across + 1, 0)[(section.layer or 1) - 1]
        if swapped:
            array = array.swapaxes(1, 2)
        return np.asarray(array[np.ix_(np.arange(len(array)), *(layout.cells for layout in layouts))])

    placed, ticks = seen(values[blocks]), [layout.ticks for layout in layouts]
    notes = [*grid.notes, *(caveat.text for caveat in caveats if not caveat.refuses), *notes]
    for axis, layout in enumerate(layouts):
        notes += layout.notes
        if layout.doubt and not _symmetric(placed, ticks, axis):
            notes.append(layout.doubt)
    if view.letters == "xy" and not section.layer:
        notes += _plan_or_section(grid, section, _symmetric(placed, ticks, 1))
    if placed[0].size == 1 < np.prod([values.shape[index + 1] for index in view.indices]):
        notes.append("The whole mesh lies in one cell of the grid. Are their coordinates in the same unit?")
    if grid.gaps is not None and section.no_data != "blank":
        notes += _gaps(grid, seen(grid.gaps[None])[0], ticks, mesh)

    labels = tuple(grid.labels[block] for block in blocks) if grid.labels else ()
    account = [*grid.account, *_account(placed, labels, layouts, view, mesh)]
    account += [
        f"Left out, since the grid is taken as uniform: {each.text}." for each in caveats if each.refuses
    ]
    return PlacedGrid(placed, ticks, labels, tuple(account), grid.companions), list(dict.fromkeys(notes))


def _view(shape: tuple[int, ...], section: GridFile, mesh: Mesh) -> View:
    if mesh.dimension == 3:
        return View((0, 1, 2), "xyz", "")
    if section.layer and section.layer > shape[2]:
        raise InputError(f"is {section.layer}, but the grid has {shape[2]} layers", ("layer",))
    # A grid that is one cell thick is a plane already.
    thin = [2] if section.layer else [at for at in (mesh.flat[0], 2, 1, 0) if shape[at] == 1]
    if len(section.cells or ()) == 2:
        thin = [at for at in thin if [*shape[:at], *shape[at + 1 :]] == section.cells]
    if not thin:
        raise InputError(
            "is missing: the grid is 3D and the mesh 2D, so choose one of its layers", ("layer",)
        )
    indices = tuple(at for at in range(3) if at != thin[0])
    letters = mesh.axes if thin[0] == 2 else "".join("xyz"[at] for at in indices)
    return View(indices, letters, ", as a vertical section" if "z" in letters else ", in plan view")


def _best_fit(
    grid: Grid, shape: tuple[int, ...], view: View, section: GridFile, mesh: Mesh
) -> tuple[bool, list[Layout], list[str]]:
    """Whether x and y change places, the grid along each of the mesh's axes, and notes."""
    spans = [Span(*side) for side in zip(mesh.axes, *mesh.bounds, strict=True)]
    misfits, fits = [], []
    for frame, uniform, note in _readings(grid, section, spans):
        swapped = frame.swapped and view.letters.startswith("xy")
        indices = (1, 0, *view.indices[2:]) if swapped else view.indices
        try:
            if frame.obstacle and not uniform:
                raise MisfitError(frame.obstacle)
            layouts = [
                lay_out(frame.axes[at], shape[at], span, letter, grid.format, section, uniform)
                for at, span, letter in zip(indices, spans, view.letters, strict=True)
            ]
            fits.append((swapped, layouts, [note] * bool(note)))
        except MisfitError as misfit:
            misfits.append(str(misfit))
    if not fits:
        raise InputError(f"{misfits[0]}. {UNIFORM}.", ("file",))
    # A grid that lies on the mesh is better than one that must be moved there.
    return min(fits, key=lambda fit: any(layout.notes for layout in fit[1]))


def _readings(grid: Grid, section: GridFile, spans: list[Span]) -> list[tuple[Frame, bool, str]]:
    """Each frame that may hold, whether to take it as uniform, and the note that is then due."""
    first, *others = grid.frames
    if section.uniform:
        return [(first, True, "")]
    local = "The mesh is not where MAPAXES puts the grid, so it was taken to be in the deck's own axes."
    readings = [(first, False, ""), *((frame, False, local) for frame in others)]
    if not first.counts_cells:
        return readings
    numbered = first, True, "The coordinates only count the cells, so those were spread over the mesh."
    # The first few such cells would cover a unit square.
    return [numbered] if max(span.size for span in spans) <= 1 else [*readings, numbered]


def _blocks(count: int, view: View, mesh: Mesh) -> list[int]:
    if count == 3:
        return ["xyz".index(letter) for letter in view.letters]
    if count not in (1, mesh.dimension):
        raise InputError("has 2 blocks of values, but a 3D mesh needs 1 or 3", ("file",))
    return list(range(count))


def _symmetric(values: Floats, ticks: list[Floats], axis: int) -> bool:
    widths = np.diff(ticks[axis])
    return np.array_equal(values, np.flip(values, axis + 1)) and np.allclose(widths, widths[::-1])


def _plan_or_section(grid: Grid, section: GridFile, symmetric: bool) -> list[str]:
    """A mesh in x and y may stand for either, and two numbers in `cells` do not say which."""
    if grid.values.ndim == 4:
        idle = "`z: down` does nothing to a map. One that lists its northern row first takes `y: down`."
        return [idle] * (section.z == "down" and not (symmetric or section.y))
    nx, ny = grid.values.shape[1:]
    choice = f"For a vertical section give `cells: [{nx}, 1, {ny}]`, and for a map `cells: [{nx}, {ny}, 1]`"
    if section.z == "down" and not symmetric:
        cause = f"speaks of layers, but {times((nx, ny))} cells on a mesh in x and y have none. {choice}"
        raise InputError(f"{cause}. A map that lists its northern row first takes `y: down`.", ("z",))
    if len(grid.values) == 3 and not np.array_equal(*grid.values[1:]) and not section.y:
        return [f"The grid was taken as a map, so its values along z are not used. {choice}."]
    return []


def _gaps(grid: Grid, gaps: Bools, ticks: list[Floats], mesh: Mesh) -> list[str]:
    """A raster says itself which cells have no data, but a table may have lost its rows."""
    if not gaps.any():
        return []
    # Each mesh cell marks the grid cells in its bounding box, by its corners and running sums.
    points, marks = mesh.points[mesh.cells], np.zeros(np.add(gaps.shape, 1), dtype=np.int32)
    low, high = points.min(axis=1) + mesh.tolerance, points.max(axis=1) - mesh.tolerance
    sides = [
        (np.searchsorted(axis, low[:, at]) - 1, np.searchsorted(axis, high[:, at]))
        for at, axis in enumerate(ticks)
    ]
    for corner in np.ndindex((2,) * mesh.dimension):
        np.add.at(
            marks, tuple(side[end] for side, end in zip(sides, corner, strict=True)), (-1) ** sum(corner)
        )
    for axis in range(mesh.dimension):
        marks.cumsum(axis, out=marks)
    if not len(met := np.argwhere(gaps & (marks[(slice(-1),) * mesh.dimension] > 0))):
        return []
    centre = ", ".join(f"{axis[at : at + 2].mean():.9g}" for axis, at in zip(ticks, met[0], strict=True))
    cells = f"{len(met):,} of the cells that the mesh reaches, first at ({centre})"
    if grid.format == "table":
        raise InputError(
            f"there is no row for {cells}. If those are inactive, give `no_data: blank`.", ("file",)
        )
    return [
        f"The raster has no data in {cells}, so those are inactive. If that is meant, give `no_data: blank`."
    ]


def _account(
    values: Floats, labels: tuple[str, ...], layouts: list[Layout], view: View, mesh: Mesh
) -> list[str]:
    account = [f"The mesh takes {times(values.shape[1:])} cells{view.name}."]
    for letter, layout in zip(mesh.axes, layouts, strict=True):
        account.append(f"Along {letter}: {layout.account()}.")
    active = values.any(axis=0)
    for at, block in enumerate(values):
        name = (f"k along {mesh.axes[at]}" if len(values) > 1 else "k") + (
            f" ({labels[at]})" if labels and labels[at] != "k" else ""
        )
        if active.any():
            account.append(f"{name} runs from {block[active].min():.4g} to {block.max():.4g}.")
    return account + [f"Inactive cells: {(~active).sum():,}."] * (not active.all())
