"""Observations from a CSV file, as spreadsheets save it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mlmcuq.config.errors import InputError
from mlmcuq.user_files.headings import bare, coordinate
from mlmcuq.user_files.tables import MARKS, Table, headed_table, in_file

COLUMNS = {
    **dict.fromkeys(("value", "values", "pressure", "head", "p", "observed", "observation"), "value"),
    **dict.fromkeys(("noise_sd", "sd", "sigma", "std"), "noise_sd"),
}
HEADS = "pressure", "head", "p"
DRAWDOWNS = dict.fromkeys(("drawdown", "s"), "value")
TIMES = dict.fromkeys(("time", "t", "elapsed", "elapsed_time"), "time")
NAMES = re.compile(r"(?:(?:well|borehole|bore|piezometer|site|station|obs)_?)?(?:name|id|no|number)?")
NUMBERS = {
    **{name: name for name in ("layer", "row", "column", "cell", "node", "period", "step")},
    **{"lay": "layer", "col": "column", "icell2d": "cell", "stress_period": "period", "time_step": "step"},
}
"""Of a MODFLOW model. They count from 1."""


@dataclass(frozen=True)
class Measurement:
    row: int
    point: tuple[float, ...]
    value: float
    noise_sd: float | None
    time: float | None = None
    numbers: Mapping[str, int] = field(default_factory=dict)
    """In a MODFLOW model, those that name its cell and its step. The point may then be empty."""
    name: str = ""
    """Of its well."""


def read_measurements(
    path: Path,
    axes: Sequence[str],
    decimal: str | None = None,
    of: str = "head",
    timed: bool = False,
    cell: Sequence[str] = (),
) -> list[Measurement]:
    """The header names the mesh's `axes`, the value, and perhaps noise_sd. Other columns are passed over.

    In a MODFLOW model it may name the numbers of a `cell` in place of the axes, and a period for a time.
    """
    wanted = {*cell, *("period", "step") * bool(cell and timed)}
    known = (
        COLUMNS
        | (TIMES if timed else {})
        | {name: meant for name, meant in NUMBERS.items() if meant in wanted}
    )
    if of == "drawdown":  # a column of heads beside them is passed over
        known = {name: meant for name, meant in known.items() if name not in HEADS} | DRAWDOWNS
    try:
        table = _table(path, axes, cell)
        if _names_cells(table.headings, cell):
            axes = ()
        elif cell and "layer" not in map(_number, table.headings) and "z" in map(coordinate, table.headings):
            axes = "xyz"
        columns = _columns(table, axes, known)
        if axes:  # a column that only numbers the rows is no cell's
            columns = {name: at for name, at in columns.items() if name not in cell or name == "layer"}
        if "value" not in columns:
            named = "value or drawdown" if of == "drawdown" else "value, pressure or head"
            raise InputError(f"row {table.heading_row}: no column is named {named}")
        if timed and not columns.keys() & {"time", "period"}:
            named = "time or period" if cell else "time"
            raise InputError(
                f"row {table.heading_row}: no column is named {named}, which a transient flow needs"
            )
        if {"time", "period"} <= columns.keys():  # the time says more
            columns = {name: at for name, at in columns.items() if name not in ("period", "step")}
        return _measurements(table, columns, axes, decimal)
    except InputError as error:
        raise InputError(in_file(path, error)) from None


def _number(heading: str) -> str | None:
    return NUMBERS.get(bare(heading))


def _names_cells(headings: Sequence[str], cell: Sequence[str]) -> bool:
    """A model of one layer needs none named."""
    return bool(cell) and set(cell) <= {"layer", *map(_number, headings)}


def _table(path: Path, axes: Sequence[str], cell: Sequence[str]) -> Table:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the observations: {error.strerror}") from None
    example = f"{', '.join(cell or axes)}, value"
    return headed_table(content, "".join(axes), example, lambda cells: _names_cells(cells, cell))


def _measurements(
    table: Table, columns: dict[str, int], axes: Sequence[str], decimal: str | None
) -> list[Measurement]:
    if not table.rows:
        raise InputError("has no observations under its header")
    advice = "Set estimator.observations.decimal to point or comma"
    found = table.numbers({at: name for name, at in columns.items()}, MARKS.get(decimal or ""), advice)
    measurements = []
    labels = [
        at for at, heading in enumerate(table.headings) if bare(heading) and NAMES.fullmatch(bare(heading))
    ]
    for (row, cells), *numbers in zip(table.rows, *found, strict=True):
        named = dict(zip(columns, numbers, strict=True))
        if named.get("noise_sd", 1) <= 0:
            raise InputError(f"row {row}: noise_sd must be positive, not {cells[columns['noise_sd']]}")
        if named.get("time", 1) <= 0:
            raise InputError(
                f"row {row}: the time must be after the start, which is 0, not {cells[columns['time']]}"
            )
        counts = {name: int(named[name]) for name in named if name in NUMBERS}
        for name in (name for name, count in counts.items() if count < 1 or count != named[name]):
            raise InputError(f"row {row}: {name} must be a whole number from 1, not {cells[columns[name]]}")
        point, well = tuple(named[axis] for axis in axes), cells[labels[0]] if labels else ""
        measurements.append(
            Measurement(
                row,
                point,
                named["value"],
                named.get("noise_sd"),
                named.get("time"),
                counts,
                " ".join(well.split()),
            )
        )
    return measurements


def _columns(table: Table, axes: Sequence[str], known: dict[str, str]) -> dict[str, int]:
    """A column that is headed by an axis's own letter outranks others, such as a well's elevation."""
    letters = set(map(bare, table.headings)) & set(axes)
    columns: dict[str, int] = {}
    for at, heading in enumerate(table.headings):
        name = coordinate(heading) or known.get(bare(heading))
        if name in letters and bare(heading) != name:
            continue
        if name in columns:
            first = table.headings[columns[name]]
            raise InputError(f"row {table.heading_row}: '{first}' and '{heading}' both give {name}")
        if name and name in (*axes, *known.values()):
            columns[name] = at
    return columns
