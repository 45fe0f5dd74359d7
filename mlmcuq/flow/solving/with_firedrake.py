"""The models' solves in plain Firedrake: the reference, and the benchmark's baseline."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from firedrake.utils import IntType
from scipy.spatial import KDTree

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Ints, Lanes
from mlmcuq.config.errors import InputError
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.diffusion import DiffusionSystem
from mlmcuq.flow.draw import Draw
from mlmcuq.flow.solving.changes import Changes
from mlmcuq.flow.system import System
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.solvers import Solution
from mlmcuq.spaces.settings import SETTINGS, best_solver
from mlmcuq.spaces.with_firedrake import extruded_box, firedrake_mesh, linear_solver, node_positions

RAVIART_THOMAS = {"triangle": "RT", "tetrahedron": "RT", "quadrilateral": "RTCF", "hexahedron": "NCF"}


@dataclass(frozen=True)
class Form:
    matrix: Any
    space: Any
    coefficient: Any
    """A vector function, with one component for each axis."""
    nodes: Ints
    """Firedrake's number for each of the system's nodes."""


class FiredrakeFlow:
    """It keeps its assembler and calls PETSc itself, as an expert's loop over samples would."""

    def __init__(self, system: System) -> None:
        assert isinstance(system, DarcySystem | DiffusionSystem)
        self._form = form = _hybridised(system) if isinstance(system, DarcySystem) else _primal(system)
        points = form.coefficient.function_space().sub(0).collapse()
        self._order = _matching(system.mesh, system.points, node_positions(points))
        self._fixed_factor = system.coefficient.reshape(system.point_count, -1)[self._order]

        form.coefficient.dat.data_wo[:] = 1
        self._assembler = get_assembler(form.matrix)
        self._matrix = self._assembler.assemble()
        self._fixed = form.nodes[system.fixed].astype(IntType)
        self._given, self._load, self._right, self._pressure = (
            self._matrix.petscmat.createVecRight() for _ in range(4)
        )
        self._given.array[form.nodes], self._load.array[form.nodes] = system.boundary_values, system.load
        self._median_heads, self._median_load = system.boundary_values, system.load
        self._changes = Changes(system)
        name = best_solver(len(system.free), system.mesh.dimension)
        self.name, self._iterative = f"firedrake {name}", SETTINGS[name]["ksp_type"] != "preonly"
        self._assemble(1.0)  # any contrast could fail here, where there is no second try
        self._solver = linear_solver(self._matrix.petscmat, name)

    def solve(self, factor: Lanes, draw: Draw | None = None) -> Solution:
        values = kernels.empty(len(factor), len(self._form.nodes))
        failed, iterations = np.zeros((len(factor), LANES), dtype=bool), 0
        if draw:
            loads = np.broadcast_to(self._changes.load(self._median_load, draw, len(factor)), values.shape)
            values[:] = self._median_heads[:, None]
            self._changes.add_to_heads(values, draw)
        for block, lane in np.ndindex(failed.shape):
            if draw:
                self._given.array[self._form.nodes] = values[block, :, lane]
                self._load.array[self._form.nodes] = loads[block, :, lane]
            values[block, :, lane], failed[block, lane] = self.solve_one(factor[block, :, lane])
            iterations += self._solver.getIterationNumber() * self._iterative
        return Solution(values=values, iterations=iterations, failed=failed)

    def solve_one(self, factor: Floats) -> tuple[Floats, bool]:
        """One sample's solution, and whether it failed."""
        self._assemble(self._fixed_factor * factor[self._order, None])
        solved = self._attempt(self._solver) or self._attempt(self._stronger)
        return self._pressure.array_r[self._form.nodes], not solved

    def _assemble(self, coefficient: Floats | float) -> None:
        self._form.coefficient.dat.data_wo[:] = coefficient
        self._assembler.assemble(tensor=self._matrix)
        matrix = self._matrix.petscmat
        self._load.copy(self._right)
        matrix.getDiagonal(self._pressure)  # fixed rows of the others' size keep the tolerance's meaning
        matrix.zeroRowsColumns(
            self._fixed, self._pressure.array_r[self._fixed].mean(), self._given, self._right
        )

    @cached_property
    def _stronger(self) -> Any:
        return linear_solver(self._matrix.petscmat, "lu")

    def _attempt(self, solver: Any) -> bool:
        try:
            solver.solve(self._right, self._pressure)
        except PETSc.Error:  # CHOLMOD's answer to a pivot that is not positive
            return False
        return bool(solver.getConvergedReason() > 0)


def _primal(system: DiffusionSystem) -> Form:
    space, degree = system.space.function_space, system.space.degree
    mesh = space.mesh()
    if degree == 1:
        points = fd.VectorFunctionSpace(mesh, "DG", 0)
    elif system.mesh.shape.simplex:
        element = fd.FiniteElement("Quadrature", mesh.ufl_cell(), degree=2 * degree, quad_scheme="default")
        points = fd.VectorFunctionSpace(mesh, element)
    else:  # hexahedra have no quadrature element, but these nodes are Gauss's points
        points = fd.VectorFunctionSpace(mesh, "DQ", degree, variant="spectral")
    k, p, v = fd.Function(points), fd.TrialFunction(space), fd.TestFunction(space)
    matrix = fd.dot(fd.elem_mult(k, fd.grad(p)), fd.grad(v)) * fd.dx(degree=2 * degree)
    return Form(matrix, space, k, system.space.firedrake_nodes)


def _hybridised(system: DarcySystem) -> Form:
    """The Schur complement on the faces, condensed in Slate as Firedrake's hybridisation does it."""
    extruded = system.mesh.shape.name == "hexahedron"
    mesh = extruded_box(_box_ticks(system.mesh)) if extruded else firedrake_mesh(system.mesh)
    velocity = fd.FunctionSpace(mesh, RAVIART_THOMAS[system.mesh.shape.name], 1).ufl_element()
    cells = fd.FunctionSpace(mesh, fd.BrokenElement(velocity)) * fd.FunctionSpace(mesh, "DG", 0)
    faces = fd.FunctionSpace(mesh, "HDiv Trace", (0, 0) if extruded else 0)
    k, normal = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)), fd.FacetNormal(mesh)
    (u, p), (v, q), trace = fd.TrialFunctions(cells), fd.TestFunctions(cells), fd.TestFunction(faces)

    def over_faces(integrand: Any) -> Any:
        inner, outer = ((fd.dS_h, fd.dS_v), (fd.ds_t, fd.ds_b, fd.ds_v)) if extruded else ((fd.dS,), (fd.ds,))
        both_sides = integrand("+") + integrand("-")
        return sum(both_sides * measure for measure in inner) + sum(integrand * measure for measure in outer)

    local = fd.Tensor((fd.dot(fd.elem_div(u, k), v) - fd.div(v) * p - fd.div(u) * q) * fd.dx(degree=2))
    outflow = fd.Tensor(over_faces(trace * fd.dot(u, normal)))
    moments = [
        fd.assemble(over_faces(trace * weight)).dat.data_ro for weight in (1, *fd.SpatialCoordinate(mesh))
    ]
    ours = _matching(system.mesh, system.faces.centroids, np.transpose(moments[1:] / moments[0]))
    return Form(outflow * local.inv * outflow.T, faces, k, np.argsort(ours))


def _box_ticks(mesh: Mesh) -> list[Floats]:
    ticks = [np.unique(positions) for positions in mesh.points.T]
    ticks = [along[np.diff(along, prepend=-np.inf) > mesh.tolerance] for along in ticks]
    if np.prod([len(along) - 1 for along in ticks]) != len(mesh.cells):
        cause = "Firedrake has no Raviart–Thomas elements on hexahedra that are not a whole box: use auto"
        raise InputError(cause, ("model", "solver"))
    return ticks


def _matching(mesh: Mesh, ours: Floats, theirs: Floats) -> Ints:
    """For each of Firedrake's positions, which of ours it is."""
    return KDTree(ours.reshape(theirs.shape) - mesh.points.min(axis=0)).query(theirs)[1]
