"""A map's answer, and its error at each place.

The estimator knows each error as a norm, to which the whole domain contributes. At one place a fine level's
few samples may show nothing of it: none of them need have crossed a threshold there. So each level's errors
are nowhere less than the pattern of the level below, which has more samples, scaled to their own norm.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.fields import FieldLevel, Vertices, partial_sums
from mlmcuq.estimators.maps import Map


@dataclass(frozen=True, eq=False)
class MapAnswer:
    """On the finest level that has samples, at its vertices or on its cells."""

    asked: Map
    vertices: Vertices
    mean: Floats
    variance: Floats
    standard_error: Floats
    rmse: Floats
    """With the bias, if that is known."""


def map_answer(asked: Map, levels: Sequence[FieldLevel], bias: float) -> MapAnswer:
    """The levels hold that map alone, and `bias` is the norm of its bias."""
    mean, variance, uncertainty = partial_sums(levels)[-1]
    corrections = [level.statistics.correction for level in levels]
    noises = _borrowing(levels, [correction.standard_error**2 for correction in corrections])
    cautious = np.empty(0)
    for level, noise in zip(levels, noises, strict=True):
        cautious = level.vertices.from_below(cautious) + noise
    if asked.is_probability:
        mean = mean.clip(0, 1)
        variance = mean * (1 - mean)
        cautious = np.maximum(cautious, corrections[0].count ** -2.0)  # what no sample did may still happen
    elif asked.of == "coefficient":
        mean = np.maximum(mean, 0)

    finest, squared = levels[-1].vertices, cautious
    if bias > 0 and len(levels) > 1:
        seen = [np.fmax(part.mean**2, noise) for part, noise in zip(corrections, noises, strict=True)]
        regular = [level.vertices.regular(squares) for level, squares in zip(levels, seen, strict=True)]
        pattern = finest.regular(_borrowing(levels[1:][-2:], regular[1:][-2:])[-1])
        pattern = pattern if pattern.any() else np.ones_like(pattern)
        squared = cautious + bias**2 * pattern / (asked.weights(finest.volumes) @ pattern)
        squared += seen[-1] - regular[-1]  # at a well, the next correction is as large as the last
    error = np.sqrt(cautious if asked.of else uncertainty)
    return MapAnswer(asked, finest, mean, np.maximum(variance, 0), error, np.sqrt(squared))


def _borrowing(levels: Sequence[FieldLevel], squares: Sequence[Floats]) -> list[Floats]:
    found = [squares[0]]
    for level, seen in zip(levels[1:], squares[1:], strict=True):
        below, volumes = level.vertices.from_below(found[-1]), level.vertices.volumes
        total = volumes @ below
        found.append(np.maximum(seen, below * (volumes @ seen / total)) if total > 0 else seen)
    return found
