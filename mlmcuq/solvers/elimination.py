"""The symbolic half of a multifrontal Cholesky factorisation, which all samples share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymetis

from mlmcuq.arrays import Ints
from mlmcuq.kernels import empty
from mlmcuq.kernels.calling import Record, function
from mlmcuq.meshes.metis import call_metis
from mlmcuq.solvers.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Elimination:
    """An order in which to eliminate unknowns, and the postordered tree of the factor's columns."""

    pattern: Pattern
    places: Ints  # each unknown's column
    parents: Ints  # each column's parent, or −1
    counts: Ints  # each column's entries below the diagonal

    @classmethod
    def by_nested_dissection(cls, pattern: Pattern) -> "Elimination":
        return cls.in_order(pattern, _nested_dissection(pattern))

    @classmethod
    def in_order(cls, pattern: Pattern, places: Ints) -> "Elimination":
        """With each unknown at its place, or at another that gives the same factor."""
        parents, counts, moved, scratch = np.empty((4, pattern.size), np.int64)
        _call("elimination_tree", pattern.renumbered(places).record(), parents, counts, scratch)
        _call("postorder", pattern.size, parents, moved, scratch)
        order = np.argsort(moved)
        return cls(pattern, moved[places], np.where(parents < 0, -1, moved[parents])[order], counts[order])

    @property
    def fill(self) -> int:
        """Entries of the factor."""
        return int(self.counts.sum()) + self.pattern.size

    @property
    def work(self) -> float:
        """Multiplications in one factorisation."""
        return float((self.counts * (self.counts + 3) / 2).sum())

    @cached_property
    def _supernodes(self) -> Ints:
        """Each column's."""
        found = np.empty(self.pattern.size, np.int64)
        _call("group_columns", self.pattern.size, self.parents, self.counts, found)
        return found

    @property
    def room(self) -> int:
        """Entries that the factor is kept in: a full panel for each supernode."""
        widths = np.bincount(self._supernodes)
        return int(widths @ (widths + self.counts[np.cumsum(widths) - 1]))

    def record(self) -> Record:
        """The struct `cholesky` of cholesky.h, with room for one block's factor."""
        size, supernodes = self.pattern.size, self._supernodes
        widths = np.bincount(supernodes)
        count, firsts = len(widths), _starts(widths)
        lasts = firsts + widths - 1
        heights = widths + self.counts[lasts]
        parents = np.where(self.parents[lasts] < 0, -1, supernodes[self.parents[lasts]])

        rows = np.empty(heights.sum(), np.int32)
        lower, row_starts = self.pattern.renumbered(self.places).record(), _starts(heights)
        _call("front_rows", lower, supernodes, parents, np.empty_like(parents), row_starts.copy(), rows)
        owners = np.repeat(np.arange(count), heights)
        keys = owners * size + rows

        def place_in_front(fronts: Ints, wanted: Ints) -> Ints:
            return np.searchsorted(keys, fronts * size + wanted) - row_starts[fronts]

        pairs = np.sort([self.places[self.pattern.rows], self.places[self.pattern.columns]], axis=0)
        entries = np.argsort(pairs[0], kind="stable")
        entry_columns, entry_rows = pairs[:, entries]
        homes = supernodes[entry_columns]
        targets = _triangle(place_in_front(homes, entry_rows)) + entry_columns - firsts[homes]
        entry_ends = np.cumsum(np.bincount(homes))

        fronts, front_room = _place_fronts(parents, _triangle(heights))
        leaf, eldest = np.isin(np.arange(count), parents, invert=True), np.zeros(count, bool)
        eldest[np.unique(parents, return_index=True)[1]] = True
        panels = _starts(heights * widths)
        table = firsts, widths, heights, row_starts, panels, fronts, parents, entry_ends, leaf, eldest
        return Record(
            size,
            count,
            np.column_stack(table).astype(np.int64),
            np.argsort(self.places).astype(np.int32),
            rows,
            place_in_front(parents[owners], rows).astype(np.int32),
            entries,
            targets,
            empty(1, self.room),
            empty(1, front_room),
            empty(1, size),
        )


def _nested_dissection(pattern: Pattern) -> Ints:
    """Each unknown's place in METIS's order, which is the same on every run."""
    if pattern.entries == pattern.size:
        return np.arange(pattern.size)
    graph = pattern.matrix(pattern.rows != pattern.columns)
    graph.eliminate_zeros()
    _, places = call_metis(pymetis.nested_dissection, pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return np.asarray(places, dtype=np.int64)


def _place_fronts(parents: Ints, sizes: Ints) -> tuple[Ints, int]:
    """Where each front starts, and the room that they need together."""
    stacks, offsets = np.empty((2, len(parents)), np.int64)
    _call("place_fronts", len(parents), parents, sizes, stacks, offsets)
    offsets += stacks * (offsets + sizes).max(where=stacks == 0, initial=0)
    return offsets, int((offsets + sizes).max(initial=0))


def _starts(lengths: Ints) -> Ints:
    return np.cumsum(lengths) - lengths


def _triangle(rows: Ints) -> Ints:
    return rows * (rows + 1) // 2


def _call(name: str, first: int | Record, *arrays: Ints) -> None:
    """Calls a function of elimination.c, all of which take a size or a pattern and then arrays."""
    kind, value = ("p", first.address) if isinstance(first, Record) else ("i", first)
    function(name, kind + "p" * len(arrays))(value, *(array.ctypes.data for array in arrays))
