"""The samplers' solves in plain Firedrake: the reference, and the benchmark's baseline."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Ints, Lanes, Sparse
from mlmcuq.config.errors import RunError
from mlmcuq.inputs.matern.axis import Axis
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.hybridised import HybridisedField, Solve
from mlmcuq.inputs.matern.spde import GridField, Kronecker, Smoother
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.shapes import CUBES, QUADRILATERAL
from mlmcuq.spaces.settings import SETTINGS, best_solver
from mlmcuq.spaces.with_firedrake import extruded_box, firedrake_mesh, linear_solver, node_positions

HYBRIDISATION = {
    "mat_type": "matfree",
    "ksp_type": "preonly",
    "pc_type": "python",
    "pc_python_type": "firedrake.HybridizationPC",
    "hybridization": SETTINGS["boomeramg"],
}


class FiredrakeField(GridField):
    def __init__(
        self, matern: Matern, axes: Sequence[Axis], window: Sequence[slice], transfer: Sparse
    ) -> None:
        super().__init__(matern, axes, window, transfer)
        mesh = firedrake_mesh(grid_mesh(CUBES[len(axes)], [axis.ticks for axis in axes]))
        self._space = fd.FunctionSpace(mesh, "Lagrange", axes[0].degree, variant="equispaced")
        places = _grid_places(self._space, [axis.nodes - axis.ticks[0] for axis in axes])
        self._unknowns = np.argsort(places).reshape([axis.size + 2 for axis in axes])[
            (slice(1, -1),) * len(axes)
        ]
        self._mass = self._assemble(0, 1)
        self._load, self._solution = self._mass.createVecs()
        shifts = (0.0 if self.power.whole else None, *self.power.shifts)
        self._solvers = {
            shift: self._solver(*(0, 1) if shift is None else (1, 1 + shift)) for shift in shifts
        }

    def smoother(self, factors: Sequence[Sparse]) -> Smoother:
        white_noise = Kronecker(factors)
        unknowns, window = self._unknowns.ravel(), self._unknowns[tuple(self.window)].ravel()

        def smooth(normals: Lanes) -> Lanes:
            noise, nodal = white_noise @ normals, kernels.empty(len(normals), len(window))
            load = np.zeros(self._space.dim())
            for block, lane in np.ndindex(len(normals), LANES):
                load[unknowns] = noise[block, :, lane]
                nodal[block, :, lane] = self.power.apply(load, self._solve, self._times_mass)[window]
            return nodal

        return smooth

    def _solve(self, shift: float | None, load: Floats) -> Floats:
        self._load.array[:] = load
        self._solvers[shift].solve(self._load, self._solution)
        if (reason := self._solvers[shift].getConvergedReason()) < 0:
            raise RunError(f"PETSc could not solve for the field (reason {reason})")
        return np.array(self._solution.array_r)

    def _times_mass(self, field: Floats) -> Floats:
        self._solution.array[:] = field
        self._mass.mult(self._solution, self._load)
        return np.array(self._load.array_r)

    def _assemble(self, stiffness: float, mass: float) -> Any:
        u, v = fd.TrialFunction(self._space), fd.TestFunction(self._space)
        integrand = fd.Constant(stiffness) * fd.inner(fd.grad(u), fd.grad(v)) + fd.Constant(mass) * u * v
        zero = fd.DirichletBC(self._space, 0, "on_boundary")
        return fd.assemble(integrand * fd.dx(degree=2 * self.axes[0].degree), bcs=zero).petscmat

    def _solver(self, stiffness: float, mass: float) -> Any:
        name = best_solver(self._space.dim(), len(self.axes), fixed_matrix=True)
        return linear_solver(self._assemble(stiffness, mass), name)


class FiredrakeMixedField(HybridisedField):
    """By a factor that is kept, or if that is too large by hybridisation with BoomerAMG, as Osborn does."""

    def solver(self, reaction: Floats) -> Solve:
        name = best_solver(self._space[0].dim(), len(self.axes), fixed_matrix=True)
        direct = SETTINGS[name]["ksp_type"] == "preonly"
        return self._factorised(reaction, name) if direct else self._hybridised(reaction)

    def _factorised(self, reaction: Floats, name: str) -> Solve:
        """θ is (f − ∇·u) / reaction in each cell, which leaves a definite system for u."""
        (fluxes, fields), cells = (part.collapse() for part in self._space), self._cells
        u, v, coefficient = fd.TrialFunction(fluxes), fd.TestFunction(fluxes), fd.Function(fields)
        coefficient.dat.data_wo[:] = reaction[cells]
        closed = [fd.DirichletBC(fluxes, 0, side) for side in self._sides]
        form = (fd.dot(u, v) + fd.div(u) * fd.div(v) / coefficient) * fd.dx(degree=2)
        solver = linear_solver(fd.assemble(form, bcs=closed).petscmat, name)
        divergence = fd.assemble(fd.div(u) * fd.TestFunction(fields) * fd.dx(degree=2)).petscmat
        (right, on_cells), flux = divergence.createVecs(), divergence.createVecRight()
        shut = np.concatenate([side.nodes for side in closed])
        masses = (reaction * self._volumes[:, 0])[cells]

        def solve(loads: Lanes) -> Lanes:
            values = np.zeros_like(loads)
            for block, lane in np.ndindex(len(loads), LANES):
                on_cells.array[:] = still = loads[block, cells, lane] / masses
                divergence.multTranspose(on_cells, right)
                right.array[shut] = 0
                solver.solve(right, flux)
                divergence.mult(flux, on_cells)
                values[block, cells, lane] = still - on_cells.array_r / masses
            return values

        return solve

    def _hybridised(self, reaction: Floats) -> Solve:
        space, cells = self._space, self._cells
        (u, theta), (v, q) = fd.TrialFunctions(space), fd.TestFunctions(space)
        coefficient = fd.Function(space[1].collapse())
        load = fd.Cofunction(space.dual())
        solution = fd.Function(space)
        coefficient.dat.data_wo[:] = reaction[cells]
        form = (fd.dot(u, v) - fd.div(v) * theta + fd.div(u) * q + coefficient * theta * q) * fd.dx(degree=2)
        closed = [fd.DirichletBC(space.sub(0), 0, side) for side in self._sides]
        problem = fd.LinearVariationalProblem(form, load, solution, bcs=closed, constant_jacobian=True)
        solver = fd.LinearVariationalSolver(problem, solver_parameters=HYBRIDISATION)

        def solve(loads: Lanes) -> Lanes:
            fields = np.zeros_like(loads)
            for block, lane in np.ndindex(len(loads), LANES):
                load.dat[1].data_wo[:] = loads[block, cells, lane]
                solution.zero()
                solver.solve()
                fields[block, cells, lane] = solution.dat[1].data_ro
            return fields

        return solve

    @property
    def _sides(self) -> list[str]:
        return ["on_boundary", "top", "bottom"] if len(self.axes) == 3 else ["on_boundary"]

    @cached_property
    def _space(self) -> Any:
        ticks = [axis.ticks for axis in self.axes]
        if len(ticks) == 2:
            mesh, family = firedrake_mesh(grid_mesh(QUADRILATERAL, ticks)), "RTCF"
        else:
            mesh, family = extruded_box(ticks), "NCF"
        return fd.FunctionSpace(mesh, family, 1) * fd.FunctionSpace(mesh, "DQ", 0)

    @cached_property
    def _cells(self) -> Ints:
        return _grid_places(self._space[1].collapse(), [axis.centres - axis.ticks[0] for axis in self.axes])


def _grid_places(space: Any, nodes: Sequence[Floats]) -> Ints:
    """For each of this rank's nodes, its place, in C order, in the grid of those positions."""
    pairs = zip(nodes, node_positions(space).T, strict=True)
    index = [np.searchsorted((along[1:] + along[:-1]) / 2, positions) for along, positions in pairs]
    return np.ravel_multi_index(index, [len(along) for along in nodes])
