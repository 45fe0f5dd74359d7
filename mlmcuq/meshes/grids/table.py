"""A grid from a table with one row for each cell."""

import math

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.choice import ALONG_AXIS, PERMEABILITY, ROW_NUMBERS, choose, direction, locator
from mlmcuq.meshes.grids.columns import Columns
from mlmcuq.meshes.grids.frames import Frame
from mlmcuq.meshes.grids.grid import Caveat, Cells, Grid, arrange, cell_name, given_cells, listed, times
from mlmcuq.meshes.grids.lattice import SPARSEST, Lattice, counts_up, distinct, lattice
from mlmcuq.meshes.grids.passage import quoted
from mlmcuq.meshes.grids.values import permeabilities
from mlmcuq.user_files import headings

RANKS = ("coordinate", "depth", "index")
Stated = tuple[Cells, Frame]
Locators = dict[str, tuple[str, int]]
"""For some of the axes, the kind of column that places the rows along it, and which column that is."""


def parse_table(columns: Columns, section: GridFile, stated: Stated | None = None) -> Grid:
    """`stated` is what a header above the columns says of the grid."""
    names = columns.names
    locators, free = _roles(columns, section)
    empty = [names[at] for at in columns.text if direction(names[at]) is not None]
    if empty and not section.column and all(direction(names[at]) is None for at in free):
        raise InputError(f"the column {quoted(empty[0])} holds no permeabilities.")
    chosen, notes = choose(names, free, section)
    locators = {axis: entry for axis, entry in locators.items() if entry[1] not in chosen.values()}
    # All at once, so that every column has a say in the decimal mark.
    used = list(dict.fromkeys([*chosen.values(), *(at for _, at in locators.values())]))
    numbers = dict(zip(used, columns.numbers(used).T, strict=True))
    for _, at in locators.values():
        for row in np.flatnonzero(~np.isfinite(numbers[at]))[:1]:
            raise InputError(f"line {columns.line(row, at)}: {quoted(names[at])} is missing or not finite.")
    if _is_surface(locators, numbers):
        del locators["z"]
    found = _lattice(
        columns, {axis: (kind, numbers[at]) for axis, (kind, at) in locators.items()}, section, stated
    )

    blocks, caveats = _blocks(chosen, columns, section)
    values = np.zeros((len(blocks), math.prod(found.shape)))
    for block, at in enumerate(blocks):
        values[block, found.cells] = _converted(numbers[at], at, columns, found, section)
    gaps = np.bincount(found.cells, minlength=values.shape[1]).reshape(found.shape, order="F") == 0
    for axis, (kind, at) in locators.items():
        if (
            kind == "index"
            and headings.bare(names[at]) in ("row", "lay", "layer")
            and not getattr(section, axis)
        ):
            text = f"{quoted(names[at])} is taken to count from the lowest {axis}"
            text += ", but MODFLOW counts from the highest."
            caveats.append(Caveat(f"{text} Say which with `{axis}: down` or `{axis}: up`.", axis))

    by_name = all(ALONG_AXIS.match(names[at]) for at in blocks) or len(blocks) == 1
    by_name &= not any(PERMEABILITY.match(names[at]) for _, at in locators.values())
    by_name &= (
        any(PERMEABILITY.match(names[at]) or ALONG_AXIS.match(names[at]) for at in blocks) or len(free) <= 1
    )
    return Grid(
        arrange(values.ravel(), found.shape),
        "table",
        (*columns.notes, *notes),
        tuple(caveats),
        (found.frame,),
        tuple(names[at] for at in blocks),
        _account(columns, chosen, locators),
        gaps if gaps.any() else None,
        as_listed=by_name and bool((np.diff(found.cells) == 1).all()),
    )


def _roles(columns: Columns, section: GridFile) -> tuple[Locators, list[int]]:
    """The columns that place the rows, and those that are left for values."""
    names = columns.names
    numeric = [at for at in range(len(names)) if at not in columns.text]
    found = {at: role for at in numeric if len(names) > 1 and (role := locator(names[at]))}
    words = [headings.bare(name) for name in names]
    free = [at for at in numeric if at not in found]
    if {"i", "j", "k"} <= {words[at] for at in numeric} and len(free) > 1:
        i, j, k = columns.numbers([words.index(word) for word in "ijk"]).T
        layers = np.unique(k)
        if counts_up(layers) and (len(layers) == 1 or len(np.unique(i + 1j * j)) < columns.rows):
            found[words.index("k")] = "z", "index"
            free.remove(words.index("k"))
    if (
        all(ROW_NUMBERS.fullmatch(words[at]) for at in free) and words[-1] == "z"
    ):  # as GDAL and Surfer head values
        free = [len(names) - 1]
    # A heading that is an axis's own letter outranks others.
    ranked = sorted(
        found, key=lambda at: (RANKS.index(found[at][1]), words[at] != found[at][0], at), reverse=True
    )
    locators = {found[at][0]: (found[at][1], at) for at in ranked}
    if [(axis, kind) for axis, (kind, _) in locators.items()] in ([("x", "index")], [("y", "index")]):
        return {}, free  # a lone `row` or `i` numbers the table's rows
    return dict(sorted(locators.items())), free


def _is_surface(locators: Locators, numbers: dict[int, Floats]) -> bool:
    """Whether z only gives a height to each point of a map."""
    if len(locators) < 3:
        return False
    (xs, x), (ys, y) = (distinct(numbers[locators[axis][1]]) for axis in "xy")
    is_map = min(len(xs), len(ys)) > 1 and len(xs) * len(ys) <= SPARSEST * len(x)
    return is_map and locators["z"][0] != "index" and len(np.unique(x * len(ys) + y)) == len(x)


def _lattice(
    columns: Columns, located: dict[str, tuple[str, Floats]], section: GridFile, stated: Stated | None
) -> Lattice:
    if located:
        cells = section.cells or (stated[0] if stated else None)
        return lattice(located, cells, lambda row: columns.line(row, 0))
    shape, frame = stated or (given_cells(section), Frame())
    if columns.rows != (size := math.prod(shape)):
        width = len(columns.names)
        raise InputError(
            f"found {columns.rows * width:,} values under {listed(list(map(quoted, columns.names)))}, but "
            f"{times(shape)} cells need {size * width:,}: one for each cell and name. "
            "If the names are a title, put # before them."
        )
    return Lattice(shape, np.arange(size), frame)


def _blocks(chosen: dict[str, int], columns: Columns, section: GridFile) -> tuple[list[int], list[Caveat]]:
    """The column for each block."""
    if "" in chosen or (chosen.keys() == {"x", "y"} and (len(section.cells or ()) == 2 or section.column)):
        return [chosen[axis] for axis in sorted(chosen)], []
    first = columns.names[chosen["x"]]
    # A horizontal permeability is meant for both x and y.
    missing = [axis for axis in "yz" if axis not in chosen and (axis == "z" or ALONG_AXIS.match(first))]
    caveats = [
        Caveat(f"There is no column for {axis}, so {quoted(first)} is used for it.", axis) for axis in missing
    ]
    return [chosen.get(axis, chosen["x"]) for axis in "xyz"], caveats


def _converted(numbers: Floats, at: int, columns: Columns, found: Lattice, section: GridFile) -> Floats:
    shape = found.shape[:2] if found.shape[2:] == (1,) else found.shape

    def place(row: int) -> str:
        cell = cell_name(found.cells[row], shape)
        return f"line {columns.line(row, at)}, column {quoted(columns.names[at])}, {cell}"

    return permeabilities(numbers, section, place)


def _account(columns: Columns, chosen: dict[str, int], locators: Locators) -> tuple[str, ...]:
    uses = {
        at: axis if kind == "coordinate" else f"{kind} along {axis}" for axis, (kind, at) in locators.items()
    }
    for axis, at in chosen.items():
        uses[at] = f"{uses[at]} and {axis}" if at in uses else f"k along {axis}" if axis else "k"
    names = [
        quoted(name) if name else f"number {at + 1}, which has no heading"
        for at, name in enumerate(columns.names)
    ]
    others = [name for at, name in enumerate(names) if at not in uses]
    used = f"Columns used: {', '.join(f'{names[at]} as {uses[at]}' for at in sorted(uses))}."
    return (used, f"Columns passed over: {', '.join(others)}.") if others else (used,)
