"""The coefficient grid that a config names, laid over the mesh."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlmcuq.config.document import input_path
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.flow.domain import KEY
from mlmcuq.flow.section import FlowSection
from mlmcuq.meshes.grids.grid import Grid
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh


def coefficient_grid(model: FlowSection, folder: Path, level: Level) -> tuple[PlacedGrid | None, list[str]]:
    """The grid, and notes for the user."""
    if not isinstance(section := model.coefficient, GridFile):
        return None, []
    from mlmcuq.meshes.grids.placing import place  # only now, since the readers are many
    from mlmcuq.meshes.grids.read import read_grid

    mesh, path = level.meshes.mesh(0), input_path(section.file, folder)
    if mesh.dimension == 3 and section.layer:
        raise InputError("takes a slice for a 2D mesh, but the mesh is 3D", (*KEY, "layer"))
    if section.cells and mesh.dimension > len(section.cells):
        raise InputError("has 2 numbers, but the mesh is 3D", (*KEY, "cells"))
    try:
        grid = read_grid(path, section, np.array(mesh.bounds))
    except InputError as error:
        raise InputError(error.cause, (*KEY, "file")) from None
    try:
        placed, notes = place(grid, section, mesh)
    except InputError as error:
        raise InputError(f"{path}: " * (error.key == ("file",)) + error.cause, (*KEY, *error.key)) from None

    digest = None if _is_as_listed(placed, grid, section, mesh) else _digest(placed, mesh)
    return replace(placed, digest=digest), notes


def _is_as_listed(placed: PlacedGrid, grid: Grid, section: GridFile, mesh: Mesh) -> bool:
    """Whether the file's geometry changes nothing. A result with no digest had these values."""
    if not (grid.as_listed and section.cells) or grid.companions or grid.format == "raster":
        return False
    values = grid.values.reshape(-1, *section.cells)
    if section.layer:
        values = values[..., section.layer - 1]
    elif len(section.cells) > mesh.dimension:
        values = np.moveaxis(values, mesh.flat[0] + 1, 0)[0]
    if len(values) == 3:
        values = values[["xyz".index(letter) for letter in mesh.axes]]
    if section.z == "down":
        values = values[..., ::-1]
    sides = zip(placed.ticks, *mesh.bounds, values.shape[1:], strict=True)
    even = all(np.array_equal(ticks, np.linspace(low, high, count + 1)) for ticks, low, high, count in sides)
    return even and np.array_equal(values, placed.values)


def _digest(placed: PlacedGrid, mesh: Mesh) -> str:
    """Of single-precision values, since the last bit of a converted logarithm differs between machines."""
    digest = hashlib.sha256()
    for array in (placed.values, *map(np.subtract, placed.ticks, mesh.bounds[0])):
        digest.update(str(array.shape).encode() + array.astype("<f4").tobytes())
    return f"SHA-256 {digest.hexdigest()}"
