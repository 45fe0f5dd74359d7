"""Plain text: a table under a heading, or bare numbers, block after block with x fastest."""

import contextlib
import math
import re
from dataclasses import replace
from functools import partial

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.choice import direction, known_headings, locator
from mlmcuq.meshes.grids.columns import Columns, of_cells, of_words
from mlmcuq.meshes.grids.grid import (
    Cells,
    Grid,
    arrange,
    block_and_cell,
    count_blocks,
    given_cells,
    refuse_other_size,
)
from mlmcuq.meshes.grids.gslib import size_in_title
from mlmcuq.meshes.grids.lattice import counts_up
from mlmcuq.meshes.grids.passage import Passage, read_runs, to_number
from mlmcuq.meshes.grids.separators import FIRST_ROW, with_spaces, without_comments
from mlmcuq.meshes.grids.table import parse_table
from mlmcuq.meshes.grids.values import permeabilities, refuse_other_logarithm
from mlmcuq.user_files.tables import find_table

NAME = re.compile(r"[^\W\d].*")
OPENING_COMMENTS = re.compile(r"(?:\s*+(?:#|%|--).*+)*+")


def parse_text(text: str, section: GridFile) -> Grid:
    passage = Passage(without_comments(text))
    row = FIRST_ROW.search(passage.text)
    if not row or not re.search(r"[^-+.,;*\d\sEeDd\"]", row[0]):
        opening = OPENING_COMMENTS.match(text)
        comments = [line.strip("#%- \t") for line in opening[0].split("\n")] if opening else []
        if columns := _under_comment(passage, comments, section) or _with_coordinates(passage, section):
            return replace(parse_table(columns, section), as_listed=len(columns.names) == 1)
        return _bare_numbers(passage, comments, section)
    try:
        if not (names := _names(row[0])):
            return _bare_numbers(passage, [], section)
        columns = of_words(Passage(passage.text[row.end() :], passage.line_at(row.end())), names)
    except InputError:
        table = find_table(text, partial(known_headings, section=section))
        if not table or (len(table.headings) == 1 and table.heading_row <= passage.line_at(row.start())):
            raise
        columns = of_cells(table)
    return parse_table(columns, section)


def _bare_numbers(passage: Passage, comments: list[str], section: GridFile) -> Grid:
    cells = given_cells(section)
    passage, notes = with_spaces(passage)
    place = partial(block_and_cell, cells=cells)
    runs = read_runs(passage, place)
    runs.refuse_repeats_over(3 * math.prod(cells), place)
    blocks = count_blocks(runs.total, cells)
    for comment in comments:
        if size := size_in_title(comment, math.prod(cells), labelled=True):
            refuse_other_size((*size, 1)[:3], cells, "the title")
        if len(comment.split()) <= 4 and direction(comment) is not None:
            refuse_other_logarithm(comment, section, "the array")
    flat = permeabilities(
        runs.expanded(), section, lambda index: f"line {runs.line_of(index)}, {place(index)}"
    )
    return Grid(arrange(flat, cells), "numbers", (*notes, *_layout_notes(passage.text, blocks, cells)))


def _under_comment(passage: Passage, comments: list[str], section: GridFile) -> Columns | None:
    """A heading may be a comment, as `numpy.savetxt` writes it, if it has a name for each column."""
    for comment in comments[::-1][:5]:
        names = _names(comment.rpartition(":")[2].strip())
        # Over lines of nx values, a few words are likelier a title.
        least = 1 if section.column or (section.cells and len(names) not in (1, section.cells[0])) else 2
        if known_headings(names, section) >= least:
            with contextlib.suppress(InputError):
                columns = of_words(passage, names)
                if columns.rows == math.prod(section.cells or ()) or any(map(locator, names)):
                    return columns
    return None


def _with_coordinates(passage: Passage, section: GridFile) -> Columns | None:
    """Lines that start with x, y and perhaps z give themselves away: each pair or triple occurs just once."""
    row = FIRST_ROW.search(passage.text)
    if not row or "*" in passage.text:
        return None
    line = row[0].strip("; \t")
    words = re.split(r"[;\s]+" if re.search(r"[;\s]", line) else ",", line)
    try:
        columns = of_words(passage, [*"xyz???"[: len(words) - 1], "k"]) if 2 <= len(words) <= 6 else None
    except InputError:
        return None
    if not columns or (section.cells and columns.rows != math.prod(section.cells)):
        return None
    if columns.rows > 4 and counts_up(columns.numbers([0])[:, 0]):
        raise InputError("the first column numbers the rows. Put a heading over the columns, such as `id k`.")
    for axes in range(min(3, len(words) - 1), 1, -1):
        points = columns.numbers(range(axes))
        sizes = [size for column in points.T if (size := len(np.unique(column))) > 1]
        if len(sizes) > 1 and math.prod(sizes) == columns.rows == len(np.unique(points, axis=0)):
            if len(words) > axes + 1:
                raise InputError(
                    f"the first {axes} columns are coordinates. Put a heading over all the columns, "
                    "such as `x y kx ky`, to say what the others are."
                )
            note = f"The columns have no heading, and were taken as {', '.join(columns.names)}."
            return replace(columns, notes=[*columns.notes, note])
    return None


def _names(row: str) -> list[str]:
    """The names in a heading such as `kx (mD), ky (mD)`, or none if the row is not a heading."""
    fields = re.split(r"[,;\t]" if re.search(r"[,;\t]", row) else r" +(?![ (\[])", row)
    names = [name for field in fields if (name := field.strip(' "'))]
    return names if all(NAME.fullmatch(name) and to_number(name) is None for name in names) else []


def _layout_notes(text: str, blocks: int, cells: Cells) -> list[str]:
    """Line lengths mean nothing, but two of them suggest that the author had another order in mind."""
    row = FIRST_ROW.search(text)
    width = len(row[0].split()) if row and "*" not in text else 1
    if width in (1, cells[0]) or width not in (blocks, cells[1]):
        return []
    if any(len(row[0].split()) != width for row in FIRST_ROW.finditer(text)):
        return []
    if width == blocks:
        advice = f"If each line is one cell, put the heading `{' '.join(['kx', 'ky', 'kz'][:blocks])}` first."
        return [f"The lines of {width} values were read as whole blocks, one after another. {advice}"]
    if len(cells) == 2:
        return [f"The values were read with x fastest, although a line holds ny = {width} of them."]
    return []
