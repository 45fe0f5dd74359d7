"""The grid that the rest of the program sees, and the checks that every format shares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.frames import Frame

Cells = tuple[int, ...]
"""(nx, ny) or (nx, ny, nz)."""


@dataclass(frozen=True)
class Caveat:
    """Something left out or assumed, which matters only if the mesh uses some of the file's axes."""

    text: str
    along: str = "xyz"
    unless: str = ""
    """An axis whose use makes it void."""
    refuses: bool = False
    """Whether the answer would be wrong. The text is then a clause, and otherwise a sentence."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Finite values, none negative, in the file's own order along every axis."""

    values: Floats
    """(blocks, nx, ny, nz), or (blocks, nx, ny) if only `cells` gives the size, and with two numbers.
    One block is isotropic; more are for x, y and z."""
    format: str
    """One of "numbers", "table", "grdecl", "raster" and "npy"."""
    notes: tuple[str, ...] = ()
    """Sentences on what was ignored or assumed, and may well change the answer."""
    caveats: tuple[Caveat, ...] = ()
    frames: tuple[Frame, ...] = (Frame(),)
    """The ways to read the file's coordinates, the likeliest first."""
    labels: tuple[str, ...] = ()
    """The file's names for the blocks."""
    account: tuple[str, ...] = ()
    """Sentences on what was used and passed over, for whoever checks."""
    gaps: Bools | None = None
    """(nx, ny, nz): the cells that are inactive only because the file has no value for them."""
    companions: tuple[Path, ...] = ()
    """The other files that were read."""
    as_listed: bool = True
    """Whether the values are the file's numbers, or its columns named k, perm or kx, in the order written."""


def given_cells(section: GridFile) -> Cells:
    if not section.cells:
        raise InputError("the file does not give its grid's size. Give `cells: [nx, ny]` or `[nx, ny, nz]`.")
    return tuple(section.cells)


def block_counts(cells: Cells) -> tuple[int, ...]:
    return (1, 2, 3) if len(cells) == 2 or 1 in cells else (1, 3)


def count_blocks(found: int, cells: Cells) -> int:
    """How many blocks `found` values make."""
    size = math.prod(cells)
    if found % size == 0 and found // size in block_counts(cells):
        return found // size
    per_axis = " or ".join(f"{blocks * size:,}" for blocks in block_counts(cells)[1:])
    raise InputError(
        f"found {found:,} values, but {times(cells)} cells need {size:,} (one block) "
        f"or {per_axis} (one block per axis)."
    )


def arrange(flat: Floats, cells: Cells) -> Floats:
    """Block after block with x fastest, as (blocks, *cells)."""
    return np.ascontiguousarray(np.moveaxis(flat.reshape((*cells, -1), order="F"), -1, 0))


def cell_name(index: int, cells: Cells, corner: Sequence[int] = (0, 0, 0)) -> str:
    """The cell at a flat index, counted from 1. `corner` is where `cells` start in a larger grid."""
    if index >= math.prod(cells):
        return "past the last cell"
    position = np.unravel_index(index, cells, order="F")
    return f"cell ({', '.join(str(at + start + 1) for at, start in zip(position, corner, strict=False))})"


def block_and_cell(index: int, cells: Cells) -> str:
    block, within = divmod(index, math.prod(cells))
    return f"block {block + 1}, {cell_name(within, cells)}" if block < 3 else "past the last block"


def times(cells: Sequence[int]) -> str:
    return " × ".join(map(str, cells))


def refuse_other_size(stated: Cells, cells: Sequence[int] | None, place: str) -> None:
    """Checks a size that the file states. A 2D grid may be a section of it across any axis."""
    sections = [stated[:axis] + stated[axis + 1 :] for axis, size in enumerate(stated) if size == 1]
    if cells and tuple(cells) not in (stated, *sections):
        raise InputError(
            f"{place}: the file's grid is {times(stated)}, but `cells` is {times(cells)}. "
            "Correct `cells`, or leave it out."
        )


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (", …" if len(names) > most else "")
