"""Transforms along a long axis that are made of parts, applied to a few grid lines at a time."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes

LINES_AT_ONCE = 9
"""Few enough to stay in the cache, and odd, since strides that are powers of two thrash it."""

Transform = Callable[[Floats], Floats]
"""Of each column."""


@dataclass(frozen=True)
class Part:
    """Takes some rows to `count` coefficients. `backward` is the transpose."""

    rows: slice
    count: int
    forward: Transform
    backward: Transform

    @classmethod
    def of_bases(cls, start: int, bases: Sequence[Floats], weights: Floats) -> Self:
        """The products with the columns of block_diag(bases) · weights, from the row `start` on."""
        parts, size = [], 0
        for basis in bases:
            products = partial(np.matmul, basis.T), partial(np.matmul, basis)
            parts.append(cls(slice(size, size := size + len(basis)), basis.shape[1], *products))
        return cls(
            slice(start, start + size),
            weights.shape[1],
            lambda values: weights.T @ forward(parts, values),
            lambda coefficients: backward(parts, weights @ coefficients),
        )


def forward(parts: Sequence[Part], values: Floats) -> Floats:
    return np.concatenate([part.forward(values[part.rows]) for part in parts])


def backward(parts: Sequence[Part], coefficients: Floats) -> Floats:
    """Each part starts at or before the last row so far."""
    values, filled = np.empty((max(part.rows.stop for part in parts), coefficients.shape[1])), 0
    for part, end in zip(parts, itertools.accumulate(part.count for part in parts), strict=True):
        found, target = part.backward(coefficients[end - part.count : end]), values[part.rows]
        shared, filled = filled - part.rows.start, max(filled, part.rows.stop)
        target[:shared] += found[:shared]
        target[shared:] = found[shared:]
    return values


@dataclass(frozen=True)
class ByPanels:
    """A matrix of that shape, given by what it does."""

    shape: tuple[int, int]
    transform: Transform

    def along(self, lanes: Lanes, grid: tuple[int, ...], axis: int, spent: bool = False) -> Lanes:
        (rows, columns), before, after = self.shape, math.prod(grid[:axis]), math.prod(grid[axis + 1 :])
        result = kernels.empty(len(lanes), before * rows * after)
        sources = lanes.reshape(len(lanes), before, columns, after, LANES).swapaxes(1, 2)
        targets = result.reshape(len(lanes), before, rows, after, LANES).swapaxes(1, 2)
        slabs = max(1, LINES_AT_ONCE // max(after, 1))
        starts = range(len(lanes)), range(0, before, slabs), range(0, after, LINES_AT_ONCE)
        for block, slab, line in itertools.product(*starts):
            panel = np.s_[block, :, slab : slab + slabs, line : line + LINES_AT_ONCE]
            target = targets[panel]
            target[:] = self.transform(sources[panel].reshape(columns, -1)).reshape(target.shape)
        return result
