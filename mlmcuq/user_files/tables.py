"""A table with a heading, as spreadsheets save it. The caller adds the file's name to an error."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mlmcuq.config.errors import InputError
from mlmcuq.user_files.decoding import decode
from mlmcuq.user_files.headings import coordinate

DELIMITERS = ";\t,| "
TITLE_ROWS = 1000
"""The heading is looked for in so many."""
MISSING = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "?"}
SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}
NUMERAL = re.compile(r"[-+.,]*\d[-+\d.,eE '’]*")
NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([ '’{other}]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
PLAINLY = {mark: str.maketrans({mark: "."} | dict.fromkeys(f" '’{other}")) for mark, other in (".,", ",.")}
MARKS = {"point": ".", "comma": ","}
Row = tuple[int, list[str]]
"""Its number as a spreadsheet shows it, and its cells."""


@dataclass(frozen=True)
class Table:
    delimiter: str
    heading_row: int
    headings: list[str]
    rows: list[Row]
    """Each has a cell for every heading."""

    def holds_text(self, column: int) -> bool:
        return not any(NUMERAL.fullmatch(cells[column]) for _, cells in self.rows)

    def numbers(
        self, columns: Mapping[int, str], mark: str | None, advice: str, may_be_blank: Sequence[int] = ()
    ) -> list[list[float]]:
        """Of each column, which errors call by the name given. `advice` is for a doubtful decimal mark."""
        mark = mark or self._decimal_mark(list(columns), advice)
        numbers: list[list[float]] = [[] for _ in columns]
        for row, cells in self.rows:
            for found, (column, name) in zip(numbers, columns.items(), strict=True):
                text = cells[column]
                value = float(text.translate(PLAINLY[mark])) if NUMBERS[mark].fullmatch(text) else math.nan
                if not math.isfinite(value):
                    if text.casefold() not in MISSING:
                        kind = f"a number with a decimal {'comma' if mark == ',' else 'point'}"
                        raise InputError(f"row {row}: {name} is '{text[:40]}', not {kind}")
                    if column not in may_be_blank:
                        raise InputError(f"row {row}: {name} is missing")
                found.append(value)
        return numbers

    def _decimal_mark(self, columns: Sequence[int], advice: str) -> str:
        """A mark before exactly three digits may group thousands, so other numbers have to settle it."""
        doubtful = None
        for row, text in ((row, cells[column]) for row, cells in self.rows for column in columns):
            if not (marks := re.findall("[.,]", text)):
                continue
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text):
                doubtful = doubtful or (row, text, marks[0])
            else:
                return str(marks[-1]) if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","]
        if doubtful and (doubtful[2] == "," or self.delimiter == ";"):
            raise InputError(f"row {doubtful[0]}: '{doubtful[1]}' may have decimals or thousands. {advice}")
        return "."


def headed_table(
    content: bytes, axes: str, example: str, other: Callable[[list[str]], bool] = lambda _: False
) -> Table:
    """The table whose heading names those axes, or passes the `other` test. `example` is one to suggest."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook. Save its sheet as CSV")
    table = find_table(
        decode(content), lambda cells: set(axes) <= set(map(coordinate, cells)) or other(cells)
    )
    if not table:
        raise InputError(f"no row names the columns. Put a header over them: {example}")
    return table


def in_file(path: Path, error: InputError) -> str:
    """The error's cause, after the name of the file whose table has it."""
    return f"{path}{',' if error.cause.startswith('row ') else ':'} {error.cause}"


def find_table(text: str, score: Callable[[list[str]], int]) -> Table | None:
    """Its heading is the row that scores most, under any delimiter. Rows above that one are titles."""
    text = unicodedata.normalize("NFKC", text).replace("\0", "")
    best: tuple[tuple[int, bool, bool], str, Row] | None = None
    for delimiter in DELIMITERS:
        start = [row for row in itertools.islice(_rows(text, delimiter), TITLE_ROWS) if any(row[1])]
        for (row, cells), (_, below) in itertools.pairwise([*start, (0, [])]):
            merit = score(cells), len(cells) == len(below) > 1, any(map(NUMERAL.fullmatch, below))
            if merit[0] and (not best or merit > best[0]):
                best = merit, delimiter, (row, cells)
    if not best:
        return None
    _, delimiter, (heading_row, headings) = best
    while not headings[-1]:
        headings = headings[:-1]
    if delimiter == " " and headings[0] in ("#", "%"):
        headings = headings[1:]
    rows = [
        (row, cells)
        for row, cells in itertools.islice(_rows(text, delimiter), heading_row, None)
        if any(cells) and not _is_comment(cells)
    ]
    if rows and _gives_units(rows[0][1]):
        rows = rows[1:]
    # R numbers the rows, and gives that column no heading.
    numbered = (
        cells[0] == str(at) and len(cells) == len(headings) + 1 for at, (_, cells) in enumerate(rows, 1)
    )
    if delimiter in " \t" and len(rows) > 1 and all(numbered) and rows[0][1][-1]:
        headings = ["", *headings]
    for row, cells in rows:
        if (label := next(filter(None, cells))).casefold().rstrip(":") in SUMMARIES:
            raise InputError(f"row {row}: '{label}' marks a summary, not a measured value. Delete the row")
        if any(cells[len(headings) :]):
            hint = "; decimal commas need semicolons between cells" * (delimiter == ",")
            raise InputError(f"row {row}: has more cells than the header{hint}")
        cells += [""] * (len(headings) - len(cells))
    return Table(delimiter, heading_row, headings, rows)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row, cells in enumerate(reader, start=1):
            if delimiter == " ":  # a unit belongs to the name before it
                for at in range(len(cells) - 1, 0, -1):
                    if cells[at][:1] in ("(", "[") and cells[at - 1][-1:].isalnum():
                        cells[at - 1] += f" {cells.pop(at)}"
            yield row, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: not CSV: {error}") from None


def _is_comment(cells: Sequence[str]) -> bool:
    """A well may be named #3, but then numbers follow."""
    return bool(re.match(r"#(\s|$)", cells[0])) and not any(map(NUMERAL.fullmatch, cells))


def _gives_units(cells: Sequence[str]) -> bool:
    """A second header has no number, and more words than a name alone, or dashes for no unit."""
    if {"-"} == set(cells) - {""} and len(cells) > 1:
        return True
    words = [cell for cell in cells if cell.casefold() not in MISSING]
    return len(words) >= min(2, len(cells)) and not any(re.match(r"[-+.,]*\d|#", cell) for cell in words)
