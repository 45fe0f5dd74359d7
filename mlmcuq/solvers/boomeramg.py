"""PETSc's conjugate gradients preconditioned by hypre's BoomerAMG, one sample at a time."""

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints, Lanes
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.petsc import Krylov, Scatter
from mlmcuq.solvers.solver import ITERATION_LIMIT, Solution, Solver


class BoomerAMG(Solver):
    """Slower than the lane solvers, but it holds one sample's matrix where they hold eight.

    On a group, the operator is that of a rank's piece of the mesh. Its rows, and the load's, need be
    right only for the unknowns that the rank owns, and the solution is right for all. `numbers` gives
    each unknown's number in the group: the owned ones count on, in order, from the rank before.
    """

    name = "boomeramg"

    def __init__(
        self,
        operator: Operator,
        group: RankGroup = SERIAL,
        numbers: Ints | None = None,
        owned: Bools | slice = slice(None),
        iteration_limit: int = ITERATION_LIMIT,
    ) -> None:
        super().__init__(operator)
        numbers = np.arange(operator.size) if numbers is None else numbers
        rows = operator.pattern.numbering()[owned]
        self._group, self._owned, self._entries = group, owned, rows.data
        self._krylov = Krylov(group, rows.indptr, numbers[rows.indices], iteration_limit)
        self._fetch = Scatter(group, self._krylov.solution, numbers)

    def solve(self, coefficient: Lanes, load: Lanes) -> Solution:
        if self._group.size == 1:
            return super().solve(coefficient, load)
        solution = self.attempt(coefficient, load)
        for block, lane in zip(*solution.failed.nonzero(), strict=True):
            sample = np.s_[block, :, lane]
            solved = self._solve_one(coefficient[sample], load[sample], solution.values[sample], direct=True)[
                1
            ]
            solution.failed[block, lane] = not solved
        return solution

    def _fill(self, coefficient: Lanes, load: Lanes, values: Lanes, failed: Bools) -> int:
        iterations, count, converged = 0, 0, False
        for block, lane in np.ndindex(failed.shape):
            sample, before = np.s_[block, :, lane], np.s_[block, :, lane - 1]
            # With no random input the lanes are all alike, and so are a batch's spare ones.
            alike = lane > 0 and all(
                np.array_equal(given[sample], given[before]) for given in (coefficient, load)
            )
            if self._group.min(alike):
                values[sample] = values[before]
            else:
                count, converged = self._solve_one(coefficient[sample], load[sample], values[sample])
            iterations += count
            failed[block, lane] = not converged
        return iterations

    def _solve_one(
        self, coefficient: Floats, load: Floats, values: Floats, direct: bool = False
    ) -> tuple[int, bool]:
        """Writes `values`. Returns the iterations, and whether they converged."""
        entries = self.operator.assembly @ coefficient
        values[:] = np.nan
        if not self._group.min((entries[self.operator.pattern.starts[1:] - 1][self._owned] > 0).all()):
            return 0, False
        iterations, converged = self._krylov.solve(entries[self._entries], load[self._owned], direct)
        if converged:
            values[:] = self._fetch()
        return iterations, converged
