"""The cell that each row of a table belongs to, by its coordinates or its numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.frames import Axis, Frame
from mlmcuq.meshes.grids.grid import Cells, refuse_other_size, times

SPARSEST = 20
"""Points that fill less than one cell in so many are scattered, and no grid."""


@dataclass(frozen=True, eq=False)
class Lattice:
    shape: Cells
    cells: Ints
    """Each row's, with x fastest."""
    frame: Frame


def distinct(values: Floats) -> tuple[Floats, Ints]:
    """The rising values that differ by more than rounding, and which of those each one is."""
    found, places = np.unique(values, return_inverse=True)
    starts = np.append(True, np.diff(found) > 1e-7 * np.ptp(found))
    return found[starts], (starts.cumsum() - 1)[places]


def counts_up(marks: Floats) -> bool:
    return bool(marks.min() in (0, 1) and set(np.diff(marks)) in (set(), {1}, {-1}))


def lattice(
    located: Mapping[str, tuple[str, Floats]], cells: Sequence[int] | None, line: Callable[[int], int]
) -> Lattice:
    """`located` has the kind and the values of the column for some of the axes."""
    rows = len(next(iter(located.values()))[1])
    axes, places, sizes = list[Axis | None]([None] * 3), np.zeros((3, rows), dtype=np.int64), [1, 1, 1]
    for letter, (kind, values) in located.items():
        at = "xyz".index(letter)
        if kind == "index":
            for row in np.flatnonzero((values % 1 != 0) | (values < 0) | (values > SPARSEST * rows + 1e4))[
                :1
            ]:
                raise InputError(
                    f"line {line(row)}: {values[row]:g} is not the number of a cell along {letter}."
                )
            places[at] = values - (np.minimum(values.min(), 1) if np.ptp(values) else values[0])
            sizes[at] = int(places[at].max()) + 1
            continue
        marks, places[at] = distinct(values)
        sizes[at] = len(marks)
        if kind == "coordinate" and values[0] > values[-1]:  # `layer` and `z` speak of the file's order
            marks, places[at] = marks[::-1], len(marks) - 1 - places[at]
        axes[at] = Axis(marks, "centres", depth=kind == "depth") if len(marks) > 1 else None

    listed_in_full = bool(cells) and math.prod(cells or ()) == rows
    if math.prod(sizes) > (rows if listed_in_full else SPARSEST * rows):
        if not cells or not listed_in_full:
            raise InputError(
                f"its {rows:,} rows have {times(sizes)} different coordinates, so they are not the cells "
                "of a grid along x, y and z. Interpolate them to one. "
                "To take them in order as equal cells all the same, give `cells` and `uniform: true`."
            )
        return _in_order(cells, axes, located)
    flat = _flat(places, sizes)
    if cells and listed_in_full and math.prod(sizes) < rows:
        flat, sizes = _completed(flat, places, sizes, cells)
    order = np.argsort(flat, kind="stable")
    for at in np.flatnonzero(np.diff(flat[order]) == 0)[:1]:
        raise InputError(f"lines {line(order[at])} and {line(order[at + 1])} give the same cell. Keep one.")
    refuse_other_size(tuple(sizes), cells, "by its coordinates")
    numbered = all(counts_up(axis.marks) for axis in axes if axis) and any(axes)
    return Lattice(tuple(sizes), flat, Frame((axes[0], axes[1], axes[2]), counts_cells=numbered))


def _in_order(
    cells: Sequence[int], axes: list[Axis | None], located: Mapping[str, tuple[str, Floats]]
) -> Lattice:
    """The rows as they are listed, for a grid that is turned or draped."""
    directions = list[Axis | None]([None] * 3)
    for at, letter in enumerate("xyz"[: len(cells)]):
        if axis := axes[at]:
            values = np.moveaxis(located[letter][1].reshape(cells, order="F"), at, 0)
            directions[at] = Axis(np.array([values[0].mean(), values[-1].mean()]), depth=axis.depth)
    obstacle = f"its coordinates are not those of {times(cells)} cells along x, y and z"
    frame = Frame((directions[0], directions[1], directions[2]), obstacle=obstacle)
    return Lattice(tuple(cells), np.arange(math.prod(cells)), frame)


def _completed(flat: Ints, places: Ints, sizes: list[int], cells: Sequence[int]) -> tuple[Ints, list[int]]:
    """Along the axes that have no column, the rows are in order."""
    full = list(cells) if len(cells) == 3 else [cells[0], 1, cells[1]] if sizes[2] > 1 else [*cells, 1]
    open_sizes = [whole if size == 1 else 1 for size, whole in zip(sizes, full, strict=True)]
    if (np.multiply(sizes, open_sizes) != full).any() or np.ptp(np.bincount(flat)):
        return flat, sizes
    ranks = np.empty_like(flat)
    ranks[np.argsort(flat, kind="stable")] = np.arange(len(flat)) % math.prod(open_sizes)
    places = places + np.unravel_index(ranks, open_sizes, order="F")
    return _flat(places, full), full


def _flat(places: Ints, sizes: list[int]) -> Ints:
    return np.array([1, sizes[0], sizes[0] * sizes[1]]) @ places
