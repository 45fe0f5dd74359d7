"""Sparse LU factorisation with a sample in each lane, for matrices that are not symmetric or not definite."""

import copy

import numpy as np
import scipy.sparse

from mlmcuq.arrays import Bools, Floats, Lanes, Sparse
from mlmcuq.kernels import empty
from mlmcuq.kernels.calling import Record, function, sparse_record
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.pattern import Pattern
from mlmcuq.solvers.solver import Solution, Solver

BACKWARD_ERROR = 1e-14
WEAK_PIVOT = 1e-6
"""A diagonal entry is no pivot if it is under this share of what eliminating its neighbours adds to it."""


class Pivots:
    """What a typical matrix says of the order of elimination, which all samples must share."""

    def __init__(self, pattern: Pattern, below: Floats, above: Floats) -> None:
        """`below` and `above` are its values on the pattern, and at the mirror images."""
        diagonal, rows, columns = np.abs(below[pattern.starts[1:] - 1]), pattern.rows, pattern.columns
        links = pattern.matrix(np.abs(below * above) * (rows != columns))
        added = links @ np.divide(1, diagonal, out=np.zeros(pattern.size), where=diagonal > 0)
        self._pattern, self._weak = pattern, diagonal <= WEAK_PIVOT * added
        sizes = np.where(self._weak, added, diagonal)
        self.scales: Floats = np.where(sizes > 0, sizes, 1) ** -0.5

    def elimination(self) -> Elimination:
        """Nested dissection, but a multiplier waits for all the unknowns that it constrains.

        Its pivot is then a Schur complement of whole constraints, which is not zero if they are independent.
        """
        usual = Elimination.by_nested_dissection(self._pattern)
        if not self._weak.any():
            return usual
        graph, turns = self._pattern.numbering(), np.where(self._weak, -1, usual.places)
        last = np.maximum.reduceat(turns[graph.indices], graph.indptr[:-1])
        turns = np.where(self._weak, np.where(last < 0, self._pattern.size, last + 0.5), turns)
        return Elimination.in_order(self._pattern, np.argsort(np.lexsort((usual.places, turns))))


class LU(Solver):
    """A sample fails unless refinement brings its backward error down to rounding."""

    name = "lu"
    tolerance = 0.0

    def __init__(self, operator: Operator, above: Sparse, elimination: Elimination, scales: Floats) -> None:
        """The operator is the lower triangle. `above` is the assembly of its entries' mirror images."""
        super().__init__(operator)
        pattern, plan = operator.pattern, elimination.record()
        rows, columns, entries = pattern.rows, pattern.columns, np.arange(pattern.entries)
        swapped = elimination.places[rows] < elimination.places[columns]
        off_diagonal = scipy.sparse.diags_array((rows != columns).astype(float)) @ above
        both = scipy.sparse.vstack([operator.assembly, off_diagonal], format="csr")
        self._system = Record(
            plan,
            copy.deepcopy(plan),
            *(sparse_record(both[entries + pattern.entries * mirrored]) for mirrored in (swapped, ~swapped)),
            np.where(swapped, columns, rows).astype(np.int32),
            np.where(swapped, rows, columns).astype(np.int32),
            np.ascontiguousarray(scales, float),
            *empty(2, pattern.entries),
            *empty(2, pattern.size),
        )

    def solve(self, coefficient: Lanes, load: Lanes) -> Solution:
        """Nothing is tried again, since the operator is only half of the matrix."""
        return self.attempt(coefficient, load)

    def _fill(self, coefficient: Lanes, load: Lanes, values: Lanes, failed: Bools) -> int:
        function("lu_solve", "pdiipppp")(
            self._system.address,
            BACKWARD_ERROR,
            *coefficient.shape[:2],
            *(array.ctypes.data for array in (coefficient, load, values, failed)),
        )
        return 0
