"""A result's maps: the telescoping sums, on the finest level that has samples."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmcuq.estimators.fields import FieldLevel, one_by_one, sampled_fields
from mlmcuq.estimators.map_errors import MapAnswer, map_answer
from mlmcuq.store.result import Result

Reader = Callable[[int], FieldLevel | None]


def answers(result: Result, on_level: Reader | None = None) -> dict[str, MapAnswer]:
    """By quantity. `on_level` gives a level's moments, which a result that was read from a file lacks."""
    indices, maps = range(len(result.levels)), result.maps
    found: dict[int, MapAnswer] = {}
    holding = indices[-1:] if result.inference else indices  # chains keep the whole sum there
    read = on_level or (lambda index: result.levels[index].maps)
    if levels := sampled_fields([read(index) for index in holding]):
        for (asked, columns), parts in zip(maps.items(), one_by_one(levels, maps), strict=True):
            found |= dict.fromkeys(columns, map_answer(asked, parts, result.estimate.bias[columns[0]]))
    return {result.names[column]: found[column] for column in sorted(found)}


def extremes(result: Result, on_level: Reader | None = None) -> dict[str, dict[str, Any]]:
    """What the reports say of each map, so that they need not read it."""
    return {
        name: {
            "least": float(found.mean.min()),
            "greatest": float(found.mean.max()),
            "average": float(np.average(found.mean, weights=found.vertices.volumes)),
            "largest_rmse": float(found.rmse.max()),
            "domain_size": float(found.vertices.volumes.sum()),
        }
        for name, found in answers(result, on_level).items()
    }
