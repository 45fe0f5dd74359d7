"""PyAMG in the place of BoomerAMG, for one matrix on one rank where there is no PETSc."""

import numpy as np

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.solvers.hierarchy import for_pyamg, hierarchy
from mlmcuq.solvers.solver import ITERATION_LIMIT, TOLERANCE


def solve_by_amg(matrix: Sparse, load: Floats) -> tuple[Floats, int, bool]:
    """Conjugate gradients. Gives the solution, the iterations, and whether they converged."""
    from pyamg.multilevel import MultilevelSolver
    from pyamg.relaxation.smoothing import change_smoothers

    values, residual = np.zeros(len(load)), load.copy()
    if not (np.isfinite(matrix.data).all() and np.isfinite(load).all() and (matrix.diagonal() > 0).all()):
        return values, 0, False
    if not load.any():
        return values, 0, True
    levels = [MultilevelSolver.Level()]
    levels[0].A = for_pyamg(matrix)
    for prolongation in hierarchy(matrix, []):
        fine, coarse = levels[-1], MultilevelSolver.Level()
        fine.P, fine.R = for_pyamg(prolongation), for_pyamg(prolongation.T)
        coarse.A = for_pyamg(fine.R @ fine.A @ fine.P)
        levels.append(coarse)
    cycle, sweep = MultilevelSolver(levels, "splu"), ("gauss_seidel", {"sweep": "symmetric"})
    change_smoothers(cycle, sweep, sweep)
    precondition = cycle.aspreconditioner()

    # SciPy's and PyAMG's own loops judge by the residual, in which a sliver's small rows count for nothing.
    try:
        direction = precondition @ residual
    except RuntimeError:  # the coarsest matrix is singular
        return values, 0, False
    energy = first = residual @ direction
    for iteration in range(1, ITERATION_LIMIT + 1):
        image = matrix @ direction
        if not (energy > 0 and (curvature := direction @ image) > 0):
            break
        values += energy / curvature * direction
        residual -= energy / curvature * image
        smoothed = precondition @ residual
        energy, before = residual @ smoothed, energy
        if abs(energy) <= TOLERANCE**2 * first:
            return values, iteration, True
        direction = smoothed + energy / before * direction
    return values, iteration, False
