"""Coarsening on ranks' pieces of a refined mesh, where no rank has all of a fine level's skeleton.

The cells that descend from one root, a cell of the mesh that was cut, are on one rank. So each step that
undoes a refinement is local. Two ranks that share a face each find its fluxes, from the same numbers.
The roots are few, so there the skeleton is gathered, and `Hierarchy` goes on.

An unknown has a name, which says what cells it lies between. Names rise as a whole level's numbers do.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Ints
from mlmcuq.meshes.pieces import Piece
from mlmcuq.methods.agglomerates.agglomeration import Agglomeration
from mlmcuq.methods.agglomerates.amge.coarsen import coarsen
from mlmcuq.methods.agglomerates.amge.elements import Elements, ranges, requests
from mlmcuq.methods.agglomerates.amge.faces import FaceSkeleton
from mlmcuq.methods.agglomerates.amge.hierarchy import Hierarchy, Share

MOST_FLUXES = 8
"""On one face."""


class PieceHierarchy:
    """From the skeleton of a piece and the elements of its own cells. Its methods are collective.

    `roots` starts at `root_depth`. From there on, the first `ranks[depth]` hold each depth's elements.
    """

    def __init__(
        self,
        roots: Agglomeration,
        root_depth: int,
        piece: Piece,
        skeleton: FaceSkeleton,
        elements: Elements,
        ranks: Sequence[int],
    ) -> None:
        self._roots, self._root_depth, self.group = roots, root_depth, piece.group
        self._children = 2 ** roots.centres[0].shape[1]
        self._elements: dict[int, Elements] = {}
        numbers, (skeleton, elements) = piece.numbers, _of_owned_cells(skeleton, elements, piece.owned)
        for depth in range(1, root_depth + 1):
            numbers, parents = np.unique(numbers // self._children, return_inverse=True)
            rims = skeleton.coarsened(parents, sp.csr_array((len(numbers),) * 2), np.empty(0))
            assert isinstance(rims.coarse, FaceSkeleton)
            elements, skeleton = coarsen(elements, rims)[0], rims.coarse
            held = np.isin(skeleton.sides, elements.cells)
            self._check_agreement(skeleton, held)
            names = _names(numbers[skeleton.sides], self._count(depth))
            self._elements[depth] = replace(_renamed(elements, names), cells=numbers[elements.cells])

        parts = self.group.allgather(
            [part[held[:, 0]] for part in (names, skeleton.conductances, skeleton.targets)]
        )
        names, conductances, targets = map(np.concatenate, zip(*parts, strict=True))
        order, elements, count = np.argsort(names), self._elements.pop(root_depth), roots.counts[0]
        whole = FaceSkeleton(
            count, _sides(names[order], count), conductances[order], targets[order], skeleton.exact
        )
        nodes = np.where(elements.nodes < 0, elements.nodes, np.searchsorted(names[order], elements.nodes))
        self._rest = Hierarchy(
            roots, whole, replace(elements, nodes=nodes), ranks[root_depth:] or [1], self.group
        )
        self._root_holders = self._rest.holders(0)

    def sizes(self, depth: int) -> tuple[int, int, int]:
        """The level's cells and unknowns, and the entries of its cells' matrices."""
        above = depth < self._root_depth
        widths = (self._elements[depth] if above else self._rest.elements[depth - self._root_depth]).widths
        cells, slots, entries = map(int, self.group.sum([len(widths), (widths - 2).sum(), widths @ widths]))
        return cells, slots // 2, entries

    def ancestors(self, depth: int, cells: Ints) -> Ints:
        """Of those cells of the mesh."""
        found = cells // self._children ** min(depth, self._root_depth)
        return found if depth <= self._root_depth else self._roots.ancestors(depth - self._root_depth)[found]

    def spread(self, depth: int, cells: Ints) -> tuple[Ints, Ints]:
        """Each pair of one of those agglomerates and a rank whose piece has some of it."""
        if depth <= self._root_depth:
            return cells, self._root_holders[cells // self._family(depth)]
        ancestors, ranks = self._roots.ancestors(depth - self._root_depth), self.group.size
        pairs = np.unique((ancestors * ranks + self._root_holders)[np.isin(ancestors, cells)])
        return pairs // ranks, pairs % ranks

    def dealt(self, depth: int, ranks: int = 1, rank: int = 0) -> tuple[Share, Elements]:
        """As in `Hierarchy`. Each of those ranks must be asked for."""
        if depth >= self._root_depth:
            return self._rest.dealt(depth - self._root_depth, ranks, rank)
        group, elements, family = self.group, self._elements[depth], self._family(depth)
        owners, count = self._roots.owners(0, ranks), self._count(depth)
        roots = np.flatnonzero(owners == rank)
        cells = ranges(roots * family, np.full(len(roots), family))

        places = (
            np.searchsorted(elements.cells, asked) for asked in requests(group, *self.spread(depth, cells))
        )
        nodes = np.concatenate(
            group.exchange(
                [elements.nodes[ranges(elements.starts[at], elements.widths[at])] for at in places]
            )
        )
        sides = _sides(nodes[nodes >= 0], count)
        cells = np.union1d(cells, sides[owners[sides // family].min(axis=1) == rank])
        elements = elements.fetched(group, *self.spread(depth, cells))

        unknowns = np.unique(elements.nodes[elements.nodes >= 0])
        numberers = owners[_sides(unknowns, count) // family].min(axis=1)
        numbers = self._numbers(unknowns, numberers, rank)
        return Share(
            ranks, cells, owners[cells // family] == rank, unknowns, numbers, numberers == rank
        ), elements

    def _numbers(self, unknowns: Ints, owners: Ints, rank: int) -> Ints:
        """Each owner numbers its own, and the first of its copies in the group tells the others."""
        group, owned = self.group, unknowns[owners == rank]
        roles, counts = np.transpose(group.allgather((rank, len(owned))))
        speakers = np.unique(roles, return_index=True)[1]
        first, others = counts[speakers][roles[speakers] < rank].sum(), np.flatnonzero(owners != rank)
        numbers, asked = first + np.searchsorted(owned, unknowns), speakers[owners[others]]
        answers = [
            first + np.searchsorted(owned, names) for names in requests(group, unknowns[others], asked)
        ]
        numbers[others[np.argsort(asked, kind="stable")]] = np.concatenate(group.exchange(answers))
        return numbers

    def _check_agreement(self, skeleton: FaceSkeleton, held: Bools) -> None:
        """Each face's bits are added by one side's rank, and taken away by the other's."""
        bits = np.column_stack([skeleton.conductances, skeleton.targets]).view(np.uint64) % np.uint64(
            2**20 - 3
        )
        left = (held @ np.array([1, -1])) @ bits.sum(axis=1).astype(np.int64)
        assert not self.group.sum(left), "two ranks found different fluxes on a face that they share"

    def _family(self, depth: int) -> int:
        """How many of that depth's cells a root has."""
        return int(self._children ** (self._root_depth - depth))

    def _count(self, depth: int) -> int:
        return self._roots.counts[0] * self._family(depth)


def _of_owned_cells(
    skeleton: FaceSkeleton, elements: Elements, owned: Bools
) -> tuple[FaceSkeleton, Elements]:
    """With those cells' unknowns alone, in an order on which all ranks agree."""
    kept = np.flatnonzero(owned[skeleton.sides].any(axis=1))
    kept = kept[np.lexsort(skeleton.sides[kept].T)]
    numbers = np.empty(len(skeleton.sides), dtype=np.int64)
    numbers[kept] = np.arange(len(kept))
    sides, conductances, targets = skeleton.sides[kept], skeleton.conductances[kept], skeleton.targets[kept]
    return FaceSkeleton(skeleton.cells, sides, conductances, targets, skeleton.exact), _renamed(
        elements, numbers
    )


def _renamed(elements: Elements, names: Ints) -> Elements:
    nodes = elements.nodes.copy()
    nodes[nodes >= 0] = names[nodes[nodes >= 0]]
    return replace(elements, nodes=nodes)


def _names(sides: Ints, cells: int) -> Ints:
    """For unknowns that stand in the order of their sides, on a level of so many cells."""
    faces = sides[:, 0] * cells + sides[:, 1]
    return faces * MOST_FLUXES + np.arange(len(faces)) - np.searchsorted(faces, faces)


def _sides(names: Ints, cells: int) -> Ints:
    return np.column_stack(np.divmod(names // MOST_FLUXES, cells))
