"""Chooses a solver from the matrix alone, so that every rank and every run chooses the same."""

import functools
import math
from collections.abc import Callable, Sequence

from mlmcuq.arrays import Sparse
from mlmcuq.solvers.boomeramg import BoomerAMG
from mlmcuq.solvers.cholesky import Cholesky
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.hierarchy import brisk_multigrid, build_multigrid
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.petsc import has_petsc
from mlmcuq.solvers.solver import Solver

# Beyond these sizes, by dimension, the factor is so rarely worth it that no order is sought.
CHOLESKY_SIZE = {2: 100_000, 3: 20_000}
# Beyond this one, well-behaved multigrid is about as fast, and is set up in a third of the time.
MULTIGRID_FIRST = 40_000
CHOLESKY_FILL = 4_000_000  # entries of 64 bytes
# Multigrid's time goes with the numbers that an iteration reads: the entries, and four vectors.
# For each of those, Cholesky gets through this many multiplications in the same time.
CHOLESKY_WORK = 200
# BoomerAMG, a sample at a time, is many times slower and saves a third of the memory at most.
LANE_SIZE = 5_000_000
ALIKE_LANE_SIZE = 1_000_000  # BoomerAMG solves lanes that are alike only once
DENSEST_ROW = {2: 13, 3: 63}  # mean entries in a row of the lower triangle, for Q3


def choose_solver(
    operator: Operator, dimension: int, prolongations: Callable[[], Sequence[Sparse]], alike: bool = False
) -> Solver:
    """The solver that suits this operator.

    `prolongations` is called only if multigrid is tried. It gives the geometric ones that are known, finest
    first; the first is (size, coarser size). There may be none, or too few to reach a small level.
    `alike` says that the lanes will all hold one sample.
    """
    if _too_large_for_lanes(operator.size, alike):
        return BoomerAMG(operator)
    prolongations = functools.cache(prolongations)
    if operator.size <= CHOLESKY_SIZE[dimension]:
        if operator.size > MULTIGRID_FIRST and (solver := brisk_multigrid(operator, prolongations())):
            return solver
        elimination = Elimination.by_nested_dissection(operator.pattern)
        affordable = CHOLESKY_WORK * (operator.pattern.entries + 4 * operator.size)
        if elimination.work <= affordable and elimination.fill <= CHOLESKY_FILL:
            return Cholesky(operator, elimination)
    return build_multigrid(operator, prolongations())


def solver_bytes(unknowns: int, entries: int, dimension: int, alike: bool = False) -> int:
    """Peak memory, within about a factor of two, of an operator and its solver, set-up included.

    `entries` is the size of the element tensors. They are the caller's, as are the lanes that it
    passes in, so neither is counted.
    """
    if _too_large_for_lanes(unknowns, alike):
        return boomeramg_bytes(unknowns, entries, dimension)
    factor = min(30 * unknowns, CHOLESKY_FILL) if unknowns <= CHOLESKY_SIZE[dimension] else 0
    return _matrix_bytes(unknowns, entries, dimension, 95) + 700 * unknowns + 64 * factor


def boomeramg_bytes(unknowns: int, entries: int, dimension: int) -> int:
    return _matrix_bytes(unknowns, entries, dimension, 80) + 450 * unknowns


def _too_large_for_lanes(unknowns: int, alike: bool) -> bool:
    return unknowns > (ALIKE_LANE_SIZE if alike else LANE_SIZE) and has_petsc()


def _matrix_bytes(unknowns: int, entries: int, dimension: int, per_entry: int) -> int:
    assembly = 6 * entries  # about half of the entries become terms, of 12 bytes
    shared = int(1.7 * math.sqrt(entries) * math.sqrt(unknowns))  # many tetrahedra share each pair of nodes
    return assembly + per_entry * min(entries // 4, shared, DENSEST_ROW[dimension] * unknowns)
