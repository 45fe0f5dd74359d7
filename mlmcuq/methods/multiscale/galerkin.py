"""Bᵀ A(k) B on each diagonal block of an operator, for all blocks and samples in one call."""

import numpy as np

from mlmcuq.arrays import LANES, Floats, Ints, Lanes
from mlmcuq.kernels import empty
from mlmcuq.kernels.calling import Record, address, function, sparse_record
from mlmcuq.solvers.operator import Operator

STEP, ROWS = 4, 32  # as in project.c


def product_places(width: int) -> tuple[Ints, Ints]:
    """The row and column of each value that a block gives."""
    rows, columns = np.tril_indices(width + 1)
    return rows[:-1], columns[:-1]


class BlockProducts:
    def __init__(self, operator: Operator, bounds: Ints) -> None:
        """No entry joins two blocks, whose rows start at `bounds`."""
        whole, entries = operator.pattern.numbering(), operator.pattern.starts[bounds].astype(np.int64)
        self._blocks, self._size, self._coefficients = len(bounds) - 1, operator.size, operator.coefficients
        self._record = Record(
            self._blocks,
            self._coefficients,
            bounds.astype(np.int64),
            entries,
            sparse_record(operator.assembly),
            Record(operator.size, whole.indptr.astype(np.int64), whole.indices.astype(np.int32), 0),
            whole.data.astype(np.int32),
            empty(1, int(np.diff(entries).max())),
        )

    def __call__(self, coefficient: Lanes, basis: Floats) -> Lanes:
        """Each block's values in turn, in the order of `product_places`.

        `basis` is (size, width + 1), with a width that STEP divides; its last column is used on the left
        only. For one batch of samples it may have a last axis of LANES.
        """
        width, varies = basis.shape[1] - 1, basis.ndim == 3
        lanes = (LANES,) * (varies and len(coefficient) == 1)
        if width % STEP or basis.shape != (self._size, width + 1, *lanes):
            raise ValueError(f"a basis of shape {basis.shape} does not fit {self._size} rows")
        basis = np.ascontiguousarray(basis, dtype=np.float64)
        scratch = empty(1, (ROWS + width + 1) * width)
        out = empty(len(coefficient), self._blocks * width * (width + 3) // 2)
        function("project", "pippiipp")(
            *(self._record.address, len(coefficient), address(coefficient, self._coefficients)),
            *(basis.ctypes.data, width, varies, scratch.ctypes.data, out.ctypes.data),
        )
        return out
