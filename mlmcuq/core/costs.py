"""Time and memory: as foretold from sizes alone, so that every machine allocates alike, and as measured."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import LANES

IDLE_RANK_BYTES = 300e6
"""Python with Firedrake loaded."""
MESH_BYTES_PER_CELL = {2: 300, 3: 600}
"""Our arrays and PETSc's, at their peak."""
VECTOR_BYTES = 8 * LANES
WITH_GHOSTS = 1.15
KEPT_BYTES = 2.5e9
"""A larger level gives its batches' arrays back, since the holes between them would raise its peak."""


@dataclass(frozen=True)
class Cost:
    seconds: float = 0.0
    """Of one solve on one level. Only the ratios between levels matter."""
    bytes: float = 0.0
    """On each rank of a group."""
    passing: float = 0.0
    """Of those bytes, the ones that are given back before another part of the sample needs its own."""

    def __add__(self, other: "Cost") -> "Cost":
        shared, passing = sorted((self.passing, other.passing))
        return Cost(self.seconds + other.seconds, self.bytes + other.bytes - shared, passing)


def level_cost(parts: Sequence[Cost]) -> Cost:
    """On a level that keeps its batches' arrays, one part's may not fit in the holes that another's leave."""
    total = sum(parts, Cost())
    holes = max(min(sum(part.bytes for part in parts), KEPT_BYTES) - total.bytes, 0)
    return Cost(total.seconds, total.bytes + holes, total.passing + holes)


def rank_share(total: float, ranks: int) -> float:
    return total if ranks == 1 else total * WITH_GHOSTS / ranks


def readable_bytes(amount: float) -> str:
    for unit, size in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9)):
        if amount >= size:
            return f"{amount / size:.3g} {unit}"
    return f"{amount / 1e6:.0f} MB"


class Stopwatch:
    """With no phases, it keeps no times."""

    def __init__(self, phases: tuple[str, ...] = ()) -> None:
        self.seconds, self._phases, self._last = np.zeros(len(phases)), phases, time.perf_counter()

    def ended(self, phase: str, seconds: float | None = None) -> None:
        """Gives the phase the time since the last call, or that much of it."""
        if self._phases:
            seconds = time.perf_counter() - self._last if seconds is None else seconds
            self.seconds[self._phases.index(phase)] += seconds
            self._last += seconds
