"""Observations from a CSV file, as spreadsheets save it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mlmcuq.config.decoding import decode
from mlmcuq.config.errors import InputError
from mlmcuq.config.headings import bare, coordinate
from mlmcuq.config.tables import Table, find_table

COLUMNS = {
    **dict.fromkeys(("value", "values", "pressure", "head", "p", "observed", "observation"), "value"),
    **dict.fromkeys(("noise_sd", "sd", "sigma", "std"), "noise_sd"),
}
HEADS = "pressure", "head", "p"
DRAWDOWNS = dict.fromkeys(("drawdown", "s"), "value")
TIMES = dict.fromkeys(("time", "t", "elapsed", "elapsed_time"), "time")
MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Measurement:
    row: int
    point: tuple[float, ...]
    value: float
    noise_sd: float | None
    time: float | None = None


def read_measurements(
    path: Path, axes: Sequence[str], decimal: str | None = None, of: str = "head", timed: bool = False
) -> list[Measurement]:
    """The header names the mesh's `axes`, the value, and perhaps noise_sd. Other columns are passed over."""
    known = COLUMNS | (TIMES if timed else {})
    if of == "drawdown":  # a column of heads beside them is passed over
        known = {name: meant for name, meant in known.items() if name not in HEADS} | DRAWDOWNS
    try:
        table = _table(path, axes)
        columns = _columns(table, axes, known)
        if "value" not in columns:
            named = "value or drawdown" if of == "drawdown" else "value, pressure or head"
            raise InputError(f"row {table.heading_row}: no column is named {named}")
        if timed and "time" not in columns:
            raise InputError(
                f"row {table.heading_row}: no column is named time, which a transient flow needs"
            )
        return _measurements(table, columns, axes, decimal)
    except InputError as error:
        raise InputError(f"{path}{',' if error.cause.startswith('row ') else ':'} {error.cause}") from None


def _table(path: Path, axes: Sequence[str]) -> Table:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the observations: {error.strerror}") from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook. Save its sheet as CSV")
    if not (table := find_table(decode(content), lambda cells: set(axes) <= set(map(coordinate, cells)))):
        raise InputError(f"no row names the columns. Put a header over them: {', '.join(axes)}, value")
    return table


def _measurements(
    table: Table, columns: dict[str, int], axes: Sequence[str], decimal: str | None
) -> list[Measurement]:
    if not table.rows:
        raise InputError("has no observations under its header")
    advice = "Set estimator.observations.decimal to point or comma"
    found = table.numbers({at: name for name, at in columns.items()}, MARKS.get(decimal or ""), advice)
    measurements = []
    for (row, cells), *numbers in zip(table.rows, *found, strict=True):
        named = dict(zip(columns, numbers, strict=True))
        if named.get("noise_sd", 1) <= 0:
            raise InputError(f"row {row}: noise_sd must be positive, not {cells[columns['noise_sd']]}")
        if named.get("time", 1) <= 0:
            raise InputError(
                f"row {row}: the time must be after the start, which is 0, not {cells[columns['time']]}"
            )
        point = tuple(named[axis] for axis in axes)
        measurements.append(Measurement(row, point, named["value"], named.get("noise_sd"), named.get("time")))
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
        if name and name in (*axes, "value", "noise_sd", "time"):
            columns[name] = at
    return columns
