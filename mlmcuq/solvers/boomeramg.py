"""PETSc's conjugate gradients preconditioned by hypre's BoomerAMG, one sample at a time."""

import numpy as np

from mlmcuq.arrays import Bools, Floats, Lanes
from mlmcuq.solvers.hierarchy import STRENGTH
from mlmcuq.solvers.operator import Operator
from mlmcuq.solvers.solver import ITERATION_LIMIT, TOLERANCE, Solver

PREFIX = "mlmcuq_"
# hypre's advice for diffusion. PETSc's defaults give coarse matrices several times denser in 3D.
OPTIONS = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": STRENGTH}


class BoomerAMG(Solver):
    """Slower than the lane solvers, but it holds one sample's matrix where they hold eight."""

    name = "boomeramg"

    def __init__(self, operator: Operator, iteration_limit: int = ITERATION_LIMIT) -> None:
        # Importing PETSc starts MPI.
        from petsc4py import PETSc

        super().__init__(operator)
        whole = operator.pattern.numbering()
        self._entries = whole.data
        self._pattern = tuple(
            part.astype(PETSc.IntType, copy=False) for part in (whole.indptr, whole.indices)
        )
        self._matrix = PETSc.Mat().createAIJ(whole.shape, csr=self._pattern, comm=PETSc.COMM_SELF)
        self._solution, self._load = self._matrix.createVecs()

        self._krylov = PETSc.KSP().create(PETSc.COMM_SELF)
        self._krylov.setOptionsPrefix(PREFIX)
        self._krylov.setOperators(self._matrix)
        self._krylov.setType("cg")
        self._krylov.setNormType(PETSc.KSP.NormType.NATURAL)
        self._krylov.setTolerances(rtol=TOLERANCE, atol=0, max_it=iteration_limit)
        self._krylov.getPC().setType("hypre")
        options = PETSc.Options(PREFIX + "pc_hypre_boomeramg_")
        for name, value in OPTIONS.items():
            options[name] = value
        self._krylov.setFromOptions()
        for name in OPTIONS:
            del options[name]

    def _fill(self, coefficient: Lanes, load: Lanes, values: Lanes, failed: Bools) -> int:
        iterations, count, converged = 0, 0, False
        for block, lane in np.ndindex(failed.shape):
            sample, before = np.s_[block, :, lane], np.s_[block, :, lane - 1]
            # With no random input the lanes are all alike.
            if lane and all(np.array_equal(given[sample], given[before]) for given in (coefficient, load)):
                values[sample] = values[before]
            else:
                count, converged = self._solve_one(coefficient[sample], load[sample], values[sample])
            iterations += count
            failed[block, lane] = not (converged and np.isfinite(values[sample]).all())
        return iterations

    def _solve_one(self, coefficient: Floats, load: Floats, values: Floats) -> tuple[int, bool]:
        """Writes `values`. Returns the iterations, and whether they converged."""
        entries = self.operator.assembly @ coefficient
        diagonal = entries[self.operator.pattern.starts[1:] - 1]
        # hypre answers such input with an error, or not at all.
        if not (np.isfinite(entries).all() and np.isfinite(load).all() and (diagonal > 0).all()):
            return 0, False
        if not load.any():
            values[:] = 0
            return 0, True
        # hypre has absolute thresholds, so it gets numbers near 1.
        matrix_scale, load_scale = diagonal.max(), abs(load).max()
        entries /= matrix_scale
        self._matrix.setValuesCSR(*self._pattern, entries[self._entries])
        self._matrix.assemble()
        self._load.array[:] = load / load_scale
        self._krylov.solve(self._load, self._solution)
        values[:] = self._solution.array_r * (load_scale / matrix_scale)
        return self._krylov.getIterationNumber(), self._krylov.getConvergedReason() > 0
