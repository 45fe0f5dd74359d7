"""ESRI ASCII rasters: a header, and then the rows from north to south."""

import math
import re

import numpy as np

from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.frames import Axis, Frame
from mlmcuq.meshes.grids.grid import Grid, arrange, cell_name, refuse_other_size, times
from mlmcuq.meshes.grids.passage import Passage, quoted, read_runs, to_number
from mlmcuq.meshes.grids.separators import with_spaces
from mlmcuq.meshes.grids.values import is_mark, permeabilities

ENTRY = re.compile(
    r"[\s,;]*(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)"
    r"[ \t,;=:]+([^\s;]+)",
    re.IGNORECASE,
)


def is_esri(text: str) -> bool:
    return "ncols" in _header(text)[0]


def parse_esri(text: str, section: GridFile) -> Grid:
    words, end = _header(text)

    def entry(*names: str) -> float:
        if not (name := next((name for name in names if name in words), None)):
            raise InputError(f"the raster's header has no {names[0]}.")
        value = to_number(words[name].rstrip(",").replace(",", "."))
        if value is None or not (math.isfinite(value) or name.startswith("nodata")):
            raise InputError(f"the raster's {name} is {quoted(words[name])}, which is not a number.")
        return value

    counts, (dx, dy) = (entry("ncols"), entry("nrows")), (entry("cellsize", name) for name in ("dx", "dy"))
    if min(*counts, dx, dy) <= 0 or any(count % 1 for count in counts):
        raise InputError(
            "the raster's ncols and nrows must be positive whole numbers, and its cellsize positive."
        )
    nx, ny = map(int, counts)
    west, south = (
        entry(f"{axis}llcorner", f"{axis}llcenter", f"{axis}llcentre")
        - size / 2 * (f"{axis}llcorner" not in words)
        for axis, size in (("x", dx), ("y", dy))
    )
    refuse_other_size((nx, ny, 1), section.cells, "the header")
    passage, notes = with_spaces(Passage(text[end:], 1 + text.count("\n", 0, end)))
    runs = read_runs(passage, lambda index: cell_name(index, (nx, ny)))
    if runs.total != nx * ny:
        raise InputError(
            f"found {runs.total:,} values, but the header's {times((nx, ny))} cells need {nx * ny:,}."
        )
    numbers = runs.expanded()
    has_mark = words.keys() & {"nodata", "nodata_value"}
    gaps = is_mark(numbers, entry("nodata_value", "nodata")) if has_mark else np.zeros(nx * ny, dtype=bool)
    values = permeabilities(
        numbers, section, lambda index: f"line {runs.line_of(index)}, {cell_name(index, (nx, ny))}", gaps
    )
    frame = Frame((Axis(west + dx * np.arange(nx + 1)), Axis(south + dy * np.arange(ny, -1, -1)), None))
    gaps = gaps.reshape((nx, ny, 1), order="F")
    return Grid(arrange(values, (nx, ny, 1)), "raster", tuple(notes), frames=(frame,), gaps=gaps)


def _header(text: str) -> tuple[dict[str, str], int]:
    """Its entries, and where it ends."""
    words, end = {}, 0
    while entry := ENTRY.match(text, end):
        words[entry[1].lower()], end = entry[2], entry.end()
    return words, end
