"""Chooses a solver."""

from collections.abc import Callable, Sequence

from mlmcuq.arrays import Sparse
from mlmcuq.solvers.cholesky import Cholesky
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.solver import Solver


def choose_solver(
    operator: Operator, dimension: int, prolongations: Callable[[], Sequence[Sparse]]
) -> Solver:
    return Cholesky(operator)


def solver_bytes(unknowns: int, entries: int, dimension: int) -> int:
    return 8 * entries + 3000 * unknowns
