"""Independent samplers as one, whose values on each level are a function of all theirs."""

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import LANES, Lanes
from mlmcuq.config.errors import InputError
from mlmcuq.core.inputs import Directions, Sampler, Span, ability
from mlmcuq.kernels import LaneMatrix
from mlmcuq.rank_group import RankGroup

MOST_DIRECTIONS = 1024
"""Of all the parts together. Later parts go without, and take random normals."""


class JointSampler(Sampler):
    """Its normals are the parts' in turn. Each field's `join` takes the parts' values to its own."""

    def __init__(self, fields: Sequence[Any], parts: Sequence[Sampler]) -> None:
        super().__init__(fields, sum(part.noise_size for part in parts))
        self.parts, self._sizes = parts, [part.noise_size for part in parts]

    @property
    def spans(self) -> list[Span]:
        """The first part keeps the normals that it would have alone, and each other has a new stream."""
        return [
            span._replace(branch=(index, *span.branch)) if index or span.branch else span
            for index, part in enumerate(self.parts)
            for span in part.spans
        ]

    def on_grids(self, normals: Lanes) -> list[Any]:
        pairs = zip(self.parts, split(normals, self._sizes), strict=True)
        return list(zip(*(part.on_grids(noise) for part, noise in pairs), strict=True))

    def at_points(self, on_grids: Sequence[Any]) -> list[Lanes]:
        pairs = zip(self.parts, zip(*on_grids, strict=True), strict=True)
        by_level = zip(*(part.at_points(values) for part, values in pairs), strict=True)
        return [field.join(values) for field, values in zip(self.fields, by_level, strict=True)]

    def transposed(self, slopes: Lanes) -> Lanes:
        pairs = zip(self.parts, ability(self.fields[0], "parted")(slopes, self._widths), strict=True)
        return np.concatenate([part.transposed(share) for part, share in pairs], axis=1)

    @cached_property
    def _widths(self) -> list[int]:
        """How many values each part gives on the finest level."""
        return [part(np.zeros((1, part.noise_size, LANES)))[0].shape[1] for part in self.parts]

    def directions(self, group: RankGroup) -> Directions:
        return JointDirections([part.directions(group) for part in self.parts], self._sizes)

    def restriction(self, coarse: "JointSampler") -> tuple[Any, Any]:
        # On one rank, parts of one size have the same normals on both levels.
        down, up = zip(
            *(
                (None, None) if fine.noise_size == below.noise_size else fine.restriction(below)
                for fine, below in zip(self.parts, coarse.parts, strict=True)
            ),
            strict=True,
        )
        return BlockDiagonal(down, self._sizes), BlockDiagonal(up, coarse._sizes)


class InOrder(Sampler):
    """In a chain a coarser level takes the first of its normals, which is exact whatever they mean."""

    def restriction(self, coarse: Sampler) -> tuple[LaneMatrix, LaneMatrix]:
        if coarse.noise_size > self.noise_size:
            raise InputError(
                "mlmcmc needs each level to take as many normals as the one below, or more", ("model",)
            )
        shared = np.arange(coarse.noise_size)
        shape = coarse.noise_size, self.noise_size
        first = LaneMatrix(sp.csr_array((np.ones(len(shared)), (shared, shared)), shape))
        return first, first.T


class JointDirections:
    """The parts take turns, so that each one's leading direction is among the first."""

    def __init__(self, parts: Sequence[Directions], sizes: Sequence[int]) -> None:
        totals = itertools.accumulate(part.count for part in parts)
        self._parts = [part for part, total in zip(parts, totals, strict=True) if total <= MOST_DIRECTIONS]
        ranks = np.concatenate([np.arange(part.count) for part in self._parts])
        self.count, self._sizes = len(ranks), sizes
        self._places = np.argsort(np.argsort(ranks, kind="stable"))

    def steer(self, normals: Lanes, coordinates: Lanes) -> None:
        given = split(coordinates[:, self._places], [part.count for part in self._parts])
        noises = split(normals, self._sizes)
        for part, noise, along in zip(self._parts, noises, given, strict=False):
            if part.count:
                part.steer(noise, along)
        np.concatenate(noises, axis=1, out=normals)


class BlockDiagonal:
    """Each matrix takes so many of the lanes' rows. None stands for the identity."""

    def __init__(self, matrices: Sequence[Any], sizes: Sequence[int]) -> None:
        self._matrices, self._sizes = matrices, sizes

    def __matmul__(self, lanes: Lanes) -> Lanes:
        pairs = zip(self._matrices, split(lanes, self._sizes), strict=True)
        return np.concatenate([rows if matrix is None else matrix @ rows for matrix, rows in pairs], axis=1)


def split(lanes: Lanes, sizes: Sequence[int]) -> list[Lanes]:
    """Copies, laid out as the kernels need them."""
    ends = list(itertools.accumulate(sizes))
    return [lanes[:, end - size : end].copy() for size, end in zip(sizes, ends, strict=True)]
