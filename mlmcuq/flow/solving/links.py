"""A(c) u from the differences of u, so that a pressure which is level drives no flow at all.

The rows of A add up to zero but for rounding. In sand beside clay, that rounding times the pressure can
exceed all the flow through the clay. Written as flows along links between nodes, A has no such leak.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Lanes, Sparse
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.topology import cells_with
from mlmcuq.solvers import Operator


@dataclass(frozen=True, eq=False)
class Links:
    ends: Ints
    """(links, 2): their nodes."""
    conductances: Sparse
    """(links, points). Times e, they are minus the matrix's entries."""

    @classmethod
    def between_free(cls, operator: Operator, free: Ints, points: int) -> "Links":
        """From the operator of those nodes, whose first coefficients are at so many points."""
        ends = np.column_stack([operator.pattern.rows, operator.pattern.columns])
        apart = ends[:, 0] != ends[:, 1]
        return cls(free[ends[apart]], -operator.assembly[apart][:, :points])

    @classmethod
    def to_fixed(cls, nodes: Ints, tensors: Floats, fixed: Ints) -> "Links":
        """Those with an end among `fixed`, from a system's arrays."""
        near = cells_with(np.bincount(fixed, minlength=nodes.max(initial=-1) + 1) > 0, nodes)
        pairs = np.column_stack(np.triu_indices(nodes.shape[1], 1))
        wanted = np.isin(nodes[near], fixed)[:, pairs].any(axis=2) & (nodes[near][:, pairs] >= 0).all(axis=2)
        rows, chosen = wanted.nonzero()
        cells, local, per_cell = near[rows, None], pairs[chosen], tensors.shape[1]
        values = -tensors[cells[:, 0], :, local[:, 0], local[:, 1]].ravel()
        columns, starts = cells * per_cell + np.arange(per_cell), per_cell * np.arange(len(cells) + 1)
        shape = len(cells), len(nodes) * per_cell
        return cls(nodes[cells, local], sp.csr_array((values, columns.ravel(), starts), shape=shape))

    def joined(self, other: "Links") -> "Links":
        conductances = sp.vstack([self.conductances, other.conductances], format="csr")
        return Links(np.vstack([self.ends, other.ends]), conductances)


class Outflows:
    """What leaves some of the nodes along the links."""

    def __init__(self, links: Links, size: int, weights: int, nodes: Ints | slice = slice(None)) -> None:
        count, conductances = len(links.ends), links.conductances.copy()
        conductances.resize((count, weights))
        signs = np.tile([1.0, -1.0], count), links.ends.ravel(), 2 * np.arange(count + 1)
        drops = sp.csr_array(signs, shape=(count, size))
        self._drops, self._conductances = LaneMatrix(drops), LaneMatrix(conductances)
        self._totals = LaneMatrix(drops.T.tocsr()[nodes])

    def __call__(self, weights: Lanes, values: Lanes, remainder: Lanes | None = None) -> Lanes:
        """For u = `values` + `remainder`."""
        flows = self._drops @ values
        if remainder is not None:
            flows += self._drops @ remainder
        flows *= self._conductances @ weights
        return self._totals @ flows
