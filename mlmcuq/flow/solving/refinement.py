"""Iterative refinement, until a sample's mass balances.

Residuals come from the links, which do not leak, and the solution is kept as the sum of two numbers. Each
correction is the plain solver's. That can be wrong many times over, or even in sign, for a body that tight
rock shuts in, so the corrections are made conjugate and given their best length, as in flexible CG.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints, Lanes, Sparse
from mlmcuq.flow.solving.links import Links, Outflows
from mlmcuq.flow.solving.round_off import RoundOff
from mlmcuq.kernels import LaneMatrix, extremes
from mlmcuq.rank_group import RankGroup
from mlmcuq.solvers import Solution

SETTLED = 1e-6
"""The relative error in the pressures, and in the flow through each boundary, at which it stops."""
MOST_STEPS, KEPT_STEPS = 60, 12


@dataclass(frozen=True, eq=False)
class Balance:
    """What refinement needs of a system, apart from the links between free nodes."""

    group: RankGroup
    load: Floats
    fixed: Ints
    counted: Bools
    """The nodes that are free, and this rank's."""
    points: int
    terms: Sequence[Sparse]


@dataclass(frozen=True, eq=False)
class Refined:
    values: Lanes
    remainder: Lanes
    """What rounding took from `values`."""
    error: Floats
    """(blocks, LANES): the largest relative one, of the mass balance, the pressures and the flows."""
    iterations: int


class Refinement:
    def __init__(self, balance: Balance, links: Links, round_off: RoundOff) -> None:
        self._balance, self._round_off, self._group = balance, round_off, balance.group
        self._links = Outflows(links, len(balance.load), balance.points + len(balance.terms))
        self._terms = [LaneMatrix(matrix) for matrix in balance.terms]
        self._counted = balance.counted.astype(float)

    def __call__(
        self,
        weights: Lanes,
        values: Lanes,
        load: Lanes,
        wanted: Bools,
        respond: Callable[[Lanes, Lanes], Solution],
    ) -> Refined:
        """Refines the `wanted` lanes. `respond` solves for a load, with zero for the given pressures."""
        group, fixed = self._group, self._balance.fixed
        remainder, error, iterations = np.zeros_like(values), np.where(wanted, np.inf, 0), 0
        residual = load - self._outflows(weights, values)
        supply, earlier = group.sum(self._counted @ np.abs(load)), list[tuple[Lanes, Lanes, Floats]]()
        for _ in range(MOST_STEPS):
            active = error > SETTLED
            if not active.any():
                break
            response = respond(weights, np.where(active[:, None], residual, 0))
            step, iterations = np.nan_to_num(response.values), iterations + response.iterations
            for direction, image, energy in earlier:
                step -= _ratio(self._dot(step, image), energy)[:, None] * direction
            image = self._outflows(weights, step)
            energy = self._dot(step, image)
            earlier = [*earlier[1 - KEPT_STEPS :], (step, image, energy)]
            step = step * _ratio(self._dot(step, residual), energy)[:, None]
            values, remainder = _two_sum(values, remainder + step)
            before, residual = residual, load - self._outflows(weights, values, remainder)

            # The imbalance bounds the error in every flow. Where it is too coarse for that, the step tells.
            imbalance, head = group.sum(self._counted @ np.abs(residual)), self._largest(values)
            least = self._round_off.least_conductance(weights) * head
            flows, changes = (self._round_off.flows(part[:, fixed]) for part in (residual, residual - before))
            total = flows.sum(axis=1) + supply + least
            moved = _ratio(changes, np.maximum(flows, least[:, None])).max(axis=1, initial=0)
            seen = np.maximum.reduce([_ratio(imbalance, total), _ratio(self._largest(step), head), moved])
            error = np.where(active, np.minimum(_ratio(imbalance, least), seen), error)
        return Refined(values, remainder, error, iterations)

    def _outflows(self, weights: Lanes, values: Lanes, remainder: Lanes | None = None) -> Lanes:
        """A(c) u."""
        total = self._links(weights, values, remainder)
        for column, matrix in enumerate(self._terms, start=self._balance.points):
            total += weights[:, column, None] * (matrix @ values)
        return total

    def _dot(self, left: Lanes, right: Lanes) -> Floats:
        return self._group.sum(np.einsum("n,bnl,bnl->bl", self._counted, left, right))

    def _largest(self, values: Lanes) -> Floats:
        return self._group.max(extremes(values)[1])


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _two_sum(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    """Knuth's: the rounded sum, and exactly what rounding took from it."""
    total = first + second
    share = total - first
    return total, (first - (total - share)) + (second - share)
