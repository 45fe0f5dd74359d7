"""The mesh's own cells as records, from the dense arrays of a discretisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Ints, Sparse
from mlmcuq.methods.agglomerates.amge.blocks import Blocks, block_diagonal
from mlmcuq.methods.agglomerates.amge.elements import GIVEN, SOURCE, Elements


@dataclass(frozen=True, eq=False)
class Layout:
    """Dense arrays have 2 + nodes places in each cell: GIVEN, SOURCE, and then all its nodes."""

    cells: Ints
    unknowns: Ints
    """(cells, nodes), with −1 where the value is given, or there is no node."""
    given: Floats
    """(cells, nodes): the value there."""

    def elements(self, forms: Sequence[Floats], readouts: Sparse) -> Elements:
        """From forms (cells, places, places) and readouts (cells · places, readouts)."""
        blocks, spread = Blocks(np.full(len(self.cells), 2 + self.unknowns.shape[1])), self.spread
        gather = spread.T.tocsr()
        folded = tuple(gather @ block_diagonal(form.ravel(), blocks, blocks) @ spread for form in forms)
        nodes = np.hstack([np.tile([GIVEN, SOURCE], (len(self.cells), 1)), self.unknowns])[self._kept]
        return Elements(self.cells, self._kept.sum(axis=1), nodes, folded, sp.csr_array(gather @ readouts))

    @cached_property
    def spread(self) -> Sparse:
        """From the slots' values to those of all places."""
        kept = self._kept
        slots = np.cumsum(kept).reshape(kept.shape) - 1
        weights = np.where(kept, 1, np.pad(self.given, ((0, 0), (2, 0))))
        columns = np.where(kept, slots, slots[:, :1])
        starts = np.arange(kept.size + 1)
        return sp.csr_array((weights.ravel(), columns.ravel(), starts), shape=(kept.size, int(kept.sum())))

    @cached_property
    def _kept(self) -> Bools:
        return np.pad(self.unknowns >= 0, ((0, 0), (2, 0)), constant_values=True)


def with_loads(matrices: Floats, loads: Floats, place: int = 1) -> Floats:
    """The form on all places whose least value solves e K λ = F, from K (cells, nodes, nodes) and F.

    With the loads in GIVEN's place, 0, it solves K λ = F.
    """
    form = np.pad(matrices, ((0, 0), (2, 0), (2, 0)))
    form[:, place, 2:] = form[:, 2:, place] = -loads
    return form


def incidence(unknowns: Ints, size: int) -> Sparse:
    """(cells, unknowns), from each cell's unknowns or −1."""
    used = unknowns >= 0
    starts = np.append(0, used.sum(axis=1).cumsum())
    return sp.csr_array((np.ones(starts[-1], dtype=bool), unknowns[used], starts), (len(unknowns), size))
