"""What a solver is given, and what it gives."""

from collections.abc import Mapping
from dataclasses import dataclass

from mlmcuq.arrays import Bools, Floats, Lanes


@dataclass(frozen=True, eq=False)
class Factors:
    """Each is (blocks, cells, LANES), or a view that repeats its values."""

    k: Lanes
    packages: Mapping[str, Lanes]
    """By name, for those that have any."""


@dataclass(frozen=True, eq=False)
class History:
    heads: dict[int, Lanes]
    """At the steps that were asked for. A dry cell's is NaN."""
    inflows: dict[int, Lanes]
    """At those steps, (blocks, packages, LANES)."""
    converged: Bools
    """(blocks, LANES), as is the next."""
    clearance: Floats
    """The least height of water over a pumped cell's bottom, at the periods' ends."""
    iterations: int = 0
