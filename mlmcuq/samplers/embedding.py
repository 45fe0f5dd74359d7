"""The box around the user's mesh on which the field is sampled.

Zero Dirichlet data on its sides take C(2g) off the variance at a distance g, and no difference
between levels shows that error. So the gap is wide enough to make it negligible at any tolerance.
Cells grow exponentially across the gap, so it takes about as many as one range would.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from mlmcuq.arrays import Floats
from mlmcuq.meshes.hierarchy import Level
from mlmcuq.samplers.matern import Matern

VARIANCE_ERROR = 1e-6
LARGEST_CORE = 8
"""Grid cells over the bounding box per cell of the mesh. A thin, slanted domain would ask for more."""


@dataclass(frozen=True)
class Embedding:
    matern: Matern
    low: Floats
    high: Floats
    gaps: Floats
    """The padding along each axis, in the user's units."""
    first: Level
    """The coarsest level in use. The grids of its refinements are refinements of its grid."""

    @property
    def variance_error(self) -> float:
        """The share of the variance that is missing in a corner of the mesh's bounding box."""
        return float(min(self.matern.correlation(2 * self.gaps * self.matern.kappas).sum(), 1))

    def scaled(self, points: Floats) -> Floats:
        return (points - self.low) * self.matern.kappas

    def cell_counts(self, level: Level) -> list[tuple[int, int]]:
        """Along each axis, how many cells span the bounding box, and how many each gap."""
        anchor = self.first.refinements if level.family is self.first.family else level.refinements
        core = (self.high - self.low) / level.family.spacing * 2**anchor
        cubes = (level.family.cells << level.shape.dimension * anchor) / len(core) ** level.shape.simplex
        core *= min(1, LARGEST_CORE * cubes / core.prod()) ** (1 / len(core))
        counts = []
        for axis, length in enumerate(self.scaled(self.high)):
            inside = max(1, round(core[axis]))
            outside = math.ceil(self._grading(axis)[1][-1] * inside / length)
            counts.append((inside << level.refinements - anchor, outside << level.refinements - anchor))
        return counts

    def nodes(self, level: Level) -> list[int]:
        """The unknowns along each axis."""
        return [(inside + 2 * outside) * level.degree - 1 for inside, outside in self.cell_counts(level)]

    def ticks(self, level: Level) -> list[Floats]:
        """The cells' ends along each axis, in scaled coordinates. The bounding box starts at 0."""
        ticks = []
        for axis, (inside, outside) in enumerate(self.cell_counts(level)):
            distances, stretched = self._grading(axis)
            gap = np.interp(np.arange(1, outside + 1) / outside * stretched[-1], stretched, distances)
            gap[-1] = distances[-1]
            length = self.scaled(self.high)[axis]
            ticks.append(np.concatenate([-gap[::-1], np.arange(inside + 1) / inside * length, length + gap]))
        return ticks

    def _grading(self, axis: int) -> tuple[Floats, Floats]:
        """Distances r into the gap, and s(r) = ∫ e^(−r/ℓ) / (1 + r/L) dr, in which cells are equal.

        What a cell's error does to the field inside falls as e^(−2r), faster than the error grows.
        With this ℓ the variance is as accurate in the box's corners as at its centre.
        The second factor keeps the count down where the range is much longer than the box, L.
        """
        length, gap = self.scaled(self.high)[axis], self.gaps[axis] * self.matern.kappas[axis]
        degree = self.first.degree
        decay = 0.8 * max(math.sqrt(8 * self.matern.smoothness * degree), 2 * degree)
        scale = min(length, decay)
        distances = scale * np.expm1(np.linspace(0, math.log1p(gap / scale), 4097))
        middles = (distances[1:] + distances[:-1]) / 2
        steps = np.diff(distances) * np.exp(-middles / decay) / (1 + middles / length)
        return distances, np.concatenate([[0], np.cumsum(steps)])


def default_gaps(matern: Matern) -> Floats:
    allowed = VARIANCE_ERROR / matern.dimension
    gap = brentq(lambda gap: matern.correlation(2 * gap) - allowed, 0, 500)
    # Rounded, so that every machine finds the same one.
    return np.array([float(f"{gap / kappa:.3g}") for kappa in matern.kappas])
