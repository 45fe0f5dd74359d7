"""A batch of solved samples, from which quantities are read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints, Lanes, Sparse
from mlmcuq.flow.draw import Draw
from mlmcuq.flow.system import Readout
from mlmcuq.kernels import LaneMatrix


@dataclass(frozen=True, eq=False)
class State:
    factor: Lanes
    """e, at the system's points: exp(θ), times what any parameters make of the system's coefficient."""
    weights: Lanes
    """c: the same, times any `thickness`, followed by those of the terms' matrices."""
    solution: Lanes
    """u, at the system's nodes."""
    failed: Bools
    """(blocks, LANES)."""
    iterations: int
    remainder: Lanes | None = None
    """What rounding took from u, if some samples were refined. It is NaN for the others."""
    thickness: Lanes | None = None
    """Under a water table, the saturated one at the system's points."""
    floors: Lanes | None = None
    """Under a water table, the lowest u that each node shows. It broadcasts to the solution."""
    find_drawdown: Callable[[], Lanes] | None = None
    rates: Mapping[str, Any] | None = None
    """Of the wells by name, if they are not the system's steady ones: numbers, or (blocks, LANES)."""
    release: Floats | None = None
    """In a transient flow, the inflow from storage: (blocks, LANES)."""
    by_time: Mapping[float, "State"] | None = None
    """In a transient flow this is the latest state, and holds those at all the quantities' times."""
    draw: Draw | None = None
    """The samples' parameters, unless they are those that the system was built with."""

    def at(self, time: Any) -> "State":
        """For a quantity's `time`."""
        return self.by_time[time] if self.by_time and time else self

    @cached_property
    def heads(self) -> Lanes:
        """u, but at a dry node the aquifer's bottom."""
        return self.solution if self.floors is None else np.maximum(self.solution, self.floors)

    @cached_property
    def drawdown(self) -> Lanes:
        """At the nodes, the head without the wells less the head with them."""
        assert self.find_drawdown
        return self.find_drawdown()


Measure = Callable[[State], Floats]
"""One quantity's values (blocks, LANES), the same on every rank."""


@dataclass(frozen=True, eq=False)
class Differentiable:
    """A measure that is a constant, one row of a readout, and (the weights)ᵀ `flow` u."""

    measure: Measure
    constant: float = 0.0
    readout: Readout | None = None
    flow: Sparse | None = None
    rest: Callable[[State], tuple[Ints, Lanes]] | None = None
    """If it has a further part that is free of u: some points, and that part's gradient by θ at them."""

    def __call__(self, state: State) -> Floats:
        return self.measure(state)


class Pressures:
    """A readout of pressures, on lanes."""

    def __init__(self, readout: Readout, datum: float) -> None:
        self._of_solution, self._datum = LaneMatrix(readout.of_solution), datum
        self._of_reciprocal = None if readout.of_reciprocal is None else LaneMatrix(readout.of_reciprocal)

    def __call__(self, state: State) -> Lanes:
        values = self._of_solution @ state.heads
        if self._of_reciprocal:
            sources = 1 if state.draw is None or state.draw.sources is None else state.draw.sources
            values += self._of_reciprocal @ (sources / state.factor)
        if self._datum:
            values += self._datum
        return values
