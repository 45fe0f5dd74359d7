"""The grid that the rest of the program sees, and the checks that every format shares."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Bools, Floats
from mlmcuq.config.errors import InputError

Cells = tuple[int, ...]
"""(nx, ny) or (nx, ny, nz)."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Finite values, none negative, in the file's own order along every axis."""

    values: Floats
    """(blocks, nx, ny) or (blocks, nx, ny, nz). One block is isotropic; more are for x, y and z."""
    format: str
    """One of "numbers", "grdecl" and "npy"."""
    notes: tuple[str, ...] = ()
    """Sentences on what was ignored or assumed."""


def block_counts(cells: Cells) -> tuple[int, ...]:
    return (1, 2, 3) if len(cells) == 2 else (1, 3)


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


def invalid(values: Floats) -> Bools:
    return ~np.isfinite(values) | (values < 0)


def refuse_invalid(flat: Floats, place: Callable[[int], str]) -> None:
    """Raises for the first value that no permeability can have. `place` describes an index."""
    bad = np.flatnonzero(invalid(flat))
    if not bad.size:
        return
    value = flat[bad[0]]
    fault = "negative" if np.isfinite(value) else "not finite"
    others = f" In all, {bad.size:,} values are negative or not finite." if bad.size > 1 else ""
    raise InputError(
        f"{place(int(bad[0]))}: {value:g} is {fault}.{others} "
        "Give the permeability itself, not its logarithm, and 0 for an inactive cell."
    )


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


def refuse_other_size(stated: Cells, cells: Cells, place: str) -> None:
    """Checks a size that the file states. A 2D grid may be a section of it across any axis."""
    sections = [stated[:axis] + stated[axis + 1 :] for axis, size in enumerate(stated) if size == 1]
    if cells != stated and cells not in sections:
        raise InputError(f"{place}: the file's grid is {times(stated)}, but `cells` is {times(cells)}.")
