"""A grid of values, in its place over a mesh."""

from dataclasses import dataclass

from mlmcuq.arrays import Floats


@dataclass(frozen=True, eq=False)
class PlacedGrid:
    values: Floats
    """(1 or dimension, cells along each of the mesh's axes). A cell that has only zeros is inactive."""
    ticks: list[Floats]
    """The cells' ends along each axis, rising, in the mesh's coordinates. They cover its bounding box."""
