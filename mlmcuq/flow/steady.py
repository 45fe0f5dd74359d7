"""A system, solved for batches of samples, and its quantities."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.config.quantities import PressureField, Quantity
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix
from mlmcuq.quantities.forms import Pressures, functional
from mlmcuq.solvers import BoomerAMG, Operator, Solution, Solver, choose_solver


class Flow(Protocol):
    name: str

    def solve(self, factor: Lanes) -> Solution:
        """From e at the system's points to u at all its nodes."""


class SteadyFlow:
    """Assembles and solves on arrays, a sample in each lane. A group solves by PETSc, lane by lane."""

    def __init__(self, system: System, refinements: Sequence[Sparse], random: bool) -> None:
        free = system.free
        unknown = np.full(system.size + 1, -1)  # the last is for node −1
        unknown[free] = np.arange(len(free))
        operator = Operator.from_elements(len(free), unknown[system.nodes], system.tensors)
        refinements = [*(matrix[system.domain.vertices] for matrix in refinements[:1]), *refinements[1:]]
        if system.group.size > 1:
            self._solver: Solver = BoomerAMG(operator, system.group, *system.shared.numbering(free))
        else:
            self._solver = choose_solver(
                operator, system.mesh.dimension, lambda: system.prolongations(refinements), alike=not random
            )
        self.name = self._solver.name
        self._lift = LaneMatrix(-system.action(system.boundary_values).T.tocsr()[free])
        self._load = system.load[free, None] if system.load.any() else None
        self._spread = LaneMatrix(sp.eye_array(system.size, format="csr")[:, free])
        self._fixed, self._boundary_values = system.fixed, system.boundary_values[system.fixed, None]

    def solve(self, factor: Lanes) -> Solution:
        load = self._lift @ factor
        if self._load is not None:
            load += self._load
        solution = self._solver.solve(factor, load)
        values = self._spread @ solution.values
        values[:, self._fixed] = self._boundary_values
        return Solution(values=values, iterations=solution.iterations, failed=solution.failed)

    def respond(self, factor: Lanes, load: Lanes) -> Solution:
        """To another load at all the nodes, with zero for the given pressures."""
        solution = self._solver.solve(factor, np.ascontiguousarray(np.delete(load, self._fixed, axis=1)))
        return Solution(self._spread @ solution.values, solution.iterations, solution.failed)


class Model:
    """Keeps only what the sample loop needs, so the system's arrays can be freed."""

    def __init__(self, system: System, quantities: Mapping[str, Quantity], flow: Flow) -> None:
        self.flow, self.point_count = flow, system.point_count
        self._functionals = [
            functional(system, quantity, ("quantities", name)) for name, quantity in quantities.items()
        ]
        wanted = any(isinstance(quantity, PressureField) for quantity in quantities.values())
        self.field = Pressures(system.at_vertices(), system.datum) if wanted else None
        """The pressure at the vertices, if a quantity asks for it."""

    def quantities(self, factor: Lanes, solution: Solution) -> Floats:
        """(samples, quantities), before any transform. NaN for a sample that could not be solved."""
        values = np.stack([function(factor, solution.values) for function in self._functionals], axis=-1)
        values[solution.failed] = np.nan
        return values.reshape(-1, len(self._functionals))
