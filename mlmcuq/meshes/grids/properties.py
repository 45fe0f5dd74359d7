"""The arrays of a GRDECL file, as its keywords fill and change them."""

import math
from collections.abc import Callable

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError
from mlmcuq.meshes.grids.grid import Cells, cell_name, invalid, refuse_invalid, times
from mlmcuq.meshes.grids.passage import Passage, read_runs

PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
ARRAYS = (*PERMEABILITIES, "ACTNUM")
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
        self.whole: Box = tuple(map(range, shape))
        self.values: dict[str, Floats] = {}
        self._origins: dict[str, Ints] = {}
        self._line_finders: list[Callable[[int], int]] = []

    def fill(self, name: str, box: Box, passage: Passage) -> None:
        shape = tuple(map(len, box))

        def place(index: int) -> str:
            return f"{name}, {cell_name(index, shape, [axis.start for axis in box])}"

        runs = read_runs(passage, place)
        runs.refuse_repeats_over(math.prod(shape), place)
        if runs.total != math.prod(shape):
            raise InputError(
                f"line {passage.first_line}, {name}: found {runs.total:,} values, but "
                f"{'' if box == self.whole else 'the BOX of '}{times(shape)} cells need {math.prod(shape):,}."
            )
        cells = self._cells(box)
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

    def finished(self, name: str) -> Floats:
        """A permeability, with 0 in inactive cells."""
        active = self.values.get("ACTNUM", np.ones(1))
        # Eclipse's thermal and dual-porosity models mark active cells with 2 and 3 as well.
        for cell in np.flatnonzero(~np.isin(active, (0, 1, 2, 3)))[:1]:
            raise InputError(f"{self._place('ACTNUM', cell)}: {active[cell]:g} is neither 0 nor 1.")
        unset = np.flatnonzero((self._origins[name] == UNSET) & (active > 0))
        if unset.size:
            raise InputError(
                f"{name} has no value in {unset.size:,} of the active cells, "
                f"first in {cell_name(unset[0], self.shape)}."
            )
        values = np.where(active > 0, self.values[name], 0.0)
        refuse_invalid(values, lambda cell: self._place(name, cell))
        return values

    def _place(self, name: str, cell: int) -> str:
        line = self._line_finders[self._origins[name][cell]](cell)
        return f"line {line}, {name}, {cell_name(cell, self.shape)}"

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
        self._line_finders.append(line_of)
