"""GSLIB and SGeMS files: a title, the number of columns, a line for each name, and the rows."""

import math
import re

import numpy as np

from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.columns import of_words
from mlmcuq.meshes.grids.frames import Axis, Frame
from mlmcuq.meshes.grids.grid import Cells, Grid, refuse_other_size
from mlmcuq.meshes.grids.passage import Passage, to_number
from mlmcuq.meshes.grids.separators import without_comments
from mlmcuq.meshes.grids.table import Stated, parse_table

GSLIB = re.compile(r"(?P<title>.*)\n[ \t]*(?P<count>[1-9][0-9]{0,2})(?P<size>[ \t][-+.eE0-9 \t]*)?\n")
NAME_LINE = re.compile(r"[ \t]*([^\W\d].*)\n")
COUNT = r"([1-9]\d{0,8})(?![\d.])"
LABELLED_SIZE = re.compile(rf"\bnx\W+{COUNT}\W+ny\W+{COUNT}(?:\W+nz\W+{COUNT})?", re.IGNORECASE)
SIZE = re.compile(
    rf"(?<![\d.])(?={COUNT}[ \tx×*,]+(?:by )?{COUNT}(?:[ \tx×*,]+(?:by )?{COUNT})?)", re.IGNORECASE
)


def is_gslib(text: str) -> bool:
    return _header(text) is not None


def parse_gslib(text: str, section: GridFile) -> Grid:
    header = _header(text)
    assert header is not None
    title, words, names, end = header
    columns = of_words(Passage(without_comments(text[end:]), len(names) + 3), names)
    stated: Stated | None = None
    if len(words) >= 3 and all(re.fullmatch(COUNT, word) for word in words[:3]):
        shape = tuple(map(int, words[:3]))
        refuse_other_size(shape, section.cells, "line 2")
        stated = shape, _frame(shape, words[3:9]) if math.prod(shape) == columns.rows else Frame()
    elif size := size_in_title(title, columns.rows):
        refuse_other_size((*size, 1)[:3], section.cells, "line 1")
        stated = (*size, 1)[:3], Frame()
    return parse_table(columns, section, stated)


def size_in_title(title: str, count: int, labelled: bool = False) -> Cells | None:
    """Numbers in a title are a size only if they make as many cells as there are values."""
    for found in (*LABELLED_SIZE.finditer(title), *(() if labelled else SIZE.finditer(title))):
        size = tuple(int(group) for group in found.groups() if group)
        for part in (size, size[:2]):
            if math.prod(part) == count:
                return part
    return None


def _frame(shape: Cells, words: list[str]) -> Frame:
    """After the size, GSLIB's programs write the first cell's centre, and the cells' widths."""
    numbers = np.array([to_number(word) for word in words], dtype=float)
    if len(numbers) < 6 or not np.isfinite(numbers).all() or numbers[3:].min() <= 0:
        return Frame()
    x, y, z = (
        Axis(centre + width * (np.arange(count + 1) - 0.5))
        for count, centre, width in zip(shape, numbers[:3], numbers[3:], strict=True)
    )
    return Frame((x, y, z), counts_cells=bool((numbers[3:] == 1).all() and numbers[:3].max() <= 1))


def _header(text: str) -> tuple[str, list[str], list[str], int] | None:
    """The title, the words that follow the number of columns, their names, and the offset of the data."""
    start = GSLIB.match(text)
    if not start or to_number(start["title"]) is not None:
        return None
    names, end = [], start.end()
    for _ in range(int(start["count"])):
        line = NAME_LINE.match(text, end)
        if not line or to_number(line[1].split()[0]) is not None:
            return None
        names.append(line[1].strip())
        end = line.end()
    return start["title"], (start["size"] or "").split(), names, end
