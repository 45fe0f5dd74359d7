"""The levels that a config describes."""

import hashlib
from pathlib import Path

import numpy as np

from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.meshes import MeshSection
from mlmcuq.config.schema import Config
from mlmcuq.flow.data import position
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.meshes.files import read_mesh
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.shapes import SHAPES

KEPT_LEVELS = 3
"""Dropping coarse levels leaves at least so many, which a rate needs."""


def mesh_sections(config: Config) -> dict[Key, MeshSection]:
    sections: dict[Key, MeshSection] = {("mesh",): config.mesh} if hasattr(config, "mesh") else {}
    for index, section in enumerate(config.levels.finer or []):
        sections["levels", "finer", index] = section
    return sections


def input_path(name: str, folder: Path) -> Path:
    path = folder / Path(name).expanduser()
    # A config written on Windows.
    return path if path.exists() or "\\" not in name else folder / name.replace("\\", "/")


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def all_levels(config: Config, folder: Path) -> list[Level]:
    """Coarsest first. Files are read, but no mesh is made."""
    sections, degree, mixed = mesh_sections(config), config.model.degree, config.model.kind == "darcy"
    levels = [
        Level(_refined(section, folder, key), section.refine, degree, mixed)
        for key, section in sections.items()
    ]
    for key, coarse, fine in zip(list(sections)[1:], levels, levels[1:], strict=False):
        _check_finer(coarse, fine, key)
    refined, refinements = levels[0].meshes, levels[0].refinements
    match config.levels.kind:
        case "refine":
            return [Level(refined, refinements + i, degree, mixed) for i in range(config.most_levels)]
        case "degree":
            return [Level(refined, refinements, degree + i) for i in range(config.most_levels)]
    return levels


def cells_per_range(level: Level, matern: Matern) -> float:
    """Along the axis that has the fewest. One that is a single range long has nothing to resolve."""
    extent = level.meshes.bounds[1] - level.meshes.bounds[0]
    ranges = matern.ranges / matern.kappa_spread
    return float(np.where(ranges < extent, ranges / level.spacing, np.inf).min())


def first_level(config: Config, levels: list[Level], matern: Matern | None) -> int:
    """How many coarse levels go unused.

    On cells wider than the range, the halves of a sample hardly correlate, and a level costs more
    than it saves.
    """
    if config.estimator.kind == "mc":
        return len(levels) - 1
    if config.fixed_levels or config.levels.kind != "refine" or not matern:
        return 0
    return sum(cells_per_range(level, matern) < 1 for level in levels[:-KEPT_LEVELS])


def _refined(section: MeshSection, folder: Path, key: Key) -> RefinedMeshes:
    if box := section.box:
        return RefinedMeshes.of_box(SHAPES[box.shape], box.size, box.counts, box.corner)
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
