"""Which levels are fine enough for a Matérn field."""

from collections.abc import Iterator, Sequence

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.inputs.frame import UNTURNED, Frame
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.embedding import Embedding
from mlmcuq.inputs.variogram import scaled_range
from mlmcuq.meshes.levels import Level
from mlmcuq.resolution.verdict import Resolution

CELLS_PER_RANGE = 2
SLANT = 1.5
"""Cells that reach further along an axis than so many times their spacing are long, thin and slanted."""
ROUNDING = 1.1
"""The grid's spacing may be so many times the mesh's, only because its counts are whole."""
FINER = 2
GRID = "the field, whose grid spans the whole bounding box of a mesh that fills little of it"


def cells_per_range(matern: Matern, level: Level) -> float:
    """Along the axis that has the fewest."""
    return max(
        _fewest(ranges, np.subtract(*frame.bounds(level.meshes)[::-1]), _spacing(frame, level))
        for frame, ranges in _views(matern)
    )


def resolution(embedding: Embedding, levels: Sequence[Level]) -> Resolution:
    """Both the mesh and the field's own grid must have two cells in a range."""
    matern, on_mesh = embedding.matern, np.zeros(len(levels))
    for frame, ranges in _views(matern):
        slants, extent = {}, np.subtract(*frame.box(levels)[::-1])
        for meshes in {level.meshes for level in levels}:
            mesh = frame.mesh(meshes.mesh(0))
            reach = np.median(np.ptp(mesh.points[mesh.cells], axis=1), axis=0)
            slants[meshes] = np.maximum(1, reach / frame.spacing(meshes) / SLANT)
        found = [_fewest(ranges, extent, _spacing(frame, level) * slants[level.meshes]) for level in levels]
        on_mesh = np.maximum(on_mesh, found)
    extent, ranges = embedding.high - embedding.low, matern.ranges / matern.kappa_spread
    counts = [[inside for inside, _, _ in embedding.cell_counts(level)] for level in levels]
    on_grid = [
        _fewest(ranges, extent, extent / count / level.degree / ROUNDING) >= CELLS_PER_RANGE
        for level, count in zip(levels, counts, strict=True)
    ]
    return max(
        Resolution.of((on_mesh >= CELLS_PER_RANGE).tolist(), "the field"),
        Resolution.of(on_grid, GRID),
        key=lambda found: found.level,
    )


def coarser_than_mesh(embedding: Embedding, levels: Sequence[Level]) -> bool:
    """Whether the first grid has few cells in a range, where a tenth of the mesh's cells have many more."""
    first, matern = levels[0], embedding.matern
    mesh, counts = first.meshes.mesh(0), [inside for inside, _, _ in embedding.cell_counts(first)]
    widths = np.ptp(embedding.scaled(mesh.points)[mesh.cells], axis=1).max(axis=1) / 2**first.refinements
    spacing = (embedding.lengths / counts).max()
    few = scaled_range(matern.smoothness) < 2 * CELLS_PER_RANGE * spacing
    return bool(few and FINER * np.quantile(widths, 0.1) < spacing)


def _views(matern: Matern) -> Iterator[tuple[Frame, Floats]]:
    """Frames, with the ranges along their axes. Cells may lie along the user's axes, or the field's."""
    yield matern.frame, matern.ranges / matern.kappa_spread
    if matern.frame.shear is not None:
        yield UNTURNED, matern.ranges_along(np.eye(matern.dimension))


def _spacing(frame: Frame, level: Level) -> Floats:
    return frame.spacing(level.meshes) / (level.degree << level.refinements)


def _fewest(ranges: Floats, extent: Floats, spacing: Floats) -> float:
    """An axis that is a single range long has nothing to resolve."""
    return float(np.where(ranges < extent, ranges / spacing, np.inf).min())
