"""Coarsening again and again, on ever fewer ranks, and handing the levels to the ranks that sample them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints, Sparse
from mlmcuq.methods.agglomerates.agglomeration import Agglomeration, membership
from mlmcuq.methods.agglomerates.amge.coarsen import Prolongation, Skeleton, coarsen
from mlmcuq.methods.agglomerates.amge.elements import Elements
from mlmcuq.rank_group import SERIAL, RankGroup


def rank_counts(cells: Sequence[int], ranks: int, threshold: int, factor: int) -> list[int]:
    """For levels of so many cells, finest first: the paper's (3.1), while a rank has under `threshold`."""
    counts = [ranks]
    for count in cells[1:]:
        while ranks > 1 and count < threshold * ranks:
            ranks = math.ceil(ranks / factor)
        counts.append(ranks)
    return counts


@dataclass(frozen=True, eq=False)
class Share:
    """A rank's part of a level: its own cells, and as ghosts the others that hold one of its unknowns."""

    ranks: int
    """How many hold the level. They are a group's first."""
    cells: Ints
    owned_cells: Bools
    unknowns: Ints
    """Those of the cells, rising."""
    numbers: Ints
    """Each one's number in the group, in which a rank's own are consecutive."""
    owned: Bools

    @classmethod
    def of(cls, incidence: Sparse, owners: Ints, rank: int) -> "Share":
        """An unknown belongs to the lowest rank that owns a cell of it."""
        count, ours = int(owners.max()) + 1, owners == rank
        ranks = np.full(incidence.shape[1], count)
        np.minimum.at(ranks, incidence.indices, np.repeat(owners, np.diff(incidence.indptr)))
        held = np.flatnonzero(ours | (incidence @ (ranks == rank).astype(float) > 0))
        unknowns = np.flatnonzero(np.bincount(incidence[held].indices))
        numbers = np.argsort(np.argsort(ranks, kind="stable"))[unknowns]
        return cls(count, held, ours[held], unknowns, numbers, ranks[unknowns] == rank)

    def numbering(self, group: RankGroup) -> tuple[RankGroup, Ints, Bools]:
        """As the solvers take it. A level that has been gathered onto one rank is solved there alone."""
        return group if self.ranks > 1 else SERIAL, self.numbers, self.owned

    def local(self, unknowns: Ints) -> Ints:
        """The places of the level's unknowns among this rank's. A negative number stays."""
        return np.where(unknowns < 0, unknowns, np.searchsorted(self.unknowns, unknowns))


class Hierarchy:
    """Built by a group, of which the first `ranks[depth]` hold the elements of each depth.

    `keep` holds on to the prolongations, which sampling does not need.
    """

    def __init__(
        self,
        agglomeration: Agglomeration,
        skeleton: Skeleton,
        elements: Elements,
        ranks: Sequence[int],
        group: RankGroup = SERIAL,
        keep: bool = False,
    ) -> None:
        self.agglomeration, self.group = agglomeration, group
        self.incidences, self.elements = [skeleton.incidence], [elements]
        self._prolongations: list[Prolongation] = []
        for depth, count in enumerate(ranks[1:], 1):
            parents = agglomeration.parents[depth - 1]
            rims = skeleton.coarsened(parents, agglomeration.graphs[depth], agglomeration.centres[depth])
            # Algorithm 3.1: a cell goes to the rank of its agglomerate.
            wanted = membership(agglomeration.owners(depth, count)[parents])
            wanted.resize(group.size, len(parents))
            elements, prolongation = coarsen(elements.moved(group, wanted), rims)
            skeleton = rims.coarse
            self.incidences.append(skeleton.incidence)
            self.elements.append(elements)
            self._prolongations += [prolongation] * keep

    def dealt(self, depth: int, ranks: int = 1, rank: int = 0) -> tuple[Share, Elements]:
        """The part of a level that one of so many ranks has. Each of the group asks for the part it wants."""
        share = Share.of(self.incidences[depth], self.agglomeration.owners(depth, ranks), rank)
        return share, self.elements[depth].fetched(self.group, share.cells, self.holders(depth)[share.cells])

    def holders(self, depth: int) -> Ints:
        """The rank that has each cell's elements. It is collective."""
        found = np.empty(self.agglomeration.counts[depth], dtype=np.int64)
        for rank, cells in enumerate(self.group.allgather(self.elements[depth].cells)):
            found[cells] = rank
        return found

    def prolonged(self, depth: int, values: Floats) -> Floats:
        """From the values (slots, ...) at a depth to those of the mesh's own cells, on a group of one."""
        for prolongation in self._prolongations[:depth][::-1]:
            values = prolongation @ values
        return values
