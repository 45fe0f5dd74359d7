"""Coarser copies of the embedding grid, on which agglomerated levels sample their fields.

Each grid's ticks are among the finer one's, so levels share their white noise as nested meshes do, and a
coarse sample costs nothing like a fine one.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Sparse
from mlmcuq.inputs.matern.axis import Axis, interpolation
from mlmcuq.inputs.matern.embedding import Embedding
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.windows import narrowed
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.overlaps import overlaps

CELLS_ACROSS, CELLS_ACROSS_MIXED_3D = 1.7, 3.0
"""The fewest grid cells across an agglomerate. More lower the corrections, and pay where a solve is dear."""
FEWEST_INSIDE, FEWEST_OUTSIDE = 4, 2


class CoarseGrid:
    """For agglomerates that each hold about `ratio` cells of the level's mesh."""

    def __init__(self, embedding: Embedding, level: Level, ratio: float) -> None:
        self._embedding, self._core = embedding, []
        dimension, counts = level.shape.dimension, embedding.cell_counts(level)
        widths = (
            embedding.spacing(level.meshes)
            / 2**level.refinements
            * (ratio / math.factorial(dimension) ** level.shape.simplex) ** (1 / dimension)
        )
        across = CELLS_ACROSS_MIXED_3D if level.mixed and dimension == 3 else CELLS_ACROSS
        self.axes: list[Axis | CellAxis] = []
        for ticks, (inside, outside, _), width, length in zip(
            embedding.ticks(level), counts, widths, embedding.high - embedding.low, strict=True
        ):
            core, gap = np.arange(inside + 1), np.arange(outside + 1)
            for _ in range(math.floor(math.log2(width * inside / length / across))):
                core, gap = _halved(core, FEWEST_INSIDE), _halved(gap, FEWEST_OUTSIDE)
            chosen = ticks[np.concatenate([outside - gap[:0:-1], outside + core, outside + inside + gap[1:]])]
            self.axes.append(CellAxis(chosen) if embedding.mixed else Axis(chosen, 1))
            self._core.append(slice(len(gap) - 1, len(gap) + len(core) - 2))

    def to_cells(self, mesh: Mesh) -> tuple[list[slice], Sparse]:
        """A window of the grid, and the matrix from it to θ on the mesh's cells."""
        embedding = self._embedding
        if not embedding.mixed:
            centres = embedding.scaled(mesh.centres)
            return interpolation([axis for axis in self.axes if isinstance(axis, Axis)], centres)
        sides = zip(self.axes, self._core, embedding.low, embedding.matern.kappas, strict=True)
        ticks = [low + axis.ticks[core.start : core.stop + 1] / kappa for axis, core, low, kappa in sides]
        window, volumes = narrowed(self._core, overlaps(embedding.matern.frame.mesh(mesh), ticks))
        return window, sp.diags_array(1 / volumes.sum(axis=1)) @ volumes


def _halved(ticks: Any, fewest: int) -> Any:
    cells = len(ticks) - 1
    wanted = max(math.ceil(cells / 2), min(cells, fewest))
    return ticks[np.arange(wanted + 1) * cells // max(wanted, 1)]
