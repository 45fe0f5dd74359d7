"""Fields as quantities: moments at each vertex, measured by their L² norms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.estimators.moments import Moments, Statistics


@dataclass(frozen=True, eq=False)
class Vertices:
    """One level's mesh, as far as sums over levels and pictures need it."""

    points: Floats
    """(vertices, 3)."""
    cells: Ints
    """(cells, vertices per cell), in reference order."""
    dimension: int
    volumes: Floats
    """The share of the domain that each vertex stands for."""
    parents: Ints
    """(vertices, n): the level below's vertices from which each takes its value. None on level 0."""
    weights: Floats

    def from_below(self, values: Floats) -> Floats:
        """(..., the level below's vertices) to (..., vertices)."""
        return (values[..., self.parents] * self.weights).sum(axis=-1)

    def norm(self, values: Floats) -> float:
        return float(np.sqrt(self.volumes @ values**2))


@dataclass
class FieldLevel:
    vertices: Vertices
    statistics: Statistics
    """The coarse half's are on its own vertices; the others on this level's."""


def partial_sums(levels: Sequence[FieldLevel]) -> list[Floats]:
    """With the levels up to each: the mean, the variance and the mean's variance, as (3, vertices)."""
    sums: list[Floats] = [np.empty((3, 0))]
    for level in levels:
        field = level.statistics
        below = sums[-1] - field.coarse.variance * np.array([[0], [1], [0]])
        steps = field.correction.mean, field.fine.variance, field.correction.standard_error**2
        sums.append(level.vertices.from_below(below) + steps)
    return sums[1:]


def sampled_fields(levels: Sequence[FieldLevel | None]) -> list[FieldLevel]:
    found = []
    for level in levels:
        if not level or not level.statistics.count:
            break
        found.append(level)
    return found


def with_fields(
    scalars: Sequence[Statistics], fields: Sequence[FieldLevel | None], columns: Sequence[int]
) -> list[Statistics]:
    """Gives those columns the norms of the field's means and the integrals of its variances.

    So an estimator treats a field like a number. The columns hold each sample's norm, whose kurtosis is kept.
    """
    merged, levels, before = list(scalars), sampled_fields(fields), 0.0
    for index, (level, sums) in enumerate(zip(levels, partial_sums(levels), strict=True)):
        field, scalar, volumes = level.statistics, scalars[index], level.vertices.volumes
        below = levels[index - 1].vertices.volumes if index else np.empty(0)
        fine = _in_columns(scalar.fine, field.fine, volumes, columns)
        coarse = _in_columns(scalar.coarse, field.coarse, below, columns)
        correction = _in_columns(scalar.correction, field.correction, volumes, columns)
        added, total = correction.mean.copy(), level.vertices.norm(sums[0])
        added[columns], before = total - before, total
        merged[index] = Statistics(fine, coarse, correction, added)
    return merged


def _in_columns(scalar: Moments, field: Moments, volumes: Floats, columns: Sequence[int]) -> Moments:
    table, count, squares = scalar.table.copy(), scalar.count, volumes @ field.table[1]
    # Noise adds its own variance to the squared norm of a sample mean.
    table[0, columns] = np.sqrt(max(volumes @ field.mean**2 - squares / (count * max(count - 1, 1)), 0))
    table[1, columns], table[2, columns] = squares, 0
    table[3, columns] = scalar.kurtosis[columns] * squares**2 / count
    if scalar.gain is None:
        return Moments(count, table)
    gain = scalar.gain.copy()
    gain[columns] = 1  # a field keeps no sums by randomisation
    return Moments(count, table, gain)
