"""The arrays of a GRDECL file, as its keywords fill and change them."""

import math
from collections.abc import Callable

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.grids.grid import Cells, cell_name, times
from mlmcuq.meshes.grids.passage import Passage, read_runs
from mlmcuq.meshes.grids.values import invalid, permeabilities

PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
SIZES = ("DX", "DY", "DZ", "TOPS")
"""These may be given for the upper layers alone."""
ARRAYS = (*PERMEABILITIES, "ACTNUM", *SIZES)
ARITHMETIC: dict[str, np.ufunc] = {
    "MULTIPLY": np.multiply,
    "ADD": np.add,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
UNSET = -1

Box = tuple[range, ...]
"""The cells along each of three axes, counted from 0."""


class Properties:
    """Flat arrays with x fastest. Each value remembers the line that gave it.

    Values are judged only at the end, because exporters write anything in inactive cells, and ACTNUM
    may come last.
    """

    def __init__(self, shape: Cells) -> None:
        self.shape = shape
        self.values: dict[str, Floats] = {}
        self._origins: dict[str, Ints] = {}
        self._line_finders: list[tuple[str, Callable[[int], int]]] = []
        self.source = ""
        """What errors put before a line of the included file that is being read."""

    @property
    def whole(self) -> Box:
        return tuple(map(range, self.shape))

    def fill(self, name: str, box: Box, passage: Passage) -> None:
        shape = tuple(map(len, box))

        def place(index: int) -> str:
            return f"{name}, {cell_name(index, shape, [axis.start for axis in box])}"

        runs = read_runs(passage, place)
        runs.refuse_repeats_over(math.prod(shape), place)
        upper_layers = name in SIZES and math.prod(shape[:2]) <= runs.total <= math.prod(shape)
        if runs.total != math.prod(shape) and not upper_layers:
            raise InputError(
                f"line {passage.first_line}, {name}: found {runs.total:,} values, but "
                f"{'' if box == self.whole else 'the BOX of '}{times(shape)} cells need {math.prod(shape):,}."
            )
        cells = self._cells(box)[: runs.total]
        self._store(name, cells, runs.expanded(), lambda cell: runs.line_of(int(cells.searchsorted(cell))))

    def assign(self, name: str, box: Box, value: float, line: int) -> None:
        self._store(name, self._cells(box), value, lambda _: line)

    def copy(self, source: str, name: str, box: Box) -> None:
        cells = self._cells(box)
        self._create(name)
        self.values[name][cells] = self.values[source][cells]
        self._origins[name][cells] = self._origins[source][cells]

    def change(self, operation: str, name: str, box: Box, value: float, line: int) -> None:
        cells = self._cells(box)
        cells = cells[self._origins[name][cells] != UNSET]
        before = self.values[name][cells]
        with np.errstate(all="ignore"):
            self.values[name][cells] = ARITHMETIC[operation](before, value)
        # A value that was bad already is the fault of the line that gave it.
        self._blame(name, cells[~invalid(before)], lambda _: line)

    def active(self) -> Bools:
        flags = self.values.get("ACTNUM", np.ones(math.prod(self.shape)))
        # Eclipse's thermal and dual-porosity models mark active cells with 2 and 3 as well.
        for cell in np.flatnonzero(~np.isin(flags, (0, 1, 2, 3)))[:1]:
            raise InputError(f"{self._place('ACTNUM', cell)}: {flags[cell]:g} is neither 0 nor 1.")
        return flags > 0

    def finished(self, name: str, section: GridFile) -> Floats:
        """A permeability, with 0 in inactive cells."""
        active = self.active()
        unset = np.flatnonzero((self._origins[name] == UNSET) & active)
        if unset.size:
            raise InputError(
                f"{name} has no value in {unset.size:,} of the active cells, "
                f"first in {cell_name(unset[0], self.shape)}."
            )
        return permeabilities(self.values[name], section, lambda cell: self._place(name, cell), ~active)

    def sizes(self) -> dict[str, Floats]:
        """Those that are given, as (nx, ny, nz), with NaN where they are not."""
        return {
            name: np.where(self._origins[name] == UNSET, np.nan, values).reshape(self.shape, order="F")
            for name, values in self.values.items()
            if name in SIZES
        }

    def _place(self, name: str, cell: int) -> str:
        source, line_of = self._line_finders[self._origins[name][cell]]
        return f"{source}line {line_of(cell)}, {name}, {cell_name(cell, self.shape)}"

    def _cells(self, box: Box) -> Ints:
        return np.ravel_multi_index(np.ix_(*box), self.shape, order="F").ravel(order="F")

    def _create(self, name: str) -> None:
        if name not in self.values:
            self.values[name] = np.ones(math.prod(self.shape))
            self._origins[name] = np.full(math.prod(self.shape), UNSET, dtype=np.int32)

    def _store(self, name: str, cells: Ints, values: Floats | float, line_of: Callable[[int], int]) -> None:
        self._create(name)
        self.values[name][cells] = values
        self._blame(name, cells, line_of)

    def _blame(self, name: str, cells: Ints, line_of: Callable[[int], int]) -> None:
        self._origins[name][cells] = len(self._line_finders)
        self._line_finders.append((self.source, line_of))
