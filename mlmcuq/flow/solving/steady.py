"""A system's steady flow, solved for batches of samples."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import LANES, Lanes, Sparse
from mlmcuq.flow.draw import Draw
from mlmcuq.flow.solving.changes import Changes, pumping
from mlmcuq.flow.solving.links import Links
from mlmcuq.flow.solving.refinement import Balance, Refinement
from mlmcuq.flow.solving.round_off import EPSILON, RoundOff, may_shut_in
from mlmcuq.flow.system import System
from mlmcuq.kernels import LaneMatrix
from mlmcuq.solvers import BoomerAMG, Operator, Solution, Solver, choose_solver
from mlmcuq.solvers.operator import Energies

STIFFENING = 8 * EPSILON
"""It keeps rounding from making the matrix indefinite, and refinement takes it out again."""
LOST = 1e-3
"""The relative error that is not passed over in silence."""


def operator_of(system: System) -> Operator:
    """A(c) on the free nodes."""
    free, unknown = system.free, np.full(system.size + 1, -1)  # the last is for node −1
    unknown[free] = np.arange(len(free))
    operator = Operator.from_elements(len(free), unknown[system.nodes], system.tensors)
    for matrix in system.term_matrices:
        operator = operator.with_term(matrix[free][:, free])
    return operator


def solver_of(system: System, operator: Operator, refinements: Sequence[Sparse], random: bool) -> Solver:
    if system.group.size > 1:
        return BoomerAMG(operator, system.group, *system.shared.numbering(system.free))
    refinements = [*(matrix[system.domain.vertices] for matrix in refinements[:1]), *refinements[1:]]
    return choose_solver(
        operator, system.mesh.dimension, lambda: system.prolongations(refinements), alike=not random
    )


class SteadyFlow:
    """Assembles and solves on arrays, a sample in each lane. A group solves by PETSc, lane by lane."""

    def __init__(self, system: System, refinements: Sequence[Sparse], random: bool) -> None:
        free = system.free
        operator = operator_of(system)
        self._refine_all = may_shut_in(system)
        if self._refine_all:
            operator = operator.stiffened(STIFFENING)
        self._solver = solver_of(system, operator, refinements, random)
        self.name, self.size = self._solver.name, system.size
        self.differentiable = not self._refine_all
        self._lift = LaneMatrix(-system.action(system.boundary_values).T.tocsr()[free])
        self._load = system.load[free, None] if system.load.any() else None
        self._spread = LaneMatrix(sp.eye_array(system.size, format="csr")[:, free])
        self._fixed, self._boundary_values = system.fixed, system.boundary_values[system.fixed, None]

        self._changes = Changes(system)
        self._pumping = pumping(system, 0)
        self._round_off, self._free = RoundOff(system, self._solver.tolerance), free
        counted = system.shared.owned.copy()
        counted[system.fixed] = False
        self._well_load = system.well_load[:, None] if system.wells else 0.0
        self._balance = Balance(
            system.group, system.load, system.fixed, counted, system.point_count, system.term_matrices
        )
        self.loses_precision = self._refine_all and not self._error_with_no_field() <= LOST

    def solve(self, weights: Lanes, draw: Draw | None = None) -> Solution:
        """Refines where rounding may matter. A sample that stays wrong fails, unless the level warns."""
        load = partial(self._changes.load, self._balance.load, draw, len(weights))
        return self._refined(weights, self._solve_plainly(weights, draw), load)

    def _refined(self, weights: Lanes, solution: Solution, load: Callable[[], Lanes]) -> Solution:
        wanted = self._refine_all or self._round_off.notable(weights, solution.values, load)
        wanted &= ~solution.failed
        if not wanted.any():
            return solution
        values, remainder, iterations = (
            solution.values,
            np.full_like(solution.values, np.nan),
            solution.iterations,
        )
        loads = load()
        for block in np.flatnonzero(wanted.any(axis=1)):
            part = slice(block, block + 1)
            refined = self._refinement(weights[part], values[part], loads[part], wanted[part], self.respond)
            np.copyto(values[part], refined.values, where=wanted[block])
            np.copyto(remainder[part], refined.remainder, where=wanted[block])
            solution.failed[part] |= ~(refined.error <= LOST) & (not self.loses_precision)
            iterations += refined.iterations
        return Solution(values, iterations, solution.failed, remainder)

    def _error_with_no_field(self) -> float:
        weights = np.ones((1, self._solver.operator.coefficients, LANES))
        solution, load = self._solve_plainly(weights), self._balance.load[None, :, None]
        refined = self._refinement(weights, solution.values, load, ~solution.failed, self.respond)
        return float(refined.error[0, 0])

    @cached_property
    def _refinement(self) -> Refinement:
        links = Links.between_free(self._solver.operator, self._free, self._balance.points)
        return Refinement(self._balance, links.joined(self._round_off.links), self._round_off)

    def linearised(self, weights: Lanes, draw: Draw | None) -> tuple[Lanes, Callable[[Lanes], Lanes]]:
        """u with no refinement, and the map from a gradient by u to that by the weights.

        The map solves with the same factor, so it serves until the next one is made.
        """
        solve = self._solver.inverse(weights)

        def by_weights(slopes: Lanes) -> Lanes:
            adjoint = solve(self._spread.T @ slopes)
            found = self._lift.T @ adjoint
            found -= self._energies(adjoint, free)
            if draw:
                self._changes.add_slopes(found, adjoint, draw)
            return found

        free = solve(self._right_side(weights, draw))
        return self._at_all_nodes(free, draw), by_weights

    @cached_property
    def _energies(self) -> Energies:
        return Energies(self._solver.operator)

    def _solve_plainly(self, weights: Lanes, draw: Draw | None = None) -> Solution:
        solution = self._solver.solve(weights, self._right_side(weights, draw))
        return Solution(self._at_all_nodes(solution.values, draw), solution.iterations, solution.failed)

    def _right_side(self, weights: Lanes, draw: Draw | None) -> Lanes:
        load = self._lift @ weights
        if self._load is not None:
            load += self._load
        if draw:
            self._changes.add_to_right_side(load, weights, draw)
        return load

    def _at_all_nodes(self, free: Lanes, draw: Draw | None) -> Lanes:
        values = self._spread @ free
        values[:, self._fixed] = self._boundary_values
        if draw:
            self._changes.add_to_heads(values, draw)
        return values

    def drawdown(self, weights: Lanes, draw: Draw | None = None) -> Lanes:
        """The flow is linear, so that is the response to the wells alone, with their signs turned."""
        load = np.zeros((len(weights), len(self._balance.load), LANES))
        load -= self._pumping(draw) if draw and self._pumping else self._well_load
        found = self._refined(weights, self.respond(weights, load), lambda: load)
        np.copyto(found.values, np.nan, where=found.failed[:, None])
        return found.values

    def respond(self, factor: Lanes, load: Lanes) -> Solution:
        """To another load at all the nodes, with zero for the given pressures."""
        solution = self._solver.solve(factor, np.ascontiguousarray(np.delete(load, self._fixed, axis=1)))
        return Solution(self._spread @ solution.values, solution.iterations, solution.failed)
