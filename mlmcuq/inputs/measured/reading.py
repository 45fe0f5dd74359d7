"""Measurements as they are given: in a list, or in a CSV file as spreadsheets save it."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.errors import InputError, Key, unknown
from mlmcuq.inputs.measured.section import Measured
from mlmcuq.meshes.mesh import position
from mlmcuq.user_files import headings
from mlmcuq.user_files.loading import load
from mlmcuq.user_files.tables import MARKS, Table, headed_table, in_file

VALUE = re.compile(
    r"(measured_?)?((log_?10|log_?e|log|lg|ln)_?(of_)?)?"
    r"(k_?(f|h|x|xx|s|sat)?(_?(wert|value))?|hk|t|transmissivity|value|perm(eability)?|"
    r"(hyd(raulic|r)?_?)?cond(uctivity)?)(_(log10|ln|log))?(,?_(c?m|ft)2?_?(/|per)?_?(s|sec|d|day))?|log10|ln"
)
MULTIPLE = re.compile(r"(?<![a-z_])10 ?(\^|\*\*|[-−]) ?[-+(]*\d|(?<![a-z])1e[-+]?\d|[x×*] ?10")
NAME = re.compile(r"((well|borehole|bore|bh|site)_?)?(name|id|no|number|label)|well|borehole|bore|bh|site")
BASES = {"log10": math.log(10), "ln": 1.0}
MOST = 5000
"""The kriging system is dense, and every rank decomposes it."""


@dataclass(frozen=True, eq=False)
class Measurements:
    points: Floats
    """(measurements, dimension)."""
    logarithms: Floats
    """ln k."""
    labels: np.ndarray
    """By which a message names each, such as "row 7 (BH3)"."""
    key: Key
    path: Path | None = None

    def __len__(self) -> int:
        return len(self.points)

    def only(self, kept: Bools | Ints) -> Self:
        return replace(
            self, points=self.points[kept], logarithms=self.logarithms[kept], labels=self.labels[kept]
        )

    @property
    def names(self) -> list[str]:
        """As the file gives them, or empty."""
        return [str(label).partition(" (")[2].removesuffix(")") for label in self.labels]

    def named(self, index: int) -> str:
        return f"{self.labels[index]} at {position(self.points[index])}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}" if self.path else cause, self.key)


def measurements(given: Measured, path: Path | None, axes: str, key: Key) -> tuple[Measurements, list[str]]:
    """And notes for the user."""
    found, notes = _from_file(given, path, axes, key) if path else (_from_list(given, axes, key), [])
    if len(found) > MOST:
        raise found.error(f"has {len(found):,} measurements, and the most is {MOST:,}. Average close ones")
    return replace(found, logarithms=found.logarithms + math.log(given.factor)), notes


def _from_list(given: Measured, axes: str, key: Key) -> Measurements:
    assert given.points
    for index, (point, value) in enumerate(zip(given.points, given.values or [], strict=True)):
        if len(point) != len(axes):
            cause = f"has {len(point)} coordinates, but the mesh is {len(axes)}D"
            raise InputError(cause, (*key, "points", index))
        if given.logarithm not in BASES and value <= 0:
            raise InputError(_not_positive(value), (*key, "values", index))
    labels = np.array([f"point {number}" for number in range(1, len(given.points) + 1)])
    logarithms = _logarithms(np.array(given.values), given.logarithm)
    return Measurements(np.array(given.points), logarithms, labels, (*key, "points"))


def _from_file(given: Measured, path: Path, axes: str, key: Key) -> tuple[Measurements, list[str]]:
    try:
        table = headed_table(load(path, "CSV"), axes[:2], f"{', '.join(axes)}, k")
        if not table.rows:
            raise InputError("has no measurements under its header")
        places = _coordinates(table, axes)
        column = _value_column(table, given, places)
        heading = table.headings[column]
        *coordinates, found = table.numbers(
            places | {column: heading},
            MARKS.get(given.decimal or ""),
            "Set decimal to point or comma",
            [column],
        )
        values, logarithm = np.array(found), _logarithm(table, heading, given)
        for (row, _), value in zip(table.rows, values, strict=True):
            if logarithm not in BASES and value <= 0:
                raise InputError(f"row {row}: {heading} {_not_positive(value)}")
        if (blank := np.isnan(values)).all():
            raise InputError(f"the column '{heading}' is empty")
    except InputError as error:
        raise InputError(in_file(path, error), (*key, "file")) from None
    names = [at for at, text in enumerate(table.headings) if NAME.fullmatch(headings.bare(text))]
    labels = np.array(
        [
            f"row {row}" + "".join(f" ({' '.join(cells[at].split())[:30]})" for at in names[:1] if cells[at])
            for row, cells in table.rows
        ]
    )
    read = Measurements(
        np.transpose(coordinates), _logarithms(values, logarithm), labels, (*key, "file"), path
    )
    notes = [f"The column '{heading}' of {path.name} is read as {logarithm} of k."] * (logarithm in BASES)
    notes += [f"{path.name} has no '{heading}' in {some(labels[blank])}."] * bool(blank.any())
    return read.only(~blank), notes


def some(labels: np.ndarray) -> str:
    return ", ".join(labels[:3]) + f" and {len(labels) - 3:,} more" * (len(labels) > 3)


def _coordinates(table: Table, axes: str) -> dict[int, str]:
    """In 3D an elevation is usually the ground's, so only a column headed z will do."""
    found = {}
    for axis in axes:
        columns = [
            at
            for at, heading in enumerate(table.headings)
            if headings.coordinate(heading) == axis and (axis in axes[:2] or "elev" not in heading.casefold())
        ]
        if len(columns) > 1:
            first, second = (table.headings[at] for at in columns[:2])
            raise InputError(f"row {table.heading_row}: '{first}' and '{second}' both give {axis}")
        if not columns:
            raise InputError(
                f"row {table.heading_row}: the mesh is 3D, but no column is headed z. "
                "Give the level of each test, in the mesh's coordinates"
            )
        found[columns[0]] = axis
    return found


def _value_column(table: Table, given: Measured, places: dict[int, str]) -> int:
    others = {at: heading for at, heading in enumerate(table.headings) if heading and at not in places}
    if wanted := given.column:
        columns = [at for at, heading in others.items() if heading == wanted] or [
            at for at, heading in others.items() if headings.bare(heading) == headings.bare(wanted)
        ]
        if not columns:
            raise InputError(f"row {table.heading_row}: {unknown('column', wanted, others.values())}")
    else:
        # Brackets hold a unit, or else what a logarithm is of, as in log10(K).
        spellings = {at: (heading, re.sub(r"[(\[]", " ", heading, count=1)) for at, heading in others.items()}
        columns = [
            at
            for at, texts in spellings.items()
            if any(VALUE.fullmatch(headings.bare(text).rstrip(")]_")) for text in texts)
            and not re.search(r"[µμum]s ?/ ?c?m|°c", others[at].casefold())  # of the water, not the rock
        ]
    if len(columns) != 1:
        choices = ", ".join(f"'{others[at]}'" for at in columns or others)
        fault = "several columns may hold k" if columns else "no column is headed k"
        advice = f". Set column to one of: {choices}" * bool(choices)
        raise InputError(f"row {table.heading_row}: {fault}{advice}")
    return columns[0]


def _logarithm(table: Table, heading: str, given: Measured) -> str | None:
    stated, start = headings.logarithm(heading), f"row {table.heading_row}: '{heading}'"
    if stated and heading.lstrip("# ").startswith("-"):
        raise InputError(f"{start} is the negative of a logarithm. Change its sign, or give k itself")
    if MULTIPLE.search(heading.casefold()) and "factor" not in given.model_fields_set:
        raise InputError(f"{start} holds multiples of a power of ten. Set factor, to take them to k")
    if stated == "log" and not given.logarithm:
        raise InputError(f"{start} does not say which logarithm it is. Set logarithm to log10 or ln")
    if {stated, given.logarithm} == set(BASES):
        raise InputError(f"{start} is headed as {stated}, but logarithm is {given.logarithm}")
    return given.logarithm or stated


def _logarithms(values: Floats, logarithm: str | None) -> Floats:
    with np.errstate(over="ignore"):
        return BASES[logarithm] * values if logarithm in BASES else np.log(values)


def _not_positive(value: float) -> str:
    return f"is {value:g}, but k must be positive. If these are logarithms, set logarithm to log10 or ln"
