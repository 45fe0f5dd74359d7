"""The SPDE sampler's solves in plain Firedrake: the reference, and the benchmark's baseline."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import petsctools
from firedrake.petsc import PETSc

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Ints, Lanes, Sparse
from mlmcuq.config.errors import RunError
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.shapes import HEXAHEDRON, QUADRILATERAL
from mlmcuq.samplers.axis import Axis
from mlmcuq.samplers.matern import Matern
from mlmcuq.samplers.spde import GridField, Kronecker, Smoother
from mlmcuq.spaces.lagrange import firedrake_mesh
from mlmcuq.spaces.settings import SETTINGS, best_solver


class FiredrakeField(GridField):
    def __init__(self, matern: Matern, axes: Sequence[Axis], points: Floats) -> None:
        super().__init__(matern, axes, points)
        shape = QUADRILATERAL if len(axes) == 2 else HEXAHEDRON
        mesh = firedrake_mesh(grid_mesh(shape, [axis.ticks for axis in axes]))
        self._space = fd.FunctionSpace(mesh, "Lagrange", axes[0].degree, variant="equispaced")
        self._unknowns = self._grid_numbers()[(slice(1, -1),) * len(axes)]
        self._load, self._solution = fd.Cofunction(self._space.dual()), fd.Function(self._space)
        self._mass = self._assemble(0, 1).petscmat
        self._helmholtz = self._solver(1, 1)
        self._shifted = [self._solver(1, 1 + shift) for shift in self.power.shifts]

    def smoother(self, factors: Sequence[Sparse]) -> Smoother:
        white_noise = Kronecker(factors)
        unknowns, window = self._unknowns.ravel(), self._unknowns[tuple(self.window)].ravel()

        def smooth(normals: Lanes) -> Lanes:
            noise, nodal = white_noise @ normals, kernels.empty(len(normals), len(window))
            for block, lane in np.ndindex(len(normals), LANES):
                self._load.dat.data_wo[unknowns] = noise[block, :, lane]
                nodal[block, :, lane] = self._apply_power()[window]
            return nodal

        return smooth

    def _apply_power(self) -> Floats:
        whole, fractional = self.power.whole, bool(self.power.shifts)
        field = self._solve(self._helmholtz if whole else self._projection)
        for _ in range(whole - 1):
            self._load_from_solution()
            field = self._solve(self._helmholtz)
        if whole and fractional:
            self._load_from_solution()
        terms = (
            weight * self._solve(solver)
            for weight, solver in zip(self.power.weights, self._shifted, strict=True)
        )
        return sum(terms, self.power.constant * field)

    @cached_property
    def _projection(self) -> Any:
        return self._solver(0, 1)

    def _solve(self, solver: Any) -> Floats:
        with self._load.dat.vec_ro as load, self._solution.dat.vec_wo as solution:
            solver.solve(load, solution)
        if solver.getConvergedReason() < 0:
            raise RunError(f"PETSc could not solve for the field (reason {solver.getConvergedReason()})")
        return np.array(self._solution.dat.data_ro)

    def _load_from_solution(self) -> None:
        with self._solution.dat.vec_ro as solution, self._load.dat.vec_wo as load:
            self._mass.mult(solution, load)

    def _assemble(self, stiffness: float, mass: float) -> Any:
        u, v = fd.TrialFunction(self._space), fd.TestFunction(self._space)
        integrand = fd.Constant(stiffness) * fd.inner(fd.grad(u), fd.grad(v)) + fd.Constant(mass) * u * v
        zero = fd.DirichletBC(self._space, 0, "on_boundary")
        return fd.assemble(integrand * fd.dx(degree=2 * self.axes[0].degree), bcs=zero)

    def _solver(self, stiffness: float, mass: float) -> Any:
        """PETSc's own solver object, since Firedrake's wrapper would cost more than a small solve."""
        solver = PETSc.KSP().create(fd.COMM_SELF)
        solver.setOperators(self._assemble(stiffness, mass).petscmat)
        settings = SETTINGS[best_solver(self._space.dim(), len(self.axes), fixed_matrix=True)]
        petsctools.set_from_options(solver, parameters=settings, options_prefix=f"field_{solver.handle}")
        with petsctools.inserted_options(solver):
            solver.setUp()
        return solver

    def _grid_numbers(self) -> Ints:
        """Firedrake's number for each node of the grid."""
        mesh = self._space.mesh()
        vectors = fd.VectorFunctionSpace(mesh, self._space.ufl_element())
        positions = fd.Function(vectors).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
        index = []
        for axis, along in zip(self.axes, positions.T, strict=True):
            nodes = axis.nodes - axis.nodes[0]
            index.append(np.searchsorted((nodes[1:] + nodes[:-1]) / 2, along))
        numbers = np.empty([axis.size + 2 for axis in self.axes], dtype=np.int64)
        numbers[tuple(index)] = np.arange(len(positions))
        return numbers
