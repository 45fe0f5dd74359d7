"""A system's steady flow, solved for batches of samples."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Lanes, Sparse
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix
from mlmcuq.solvers import BoomerAMG, Operator, Solution, Solver, choose_solver


class SteadyFlow:
    """Assembles and solves on arrays, a sample in each lane. A group solves by PETSc, lane by lane."""

    def __init__(self, system: System, refinements: Sequence[Sparse], random: bool) -> None:
        free = system.free
        unknown = np.full(system.size + 1, -1)  # the last is for node −1
        unknown[free] = np.arange(len(free))
        operator = Operator.from_elements(len(free), unknown[system.nodes], system.tensors)
        for matrix in system.term_matrices:
            operator = operator.with_term(matrix[free][:, free])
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

    def solve(self, weights: Lanes) -> Solution:
        load = self._lift @ weights
        if self._load is not None:
            load += self._load
        solution = self._solver.solve(weights, load)
        values = self._spread @ solution.values
        values[:, self._fixed] = self._boundary_values
        return Solution(values=values, iterations=solution.iterations, failed=solution.failed)

    def respond(self, factor: Lanes, load: Lanes) -> Solution:
        """To another load at all the nodes, with zero for the given pressures."""
        solution = self._solver.solve(factor, np.ascontiguousarray(np.delete(load, self._fixed, axis=1)))
        return Solution(self._spread @ solution.values, solution.iterations, solution.failed)
