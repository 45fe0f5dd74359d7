"""What an estimator is told, and what it answers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mlmcuq.arrays import LANES, Floats

RANDOMISATIONS = 32
"""In quasi-Monte Carlo, sample i of a level belongs to the independent randomisation i mod this."""

Status = Literal["converged", "finished", "incomplete", "tolerance_not_met"]


@dataclass(frozen=True)
class Ladder:
    """The levels that may be used, coarsest first."""

    work: tuple[float, ...]
    """The cost of one sample on each, in any one unit."""
    expected_rates: tuple[float, ...]
    """α from each level to the next, if the solution is smooth. NaN where the levels have no rate."""
    least: int
    """How many must be used."""
    adaptive: bool
    """Whether the tolerance covers the bias, and levels are added to meet it."""
    pilot: int = 32
    resolved: int = 0
    """The first level fine enough for the random input and the data. Below it, corrections mean nothing."""
    limit: str = "no finer level is allowed"
    """Why there are no more levels."""
    black_box: bool = False
    """Whether the model is a user's own, of which no more is known than its rates."""
    unresolved: str = "The finest mesh is too coarse for the field"
    """What the levels below `resolved` miss: a sentence without its full stop, which others go on from."""
    coarsened: bool = False
    """Whether the coarser levels are made from the finest. They then err by more than meshes of their size
    would, so corrections that fall slowly say that, and not that the mesh's own error does."""
    exact: bool = False
    """Whether the finest level defines the answer, so that there is no bias."""
    probabilities: tuple[int, ...] = ()
    """The columns whose samples step between 0 and 1."""
    local: tuple[int, ...] = ()
    """The columns that are read at a point, and so converge unevenly."""

    @property
    def random(self) -> bool:
        """With no random input, the pilot is one block."""
        return self.pilot > LANES

    def blindness(self, count: int) -> str:
        """Why so many levels have no correction between two that resolve the data, or "" if they have."""
        if not self.resolved or count > self.resolved + 1:
            return ""
        if count <= self.resolved:
            return self.unresolved
        return "No mesh but the finest resolves the field and the data"

    def pilot_on(self, level: int) -> int:
        """From the fourth level on the coarser ones foretell the variance, so half as many will do."""
        return self.pilot if level < 3 else max(self.pilot // 2, LANES)


@dataclass(frozen=True)
class Tolerance:
    values: Floats
    """One per quantity; infinite for one that has no tolerance."""
    relative: bool = False

    def absolute(self, magnitude: Floats) -> Floats:
        return self.values * np.where(np.isinf(self.values), 1, magnitude) if self.relative else self.values


@dataclass(frozen=True)
class FixedSamples:
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Budget:
    seconds: float


Goal = Tolerance | FixedSamples | Budget


@dataclass(frozen=True)
class Clock:
    """What was measured. A budget depends on it; a tolerance does only with `cost: measured`."""

    elapsed: float
    seconds_per_sample: tuple[float, ...]
    """Wall time with all ranks at work, for each level in use."""
    setup: float
    """The time that the finest level in use took to build."""


@dataclass(frozen=True)
class Sample:
    """Go on until the levels hold this many samples."""

    targets: tuple[int, ...]
    forecast: tuple[float, ...] = ()
    """How many they will need in the end, as far as is known."""


def checkpoint(count: int) -> int:
    """The first count, from that one on, that a tolerance may ask for: whole lanes, and 64 to an octave.

    Batches that are taken ahead end at each, so none has to be split whatever the next round wants.
    """
    step = max(LANES, 1 << max(count.bit_length() - 7, 0))
    return -(-count // step) * step


@dataclass(frozen=True)
class Stop:
    status: Status
    reason: str = ""
