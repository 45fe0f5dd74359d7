"""Finds the samples in which a flow is near the solver's noise."""

import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from mlmcuq.arrays import Bools, Floats, Lanes
from mlmcuq.flow.solving.links import Links, Outflows
from mlmcuq.flow.system import System
from mlmcuq.kernels import extremes

EPSILON = float(np.finfo(float).eps)
NOTABLE = 1e-5
"""The share of a flow that the noise may be at the worst, in a sample that is not refined."""


def may_shut_in(system: System) -> bool:
    """Whether rounding could move the pressure of a body that tight rock shuts in. No flow shows that."""
    fixed = np.einsum("cqii->cq", system.tensors)
    for scaled in itertools.chain(
        [fixed], (fixed * scale.reshape(fixed.shape) for scale in system.extremes())
    ):
        traces = scaled[system.domain.piece.owned]
        total, reciprocals, count = system.group.sum([traces.sum(), (1 / traces).sum(), traces.size])
        if EPSILON * total * reciprocals / count > NOTABLE:
            return True
    return False


class RoundOff:
    """Each node's equation errs by the rounding of its diagonal entry, and iterations stop at a tolerance."""

    def __init__(self, system: System, tolerance: float) -> None:
        group, owned = system.group, system.domain.piece.owned
        self._group, self._size, self._points = group, system.size, system.point_count
        self._weights, self._fixed = self._points + len(system.term_matrices), system.fixed
        self.links = Links.to_fixed(system.nodes, system.tensors, system.fixed)

        # The tolerance is relative to the first error's energy, which is in the links that leave fixed nodes.
        leaving = ~np.isin(self.links.ends, system.fixed).all(axis=1)
        traces, first = np.einsum("cqii->cq", system.tensors), np.abs(leaving @ self.links.conductances)
        self._noise = ((EPSILON * traces + tolerance * first.reshape(traces.shape)) * owned[:, None]).ravel()
        extent = np.ptp(system.mesh.bounds, axis=0)
        tightest = group.min(system.coefficient[owned].min(initial=np.inf))
        self._weakest = float(tightest * extent.prod() / extent.max() ** 2)
        self._worst = group.sum(self._noise.sum()) / self._weakest

        names = sorted({name for part in group.allgather(list(system.held)) for name in part})
        sides = [np.isin(system.fixed, system.held.get(name, [])) for name in names]
        self._sides = (
            np.reshape(sides, (len(names), len(system.fixed))) * system.shared.owned[system.fixed] * 1.0
        )

    def notable(self, weights: Lanes, values: Lanes, load: Callable[[], Lanes]) -> Bools:
        """(blocks, LANES). Each sample's answer depends on that sample alone."""
        group, (least, largest) = self._group, extremes(weights, self._points)
        possible: Bools = self._worst * group.max(largest) > NOTABLE * group.min(least)
        if not possible.any():
            return possible
        noise = group.sum(self._noise @ weights[:, : self._points]) * group.max(extremes(values)[1])
        flows = self.flows(load()[:, self._fixed] - self._at_fixed(weights, values))
        return possible & (noise > NOTABLE * flows.min(axis=1, initial=np.inf))

    def flows(self, at_fixed: Lanes) -> Floats:
        """(blocks, boundaries, LANES): all that crosses each one with a given pressure, in or out."""
        return self._group.sum(self._sides @ np.abs(at_fixed))

    def least_conductance(self, weights: Lanes) -> Floats:
        """(blocks, LANES): the domain's, were it all of the sample's tightest rock."""
        return self._weakest * self._group.min(extremes(weights, self._points)[0])

    @cached_property
    def _at_fixed(self) -> Outflows:
        return Outflows(self.links, self._size, self._weights, self._fixed)
