"""The expansion at each level's points. A sample's normals are its terms' z, on every level and rank."""

import math
from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.config.errors import Key
from mlmcuq.core.costs import Cost, Stopwatch, rank_share
from mlmcuq.core.inputs import Input, Prior, Sampler, Sites
from mlmcuq.inputs.conventions import idle_angles, variogram_lines
from mlmcuq.inputs.kl.expansion import Expansion
from mlmcuq.inputs.kl.section import KarhunenLoeve
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.levels import Level

CHUNK_POINTS, CHUNK_VALUES = 2**15, 2**19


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

    def transposed(self, slopes: Lanes) -> Lanes:
        for step in reversed(self._steps):
            slopes = step.T @ slopes
        return slopes


class KlPrior:
    """That of the terms which are kept."""

    rough_within = math.inf
    """The modes are cubics only piece by piece."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion, self._modes = expansion, np.ascontiguousarray(expansion.modes.T)
        self.mean, self.variance = expansion.section.mean, expansion.section.theta_variance

    def scaled(self, points: Floats) -> Floats:
        return self._expansion.scaled(points)

    def covariance(self, first: Floats, second: Floats) -> Floats:
        left, right = (self._expansion.interpolation(points) @ self._modes for points in (first, second))
        return left @ right.T


class KlInput(Input):
    """On the first mesh's domain, whichever levels are used."""

    def __init__(self, section: KarhunenLoeve, levels: Sequence[Level], key: Key) -> None:
        self.section, self.expansion = section, Expansion(section, levels, key)
        self.median = math.exp(section.mean)

    @property
    def facts(self) -> dict[str, float]:
        return self.section.facts

    @property
    def notes(self) -> list[str]:
        return self.expansion.notes + idle_angles(self.section, self.expansion.principal_kappas)

    @property
    def lines(self) -> list[str]:
        return variogram_lines(self.section, self.expansion.principal_kappas, self.section.theta_variance)

    @property
    def prior(self) -> Prior:
        return KlPrior(self.expansion)

    def cost(self, level: Level, ranks: int = 1) -> Cost:
        points = level.cells * level.points_per_cell
        return Cost(self.expansion.seconds(points), self.expansion.bytes(rank_share(points, ranks)))

    def at(self, level: Level, sites: Sites, watch: Stopwatch) -> KlField:
        return KlField(self.expansion, sites.all_positions, sites.means)

    def variances(self, field: KlField, sites: Sites) -> Floats:
        """Of the terms that are kept."""
        modes, points = np.ascontiguousarray(self.expansion.modes.T), sites.positions
        chunks = np.array_split(points, 1 + len(points) * self.expansion.terms // CHUNK_VALUES)
        return np.concatenate(
            [np.square(self.expansion.interpolation(part) @ modes).sum(axis=1) for part in chunks]
        )

    def couple(self, fields: Sequence[KlField]) -> Sampler:
        return Sampler(fields, self.expansion.terms)
