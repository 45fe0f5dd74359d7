"""The coarse problem Rᵀ A R c = Rᵀ (F − A lift), summed from the blocks' own products."""

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes
from mlmcuq.kernels import LaneMatrix
from mlmcuq.methods.multiscale.galerkin import product_places
from mlmcuq.methods.multiscale.layout import Layout
from mlmcuq.solvers import Operator, Solution
from mlmcuq.solvers.cholesky import Cholesky
from mlmcuq.solvers.pattern import Pattern

SHIFT, TINY = 1e-13, 1e-200
"""The diagonal grows by that share and that amount, since functions may be dependent, or zero."""


class Coupling:
    def __init__(self, layout: Layout, size: int) -> None:
        """With so many functions for each coarse node."""
        unknowns, count = layout.unknowns(layout.blocks.corners, size), layout.blocks.nodes * size
        padded = np.column_stack([unknowns, np.full(len(unknowns), -1)])
        rows, columns = (padded[:, places].ravel() for places in product_places(unknowns.shape[1]))
        lifted, inner = np.flatnonzero(rows < 0), np.flatnonzero(rows >= 0)
        self._lift = LaneMatrix(
            sp.csr_array((-np.ones(len(lifted)), (columns[lifted], lifted)), shape=(count, len(rows)))
        )
        self._diagonal = np.flatnonzero(rows == columns)
        pairs = np.maximum(rows, columns) * count + np.minimum(rows, columns)
        keys, entries = np.unique(pairs[inner], return_inverse=True)
        starts = np.searchsorted(keys, np.arange(count + 1) * count)
        pattern = Pattern(starts.astype(np.int32), (keys % count).astype(np.int32))
        weights = 1 + SHIFT * (rows == columns)[inner]
        assembly = sp.csr_array((weights, (entries, inner)), shape=(len(keys), len(rows)))
        self._solver, self._stiffness = Cholesky(Operator(pattern, assembly)), layout.stiffness

    def solve(self, factor: Lanes, basis: Floats, load: Floats) -> Solution:
        """c, for `basis` (slots, functions and then the lift), perhaps by lane, and `load` Rᵀ F."""
        products = self._stiffness(factor, basis)
        products[:, self._diagonal] += TINY
        loads = self._lift @ products
        loads += load
        return self._solver.solve(products, loads)
