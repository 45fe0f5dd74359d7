"""A batch of solved samples, from which quantities are read."""

from collections.abc import Callable
from dataclasses import dataclass

from mlmcuq.arrays import Bools, Floats, Lanes
from mlmcuq.flow.system import Readout
from mlmcuq.kernels import LaneMatrix


@dataclass(frozen=True, eq=False)
class State:
    factor: Lanes
    """e = exp(θ), at the system's points."""
    weights: Lanes
    """c: the same, followed by those of the terms' matrices."""
    solution: Lanes
    """u, at the system's nodes."""
    failed: Bools
    """(blocks, LANES)."""
    iterations: int
    remainder: Lanes | None = None
    """What rounding took from u, if some samples were refined. It is NaN for the others."""


Measure = Callable[[State], Floats]
"""One quantity's values (blocks, LANES), the same on every rank."""


class Pressures:
    """A readout of pressures, on lanes."""

    def __init__(self, readout: Readout, datum: float) -> None:
        self._of_solution, self._datum = LaneMatrix(readout.of_solution), datum
        self._of_reciprocal = None if readout.of_reciprocal is None else LaneMatrix(readout.of_reciprocal)

    def __call__(self, state: State) -> Lanes:
        values = self._of_solution @ state.solution
        if self._of_reciprocal:
            values += self._of_reciprocal @ (1 / state.factor)
        if self._datum:
            values += self._datum
        return values
