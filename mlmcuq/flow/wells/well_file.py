"""Wells from a CSV file, as spreadsheets save it."""

import math
import re
from pathlib import Path

from pydantic import ValidationError

from mlmcuq.config.errors import InputError
from mlmcuq.flow.keys import Well, WellFile
from mlmcuq.user_files.headings import bare, coordinate
from mlmcuq.user_files.loading import load
from mlmcuq.user_files.tables import MARKS, Table, headed_table, in_file

COLUMNS = {
    "name": r"(well_?)?(name|id|no|number|label)|well|borehole",
    "rate": r"((flow|well)_?)?rate|q|flow|inflow|injection(_rate)?|pumping_?rate|pumping|pumpage|"
    r"(abstraction|extraction|withdrawal|discharge)(_?rate)?",
    "radius": r"(well_?)?radius|r_?w?",
    "diameter": r"(well_?)?diameter",
    "top": r"(screen_?|z_?)?top|top_(of_)?screen",
    "bottom": r"(screen_?|z_?)?bot(tom)?|bottom_(of_)?screen",
}
OUTWARDS = r"pump|abstraction|extraction|withdrawal|discharge"


def read_wells(given: WellFile, path: Path, axes: str) -> dict[str, Well]:
    """The header names the mesh's `axes`, of which z may be left out in 3D. Other columns are passed over."""
    try:
        table = headed_table(load(path, "CSV"), axes[:2], f"name, {', '.join(axes[:2])}, rate")
        return _wells(table, axes, given.decimal)
    except InputError as error:
        raise InputError(in_file(path, error), ("model", "wells", "file")) from None


def _wells(table: Table, axes: str, decimal: str | None) -> dict[str, Well]:
    columns = _columns(table, axes)
    if not table.rows:
        raise InputError("has no wells under its header")
    named, advice = columns.pop("name", None), "Set model.wells.decimal to point or comma"
    optional = [at for name, at in columns.items() if name not in (*axes[:2], "rate")]
    found = table.numbers(
        {at: name for name, at in columns.items()}, MARKS.get(decimal or ""), advice, optional
    )
    wells: dict[str, Well] = {}
    for (row, cells), *numbers in zip(table.rows, *found, strict=True):
        values = {key: number for key, number in zip(columns, numbers, strict=True) if math.isfinite(number)}
        name = (
            " ".join(cells[named].split()) if named is not None and cells[named] else f"well {len(wells) + 1}"
        )
        if name in wells:
            raise InputError(f"row {row}: a second well is named '{name}'. Give each its own name")
        if values["rate"] > 0 and re.match(OUTWARDS, bare(heading := table.headings[columns["rate"]])):
            raise InputError(
                f"row {row}: '{heading}' is positive, but a positive rate puts water in. "
                "Head the column `rate`, and write pumping as negative"
            )
        if ("top" in values) != ("bottom" in values):
            raise InputError(f"row {row}: a screen needs both its top and its bottom")
        try:
            wells[name] = Well(
                rate=values["rate"],
                at=[values[axis] for axis in axes if axis in values],
                radius=values["diameter"] / 2 if "diameter" in values else values.get("radius"),
                screen=[values["bottom"], values["top"]] if "top" in values else None,
            )
        except ValidationError:
            raise InputError(
                f"row {row}: a radius must be positive, and a screen must have a length"
            ) from None
    return wells


def _columns(table: Table, axes: str) -> dict[str, int]:
    """Only a column headed z gives a point in 3D, since an elevation is usually the ground's."""
    wanted = [name for name in COLUMNS if len(axes) == 3 or name not in ("top", "bottom")]
    columns: dict[str, int] = {}
    for at, heading in enumerate(table.headings):
        axis = coordinate(heading)
        name = next((name for name in wanted if re.fullmatch(COLUMNS[name], bare(heading))), None)
        if axis and axis in axes and (axis in axes[:2] or bare(heading) == "z"):
            name = axis
        if name in ("radius", "diameter") and re.search(r"[(\[]\s*(mm|cm|in|inch(es)?)\s*[)\]]", heading):
            raise InputError(f"row {table.heading_row}: give '{heading}' in the mesh's unit of length")
        if name in columns and name != "name":
            first = table.headings[columns[name]]
            raise InputError(f"row {table.heading_row}: '{first}' and '{heading}' both give {name}")
        if name:
            columns.setdefault(name, at)
    if "rate" not in columns:
        raise InputError(f"row {table.heading_row}: no column is named rate")
    return columns
