"""The coefficient grid that a config names, laid over the mesh."""

from pathlib import Path

import numpy as np

from mlmcuq.config.document import input_path
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.flow.domain import KEY
from mlmcuq.flow.section import FlowSection
from mlmcuq.meshes.grids import read_grid
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.levels import Level


def coefficient_grid(model: FlowSection, folder: Path, level: Level) -> tuple[PlacedGrid | None, list[str]]:
    """The grid, and notes for the user."""
    if not isinstance(section := model.coefficient, GridFile):
        return None, []
    axes, path = level.meshes.mesh(0).axes, input_path(section.file, folder)
    if len(axes) == 3 and section.layer:
        raise InputError("takes a slice for a 2D mesh, but the mesh is 3D", (*KEY, "layer"))
    if len(axes) > len(section.cells):
        raise InputError("has 2 numbers, but the mesh is 3D", (*KEY, "cells"))
    try:
        grid = read_grid(path, section.cells)
    except InputError as error:
        raise InputError(error.cause, (*KEY, "file")) from None

    values, notes = grid.values, list(grid.notes)
    if section.layer:
        values = values[..., section.layer - 1]
    elif values.ndim > len(axes) + 1:
        # A grid one cell thick, along the axis that the mesh lacks, is a plane already.
        across = next(i for i, letter in enumerate("xyz") if letter not in axes)
        if section.cells[across] > 1:
            raise InputError(
                "is missing: the grid is 3D and the mesh 2D, so choose one of its layers", (*KEY, "layer")
            )
        values = values.squeeze(axis=across + 1)
    if len(values) == 3:
        values = values[["xyz".index(letter) for letter in axes]]
    if len(values) not in (1, len(axes)):
        raise InputError(f"{path}: has 2 blocks of values, but a 3D mesh needs 1 or 3", (*KEY, "file"))

    if section.z == "down":
        values = values[..., ::-1]
    elif grid.format == "grdecl" and "z" in axes and not section.z:
        notes.append(
            f"The first layer of {section.file} is taken to be at the lowest z. Reservoir tools mean it "
            "to be the top: if the mesh's z points up, give model.coefficient.z: down."
        )
    sides = zip(*level.meshes.bounds, values.shape[1:], strict=True)
    return PlacedGrid(values, [np.linspace(low, high, count + 1) for low, high, count in sides]), notes
