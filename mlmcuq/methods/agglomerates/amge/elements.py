"""Cells as self-contained records, so that redistributing a level is just moving them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Ints, Sparse
from mlmcuq.rank_group import RankGroup

GIVEN, SOURCE = -2, -1
"""The nodes of each cell's first two slots, whose values are known: 1, and 1 / e.

The first carries the given pressures and the second the loads. So data are coarsened with the matrix,
and whatever is read from a solution is linear or quadratic in the slots' values u.
"""


@dataclass(frozen=True, eq=False)
class Elements:
    """Some cells of a level. A slot is a cell's own copy of a node: the paper's decoupled dof."""

    cells: Ints
    """Their numbers in the level, rising."""
    widths: Ints
    """How many slots each has."""
    nodes: Ints
    """Each slot's unknown in the level, or GIVEN or SOURCE."""
    forms: tuple[Sparse, ...]
    """(slots, slots), with a block for each cell. The solution minimises Σ e uᵀ K u with the first."""
    readouts: Sparse
    """(slots, readouts): linear functions of u."""

    @cached_property
    def holders(self) -> Ints:
        """Each slot's cell, as a place in `cells`."""
        return np.repeat(np.arange(len(self.cells)), self.widths)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.widths) - self.widths

    def subset(self, chosen: Ints) -> "Elements":
        """The cells in those places."""
        widths = self.widths[chosen]
        slots = ranges(self.starts[chosen], widths)
        forms = tuple(form[slots][:, slots] for form in self.forms)
        return Elements(self.cells[chosen], widths, self.nodes[slots], forms, self.readouts[slots])

    def moved(self, group: RankGroup, wanted: Sparse) -> "Elements":
        """Algorithm 3.2. `wanted` (ranks, the level's cells) marks the cells that each rank is to have."""
        if group.size == 1 and wanted.nnz == len(self.cells):
            return self
        places = sp.csr_array(wanted[:, self.cells])
        parcels = np.split(places.indices, places.indptr[1:-1])
        return _joined(group.exchange([self.subset(chosen) for chosen in parcels]))

    def fetched(self, group: RankGroup, cells: Ints, holders: Ints) -> "Elements":
        """Those cells of the level, each from the rank that holds it. Every rank asks for its own."""
        if group.size == 1 and len(cells) == len(self.cells):
            return self
        places = (np.searchsorted(self.cells, asked) for asked in requests(group, cells, holders))
        return _joined(group.exchange([*map(self.subset, places)]))


def requests(group: RankGroup, wanted: Ints, holders: Ints) -> list[Ints]:
    """Asks each holder for its part of what this rank wants. Returns what each rank asks of this one."""
    ends = np.cumsum(np.bincount(holders, minlength=group.size))
    return group.exchange(np.split(wanted[np.argsort(holders, kind="stable")], ends[:-1]))


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The runs of consecutive numbers with those starts and lengths, one after another."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def _joined(parts: Sequence[Elements]) -> Elements:
    cells, widths, nodes = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("cells", "widths", "nodes")
    )
    forms = tuple(
        sp.block_diag(blocks, format="csr") for blocks in zip(*(p.forms for p in parts), strict=True)
    )
    readouts = sp.vstack([part.readouts for part in parts], format="csr")
    return Elements(cells, widths, nodes, forms, readouts).subset(np.argsort(cells))
