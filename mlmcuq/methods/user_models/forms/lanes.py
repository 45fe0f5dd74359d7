"""A user's problem, solved for eight samples at once, with no call of Firedrake."""

from functools import partial

import numpy as np
import scipy.sparse

from mlmcuq.arrays import Bools, Floats, Ints, Lanes, Sparse
from mlmcuq.kernels.matrix import BilinearForm, LaneMatrix
from mlmcuq.methods.user_models.forms.costs import MOST_FILL
from mlmcuq.methods.user_models.forms.dependence import Dependence
from mlmcuq.methods.user_models.forms.problem import Problem
from mlmcuq.methods.user_models.forms.terms import Terms
from mlmcuq.methods.user_models.forms.weights import Weights
from mlmcuq.solvers import Operator, Solver
from mlmcuq.solvers.cholesky import Cholesky
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.lu import LU, Pivots
from mlmcuq.solvers.pattern import Pattern

SYMMETRIC = 1e-13


class InLanes:
    """A fixed unknown keeps its place, with a 1 on the diagonal, and gets its value after the solve."""

    def __init__(
        self, problem: Problem, dependence: Dependence, weights: Weights, k: Lanes, numbers: Lanes
    ) -> None:
        """`k` and `numbers` are one block of a typical sample. `solver` is None if the lanes do not suit."""
        terms, self.weights = Terms(problem, dependence, weights), weights
        fixed = ~np.isnan(problem.boundary_values(np.nan))
        rows, columns, matrix = terms.of_matrix()
        values = terms.of_vector(problem.boundary_values, dependence.bcs)
        load = terms.of_vector(partial(problem.vector, problem.load), dependence.load)
        self._load = LaneMatrix(scipy.sparse.diags_array(1.0 - fixed) @ load)
        self._quantities = {
            name: BilinearForm(terms.of_vector(partial(problem.vector, form), dependence.quantities[name]))
            for name, form in problem.quantities.items()
        }

        used, raised = (np.diff(part.indptr) > 0 for part in (matrix, values))
        lifting = np.flatnonzero(used & ~fixed[rows] & raised[columns])
        self._raised, self._values = np.flatnonzero(raised), LaneMatrix(values[raised])
        self._lifted, places = np.unique(rows[lifting], return_inverse=True)
        self._couplings, self._coupled = LaneMatrix(matrix[lifting]), LaneMatrix(values[columns[lifting]])
        self._sums = LaneMatrix(_picking(places, np.arange(len(lifting)), (len(self._lifted), len(lifting))))

        inner = used & ~fixed[rows] & ~fixed[columns]
        operator, above = _triangles(rows[inner], columns[inner], matrix[inner], fixed)
        coefficient = weights(k, numbers)
        self.solver = _solver(operator, above, coefficient, self._loads(coefficient))

    def __call__(self, k: Lanes, numbers: Lanes) -> tuple[Lanes, dict[str, Floats], Bools]:
        """The solutions, each quantity (blocks, LANES), and which samples failed."""
        assert self.solver
        coefficient = self.weights(k, numbers)
        solution = self.solver.attempt(coefficient, self._loads(coefficient))
        if len(self._raised):
            solution.values[:, self._raised] = self._values @ coefficient
        found = {name: form(solution.values, coefficient) for name, form in self._quantities.items()}
        unknown = np.isnan(coefficient[:, [0, -min(2, self.weights.size)]]).any(axis=1)
        return solution.values, found, solution.failed | unknown

    def _loads(self, coefficient: Lanes) -> Lanes:
        load = self._load @ coefficient
        if len(self._lifted):
            load[:, self._lifted] -= self._sums @ (
                (self._couplings @ coefficient) * (self._coupled @ coefficient)
            )
        return load


def _picking(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _triangles(rows: Ints, columns: Ints, terms: Sparse, fixed: Bools) -> tuple[Operator, Sparse]:
    """The lower one, and the assembly of its mirror image."""
    held, size = np.flatnonzero(fixed), len(fixed)
    ones = _picking(np.arange(len(held)), np.full(len(held), terms.shape[1] - 1), (len(held), terms.shape[1]))
    rows, columns = np.append(rows, held), np.append(columns, held)
    terms = scipy.sparse.vstack([terms, ones], format="csr")
    pattern = Pattern.of(_picking(np.maximum(rows, columns), np.minimum(rows, columns), (size, size)))
    entries = pattern.entries_at(rows, columns)
    below, above = (
        _picking(entries[side], np.flatnonzero(side), (pattern.entries, len(rows))) @ terms
        for side in (rows >= columns, rows <= columns)
    )
    return Operator(pattern, below), above


def _solver(operator: Operator, above: Sparse, coefficient: Lanes, load: Lanes) -> Solver | None:
    """The cheapest that solves the typical sample."""
    pattern, typical = operator.pattern, coefficient[0, :, 0]
    pivots = Pivots(pattern, operator.assembly @ typical, above @ typical)
    elimination: Elimination = pivots.elimination()
    # Term by term, since the typical sample may give an unsymmetric one no weight.
    skew = abs(operator.assembly - above)
    symmetric = not (skew > SYMMETRIC * _sizes(operator)).nnz
    if symmetric and elimination.fill <= MOST_FILL:
        cholesky = Cholesky(operator, elimination)
        if not cholesky.attempt(coefficient, load).failed.any():
            return cholesky
        del cholesky
    if 2 * elimination.fill > MOST_FILL:
        return None
    solver = LU(operator, above, elimination, pivots.scales)
    return None if solver.attempt(coefficient, load).failed.any() else solver


def _sizes(operator: Operator) -> Sparse:
    """For each term, the geometric mean of the same coefficient's terms on the two diagonals."""
    pattern, terms = operator.pattern, operator.assembly.tocoo()
    diagonals, (entries, coefficients) = abs(operator.assembly[pattern.starts[1:] - 1]), terms.coords
    first, second = (diagonals[ends[entries], coefficients] for ends in (pattern.rows, pattern.columns))
    return scipy.sparse.csr_array((np.sqrt(first * second), terms.coords), shape=terms.shape)
