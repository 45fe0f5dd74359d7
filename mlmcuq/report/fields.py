"""The answer for a `field` quantity: the telescoping sum, on the finest level that has samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.fields import FieldLevel, Vertices, partial_sums, sampled_fields
from mlmcuq.store.result import Result


@dataclass(frozen=True, eq=False)
class FinestField:
    vertices: Vertices
    mean: Floats
    variance: Floats
    standard_error: Floats


def finest_field(result: Result, pressure_on: Callable[[int], FieldLevel | None]) -> FinestField | None:
    """`pressure_on` gives a level's moments, which a result that was read from a file does not hold."""
    indices = range(len(result.levels))
    holding = indices[-1:] if result.inference else indices  # chains keep the whole sum there
    if not (levels := sampled_fields([pressure_on(index) for index in holding])):
        return None
    mean, variance, uncertainty = partial_sums(levels)[-1]
    return FinestField(levels[-1].vertices, mean, np.maximum(variance, 0), np.sqrt(uncertainty))
