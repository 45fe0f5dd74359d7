"""Which levels are fine enough for a Matérn field."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.inputs.matern.embedding import Embedding
from mlmcuq.meshes.levels import Level
from mlmcuq.resolution.verdict import Resolution

CELLS_PER_RANGE = 2
SLANT = 1.5
"""Cells that reach further along an axis than so many times their spacing are long, thin and slanted."""
ROUNDING = 1.1
"""The grid's spacing may be so many times the mesh's, only because its counts are whole."""
GRID = "the field, whose grid spans the whole bounding box of a mesh that fills little of it"


def resolution(embedding: Embedding, levels: Sequence[Level]) -> Resolution:
    """Both the mesh and the field's own grid must have two cells in a range."""
    matern, extent = embedding.matern, embedding.high - embedding.low
    ranges = matern.ranges / matern.kappa_spread

    def resolving(spacing: Floats) -> bool:
        """An axis that is a single range long has nothing to resolve."""
        return bool(((ranges >= extent) | (ranges / spacing >= CELLS_PER_RANGE)).all())

    meshes = {level.meshes: level.meshes.mesh(0) for level in levels}
    reach = {key: np.median(np.ptp(mesh.points[mesh.cells], axis=1), axis=0) for key, mesh in meshes.items()}
    on_mesh = [
        resolving(level.spacing * np.maximum(1, reach[level.meshes] / level.meshes.spacing / SLANT))
        for level in levels
    ]
    counts = [[inside for inside, _, _ in embedding.cell_counts(level)] for level in levels]
    on_grid = [
        resolving(extent / count / level.degree / ROUNDING)
        for level, count in zip(levels, counts, strict=True)
    ]
    return max(
        Resolution.of(on_mesh, "the field"), Resolution.of(on_grid, GRID), key=lambda found: found.level
    )
