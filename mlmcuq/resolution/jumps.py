"""Where an expression jumps inside cells, and the means of a coefficient across the jumps."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.intervals import Interval
from mlmcuq.resolution.parts import Datum
from mlmcuq.resolution.stakes import SMALL

Logarithm = Callable[[Floats], Floats]
"""Of a coefficient, at points (..., axes). It is NaN where the coefficient has none."""

BISECTIONS = 36
SLICES = {2: 6, 3: 3}
"""Of a box along each axis, by its dimension. Each is then cut in two, at its jump if it has one."""


def may_jump(datum: Datum, low: Floats, high: Floats) -> Bools:
    """In each box (boxes, axes)."""
    sides = [Interval.coordinate(axis, *ends) for axis, ends in enumerate(zip(low.T, high.T, strict=True))]
    return np.broadcast_to(Interval.of(datum(sides, np.arange(len(low)))).jumps, len(low))


def jump_between(logarithm: Logarithm, start: Floats, end: Floats) -> tuple[Bools, Floats]:
    """Whether bisection finds one on each segment (..., axes), and at what share of its length."""
    first, last, share = logarithm(start), logarithm(end), np.zeros(start.shape[:-1])
    for step in 0.5 ** np.arange(1, BISECTIONS + 1):
        middle = logarithm(start + (share + step)[..., None] * (end - start))
        beyond = np.abs(last - middle) > np.abs(middle - first)
        first, last = np.where(beyond, middle, first), np.where(beyond, last, middle)
        share += step * beyond
    return np.abs(last - first) > SMALL, share


@dataclass(frozen=True, eq=False)
class Slices:
    """Of some boxes, along each axis. Values in them are (boxes, slices along each axis in turn)."""

    ticks: list[Floats]
    """(boxes, ticks) for each axis."""

    @classmethod
    def at_jumps(cls, logarithm: Logarithm, low: Floats, high: Floats, count: int = 0) -> "Slices":
        """So many even ones would only make a finer staircase, so each is cut in two where its jump is."""
        even = np.linspace(low, high, (count or SLICES[low.shape[1]]) + 1).T  # (axes, boxes, ticks)
        return cls([_with_jumps(logarithm, even, axis) for axis in range(len(even))])

    def __getitem__(self, boxes: Ints) -> "Slices":
        return Slices([along[boxes] for along in self.ticks])

    @property
    def points(self) -> Floats:
        return _lattice([_middles(along) for along in self.ticks])

    @property
    def _shares(self) -> list[Floats]:
        return [np.diff(along) / np.ptp(along, axis=1, keepdims=True) for along in self.ticks]

    def means(self, values: Floats) -> Floats:
        """(boxes,), by volume."""
        return (values * _lattice(self._shares).prod(axis=-1)).reshape(len(values), -1).sum(axis=1)

    def flow_means(self, values: Floats) -> Floats:
        """(boxes, axes): the geometric mean of Cardwell and Parsons's bounds, which is exact for layers."""
        shares, means = _lattice(self._shares), np.empty((len(values), len(self.ticks)))
        for axis in range(len(self.ticks)):
            across = functools.reduce(np.multiply, np.moveaxis(np.delete(shares, axis, axis=-1), -1, 0))
            lines, along, across = (_lines(part, axis) for part in (values, shares[..., axis], across))
            lower = (across[..., 0] / (along / lines).sum(axis=2)).sum(axis=1)
            upper = 1 / (along[:, 0] / (across * lines).sum(axis=1)).sum(axis=1)
            means[:, axis] = np.sqrt(lower) * np.sqrt(upper)
        return means

    def tensor_means(self, tensors: Floats) -> Floats:
        """(boxes, axes, axes): as layers across one axis after another, in the mean of two orders.

        Across layers, the flux and the gradient along them are the same in each. So what averages is the
        tensor that gives the other components from those.
        """
        found, axes = [], range(len(self.ticks))
        for order in (axes, axes[::-1]):
            merged = tensors
            for axis in order:
                shares = np.expand_dims(self._shares[axis], tuple(set(range(1, merged.ndim)) - {axis + 1}))
                merged = _exchanged((_exchanged(merged, axis) * shares).sum(axis + 1, keepdims=True), axis)
            found.append(merged.reshape(-1, len(axes), len(axes)))
        return np.mean(found, axis=0)


def _exchanged(matrices: Floats, axis: int) -> Floats:
    """The linear maps with that component of their input and of their output exchanged."""
    pivot, row = matrices[..., axis, axis, None], matrices[..., axis, :]
    column = matrices[..., :, axis] / pivot
    found = matrices - column[..., :, None] * row[..., None, :]
    found[..., axis, :], found[..., :, axis] = -row / pivot, column
    found[..., axis, axis] = 1 / pivot[..., 0]
    return found


def _with_jumps(logarithm: Logarithm, even: Floats, axis: int) -> Floats:
    """That axis's ticks (boxes, ticks), with one more in each slice, on the line that changes most there."""
    points = _lattice([along if other == axis else _middles(along) for other, along in enumerate(even)])
    changes = np.nan_to_num(np.abs(np.diff(_lines(logarithm(points), axis))))
    points, line = _lines(points, axis, len(even)), changes.argmax(axis=1)[:, None, :, None]
    start, end = (np.take_along_axis(ends, line, 1)[:, 0] for ends in (points[:, :, :-1], points[:, :, 1:]))
    found, share = jump_between(logarithm, start, end)
    inner = even[axis][:, :-1] + np.where(found, share, 0.5) * np.diff(even[axis])
    return np.sort(np.hstack([even[axis], inner]))


def _middles(ticks: Floats) -> Floats:
    return (ticks[:, :-1] + ticks[:, 1:]) / 2


def _lattice(ticks: list[Floats]) -> Floats:
    """(boxes, ticks along each axis in turn, axes), from each axis's (boxes, ticks)."""
    axes = range(1, len(ticks) + 1)
    spread = (np.expand_dims(ticks[axis - 1], tuple(set(axes) - {axis})) for axis in axes)
    return np.stack(np.broadcast_arrays(*spread), axis=-1)


def _lines(lattice: Floats, axis: int, *last: int) -> Floats:
    """(boxes, lines along that axis, places on each, *last)."""
    moved = np.moveaxis(lattice, axis + 1, -1 - len(last))
    return moved.reshape(len(lattice), -1, lattice.shape[axis + 1], *last)
