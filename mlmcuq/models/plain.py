"""The diffusion solve in plain Firedrake: the reference, and the benchmark's baseline."""

from typing import Any

import firedrake as fd
import numpy as np
from scipy.spatial import KDTree

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Lanes
from mlmcuq.models.system import System
from mlmcuq.solvers import Solution
from mlmcuq.spaces.settings import SETTINGS, best_solver


class NodeValues(fd.DirichletBC):
    """A Dirichlet condition on the system's fixed nodes, which need not be a marked subdomain."""

    def __init__(self, system: System) -> None:
        space = system.space.function_space
        self.__dict__["nodes"] = system.fixed.astype(np.int32)
        super().__init__(space, fd.Function(space, val=system.boundary_values.copy()), "on_boundary")


def _coefficient_space(mesh: Any, degree: int) -> Any:
    if degree == 1:
        return fd.FunctionSpace(mesh, "DG", 0)
    if (
        not mesh.ufl_cell().is_simplex
    ):  # hexahedra have no quadrature element, but these nodes are Gauss's points
        return fd.FunctionSpace(mesh, "DQ", degree, variant="spectral")
    element = fd.FiniteElement("Quadrature", mesh.ufl_cell(), degree=2 * degree, quad_scheme="default")
    return fd.FunctionSpace(mesh, element)


class FiredrakeFlow:
    def __init__(self, system: System) -> None:
        space, degree = system.space.function_space, system.space.degree
        mesh = space.mesh()
        points = _coefficient_space(mesh, degree)
        self._coefficient, self._pressure = fd.Function(points), fd.Function(space)
        vectors = fd.VectorFunctionSpace(mesh, points.ufl_element())
        positions = fd.Function(vectors).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
        ours = system.points.reshape(positions.shape) - system.space.mesh.bounds[0]
        self._order = KDTree(ours).query(positions)[1]
        self._fixed_factor = system.coefficient.ravel()[self._order]

        p, v = fd.TrialFunction(space), fd.TestFunction(space)
        form = self._coefficient * fd.inner(fd.grad(p), fd.grad(v)) * fd.dx(degree=2 * degree)
        load = fd.Cofunction(space.dual(), val=system.load.copy())
        self._problem = fd.LinearVariationalProblem(form, load, self._pressure, bcs=NodeValues(system))
        best = best_solver(len(system.free), system.space.mesh.dimension)
        self.name, self._iterative = f"firedrake {best}", SETTINGS[best]["ksp_type"] != "preonly"
        self._solver = fd.LinearVariationalSolver(self._problem, solver_parameters=SETTINGS[best])
        self._stronger: Any = None

    def solve(self, factor: Lanes) -> Solution:
        values = kernels.empty(len(factor), self._pressure.dat.data_ro.size)
        failed, iterations = np.zeros((len(factor), LANES), dtype=bool), 0
        for block, lane in np.ndindex(failed.shape):
            self._coefficient.dat.data_wo[:] = self._fixed_factor * factor[block, self._order, lane]
            if not self._attempt(self._solver):
                self._stronger = self._stronger or fd.LinearVariationalSolver(self._problem)
                failed[block, lane] = not self._attempt(self._stronger)
            values[block, :, lane] = self._pressure.dat.data_ro
            iterations += self._solver.snes.ksp.getIterationNumber() * self._iterative
        return Solution(values=values, iterations=iterations, failed=failed)

    def _attempt(self, solver: Any) -> bool:
        self._pressure.dat.data_wo[:] = 0  # a sample must not depend on the one before
        try:
            solver.solve()
        except fd.ConvergenceError:
            return False
        return True
