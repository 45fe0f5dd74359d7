"""The model's cells as the random inputs see them: boxes, in regions, with a spacing that suits the field."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.core.inputs import Sites
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import CUBES
from mlmcuq.methods.modflow.grid import Grid

PER_RANGE, MOST_CELLS = {2: 32, 3: 16}, {2: 250_000, 3: 1_000_000}
"""The cells of the field's own grid in a range, and in all. No finer level would show that grid's error."""
FEWEST, FEWEST_ON_FINEST = 4, 12
"""Along an axis."""


class Boxes(RefinedMeshes):
    """A mesh that is never refined, and whose spacing is that which the field's grid is to have."""

    def __init__(self, mesh: Mesh, spacing: Floats, finest: bool = False) -> None:
        extent = np.subtract(*mesh.bounds[::-1])
        spacing = np.minimum(spacing, extent / (FEWEST_ON_FINEST if finest else FEWEST))
        cells = math.ceil((extent / spacing).prod())
        super().__init__(mesh.shape, lambda: mesh, lambda _: len(mesh.points), cells, 0, mesh.bounds, spacing)
        self._meshes, self.finest = [mesh], finest

    def part(self, mesh: Mesh) -> "Boxes":
        return Boxes(mesh, self.spacing, self.finest)

    @property
    def level(self) -> Level:
        return Level(self, 0, 1)


def read_zones(path: Path, grid: Grid) -> Ints:
    """Of the cells."""
    key = ("model", "zones")
    try:
        numbers = np.array(path.read_text(encoding="utf-8-sig").replace(",", " ").split(), float)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}", key) from None
    except ValueError:
        numbers = np.array([math.nan])
    if not np.isfinite(numbers).all() or (numbers != numbers.round()).any():
        raise InputError(f"{path} must hold whole numbers, and nothing else", key)
    if len(numbers) not in (grid.columns, grid.domain.size):
        cause = f"{path} holds {len(numbers):,} numbers, but a layer has {grid.columns:,} cells"
        raise InputError(cause + f" and the model {grid.domain.size:,}" * (grid.layers > 1), key)
    return numbers.astype(int)[grid.nodes % len(numbers)]


def boxes_of(grid: Grid, zones: Ints | None, dimension: int) -> Mesh:
    """Each cell's bounding box in the model's axes, with vertices of its own."""
    shape, (layers, columns) = CUBES[dimension], np.divmod(grid.nodes, grid.columns)
    outlines = grid.vertices[grid.outlines]
    low, high = outlines.min(axis=1)[columns, None], outlines.max(axis=1)[columns, None]
    points = grid.on_map(np.where(shape.corners[:, :2], high, low))
    if dimension == 3:
        heights = np.where(
            shape.corners[:, 2], grid.active(grid.top)[:, None], grid.active(grid.bottom)[:, None]
        )
        points = np.dstack([points, heights])
    regions: dict[str, Ints] = {
        f"{word}_{number}": np.flatnonzero(numbers == number)
        for word, numbers in (("layer", layers + 1), ("zone", zones))
        if numbers is not None
        for number in np.unique(numbers)
    }
    cells = np.arange(points[..., 0].size).reshape(len(points), -1)
    return Mesh(shape, points.reshape(-1, dimension), cells, regions=regions)


def sites_of(grid: Grid, mesh: Mesh, cells: Ints) -> Sites:
    return Sites(mesh.with_cells(cells), grid.centres[cells, None, : mesh.dimension])


def fine_spacing(mesh: Mesh, facts: Mapping[str, Any]) -> Floats:
    """From the `facts` of an input, which give its ranges and angles."""
    extent = np.subtract(*mesh.bounds[::-1])
    shortest = np.min([np.full(mesh.dimension, np.inf), *_ranges(facts)], axis=0)
    spacing = np.minimum(shortest / PER_RANGE[mesh.dimension], extent / FEWEST_ON_FINEST)
    while (extent / spacing).prod() > MOST_CELLS[mesh.dimension]:
        spacing = np.minimum(1.05 * spacing, extent / FEWEST_ON_FINEST)
    return spacing


def has_range(facts: Mapping[str, Any]) -> bool:
    """Or zones, which may."""
    return "range" in facts or "zones" in facts


def _ranges(facts: Mapping[str, Any]) -> Iterator[Floats]:
    if "range" in facts:
        ranges = np.array(facts["range"], float)
        turned = 3 if facts.get("dip") or facts.get("roll") else 2 if facts.get("angle") else 1
        ranges[:turned] = ranges[:turned].min()
        yield ranges
    for zone in facts.get("zones", {}).values():
        yield from _ranges(zone)
