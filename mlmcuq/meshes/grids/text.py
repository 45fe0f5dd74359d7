"""Plain numbers: block after block, with x fastest."""

import math
import re
from functools import partial

from mlmcuq.meshes.grids.columns import parse_columns
from mlmcuq.meshes.grids.grid import Cells, Grid, arrange, block_and_cell, count_blocks, refuse_invalid
from mlmcuq.meshes.grids.passage import Passage, read_runs, to_number
from mlmcuq.meshes.grids.separators import FIRST_ROW, with_spaces, without_comments

NAME = re.compile(r"[^\W\d].*")


def parse_plain(text: str, cells: Cells) -> Grid:
    passage = Passage(without_comments(text))
    if (row := FIRST_ROW.search(passage.text)) and (names := _column_names(row[0])):
        return parse_columns(Passage(passage.text[row.end() :], passage.line_at(row.end())), names, cells)
    passage, notes = with_spaces(passage)
    place = partial(block_and_cell, cells=cells)
    runs = read_runs(passage, place)
    runs.refuse_repeats_over(3 * math.prod(cells), place)
    blocks = count_blocks(runs.total, cells)
    flat = runs.expanded()
    refuse_invalid(flat, lambda index: f"line {runs.line_of(index)}, {place(index)}")
    return Grid(arrange(flat, cells), "numbers", (*notes, *_layout_notes(passage.text, blocks, cells)))


def _column_names(row: str) -> list[str]:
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
