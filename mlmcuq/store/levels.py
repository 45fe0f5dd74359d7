"""The levels in an open result file."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mlmcuq.estimators.fields import FieldLevel, Vertices
from mlmcuq.estimators.moments import Moments, Statistics
from mlmcuq.store.result import Batch, LevelResult, Result

LEVEL_NUMBERS = ("cells", "dofs", "degree", "target", "ranks", "iterations")
HALVES = ("fine", "coarse")
ROWS_AT_ONCE = 65536


def write(file: Any, index: int, level: LevelResult, quantities: int, kept: int) -> list[Any]:
    """Gives the two halves' datasets, with room for the samples, of which at most so many are `kept`."""
    group = file.create_group(f"levels/{index}")
    group.attrs.update({name: getattr(level, name) for name in (*LEVEL_NUMBERS, "solver")})
    group.attrs["samples"] = level.statistics.count
    _write_moments(group, level.statistics)
    if field := level.maps:
        _write_moments(group.create_group("field"), field.statistics)
        for name, values in field.vertices.arrays.items():
            group[f"field/{name}"] = values
    if level.budget:
        _write_moments(group.create_group("budget"), level.budget)
        group["budget"].attrs["samples"] = level.budget.count
    shape = min(level.statistics.count, kept), quantities
    return [group.create_dataset(half, shape, "f8") for half in HALVES]


def read(file: Any, index: int) -> LevelResult:
    group = file[f"levels/{index}"]
    numbers: dict[str, Any] = {name: int(group.attrs[name]) for name in LEVEL_NUMBERS}
    return LevelResult(
        statistics=_read_moments(group, _count(group)),
        solver=group.attrs["solver"],
        setup_seconds=file["timing/setup"][index],
        sample_seconds=file["timing/sampling"][index],
        budget=_read_moments(budget, int(budget.attrs["samples"]))
        if (budget := group.get("budget"))
        else None,
        **numbers,
    )


def read_field(file: Any, index: int) -> FieldLevel | None:
    if not (group := file.get(f"levels/{index}/field")):
        return None
    vertices = Vertices(
        **{part.name: group[part.name][()] for part in fields(Vertices) if part.name in group}
    )
    return FieldLevel(vertices, _read_moments(group, _count(group.parent)))


def samples(file: Any) -> Iterator[Batch]:
    for level in range(len(file["levels"])):
        fine, coarse = (file[f"levels/{level}/{half}"] for half in HALVES)
        for first in range(0, len(fine), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            yield Batch(level, first, fine[rows], coarse[rows])


def check_against_moments(file: Any, result: Result) -> None:
    """For a file with no checksums: raises ValueError unless its samples have their stored means."""
    for index, level in enumerate(result.levels):
        for half in HALVES:
            values = file[f"levels/{index}/{half}"]
            if not 0 < len(values) == level.statistics.count:
                continue
            total = size = np.zeros(len(result.names))
            for first in range(0, len(values), ROWS_AT_ONCE):
                rows = values[first : first + ROWS_AT_ONCE]
                total, size = total + rows.sum(axis=0), size + np.abs(rows).sum(axis=0)
            wrong = np.abs(total - len(values) * getattr(level.statistics, half).mean) > 1e-9 * size
            if np.delete(wrong, result.field_columns).any():
                raise ValueError(
                    f"the samples in {values.name} do not have the mean that is stored with them"
                )


def _count(group: Any) -> int:
    return int(group.attrs.get("samples", len(group["fine"])))


def _write_moments(group: Any, statistics: Statistics) -> None:
    for name in (*HALVES, "correction"):
        group[f"moments/{name}"] = getattr(statistics, name).table
    if statistics.correction.gain is not None:
        group["moments/gain"] = statistics.correction.gain


def _read_moments(group: Any, count: int) -> Statistics:
    fine, coarse, correction = (
        Moments(count, group[f"moments/{name}"][()]) for name in (*HALVES, "correction")
    )
    gain = group["moments/gain"][()] if "moments/gain" in group else None
    return Statistics(fine, coarse, replace(correction, gain=gain))
