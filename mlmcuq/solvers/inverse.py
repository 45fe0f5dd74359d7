"""A Cholesky factor that is kept, for many loads on one matrix."""

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.kernels import empty
from mlmcuq.kernels.calling import function
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.pattern import Pattern


class Inverse:
    def __init__(self, pattern: Pattern, elimination: Elimination | None = None) -> None:
        self._pattern = pattern
        self._plan = (elimination or Elimination.by_nested_dissection(pattern)).record()
        self._scratch = empty(1, pattern.entries)

    def factorise(self, entries: Floats) -> None:
        """From the values of the lower triangle. If they are not positive definite, solutions are NaN."""
        entries = np.ascontiguousarray(entries, dtype=np.float64).reshape(self._pattern.entries)
        function("factorise_alike", "pipp")(
            self._plan.address, len(entries), entries.ctypes.data, self._scratch.ctypes.data
        )

    def __matmul__(self, loads: Floats) -> Floats:
        """For loads (size, a multiple of LANES)."""
        values = np.array(loads, dtype=np.float64, order="C")
        if values.ndim != 2 or len(values) != self._pattern.size or values.shape[1] % LANES:
            raise ValueError(f"loads must be ({self._pattern.size}, whole lanes), not {values.shape}")
        function("substitute_columns", "pipp")(
            self._plan.address, values.shape[1], values.ctypes.data, self._scratch.ctypes.data
        )
        return values
