"""One expansion, which all levels share. It depends on the domain, and not on how finely that is meshed."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.config.errors import InputError, Key
from mlmcuq.inputs.correlation import correlation
from mlmcuq.inputs.frame import frame_of, principal_kappas
from mlmcuq.inputs.kl import modes
from mlmcuq.inputs.kl.grid import Grid
from mlmcuq.inputs.kl.section import KarhunenLoeve
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.overlaps import overlaps
from mlmcuq.meshes.topology import cell_volumes

DENSITIES = (4.0, 16.0)
"""The least and most grid cells in half a wave of the last mode, or in two correlation lengths."""
USUAL_CELLS, USUAL_VALUES = 2**15, 2**22
"""The density is lowered to keep the grid, and all the modes on it, within these sizes."""
MOST_CELLS, MOST_VALUES, MOST_LENGTHS = 2**21, 2**26, 1000
USE_SPDE = "The spde sampler has no such limit"


class Expansion:
    """On the domain of the first level's mesh. It can be evaluated anywhere on all the levels'."""

    def __init__(self, section: KarhunenLoeve, levels: Sequence[Level], key: Key = ("sampler",)) -> None:
        refined, dimension = levels[0].meshes, levels[0].shape.dimension
        self.section, self.terms, self._refined = section, section.terms, refined
        self.principal_kappas = principal_kappas(section, dimension, key)
        self._frame, kappas = frame_of(section, self.principal_kappas, refined, key)
        (self._low, high), self._lengths = self._frame.bounds(refined), 1 / kappas
        self._extent = extent = self._scaled(high)
        self._fill = float(cell_volumes(refined.mesh(0)).sum() / np.prod(extent * self._lengths))
        self._separable = section.family == "gaussian" and abs(self._fill - 1) < 1e-9

        features = np.maximum(_half_waves(extent, self.terms / self._fill), 4)
        if not self._separable:
            features = np.maximum(features, extent / 2)
        room = min(USUAL_CELLS, USUAL_VALUES / self.terms) / features.prod()
        counts = np.ceil(features * np.clip(room ** (1 / dimension), *DENSITIES) - 1e-6)
        if extent.max() > MOST_LENGTHS or counts.prod() > MOST_CELLS >= 100 * self.terms / self._fill:
            cause = f"are too short for an expansion: the mesh is {extent.max():,.0f} of them across"
            raise InputError(f"{cause}. {USE_SPDE}", (*key, section.length_key))
        if counts.prod() * self.terms > MOST_VALUES:
            cause = f"{self.terms:,} modes of these lengths would take over {8e-6 * MOST_VALUES:.0f} MB"
            raise InputError(f"{cause}. {USE_SPDE}", (*key, "terms"))
        self._inner = Grid.over(np.zeros(dimension), extent, counts.astype(int))
        self.grid, self._window = self._inner.widened(*map(self._scaled, self._frame.box(levels)))

    @property
    def modes(self) -> Floats:
        """√λ φ, (terms, the grid's cells)."""
        return self._pairs[1]

    @property
    def shares(self) -> Floats:
        """Each term's share of the variance, as a mean over the domain."""
        return self._pairs[0][: self.terms] / (self._fill * self._extent.prod())

    @property
    def notes(self) -> list[str]:
        values, terms = self._pairs[0], self.terms
        kept = f"The expansion's {terms:,} term{'s keep' if terms > 1 else ' keeps'}"
        notes = [f"{kept} {min(self.shares.sum(), 1):.1%} of the field's variance."]
        groups = modes.tie_groups(values)
        if groups[terms] == groups[terms - 1] and values[terms] > 1e-3 * values[0]:
            notes.append(
                f"Terms {terms} and {terms + 1} have equal eigenvalues, so a fixed rule chose between them, "
                "and the field lacks a symmetry that its covariance has."
            )
        return notes

    def interpolation(self, points: Floats) -> Sparse:
        """From the grid to points (points, dimension)."""
        return self.grid.interpolation(self.scaled(points))

    def scaled(self, points: Floats) -> Floats:
        """From the user's coordinates to the grid's, in correlation lengths."""
        return self._scaled(self._frame(points))

    def seconds(self, points: int) -> float:
        """For one sample at so many points, on the scale of the solvers' foretold times."""
        if self.tabulates(points):
            return 1e-10 * points * self.terms
        return 1e-10 * (self.grid.size * self.terms + 3 * points * 4 ** len(self._extent))

    def bytes(self, points: float) -> float:
        return 8 * self.terms * self.grid.size + 32 * points * min(self.terms, 4 ** len(self._extent))

    def tabulates(self, points: int) -> bool:
        """Whether the modes' values at the points take no more room than the way from the grid to them."""
        return points <= self.grid.size or self.terms <= 2 * 4 ** len(self._extent)

    def _scaled(self, points: Floats) -> Floats:
        """From the frame's coordinates."""
        return (points - self._low) / self._lengths

    def _correlation(self, distances: Floats) -> Floats:
        return np.exp(-distances) if self.section.nu == 0.5 else correlation(self.section.nu, distances)

    @cached_property
    def _pairs(self) -> tuple[Floats, Floats]:
        if self._separable:
            values, found = modes.gaussian_on_box(self._extent, self.grid.centres, self.terms)
        else:
            cells = np.arange(self.grid.size).reshape(self.grid.counts)[self._window].ravel()
            fills = self._fills()
            inside = fills > 1e-6
            volumes = fills[inside] * self.grid.spacing.prod()
            values, found = modes.on_domain(self._correlation, self.grid, cells[inside], volumes, self.terms)
        found *= math.sqrt(self.section.theta_variance)
        return values, found

    def _fills(self) -> Floats:
        """The domain's share of each cell of the grid over its bounding box."""
        if abs(self._fill - 1) < 1e-9:
            return np.ones(self._inner.size)
        mesh = self._frame.mesh(self._refined.mesh(0))
        axes = zip(self._low, self._lengths, self._inner.ticks, strict=True)
        volumes = overlaps(mesh, [low + length * ticks for low, length, ticks in axes])
        return volumes.sum(axis=0) / np.prod(self._inner.spacing * self._lengths)


def _half_waves(extent: Floats, terms: float) -> Floats:
    """Along each axis of a box, in the last of so many modes. Their wave numbers fill part of a ball."""
    waves = np.ones(len(extent))
    for count in range(len(extent), 0, -1):  # an axis too short for half a wave takes no share of them
        axes = np.argsort(-extent)[:count]
        orthant = (1, math.pi / 4, math.pi / 6)[count - 1]
        along = extent[axes] * (terms / orthant / extent[axes].prod()) ** (1 / count)
        if along.min() >= 1:
            waves[axes] = along
            break
    return waves
