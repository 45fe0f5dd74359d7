"""Observations from a CSV file, as spreadsheets save it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mlmcuq.config.document import MARKS, PASTED
from mlmcuq.config.errors import InputError

COLUMNS = {
    **{axis: axis for axis in "xyz"},
    **dict.fromkeys(("value", "values", "pressure", "head", "p", "observed", "observation"), "value"),
    **dict.fromkeys(("noise_sd", "sd", "sigma", "std"), "noise_sd"),
}
DELIMITERS = ";\t,| "
MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "?"}
SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}
MARK_NAMES = {"point": ".", "comma": ","}
Row = tuple[int, list[str]]
"""Its number as a spreadsheet shows it, and its cells."""


@dataclass(frozen=True)
class Measurement:
    row: int
    point: tuple[float, ...]
    value: float
    noise_sd: float | None


def read_measurements(path: Path, axes: Sequence[str], decimal: str | None = None) -> list[Measurement]:
    """The header names the mesh's `axes`, the value, and perhaps noise_sd. Other columns are passed over."""
    delimiter, header, rows = _table(path, _text(path), axes)
    columns = _columns(path, header, axes)
    if rows and _gives_units(rows[0][1], columns):
        rows = rows[1:]
    for row, cells in rows:
        if (label := next(filter(None, cells))).casefold().rstrip(":") in SUMMARIES:
            raise InputError(
                f"{path}, row {row}: '{label}' marks a summary, not an observation. Delete the row"
            )
        if any(cells[len(header[1]) :]):
            cause = "has more cells than the header" + "; decimal commas need semicolons between cells" * (
                delimiter == ","
            )
            raise InputError(f"{path}, row {row}: {cause}")
    texts = {
        (row, name): cells[place] if place < len(cells) else ""
        for row, cells in rows
        for name, place in columns.items()
    }
    mark = MARK_NAMES[decimal] if decimal else _decimal_mark(path, texts, delimiter)
    numbers = {
        (row, name): _number(text, mark, f"{path}, row {row}: {name}") for (row, name), text in texts.items()
    }
    for row, _ in rows:
        if numbers.get((row, "noise_sd"), 1) <= 0:
            raise InputError(f"{path}, row {row}: noise_sd must be positive, not {texts[row, 'noise_sd']}")
    if not rows:
        raise InputError(f"{path}: has no observations under its header")
    return [
        Measurement(
            row,
            tuple(numbers[row, axis] for axis in axes),
            numbers[row, "value"],
            numbers.get((row, "noise_sd")),
        )
        for row, _ in rows
    ]


def _text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the observations: {error.strerror}") from None
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook. Save its sheet as CSV")
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8"
    try:
        text = raw.decode(next((name for mark, name in MARKS.items() if raw.startswith(mark)), unmarked))
    except UnicodeError:
        text = raw.decode("cp1252", errors="replace")  # the cells that are read are the same in any code page
    return unicodedata.normalize("NFKC", text.translate(PASTED)).replace("\u200b", "").replace("\0", "")


def _name(cell: str) -> str | None:
    """What a header's cell names, whatever its case and its unit in brackets."""
    bare = re.sub(r"[(\[].*[)\]]", "", cell).strip("# '\"").casefold()
    return COLUMNS.get(re.sub(r"[\s_-]+", "_", bare))


def _table(path: Path, text: str, axes: Sequence[str]) -> tuple[str, Row, list[Row]]:
    """The delimiter is the one under which a row names the axes. Rows above that one are titles."""
    for delimiter in DELIMITERS:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(row, [cell.strip() for cell in cells]) for row, cells in enumerate(reader, start=1)]
        except csv.Error as error:
            raise InputError(f"{path}, row {reader.line_num}: not CSV: {error}") from None
        for row, header in rows:
            if set(axes) <= set(map(_name, header)):
                while not header[-1]:
                    header = header[:-1]
                body = [(n, cells) for n, cells in rows[row:] if any(cells) and not _is_comment(cells)]
                return delimiter, (row, header), body
    raise InputError(f"{path}: no row names the columns. Put a header over them: {', '.join(axes)}, value")


def _is_comment(cells: Sequence[str]) -> bool:
    """A well may be named #3, but then numbers follow."""
    return bool(re.match(r"#(\s|$)", cells[0])) and not any(
        re.fullmatch(r"[-+\d.,eE]+", cell) for cell in cells
    )


def _gives_units(cells: Sequence[str], columns: dict[str, int]) -> bool:
    """A second header, with no number in the columns that are read, and words for the coordinates."""
    read = {name: cell for name, place in columns.items() for cell in cells[place : place + 1]}
    named = all(read.get(axis, "").casefold() not in MISSING for axis in columns if axis in "xyz")
    return named and not any(re.search(r"^[-+.,]*\d|^#", cell) for cell in read.values())


def _columns(path: Path, header: Row, axes: Sequence[str]) -> dict[str, int]:
    row, cells = header
    columns: dict[str, int] = {}
    for place, name in enumerate(map(_name, cells)):
        if name in columns:
            raise InputError(
                f"{path}, row {row}: '{cells[columns[name]]}' and '{cells[place]}' both give {name}"
            )
        if name and name in (*axes, "value", "noise_sd"):
            columns[name] = place
    if "value" not in columns:
        raise InputError(f"{path}, row {row}: no column is named value, pressure or head")
    return columns


def _decimal_mark(path: Path, texts: dict[tuple[int, str], str], delimiter: str) -> str:
    """A mark before exactly three digits may group thousands, so other numbers have to settle it."""
    doubtful = None
    for (row, _), text in texts.items():
        if not (marks := re.findall("[.,]", text)):
            continue
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
            doubtful = doubtful or (row, text, marks[0])
        else:
            return str(marks[-1]) if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","]
    if doubtful and (doubtful[2] == "," or delimiter == ";"):
        raise InputError(
            f"{path}, row {doubtful[0]}: '{doubtful[1]}' may have decimals or thousands. "
            "Set estimator.observations.decimal to point or comma"
        )
    return "."


def _number(text: str, mark: str, where: str) -> float:
    if text.casefold() in MISSING:
        raise InputError(f"{where} is missing")
    groups, point = "[ '’" + ",."[mark == ","] + "]", re.escape(mark)
    whole = rf"(\d*|[1-9]\d{{0,2}}({groups}\d{{3}})+)"
    if re.fullmatch(rf"[-+]?(?={point}?\d){whole}({point}\d*)?([eE][-+]?\d+)?", text) and math.isfinite(
        number := float(re.sub(groups, "", text).replace(mark, "."))
    ):
        return number
    raise InputError(
        f"{where} is '{text[:40]}', not a number with a decimal {'comma' if mark == ',' else 'point'}"
    )
