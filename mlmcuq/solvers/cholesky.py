"""Sparse Cholesky factorisation, with a sample in each lane."""

from mlmcuq.arrays import Bools, Lanes
from mlmcuq.kernels import empty
from mlmcuq.kernels.calling import function, sparse_record
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.solver import Solver


class Cholesky(Solver):
    """Assembles, factorises and substitutes one block at a time, in one call of cholesky.c."""

    name = "cholesky"
    tolerance = 0.0

    def __init__(self, operator: Operator, elimination: Elimination | None = None) -> None:
        super().__init__(operator)
        self._plan = (elimination or Elimination.by_nested_dissection(operator.pattern)).record()
        self._assembly = sparse_record(operator.assembly)
        self._entries = empty(1, operator.pattern.entries)

    def _fill(self, coefficient: Lanes, load: Lanes, values: Lanes, failed: Bools) -> int:
        function("cholesky_solve", "pppiipppp")(
            self._plan.address,
            self._assembly.address,
            self._entries.ctypes.data,
            *coefficient.shape[:2],
            *(array.ctypes.data for array in (coefficient, load, values, failed)),
        )
        return 0
