"""A user's problem, assembled by Firedrake and solved by PETSc, one sample at a time."""

import itertools
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import petsctools
from firedrake.petsc import DEFAULT_KSP_PARAMETERS, PETSc

from mlmcuq.arrays import Floats, Ints
from mlmcuq.methods.user_models.code import ModelError
from mlmcuq.methods.user_models.forms.costs import ITERATIVE_SIZE
from mlmcuq.methods.user_models.forms.problem import Problem, fill, flat
from mlmcuq.rank_group import RankGroup
from mlmcuq.solvers.petsc import OPTIONS
from mlmcuq.solvers.solver import ITERATION_LIMIT, TOLERANCE

Options = Mapping[str, Any]
DIRECT: Options = {}
"""Firedrake's default, which is MUMPS."""
STRICT: Options = {"ksp_rtol": TOLERANCE, "ksp_atol": 0.0}
_prefixes = (f"mlmcuq_form_{number}_" for number in itertools.count())


class UnsolvedError(ModelError):
    """All the ranks of a group raise it together."""


def choices(problem: Problem) -> list[Options]:
    """The user's options, or else those to try in turn."""
    if problem.options:
        return [{**STRICT, **petsctools.flatten_parameters(problem.options)}]
    if not suits_multigrid(problem) or problem.size <= ITERATIVE_SIZE[problem.domain.geometric_dimension]:
        return [DIRECT]
    matrix = problem.matrix()
    if abs(matrix - matrix.T).max() > 1e-12 * abs(matrix).max():
        return [DIRECT]
    hypre = {"pc_type": "hypre"} | {f"pc_hypre_boomeramg_{key}": value for key, value in OPTIONS.items()}
    multigrid = hypre if problem.space.block_size == 1 else {"pc_type": "gamg"}
    return [{**STRICT, "ksp_type": "cg", "ksp_max_it": ITERATION_LIMIT, **multigrid}, DIRECT]


def suits_multigrid(problem: Problem) -> bool:
    return len(problem.space) == 1 and problem.space.ufl_element().family() in ("Lagrange", "Q")


class OnOneRank:
    """Firedrake's own solver, so that all of its options and preconditioners work."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._solution, self._load = fd.Function(problem.space), fd.Cofunction(problem.space.dual())
        self._solver = fd.LinearVariationalSolver(
            fd.LinearVariationalProblem(problem.a, self._load, self._solution, bcs=problem.bcs),
            solver_parameters=dict(options) or None,
            options_prefix=next(_prefixes),
            **problem.bases,
        )

    def solve(self, load: Floats) -> tuple[Floats, int]:
        """The solution for the sample that is assigned, and the iterations."""
        fill(self._load, load)
        self._solution.zero()  # a sample must not depend on the one before
        try:
            self._solver.solve()
        except fd.ConvergenceError:
            reason = self._solver.snes.ksp.getConvergedReason()
            raise UnsolvedError(
                _stopped(min(reason, 0) or PETSc.KSP.ConvergedReason.DIVERGED_NANORINF)
            ) from None
        return flat(self._solution), self._solver.snes.ksp.getIterationNumber()


class OnGroup:
    """Each rank assembles the whole matrix, and hands PETSc its share of each field's rows."""

    def __init__(self, problem: Problem, options: Options, group: RankGroup) -> None:
        if problem.has_real_space or any(
            isinstance(b, fd.MixedVectorSpaceBasis) for b in problem.bases.values()
        ):
            raise ModelError(
                "ranks cannot share a sample with a Real space or a MixedVectorSpaceBasis. "
                "Set parallel.group_size to 1"
            )
        self._problem, self._group, fields = problem, group, _shares(problem, group)
        self._rows, self._fixed = np.concatenate(fields), ~np.isnan(problem.boundary_values(np.nan))
        self._order = np.concatenate(group.allgather(self._rows))
        self._places = np.argsort(self._order).astype(PETSc.IntType)
        sizes, block = (len(self._rows), problem.size), problem.space.block_size if len(fields) == 1 else 1
        pattern = self._csr(problem.matrix()[self._rows])
        group.check()
        self._matrix = PETSc.Mat().createAIJ((sizes, sizes), block, csr=pattern, comm=group.comm)
        self._solution, self._load = self._matrix.createVecs()
        for key, basis in problem.bases.items():
            attach = self._matrix.setNullSpace if key == "nullspace" else self._matrix.setNearNullSpace
            attach(self._shared(basis.nullspace()))

        self._krylov, prefix = PETSc.KSP().create(group.comm), next(_prefixes)
        self._krylov.setOptionsPrefix(prefix)  # before the fields' solvers are made, which copy it
        self._krylov.setOperators(self._matrix)
        given = ({} if "pc_type" in options else dict(DEFAULT_KSP_PARAMETERS)) | dict(options)
        given = {key: value for key, value in given.items() if not key.startswith(("mat_type", "snes_"))}
        if given["pc_type"] in ("lu", "cholesky"):  # PETSc's own factorisations are for one rank
            given.setdefault("pc_factor_mat_solver_type", "mumps")
        if given["pc_type"] == "fieldsplit" and len(fields) > 1:
            self._krylov.getPC().setType("fieldsplit")
            for number, rows in enumerate(fields):
                members = PETSc.IS().createGeneral(self._places[rows], group.comm)
                self._krylov.getPC().setFieldSplitIS((str(number), members))
        petsctools.set_from_options(self._krylov, parameters=given, options_prefix=prefix)

    def solve(self, load: Floats) -> tuple[Floats, int]:
        whole, values, fixed = self._problem.matrix(), self._problem.boundary_values(), self._fixed
        part = whole[self._rows]
        self._load.array[:] = np.where(fixed[self._rows], 0, load[self._rows] - part @ values)
        rows = np.repeat(self._rows, np.diff(part.indptr))
        part.data[fixed[rows] | fixed[part.indices]] = 0
        part.data[fixed[rows] & (rows == part.indices)] = np.abs(whole.diagonal()).mean() or 1
        if not (np.isfinite(whole.data).all() and np.isfinite(load).all() and np.isfinite(values).all()):
            raise UnsolvedError(_stopped(PETSc.KSP.ConvergedReason.DIVERGED_NANORINF))
        self._matrix.setValuesCSR(*self._csr(part))
        self._group.check()
        self._matrix.assemble()
        with petsctools.inserted_options(self._krylov):
            self._krylov.solve(self._load, self._solution)
        if (reason := int(self._group.min(self._krylov.getConvergedReason()))) < 0:
            raise UnsolvedError(_stopped(reason))
        solution = np.concatenate(self._group.allgather(self._solution.array_r.copy()))[self._places]
        return np.where(fixed, values, solution), self._krylov.getIterationNumber()

    def _csr(self, part: Any) -> tuple[Ints, Ints, Floats]:
        part = type(part)((part.data, self._places[part.indices], part.indptr), shape=part.shape)
        part.sort_indices()
        return part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data

    def _shared(self, nullspace: Any) -> Any:
        vectors = [self._matrix.createVecRight() for _ in nullspace.getVecs()]
        for vector, whole in zip(vectors, nullspace.getVecs(), strict=True):
            vector.array[:] = whole.array_r[self._rows]
        return PETSc.NullSpace().create(nullspace.hasConstant(), vectors, self._group.comm)


def _shares(problem: Problem, group: RankGroup) -> list[Ints]:
    """This rank's unknowns in each field. Firedrake numbers them in a sweep, so they lie in one slab."""
    found, first = [], 0
    for space in problem.space:
        nodes = group.share(space.dim() // space.block_size)
        found.append(first + np.arange(nodes.start * space.block_size, nodes.stop * space.block_size))
        first += space.dim()
    return found


def _stopped(reason: int) -> str:
    names = (name for name, number in vars(PETSc.KSP.ConvergedReason).items() if number == reason)
    return f"PETSc's solver stopped with {next(names, reason)}"
