"""PETSc's solvers on a group's communicator. Each rank holds some rows of the matrix."""

import importlib
import sys
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import RunError
from mlmcuq.installation import GET_FIREDRAKE, has_package
from mlmcuq.rank_group import RankGroup
from mlmcuq.solvers.hierarchy import STRENGTH
from mlmcuq.solvers.solver import ITERATION_LIMIT, TOLERANCE

PREFIX = "mlmcuq_"
# hypre's advice for diffusion. PETSc's defaults give coarse matrices several times denser in 3D.
OPTIONS = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "strong_threshold": STRENGTH}


def has_petsc() -> bool:
    return has_package("petsc4py")


def petsc() -> Any:
    """PETSc takes a while to start, and most runs never use it. Each rank starts it when it first does."""
    if "petsc4py.PETSc" not in sys.modules:
        try:
            import petsc4py
            from mpi4py import MPI

            if not MPI.Is_initialized():
                MPI.Init_thread()
            # On all ranks at once, it would wait for those that never come here.
            petsc4py.init(sys.argv[:1], comm=MPI.COMM_SELF)
        except (ImportError, RuntimeError) as error:
            raise RunError(f"this needs PETSc, which cannot be loaded ({error}). {GET_FIREDRAKE}") from None
    return importlib.import_module("petsc4py.PETSc")


def collect_garbage(group: RankGroup) -> None:
    """Frees the PETSc objects that all of a group's ranks have dropped. A lone rank's go at once."""
    if group.size > 1:
        petsc().garbage_cleanup(group.comm)


class Krylov:
    """Conjugate gradients with BoomerAMG, for symmetric positive definite matrices of one pattern.

    `starts` and `columns` are this rank's rows in CSR form. Unknowns count on from rank to rank.
    Every method is collective. Call `close` on one that does not last the run, or its memory stays.
    """

    def __init__(
        self, group: RankGroup, starts: Ints, columns: Ints, iteration_limit: int = ITERATION_LIMIT
    ) -> None:
        self.group, library, rows = group, petsc(), len(starts) - 1
        self._pattern = tuple(part.astype(library.IntType, copy=False) for part in (starts, columns))
        self._comm = group.comm if group.size > 1 else library.COMM_SELF
        sizes = rows, int(group.sum(rows))
        self._matrix = library.Mat().createAIJ((sizes, sizes), csr=self._pattern, comm=self._comm)
        self.solution, self._load = self._matrix.createVecs()

        self._krylov = library.KSP().create(self._comm)
        self._krylov.setOptionsPrefix(PREFIX)
        self._krylov.setOperators(self._matrix)
        self._krylov.setType("cg")
        self._krylov.setNormType(library.KSP.NormType.NATURAL)
        self._krylov.setTolerances(rtol=TOLERANCE, atol=0, max_it=iteration_limit)
        self._krylov.getPC().setType("hypre")
        options = library.Options(PREFIX + "pc_hypre_boomeramg_")
        for name, value in OPTIONS.items():
            options[name] = value
        self._krylov.setFromOptions()
        for name in OPTIONS:
            del options[name]

    def solve(self, entries: Floats, load: Floats, direct: bool = False) -> tuple[int, bool]:
        """Fills `solution`, and gives the iterations and whether they converged. `direct` uses MUMPS."""
        sizes = np.array([np.abs(values).max(initial=0) for values in (entries, load)])
        # hypre answers numbers that are not finite with an error, or not at all.
        matrix_scale, load_scale = self.group.max(np.nan_to_num(sizes, nan=np.inf, posinf=np.inf))
        if not (0 < matrix_scale < np.inf and load_scale < np.inf):
            return 0, not self.solution.getSize()
        if not load_scale:
            self.solution.array[:] = 0
            return 0, True
        # It has absolute thresholds too, so it gets numbers near 1.
        self._matrix.setValuesCSR(*self._pattern, entries / matrix_scale)
        self._load.array[:] = load / load_scale
        self.group.check()
        self._matrix.assemble()
        solver = self._direct() if direct else self._krylov
        solver.solve(self._load, self.solution)
        iterations, converged = solver.getIterationNumber(), solver.getConvergedReason() > 0
        if direct:
            solver.destroy()
        self.solution.array[:] *= load_scale / matrix_scale
        return iterations, bool(self.group.min(converged and np.isfinite(self.solution.array_r).all()))

    def close(self) -> None:
        for part in (self._krylov, self._matrix, self.solution, self._load):
            part.destroy()

    def _direct(self) -> Any:
        solver = petsc().KSP().create(self._comm)
        solver.setOperators(self._matrix)
        solver.setType("preonly")
        solver.getPC().setType("lu")
        solver.getPC().setFactorSolverType("mumps")
        return solver


class Scatter:
    """Fetches the entries of a distributed vector that have those numbers. One of −1 is 0."""

    def __init__(self, group: RankGroup, vector: Any, numbers: Ints) -> None:
        library, self._group, self._vector, self._known = petsc(), group, vector, numbers >= 0
        wanted = library.IS().createGeneral(numbers[self._known].astype(library.IntType), library.COMM_SELF)
        self._local = library.Vec().createSeq(wanted.getSize(), comm=library.COMM_SELF)
        group.check()
        self._scatter = library.Scatter().create(vector, wanted, self._local, None)

    def __call__(self) -> Floats:
        values = np.zeros(len(self._known))
        self._group.check()
        self._scatter.scatter(self._vector, self._local)
        values[self._known] = self._local.array_r
        return values

    def close(self) -> None:
        self._scatter.destroy()
