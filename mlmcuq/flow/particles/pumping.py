"""What wells of uncertain rate take from their cells, sample by sample."""

import numpy as np
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.arrays import Floats, Ints, Lanes, Sparse
from mlmcuq.flow.draw import Draw
from mlmcuq.kernels import LaneMatrix


class Pumping:
    def __init__(self, shares: Sparse, bores: Sparse, fractions: Floats) -> None:
        """Both are (wells, cells): each well's shares of its rate, and the volume of its bore."""
        cells = np.flatnonzero(abs(shares).sum(axis=0))
        self.rows: Ints = np.zeros(shares.shape[1], dtype=np.int64)
        self.rows[cells] = np.arange(len(cells))
        self._shares = shares[:, cells].toarray()
        self._totals = LaneMatrix(sp.csr_array(self._shares.T))
        self._bores = LaneMatrix(sp.csr_array(sp.diags_array(fractions[cells]) @ bores[:, cells].T))

    def __call__(self, draw: Draw, well: int) -> Lanes:
        """For each of their cells: the rate pumped, that well's part of it, and the time in a bore."""
        assert draw.rates
        rates = kernels.empty(len(draw.values), len(draw.rates))
        for row, rate in enumerate(draw.rates.values()):
            rates[:, row] = np.maximum(-rate, 0)
        total = self._totals @ rates
        per_rate = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        part = self._shares[well, :, None] * rates[:, [well]] * per_rate * (well >= 0)
        found = np.stack([total, part, (self._bores @ np.sign(rates)) * per_rate], axis=2)
        return found.reshape(len(found), -1, found.shape[-1])
