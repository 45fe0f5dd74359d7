"""The box around the user's mesh on which the field is sampled.

Zero Dirichlet data on its sides take C(2g) off the variance at a distance g, and no difference
between levels shows that error. So the gap is wide enough to make it negligible at any tolerance.
Cells grow exponentially across the gap, so it takes about as many as one range would.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.inputs.correlation import distance_at
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.variogram import scaled_range
from mlmcuq.meshes.levels import Level, RefinedMeshes

VARIANCE_ERROR = 1e-6
LARGEST_CORE = 8
"""Grid cells over the bounding box per cell of the mesh. A thin, slanted domain would ask for more."""


@dataclass(frozen=True)
class Embedding:
    matern: Matern
    low: Floats
    high: Floats
    """The corners of the bounding box, in the coordinates of the field's frame."""
    gaps: Floats
    """The padding along each axis, in the user's units."""
    first: Level
    """The coarsest level in use. The grids of its refinements are refinements of its grid."""
    mixed: bool = False
    """Whether the elements are Raviart and Thomas's, with closed sides, which add variance instead."""
    even_limit: float = 0.0
    """An axis has even cells throughout if that takes at most so many times as many as grading."""

    @property
    def variance_error(self) -> float:
        """The share by which the variance is off in a corner of the mesh's bounding box."""
        images = self.matern.correlation(2 * self.gaps * self.matern.kappas)
        return float(np.prod(1 + images) - 1 if self.mixed else 1 - np.prod(1 - images))

    def scaled(self, points: Floats) -> Floats:
        """From the user's coordinates to the grid's, in which the field is isotropic with κ = 1."""
        return (self.matern.frame(points) - self.low) * self.matern.kappas

    @property
    def lengths(self) -> Floats:
        """Of the bounding box, in the grid's coordinates."""
        return (self.high - self.low) * self.matern.kappas

    def spacing(self, meshes: RefinedMeshes) -> Floats:
        """The mesh's, as measured along the user's axes or the frame's: whichever suits the ranges better."""
        options = meshes.spacing, self.matern.frame.spacing(meshes)
        plain, sheared = (np.linalg.norm(spacing * self.matern.kappas) for spacing in options)
        return options[int(sheared < 0.99 * plain)]

    def cell_counts(self, level: Level) -> list[tuple[int, int, bool]]:
        """Along each axis, how many cells span the bounding box and each gap, and whether they are even."""
        anchor = self.first.refinements if level.meshes is self.first.meshes else level.refinements
        core = (self.high - self.low) / self.spacing(level.meshes) * 2**anchor
        cubes = (level.meshes.cells << level.shape.dimension * anchor) / len(core) ** level.shape.simplex
        core *= min(1, LARGEST_CORE * cubes / core.prod()) ** (1 / len(core))
        counts, doublings = [], level.refinements - anchor
        for axis, length in enumerate(self.lengths):
            inside = max(1, round(core[axis]))
            graded, evenly = (
                math.ceil(reach[-1] * inside / length - 1e-9) for reach in self._gradings[axis][::-1]
            )
            even = inside + 2 * evenly <= self.even_limit * (inside + 2 * graded)
            counts.append((inside << doublings, (evenly if even else graded) << doublings, even))
        return counts

    def nodes(self, level: Level) -> list[int]:
        """The unknowns along each axis."""
        cells = [inside + 2 * outside for inside, outside, _ in self.cell_counts(level)]
        return cells if self.mixed else [count * level.degree - 1 for count in cells]

    def ticks(self, level: Level) -> list[Floats]:
        """The cells' ends along each axis, in scaled coordinates. The bounding box starts at 0."""
        ticks = []
        for axis, (inside, outside, even) in enumerate(self.cell_counts(level)):
            length = self.lengths[axis]
            if even or not outside:
                ticks.append(np.arange(-outside, inside + outside + 1) / inside * length)
                continue
            distances, stretched = self._gradings[axis]
            gap = np.interp(np.arange(1, outside + 1) / outside * stretched[-1], stretched, distances)
            gap[-1] = distances[-1]
            ticks.append(np.concatenate([-gap[::-1], np.arange(inside + 1) / inside * length, length + gap]))
        return ticks

    @cached_property
    def _gradings(self) -> list[tuple[Floats, Floats]]:
        return [self._grading(axis) for axis in range(self.matern.dimension)]

    def _grading(self, axis: int) -> tuple[Floats, Floats]:
        """Distances r into the gap, and s(r) = ∫ e^(−r/ℓ) / (1 + r/L) dr, in which cells are equal.

        What a cell's error does to the field inside falls as e^(−2r), faster than the error grows.
        With this ℓ the variance is as accurate in the box's corners as at its centre.
        The second factor keeps the count down where the range is much longer than the box, L.
        """
        length, gap = self.lengths[axis], self.gaps[axis] * self.matern.kappas[axis]
        degree = 1 if self.mixed else self.first.degree
        decay = 0.8 * max(scaled_range(self.matern.smoothness) * math.sqrt(degree), 2 * degree)
        scale = min(length, decay)
        distances = scale * np.expm1(np.linspace(0, math.log1p(gap / scale), 4097))
        middles = (distances[1:] + distances[:-1]) / 2
        steps = np.diff(distances) * np.exp(-middles / decay) / (1 + middles / length)
        return distances, np.concatenate([[0], np.cumsum(steps)])


def default_gaps(matern: Matern) -> Floats:
    gap = distance_at(matern.smoothness, VARIANCE_ERROR / matern.dimension) / 2
    # Rounded, so that every machine finds the same one.
    return np.array([float(f"{gap / kappa:.3g}") for kappa in matern.kappas])
