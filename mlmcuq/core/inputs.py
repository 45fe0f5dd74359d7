"""What every sampler offers, and the one with no randomness."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mlmcuq.arrays import LANES, Lanes


class Sampler(Protocol):
    """Its lists hold the fine half and then, above level 0, the coarse half."""

    noise_start: int
    noise_size: int
    """It takes so many of a sample's normals, from that one on. A rank that is alone takes all."""

    def on_grids(self, normals: Lanes) -> list[Lanes]:
        """The field in the sampler's own terms."""

    def at_points(self, on_grids: Sequence[Lanes]) -> list[Lanes]:
        """From those to θ at the model's points."""


class ConstantSampler:
    noise_start = noise_size = 0

    def __init__(self, point_counts: Sequence[int]) -> None:
        self._point_counts = point_counts

    def on_grids(self, normals: Lanes) -> list[Lanes]:
        return [np.zeros((len(normals), count, LANES)) for count in self._point_counts]

    def at_points(self, on_grids: Sequence[Lanes]) -> list[Lanes]:
        return list(on_grids)


class SharedSampler:
    """Gives each of so many halves the field of a sampler that has one."""

    def __init__(self, sampler: Any, count: int) -> None:
        self.source, self.halves = sampler, list(sampler.halves) * count
        self.noise_start, self.noise_size = sampler.noise_start, sampler.noise_size

    def on_grids(self, normals: Lanes) -> list[Lanes]:
        return self.source.on_grids(normals) * len(self.halves)

    def at_points(self, on_grids: Sequence[Lanes]) -> list[Lanes]:
        (field,) = self.source.at_points(on_grids[:1])
        return [field, *(field.copy() for _ in self.halves[1:])]  # callers change them in place
