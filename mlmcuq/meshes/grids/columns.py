"""Named columns with one row per cell, under a GSLIB header or a heading."""

import math
import re

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.grid import Cells, Grid, arrange, cell_name, refuse_invalid, refuse_other_size, times
from mlmcuq.meshes.grids.passage import Passage, quoted, read_runs, to_number
from mlmcuq.meshes.grids.separators import FIRST_ROW, with_spaces, without_comments

GSLIB = re.compile(r"(?P<title>.*)\n[ \t]*(?P<count>[1-9][0-9]{0,2})(?P<size>[ \t][-+.eE0-9 \t]*)?\n")
NAME_LINE = re.compile(r"[ \t]*([^\W\d].*)\n")
ALONG_AXIS = re.compile(r"(?:k|perm(?:eability)?)[ _-]?([xyz])\1?\b", re.IGNORECASE)
PERMEABILITY = re.compile(r"k\b|perm|(?:hydraulic.)?conductivity", re.IGNORECASE)
COORDINATE = re.compile(r"i?([xyz])(?:\b|_?coord|_?loc)", re.IGNORECASE)


def is_gslib(text: str) -> bool:
    return _header(text) is not None


def parse_gslib(text: str, cells: Cells) -> Grid:
    header = _header(text)
    assert header is not None
    names, size, end = header
    if len(size) >= 3 and all(word.isdigit() and len(word) < 10 for word in size[:3]):
        refuse_other_size(tuple(map(int, size[:3])), cells, "line 2")
    return parse_columns(Passage(without_comments(text[end:]), len(names) + 3), names, cells)


def _header(text: str) -> tuple[list[str], list[str], int] | None:
    """The names, the words that follow their number, and the offset of the data."""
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
    return names, (start["size"] or "").split(), end


def parse_columns(passage: Passage, names: list[str], cells: Cells) -> Grid:
    size, width = math.prod(cells), len(names)

    def place(index: int) -> str:
        return f"column {quoted(names[index % width])}, {cell_name(index // width, cells)}"

    chosen, notes = _choose(names, cells)
    passage, comma_notes = with_spaces(passage)
    runs = read_runs(passage, place)
    if runs.total != size * width:
        raise InputError(
            f"found {runs.total:,} values under {_listed(names)}, but {times(cells)} cells need "
            f"{size * width:,}: one for each cell and name. If the names are a title, put # before them."
        )
    row = FIRST_ROW.search(passage.text)
    if row and "*" not in row[0] and len(row[0].split()) != width > 1:
        raise InputError(
            f"line {passage.line_at(row.start())}: expected one value for each of {_listed(names)}. "
            "If the names are a title, put # before them."
        )
    table = runs.expanded().reshape(size, width)
    _refuse_other_order(table, names, cells)
    used = np.where(np.isin(np.arange(width), chosen), table, 0).ravel()
    refuse_invalid(used, lambda index: f"line {runs.line_of(index)}, {place(index)}")
    return Grid(arrange(table[:, chosen].ravel(order="F"), cells), "numbers", (*comma_notes, *notes))


def _choose(names: list[str], cells: Cells) -> tuple[list[int], list[str]]:
    """The column for each block, and notes."""
    along = sorted(
        (match[1].lower(), at) for at, name in enumerate(names) if (match := ALONG_AXIS.match(name))
    )
    axes, columns, notes = "".join(axis for axis, _ in along), [at for _, at in along], []
    rest = [at for at, name in enumerate(names) if not COORDINATE.match(name)] or list(range(len(names)))
    likely = [at for at in rest if PERMEABILITY.match(names[at])]
    if axes in ("x", "xyz") or (axes == "xy" and len(cells) == 2):
        chosen = columns
    elif axes in ("xy", "xz"):
        missing = "z" if axes == "xy" else "y"
        chosen = [columns[max(axes.find(axis), 0)] for axis in "xyz"]
        notes.append(f"There is no column for {missing}, so {quoted(names[columns[0]])} is used for it.")
    elif len(likely) == 1 and not axes:
        chosen = likely
    elif len(rest) == 1:
        chosen = rest
        notes.append(f"The column {quoted(names[rest[0]])} was taken as the permeability.")
    else:
        raise InputError(
            f"cannot tell which of the columns {_listed(names)} are permeabilities. Name one `perm`, "
            "or name them `kx`, `ky` and `kz`. If the names are a title, put # before them."
        )
    if ignored := [name for at, name in enumerate(names) if at not in chosen]:
        notes.append(f"These columns were ignored: {_listed(ignored)}.")
    return chosen, notes


def _refuse_other_order(table: Floats, names: list[str], cells: Cells) -> None:
    """Coordinates, where given, must show that the rows run with x fastest."""
    coordinates = sorted(
        (match[1].lower(), at)
        for at, name in enumerate(names)
        if (match := COORDINATE.match(name)) and len(names) > 1 and (table[:, at] != table[0, at]).any()
    )
    long_axes = [axis for axis, size in enumerate(cells) if size > 1]
    for (letter, at), axis in zip(coordinates, long_axes, strict=False):
        steps = np.diff(arrange(table[:, at], cells)[0], axis=axis)
        # Depths may run either way, since the config's `z` says which.
        if not ((steps > 0).all() or (letter == "z" and (steps < 0).all())):
            raise InputError(
                f"the column {quoted(names[at])} shows that the rows are not in the order of {times(cells)} "
                "cells. Sort them so that x rises fastest, then y, then z."
            )


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:12])) + (", …" if len(names) > 12 else "")
