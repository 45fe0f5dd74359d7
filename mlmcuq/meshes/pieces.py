"""A mesh spread over a group. Each rank has its own cells, and as ghosts those that touch them.

So whatever is summed over the cells round a node is whole at each node of an own cell. A piece keeps
the order of the whole mesh's vertices and cells, so choices that go by number fall as in serial.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.refine import refine
from mlmcuq.meshes.topology import submesh
from mlmcuq.rank_group import SERIAL, RankGroup

NOBODY = 2**31 - 1
"""Owns the one cell that stands in on a rank that has none, since a mesh cannot be empty."""
CELLS_PER_RANK = 32
"""The mesh that is cut is the coarsest with so many, which keeps the ranks' loads within 3%."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Which cells a rank holds."""

    group: RankGroup
    numbers: Ints
    """Each one's number in the whole mesh, rising."""
    owners: Ints

    @classmethod
    def alone(cls, cells: int) -> "Piece":
        return cls(SERIAL, np.arange(cells), np.zeros(cells, dtype=np.int8))

    @property
    def owned(self) -> Bools:
        return self.owners == self.group.rank

    def subset(self, cells: Ints) -> "Piece":
        """If `cells` is empty, the first stands in."""
        if not len(cells):
            return Piece(self.group, self.numbers[:1], np.array([NOBODY]))
        return Piece(self.group, self.numbers[cells], self.owners[cells])

    def from_owners(self, values: Any) -> Any:
        """Values (cells, ...), with each ghost's replaced by its owner's."""
        values = values.copy()
        received = self.group.exchange([values[cells] for cells in self._wanted])
        for cells, parcel in zip(self._ghosts, received, strict=True):
            values[cells] = parcel
        return values

    @cached_property
    def _ghosts(self) -> list[Ints]:
        """By owner."""
        ghosts = np.flatnonzero(~self.owned)
        ghosts = ghosts[np.argsort(self.owners[ghosts], kind="stable")]
        starts = np.searchsorted(self.owners[ghosts], np.arange(self.group.size + 1))
        return [ghosts[first:end] for first, end in itertools.pairwise(starts)]

    @cached_property
    def _wanted(self) -> list[Ints]:
        """The own cells that are each rank's ghosts."""
        asked = self.group.exchange([self.numbers[cells] for cells in self._ghosts])
        return [np.searchsorted(self.numbers, numbers) for numbers in asked]


class SharedNodes:
    """A node belongs to the lowest rank that owns a cell of it.

    `nodes` is (cells, slots), with −1 for none, and every rank that holds a cell must order its slots alike.
    """

    def __init__(self, piece: Piece, nodes: Ints, size: int) -> None:
        self.piece, self._nodes = piece, nodes
        self.owned: Bools = np.ones(size, dtype=bool)
        if piece.group.size > 1:
            self._owners = np.full(size + 1, NOBODY)  # the last is for node −1
            np.minimum.at(self._owners, nodes, piece.owners[:, None])
            self.owned = self._owners[:-1] == piece.group.rank

    def from_owners(self, values: Any) -> Any:
        """Values (nodes,), each replaced by its owner's."""
        if self.piece.group.size == 1:
            return values
        values, owners = np.append(values, values[:1]), self.piece.owners[:, None]
        # First the own cells' nodes, whose owners are known here, and then the ghosts' from their cells'.
        for trusted in (self._owners[self._nodes] == owners, np.ones(self._nodes.shape, dtype=bool)):
            values[self._nodes[trusted]] = self.piece.from_owners(values[self._nodes])[trusted]
        return values[:-1]

    def numbering(self, unknowns: Ints) -> tuple[Ints, Bools]:
        """For those nodes, their numbers as the group's unknowns (−1 if nobody's), and which are owned."""
        group, owned = self.piece.group, self.owned[unknowns]
        first = sum(group.allgather(int(owned.sum()))[: group.rank])
        numbers = np.full(len(self.owned), -1)
        numbers[unknowns[owned]] = first + np.arange(owned.sum())
        return self.from_owners(numbers)[unknowns], owned


def piece_of(level: Level, group: RankGroup) -> tuple[Mesh, Piece]:
    """Cuts a coarse ancestor of the level's mesh, and refines this rank's part alone."""
    if group.size == 1:
        return level.mesh, Piece.alone(level.cells)
    refined, children = level.meshes, 2**level.shape.dimension
    start = cut_at(level, group.size)
    mesh = refined.mesh(start)
    owners = bisection(mesh.centres / refined.spacing, group.size)
    mesh, piece = _trimmed(replace(mesh, whole=refined.mesh(0)), Piece(group, np.arange(len(owners)), owners))
    for _ in range(level.refinements - start):
        numbers = (piece.numbers[:, None] * children + np.arange(children)).ravel()
        mesh, piece = _trimmed(refine(mesh)[0], Piece(group, numbers, np.repeat(piece.owners, children)))
    return mesh, piece


def cut_at(level: Level, ranks: int) -> int:
    """The refinements of the ancestor that is cut. All that descend from one of its cells share a rank."""
    cells, children = level.meshes.cells, 2**level.shape.dimension
    enough = (i for i in itertools.count() if cells * children**i >= CELLS_PER_RANK * ranks)
    return min(next(enough), level.refinements)


def bisection(points: Floats, parts: int) -> Ints:
    """Recursive coordinate bisection. Its parts have tight bounding boxes, so few overlap any box."""
    owners = np.zeros(len(points), dtype=np.int64)
    waiting = [(np.arange(len(points)), 0, parts)]
    while waiting:
        members, first, count = waiting.pop()
        owners[members] = first
        if count > 1 and len(members):
            along = points[members, np.ptp(points[members], axis=0).argmax()]
            members, lower = members[np.argsort(along, kind="stable")], count // 2
            cut = len(members) * lower // count
            waiting += [(members[:cut], first, lower), (members[cut:], first + lower, count - lower)]
    return owners


def part_of(mesh: Mesh, piece: Piece, cells: Ints) -> tuple[Mesh, Piece]:
    """Those cells, or a stand-in if there are none."""
    return submesh(mesh, cells if len(cells) else np.array([0]))[0], piece.subset(cells)


def _trimmed(mesh: Mesh, piece: Piece) -> tuple[Mesh, Piece]:
    touched = np.zeros(len(mesh.points), dtype=bool)
    touched[mesh.cells[piece.owned]] = True
    return part_of(mesh, piece, np.flatnonzero(touched[mesh.cells].any(axis=1)))
