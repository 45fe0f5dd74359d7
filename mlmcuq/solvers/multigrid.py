"""Conjugate gradients preconditioned by multigrid, with a sample in each lane."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy.sparse

from mlmcuq.arrays import Bools, Lanes, Sparse
from mlmcuq.kernels import empty
from mlmcuq.kernels.calling import Record, function, sparse_record
from mlmcuq.kernels.scratch import SCRATCH
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.lines import Lines
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.pattern import Pattern
from mlmcuq.solvers.solver import ITERATION_LIMIT, Solver


class Multigrid(Solver):
    """A V-cycle with Gauss–Seidel forward on the way down and backward on the way up.

    All samples share the `prolongations`, finest first, but each has its own Galerkin coarse
    matrices Pᵀ A(k) P. The coarsest is solved by Cholesky. With `by_lines`, Gauss–Seidel takes whole
    lines of strongly coupled unknowns at a time. The cycle runs in single precision where that serves,
    which costs the solution no accuracy.
    """

    name = "multigrid"

    def __init__(
        self,
        operator: Operator,
        prolongations: Sequence[Sparse],
        iteration_limit: int = ITERATION_LIMIT,
        by_lines: bool = False,
    ) -> None:
        super().__init__(operator)
        self.iteration_limit = iteration_limit
        pattern, assembly = operator.pattern, operator.assembly
        lines: list[Lines] = []
        if by_lines and prolongations:
            lines, prolongations = _in_lines(operator.matrix(np.ones(operator.coefficients)), prolongations)
            pattern, order = pattern.renumbered(lines[0].places), lines[0].order
            assembly = assembly[operator.pattern.entries_at(order[pattern.rows], order[pattern.columns])]
        self._order = lines[0].order if lines else None
        self._finest = _level(pattern, prolongations, lines)
        self._terms, self._assembly = assembly, sparse_record(assembly)
        size = np.zeros(1, np.int64)
        function("multigrid_lay_out", "ppp")(self._finest.address, None, size.ctypes.data)
        self._work_size = int(size[0])

    def __del__(self) -> None:
        """Or a solver that served only in a set-up would leave its work arrays behind."""
        SCRATCH.release()

    def with_one_coefficient(self) -> Self:
        """It multiplies the whole matrix."""
        other, column = copy.copy(self), _summed(self.operator.assembly)
        other.operator = Operator(self.operator.pattern, column)
        other._terms = column if self._order is None else _summed(self._terms)
        other._assembly = sparse_record(other._terms)
        return other

    def _fill(self, coefficient: Lanes, load: Lanes, values: Lanes, failed: Bools) -> int:
        if self._order is None:
            return self._iterate(coefficient, load, values, failed)
        in_order = empty(*values.shape[:2])
        iterations = self._iterate(coefficient, load.take(self._order, axis=1), in_order, failed)
        values[:, self._order] = in_order
        return iterations

    def _iterate(self, coefficient: Lanes, load: Lanes, values: Lanes, failed: Bools) -> int:
        iterations, work = np.zeros(failed.shape), SCRATCH.take(self._work_size)
        function("multigrid_solve", "pppdiiippppp")(
            self._finest.address,
            self._assembly.address,
            work.ctypes.data,
            self.tolerance,
            self.iteration_limit,
            *coefficient.shape[:2],
            *(array.ctypes.data for array in (coefficient, load, values, failed, iterations)),
        )
        return int(iterations.sum())


def _summed(assembly: Sparse) -> Sparse:
    """Its columns' sum, as one column."""
    count, index = assembly.shape[0], np.int32
    parts = assembly @ np.ones(assembly.shape[1]), np.zeros(count, index), np.arange(count + 1, dtype=index)
    return scipy.sparse.csr_array(parts, shape=(count, 1))


def _in_lines(matrix: Sparse, prolongations: Sequence[Sparse]) -> tuple[list[Lines], list[Sparse]]:
    """The lines of each level but the coarsest, and the prolongations with the unknowns in their order."""
    lines, ordered = [], []
    for prolongation in map(scipy.sparse.csr_array, prolongations):
        lines.append(Lines.of(matrix))
        ordered.append(prolongation[lines[-1].order])
        if len(ordered) > 1:
            ordered[-2] = ordered[-2][:, lines[-1].order]
        matrix = prolongation.T.tocsr() @ (matrix @ prolongation)
    return lines, ordered


def _level(pattern: Pattern, prolongations: Sequence[Sparse], lines: Sequence[Lines]) -> Record:
    """The struct `level` of multigrid.c, with those below it."""
    members = pattern.record(), *[0] * 5
    if not prolongations:
        return Record(*members, Elimination.by_nested_dissection(pattern).record(), *[0] * 8)
    prolongation = scipy.sparse.csr_array(prolongations[0], copy=True)
    # A stored zero would reach outside the coarse pattern.
    prolongation.eliminate_zeros()
    coarse = pattern.coarsened(prolongation)
    whole, transfers = coarse.numbering(), (prolongation, prolongation.T.tocsr())
    return Record(
        *members,
        0,
        _level(coarse, prolongations[1:], lines[1:]),
        *map(sparse_record, transfers),
        *(matrix.data.astype(np.float32) for matrix in transfers),
        Record(coarse.size, whole.indptr.astype(np.int64), whole.indices.astype(np.int32), 0),
        whole.data.astype(np.int64),
        lines[0].record(pattern) if lines else 0,
    )
