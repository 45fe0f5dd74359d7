"""A system's transient flow, M ∂u/∂t + A(c) u = F(t), solved for batches of samples."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import LANES, Floats, Lanes, Sparse
from mlmcuq.flow.draw import Draw
from mlmcuq.flow.solving.changes import Changes, pumping
from mlmcuq.flow.solving.schedule import Stretch
from mlmcuq.flow.solving.steady import operator_of, solver_of
from mlmcuq.flow.state import State
from mlmcuq.flow.system import System
from mlmcuq.flow.terms import storage
from mlmcuq.kernels import LaneMatrix
from mlmcuq.solvers import Operator, Solver
from mlmcuq.solvers.choice import CHOLESKY_FILL, CHOLESKY_SIZE
from mlmcuq.solvers.cholesky import Cholesky
from mlmcuq.solvers.elimination import Elimination
from mlmcuq.solvers.solver import Marched


class TransientFlow:
    """The flow is linear. So unless there is an initial head, only the wells' effect is stepped, and is
    added to the sample's steady flow without them."""

    def __init__(
        self,
        system: System,
        refinements: Sequence[Sparse],
        random: bool,
        stretches: Sequence[Stretch],
        times: Collection[float],
    ) -> None:
        free, self._group = system.free, system.group
        self._stretches, self._times = stretches, times
        self._capacities = storage.Capacities(system)
        self._owned = system.shared.owned[free]
        # The last weights are 1 for the longest step, which is then the one that multigrid is made for.
        self._longest = max(stretch.implicit for stretch in stretches)
        operator = operator_of(system)
        for mass in self._capacities.parts.values():
            operator = operator.with_term(sp.diags_array(mass / self._longest, format="csr"))
        self._solver = _solver(system, operator, refinements, random)
        self.name = self._solver.name

        self._lift = LaneMatrix(-system.action(system.boundary_values).T.tocsr()[free])
        self._load = (system.load - system.well_load)[free, None]
        self._spread = LaneMatrix(sp.eye_array(system.size, format="csr")[:, free])
        self._boundary_values = system.boundary_values[:, None]
        self._wells = system.wells
        loads = [sp.csr_array(well.unit_load[None, free]) for well in system.wells.values()]
        self._unit_loads = sp.vstack([sp.csr_array((0, len(free))), *loads], format="csr")
        self._changes = Changes(system, wells=False)
        self._pumping = {begin: pumping(system, begin, free) for begin in {part.begin for part in stretches}}

    def state(self, factor: Lanes, weights: Lanes, draw: Draw | None = None) -> State:
        """At the latest time, with those at the earlier ones."""
        load = self._lift @ weights
        load += self._load
        stepping = np.concatenate(
            [weights, np.zeros((len(weights), len(self._capacities.parts), LANES))], axis=1
        )
        if draw:
            self._changes.add_to_right_side(load, weights, draw)
        wells_alone = cache(partial(self._march, stepping, np.zeros_like(load), 0.0, draw))
        if (initial := self._capacities.initial_values(draw)) is None:
            steady = self._solver.solve(stepping, load)
            base, (found, iterations) = steady.values, wells_alone()
            iterations += steady.iterations
        else:
            base, (found, iterations) = np.zeros_like(load), self._march(stepping, load, initial, draw)

        def drawdown(time: float) -> Lanes:
            return self._spread @ -wells_alone()[0][time][0]

        states = {}
        for time, (values, release, rates) in found.items():
            solution = self._spread @ (base + values)
            solution += self._boundary_values
            if draw:
                self._changes.add_to_heads(solution, draw)
            states[time] = State(
                factor,
                weights,
                solution,
                np.isnan(release + self._group.sum(base.sum(axis=1))),
                iterations,
                find_drawdown=partial(drawdown, time),
                rates=rates,
                release=release,
                draw=draw,
            )
        return replace(states[max(states)], by_time=states)

    def _march(
        self, weights: Lanes, load: Lanes, initial: Lanes | float, draw: Draw | None
    ) -> tuple[dict[float, tuple[Lanes, Floats, dict[str, Any]]], int]:
        """By time: u at the free nodes, the inflow from storage, and the rates. Then the iterations."""
        start = np.zeros_like(load) + initial
        parts = list(self._capacities.parts)
        last, implicit, found = Marched(start, start, start), None, {}
        for stretch in self._stretches:
            if stretch.implicit != implicit:
                implicit = stretch.implicit
                weights[:, -len(parts) :] = self._longest / implicit * (draw.stacked(parts) if draw else 1)
                march, mass = self._solver.marcher(weights), self._capacities(draw) / implicit
            rates = {name: well.rate_from(stretch.begin, draw) for name, well in self._wells.items()}
            if draw and (uncertain := self._pumping[stretch.begin]):
                pumped = uncertain(draw)
            else:
                pumped = (np.array(list(rates.values())) @ self._unit_loads)[:, None]
            last = march(load + pumped, mass, stretch.reaches, last)
            if stretch.end in self._times:
                falls = last.start - last.now
                release = self._group.sum(
                    self._owned @ (mass * falls) if mass.ndim == 3 else (mass * self._owned) @ falls
                )
                found[stretch.end] = last.now, release, rates
        return found, last.iterations


def _solver(system: System, operator: Operator, refinements: Sequence[Sparse], random: bool) -> Solver:
    """A factor serves many steps, so it pays wherever there is room for it."""
    if system.group.size == 1 and operator.size <= CHOLESKY_SIZE[system.mesh.dimension]:
        elimination = Elimination.by_nested_dissection(operator.pattern)
        if elimination.fill <= CHOLESKY_FILL:
            return Cholesky(operator, elimination)
    return solver_of(system, operator, refinements, random)
