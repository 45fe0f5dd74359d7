"""Coarse continuous spaces, with one unknown for each agglomerate: the value at a node near its centre.

A node that agglomerates share takes its value from the nearest of those, by weights that reproduce
linear functions of the targets. What they miss of the median field's solution is added, so every
level holds that one exactly.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Bools, Floats, Ints, Sparse
from mlmcuq.methods.agglomerates.agglomeration import membership
from mlmcuq.methods.agglomerates.amge.coarsen import Rims

NEAREST = {2: 5, 3: 7}
SLACK = 0.01
"""How far reproducing the targets yields to keeping the weights small."""


@dataclass(frozen=True, eq=False)
class NodeSkeleton:
    incidence: Sparse
    """(cells, unknowns)."""
    positions: Floats
    """(unknowns, dimension)."""
    targets: Floats
    """(unknowns, targets), each with a gradient of about 1."""
    solution: Floats
    """(unknowns,)."""

    def coarsened(self, parents: Ints, graph: Sparse, centres: Floats) -> Rims:
        held = sp.csr_array(membership(parents) @ self.incidence, dtype=bool)
        size, dimension = self.positions.shape
        central = _nearest(held, centres, self.positions, 1)[:, 0]
        kept = np.unique(central[central >= 0])
        shared = np.setdiff1d(np.flatnonzero(held.sum(axis=0) > 1), kept)

        # The candidates are those of the node's agglomerates and their neighbours, so none is across a gap.
        owners = np.flatnonzero(central >= 0)
        places = owners, np.searchsorted(kept, central[owners])
        homes = sp.csr_array((np.ones(len(owners), dtype=bool), places), shape=(len(central), len(kept)))
        candidates = held.T.tocsr()[shared] @ (homes + graph.astype(bool) @ homes)
        near = _nearest(candidates, self.positions[shared], self.positions[kept], NEAREST[dimension])
        weights = _weights(self.targets[kept[near]] - self.targets[shared, None], near >= 0)

        rows, columns = np.nonzero(near >= 0)
        data = np.append(weights[rows, columns], np.ones(len(kept)))
        places = np.append(shared[rows], kept), np.append(near[rows, columns], np.arange(len(kept)))
        values = sp.csr_array((data, places), shape=(size, len(kept)))
        missed = np.zeros((size, 2))
        missed[shared, 0] = (self.solution - values @ self.solution[kept])[shared]
        coarse = NodeSkeleton(
            held @ values.astype(bool), self.positions[kept], self.targets[kept], self.solution[kept]
        )
        return Rims(parents, coarse, values=sp.hstack([sp.csr_array(missed), values], format="csr"))


def _nearest(candidates: Sparse, here: Floats, there: Floats, count: int) -> Ints:
    """(rows, count): of each row's candidates the nearest, or −1 where there are too few."""
    pairs = candidates.sorted_indices().tocoo()
    distances = np.square(here[pairs.row] - there[pairs.col]).sum(axis=1)
    order = np.lexsort((distances, pairs.row))
    places = np.arange(len(order)) - candidates.indptr[pairs.row]
    found, wanted = np.full((len(here), count), -1), places < count
    found[pairs.row[wanted], places[wanted]] = pairs.col[order][wanted]
    return found


def _weights(offsets: Floats, used: Bools) -> Floats:
    """With a sum of 1, they minimise |Σ w x|² + SLACK Σ w² |x|², for offsets x (nodes, near, targets)."""
    offsets = offsets * used[:, :, None]
    squares = np.square(offsets).sum(axis=2)
    scales = np.maximum(squares.max(axis=1, initial=0), np.finfo(float).tiny)[:, None]
    penalties = np.where(used, SLACK * (squares / scales + 1e-3), 1)
    matrix = offsets @ offsets.swapaxes(1, 2) / scales[:, None] + np.eye(used.shape[1]) * penalties[:, None]
    weights = np.linalg.solve(matrix, used[:, :, None].astype(float))[:, :, 0]
    return weights / weights.sum(axis=1, keepdims=True)
