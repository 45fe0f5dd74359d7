"""The levels that a config describes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mlmcuq.config.document import input_path
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.meshes import Box, MeshSection
from mlmcuq.config.schema import Config
from mlmcuq.core.costs import MESH_BYTES_PER_CELL, readable_bytes
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.mesh import position
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.parallel.machine import memory_per_rank

VERTICES = 6000
"""The most that a picture's mesh has if there is a choice."""
FILE_CELLS = 40_000
"""A mesh file cannot be coarsened, and may have so many. They take about a second."""


def all_levels(config: Config, folder: Path) -> list[Level]:
    """Coarsest first. Files are read, but no mesh is made."""
    sections, degree, mixed = config.meshes, config.model.first_degree, config.model.mixed
    levels = [
        Level(_refined(section, folder, key), section.refine, degree, mixed)
        for key, section in sections.items()
    ]
    for key, coarse, fine in zip(list(sections)[1:], levels, levels[1:], strict=False):
        _check_finer(coarse, fine, key)
    for key, level in zip(sections, levels, strict=True):
        _check_mesh_fits(level, key)
    first = levels[0]
    steps = config.levels.steps(config.most_levels)
    return [
        Level(first.meshes, first.refinements + more, degree + higher, mixed) for more, higher in steps
    ] + levels[1:]


def small_level(levels: Sequence[Level], box: Box | None) -> Level | None:
    """The finest of those, or of coarser ones, that is small enough for a picture."""
    for level in _ever_coarser(levels, box):
        if level.meshes.nodes(1 << level.refinements) <= VERTICES:
            return level
    return level if level.cells <= FILE_CELLS else None


def _ever_coarser(levels: Sequence[Level], box: Box | None) -> Iterator[Level]:
    """Refinement stands in for a higher degree."""
    for level in levels[::-1]:
        refinements = level.refinements + level.degree.bit_length() - 1
        yield Level(level.meshes, refinements, 1, level.mixed)
    for fewer in reversed(range(refinements)):
        yield Level(level.meshes, fewer, 1, level.mixed)
    if box:
        (low, high), cells = level.meshes.bounds, np.array(box.cells)
        while cells.max() > 1:
            cells = np.where(2 * cells > cells.max(), (cells + 1) // 2, cells)
            meshes = RefinedMeshes.of_box(level.shape, (high - low).tolist(), cells.tolist(), low.tolist())
            yield Level(meshes, 0, 1, level.mixed)


def _check_mesh_fits(level: Level, key: Key) -> None:
    """Every rank holds a mesh as it is given, though only a piece of its refinements."""
    cells = level.meshes.cells
    if (needed := MESH_BYTES_PER_CELL[level.shape.dimension] * cells) > (free := memory_per_rank(1)):
        cause = (
            f"too large for memory: its {cells:,} cells need about {readable_bytes(needed)} on every "
            f"rank, but {readable_bytes(free)} is free. Give a coarser mesh, and `refine` it."
        )
        raise InputError(cause, key)


def _refined(section: MeshSection, folder: Path, key: Key) -> RefinedMeshes:
    if box := section.box:
        return RefinedMeshes.of_box(SHAPES[box.shape], box.size, box.counts, box.corner)
    from mlmcuq.meshes.files import read_mesh  # a box does without the many readers

    path = input_path(str(section.file), folder)
    try:
        return RefinedMeshes.of_mesh(read_mesh(path))
    except InputError as error:
        raise InputError(error.cause, (*key, "file")) from None


def _check_finer(coarse: Level, fine: Level, key: Key) -> None:
    if fine.shape.dimension != coarse.shape.dimension:
        raise InputError(f"is {fine.shape.dimension}D, but the mesh before is {coarse.shape.dimension}D", key)
    (low, high), (fine_low, fine_high) = coarse.meshes.bounds, fine.meshes.bounds
    if (np.abs([fine_low - low, fine_high - high]) > 0.25 * (high - low)).any():
        spans = f"{position(fine_low)} to {position(fine_high)}, not {position(low)} to {position(high)}"
        raise InputError(f"is a mesh of another domain than the one before: it runs from {spans}", key)
    if fine.dofs <= coarse.dofs:
        raise InputError(
            f"has {fine.dofs:,} unknowns, so it is no finer than the mesh before ({coarse.dofs:,})", key
        )
