"""What every sampler offers, and the one with no randomness."""

from collections.abc import Sequence
from typing import Protocol

from mlmcuq import kernels
from mlmcuq.arrays import Lanes


class Sampler(Protocol):
    noise_size: int

    def __call__(self, normals: Lanes) -> list[Lanes]:
        """θ at the fine half's points and then, above level 0, at the coarse half's."""


class ConstantSampler:
    noise_size = 0

    def __init__(self, point_counts: Sequence[int]) -> None:
        self._point_counts = point_counts

    def __call__(self, normals: Lanes) -> list[Lanes]:
        fields = [kernels.empty(len(normals), count) for count in self._point_counts]
        for field in fields:
            field.fill(0)
        return fields
