"""Conjugate gradients preconditioned by multigrid, with a sample in each lane."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from mlmcuq.arrays import Bools, Lanes, Sparse
from mlmcuq.kernels import empty
from mlmcuq.kernels.calling import Record, function, sparse_record
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.pattern import Pattern
from mlmcuq.solvers.solver import ITERATION_LIMIT, Solver


class Multigrid(Solver):
    """A V-cycle with Gauss–Seidel forward on the way down and backward on the way up.

    All samples share the `prolongations`, finest first, but each has its own Galerkin coarse
    matrices Pᵀ A(k) P. The coarsest is solved by Cholesky.
    """

    name = "multigrid"

    def __init__(
        self, operator: Operator, prolongations: Sequence[Sparse], iteration_limit: int = ITERATION_LIMIT
    ) -> None:
        super().__init__(operator)
        self.iteration_limit = iteration_limit
        self._finest = _level(operator.pattern, prolongations)
        self._assembly = sparse_record(operator.assembly)
        self._direction = empty(1, operator.size)

    def _fill(self, coefficient: Lanes, load: Lanes, values: Lanes, failed: Bools) -> int:
        iterations = np.zeros(failed.shape, np.int64)
        function("multigrid_solve", "pppdiiippppp")(
            self._finest.address,
            self._assembly.address,
            self._direction.ctypes.data,
            self.tolerance,
            self.iteration_limit,
            *coefficient.shape[:2],
            *(array.ctypes.data for array in (coefficient, load, values, failed, iterations)),
        )
        return int(iterations.sum())


def _level(pattern: Pattern, prolongations: Sequence[Sparse]) -> Record:
    """The struct `level` of multigrid.c, with those below it."""
    members = pattern.record(), empty(1, pattern.entries), *empty(3, pattern.size)
    if not prolongations:
        return Record(*members, Elimination.by_nested_dissection(pattern).record(), 0, 0, 0, 0, 0)
    prolongation = scipy.sparse.csr_array(prolongations[0], copy=True)
    # A stored zero would reach outside the coarse pattern.
    prolongation.eliminate_zeros()
    coarse = pattern.coarsened(prolongation)
    whole = coarse.numbering()
    return Record(
        *members,
        0,
        _level(coarse, prolongations[1:]),
        sparse_record(prolongation),
        sparse_record(prolongation.T),
        Record(coarse.size, whole.indptr.astype(np.int64), whole.indices.astype(np.int32), 0),
        whole.data.astype(np.int64),
    )
