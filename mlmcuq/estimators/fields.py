"""Maps as quantities: moments at each vertex or cell, measured by their norms."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.estimators.maps import Map, Maps
from mlmcuq.estimators.moments import Moments, Statistics


@dataclass(frozen=True, eq=False)
class Vertices:
    """One level's mesh, as far as sums over levels and pictures need it.

    From `volumes` on, the arrays have a row for each value of each map in turn: a vertex, or a cell.
    """

    points: Floats
    """(vertices, 3)."""
    cells: Ints
    """(cells, vertices per cell), in reference order."""
    dimension: int
    volumes: Floats
    """The share of the domain that each value stands for."""
    parents: Ints
    """(values, n): the level below's values from which each is interpolated. None on level 0."""
    weights: Floats
    singular: Bools | None = None
    """The values so near a point well that they do not converge, if there are any."""

    def from_below(self, values: Floats) -> Floats:
        """(..., the level below's values) to (..., values)."""
        return (values[..., self.parents] * self.weights).sum(axis=-1)

    @property
    def arrays(self) -> dict[str, Any]:
        """As a result stores them."""
        return {name: values for name, values in vars(self).items() if values is not None}

    def regular(self, values: Floats) -> Floats:
        """With 0 where they are singular."""
        return values if self.singular is None else np.where(self.singular, 0, values)

    def spans(self, maps: Iterable[Map]) -> list[slice]:
        """Where each map's values lie."""
        ends = np.cumsum([len(self.cells if asked.on_cells else self.points) for asked in maps]).tolist()
        return list(map(slice, [0, *ends], ends))


@dataclass
class FieldLevel:
    vertices: Vertices
    statistics: Statistics
    """The coarse half's are of its own values; the others of this level's."""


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


def one_by_one(levels: Sequence[FieldLevel], maps: Maps) -> Iterator[list[FieldLevel]]:
    """For each map, the levels as they would be with that map alone."""
    for spans in zip(*(level.vertices.spans(maps) for level in levels), strict=True):
        yield list(map(_part, levels, spans, [slice(0, 0), *spans]))


def _part(level: FieldLevel, span: slice, below: slice) -> FieldLevel:
    whole, field = level.vertices, level.statistics
    parents, weights = whole.parents[span] - below.start, whole.weights[span]
    pairs = (field.fine, span), (field.coarse, below), (field.correction, span)
    fine, coarse, correction = (Moments(field.count, part.table[:, values]) for part, values in pairs)
    singular = None if whole.singular is None else whole.singular[span]
    return FieldLevel(
        replace(whole, volumes=whole.volumes[span], parents=parents, weights=weights, singular=singular),
        Statistics(fine, coarse, correction),
    )


def with_fields(
    scalars: Sequence[Statistics], fields: Sequence[FieldLevel | None], maps: Maps
) -> list[Statistics]:
    """Gives each map's columns the norms of its corrections and the integrals of its variances.

    So an estimator treats a map like a number. The columns hold each sample's number, whose kurtosis is kept.
    """
    merged = list(scalars)
    for (asked, columns), levels in zip(maps.items(), one_by_one(sampled_fields(fields), maps), strict=False):
        before = 0.0
        below: Floats = np.empty(0)
        for index, (level, sums) in enumerate(zip(levels, partial_sums(levels), strict=True)):
            field, scalar, volumes = level.statistics, merged[index], level.vertices.volumes
            weights = asked.weights(volumes)
            fine = _in_columns(scalar.fine, field.fine, weights, columns, bool(asked.of))
            coarse = _in_columns(scalar.coarse, field.coarse, below, columns, bool(asked.of))
            correction = _in_columns(
                scalar.correction, field.correction, level.vertices.regular(weights), columns
            )
            added = (correction.mean if scalar.added is None else scalar.added).copy()
            total = asked.number(volumes, sums[0])
            added[columns], before, below = total - before, total, weights
            spread = np.full_like(added, np.nan) if scalar.spread is None else scalar.spread.copy()
            if asked.is_rough and fine.variance[columns[0]] > 0:
                spread[columns] = correction.variance[columns] / np.sqrt(fine.variance[columns])
            merged[index] = Statistics(fine, coarse, correction, added, spread)
    return merged


def _in_columns(
    scalar: Moments, field: Moments, weights: Floats, columns: Sequence[int], average: bool = False
) -> Moments:
    table, count, squares = scalar.table.copy(), scalar.count, weights @ field.table[1]
    # Noise adds its own variance to the squared norm of a sample mean.
    norm = np.sqrt(max(weights @ field.mean**2 - squares / (count * max(count - 1, 1)), 0))
    table[0, columns] = weights @ field.mean if average else norm
    table[1, columns], table[2, columns] = squares, 0
    table[3, columns] = scalar.kurtosis[columns] * squares**2 / count
    if scalar.gain is None:
        return Moments(count, table)
    gain = scalar.gain.copy()
    gain[columns] = 1  # a field keeps no sums by randomisation
    return Moments(count, table, gain)
