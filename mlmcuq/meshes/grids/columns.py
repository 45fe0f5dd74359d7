"""A table's named columns of numbers: straight from its words if it has only numbers, else cell by cell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.grid import listed
from mlmcuq.meshes.grids.passage import Passage, quoted, read_runs
from mlmcuq.meshes.grids.separators import FIRST_ROW, with_spaces
from mlmcuq.user_files.tables import Table

MOST_VALUES = 1 << 31
"""More can come only from a mistaken repeat."""


@dataclass(frozen=True)
class Columns:
    names: Sequence[str]
    rows: int
    numbers: Callable[[Sequence[int]], Floats]
    """(rows, the columns asked for), with NaN for blanks."""
    line: Callable[[int, int], int]
    """Of a row and column."""
    text: Sequence[int] = ()
    """The columns that hold no number."""
    notes: Sequence[str] = ()


def of_words(passage: Passage, names: Sequence[str]) -> Columns:
    width, all_names = len(names), listed(list(map(quoted, names)))
    passage, notes = with_spaces(passage)
    runs = read_runs(passage, lambda index: f"column {quoted(names[index % width])}")
    if width > 1 and "*" not in passage.text:
        for row in FIRST_ROW.finditer(passage.text):
            if len(row[0].split()) != width:
                raise InputError(
                    f"line {passage.line_at(row.start())}: expected one value for each of {all_names}. "
                    "If the names are a title, put # before them."
                )
    if runs.total % width or not 0 < runs.total < MOST_VALUES:
        raise InputError(f"found {runs.total:,} values under {all_names}, which do not fill its rows.")
    table = runs.expanded().reshape(-1, width)
    return Columns(
        names,
        len(table),
        lambda asked: table[:, asked],
        lambda row, at: runs.line_of(row * width + at),
        notes=notes,
    )


def of_cells(table: Table) -> Columns:
    def numbers(asked: Sequence[int]) -> Floats:
        names = {at: quoted(table.headings[at]) for at in asked}
        advice = "Save the table with decimal points, no thousands marks, and commas between its cells."
        found = dict(zip(names, table.numbers(names, None, advice, may_be_blank=asked), strict=True))
        return np.array([found[at] for at in asked]).T

    if not table.rows:
        raise InputError(f"there are no rows under the heading in row {table.heading_row}.")
    text = list(filter(table.holds_text, range(len(table.headings))))
    return Columns(table.headings, len(table.rows), numbers, lambda row, _: table.rows[row][0], text)
