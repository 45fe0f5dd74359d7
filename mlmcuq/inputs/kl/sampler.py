"""The expansion at each level's points. A sample's normals are its terms' z, on every level and rank."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.inputs.kl.expansion import Expansion
from mlmcuq.kernels import LaneMatrix

CHUNK_POINTS = 2**15


class KlField:
    """θ at points (points, dimension); or, with `means` (values, points), weighted means of it there."""

    def __init__(self, expansion: Expansion, points: Floats, means: Sparse | None = None) -> None:
        self.terms, self._mean = expansion.terms, expansion.section.mean
        modes = np.ascontiguousarray(expansion.modes.T)
        if means is not None:
            used = np.unique(means.indices)
            points, means = points[used], means[:, used]
        if expansion.tabulates(len(points) if means is None else means.shape[0]):
            table = np.zeros((len(points) if means is None else means.shape[0], self.terms))
            for first in range(0, len(points), CHUNK_POINTS):
                rows = slice(first, first + CHUNK_POINTS)
                if means is None:
                    table[rows] = expansion.interpolation(points[rows]) @ modes
                else:
                    table += means[:, rows] @ expansion.interpolation(points[rows]) @ modes
            self._steps = [LaneMatrix(table)]
        else:
            transfer = expansion.interpolation(points)
            self._steps = [LaneMatrix(modes), LaneMatrix(transfer if means is None else means @ transfer)]

    def at_points(self, normals: Lanes) -> Lanes:
        values = normals
        for step in self._steps:
            values = step @ values
        if self._mean:
            values += self._mean
        return values


class KlSampler:
    noise_start = 0

    def __init__(self, halves: Sequence[KlField]) -> None:
        self.halves, self.noise_size = halves, halves[0].terms

    def on_grids(self, normals: Lanes) -> list[Lanes]:
        return [normals] * len(self.halves)

    def at_points(self, on_grids: Sequence[Lanes]) -> list[Lanes]:
        return [half.at_points(normals) for half, normals in zip(self.halves, on_grids, strict=True)]

    def __call__(self, normals: Lanes) -> list[Lanes]:
        return self.at_points(self.on_grids(normals))
