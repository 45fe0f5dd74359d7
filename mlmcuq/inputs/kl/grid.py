"""The even grid on which an expansion's modes are kept, whatever the mesh."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse

MARGIN = 2
"""Cells beyond the box, so that a cubic through four centres reaches its sides."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Values stand at the cells' centres, with the last axis fastest."""

    low: Floats
    spacing: Floats
    counts: Ints

    @classmethod
    def over(cls, low: Floats, high: Floats, counts: Ints) -> "Grid":
        return cls(low, (high - low) / counts, counts)

    @property
    def size(self) -> int:
        return math.prod(self.counts.tolist())

    @property
    def ticks(self) -> list[Floats]:
        return [self.low[a] + self.spacing[a] * np.arange(count + 1) for a, count in enumerate(self.counts)]

    @property
    def centres(self) -> list[Floats]:
        return [(ticks[1:] + ticks[:-1]) / 2 for ticks in self.ticks]

    def widened(self, low: Floats, high: Floats) -> tuple["Grid", tuple[slice, ...]]:
        """With more such cells, to interpolate anywhere in that box; and where this grid lies in it."""
        gaps = np.array([self.low - low, high - self.low - self.counts * self.spacing])
        before, after = MARGIN + np.ceil(gaps / self.spacing - 1e-6).clip(0).astype(int)
        wide = Grid(self.low - before * self.spacing, self.spacing, before + self.counts + after)
        return wide, tuple(map(slice, before, before + self.counts))

    def interpolation(self, points: Floats) -> Sparse:
        """(points, cells), by cubics along each axis."""
        columns, weights = np.zeros((len(points), 1), np.int32), np.ones((len(points), 1))
        for places, count in zip(((points - self.low) / self.spacing - 0.5).T, self.counts, strict=True):
            first = np.clip(np.floor(places) - 1, 0, count - 4)
            a, b, c, d = places - first - np.arange(4)[:, None]
            cubics = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=1)
            nearby = (first[:, None] + np.arange(4)).astype(np.int32)
            shape = len(points), 4 * columns.shape[1]
            columns = (columns[:, :, None] * int(count) + nearby[:, None]).reshape(shape)
            weights = (weights[:, :, None] * cubics[:, None]).reshape(shape)
        starts = columns.shape[1] * np.arange(len(points) + 1)
        return sp.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(points), self.size))
