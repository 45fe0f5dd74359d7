"""The exact variance of a level's field at any points.

Its modes are independent, so the variance is Σ damping² · Π (each axis's mode)². The square of a mode is a
finite element of twice the degree, so one transform gives the sum at those nodes, and interpolation is exact.
"""

import functools
import math
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Floats, as_rows
from mlmcuq.inputs.matern.axis import Axis, interpolation
from mlmcuq.inputs.matern.mixed import CellAxis, cell_lookup
from mlmcuq.inputs.matern.spde import GridField

MODES_AT_ONCE, POINTS_AT_ONCE = 2**22, 2**14


def variances(field: GridField, points: Floats) -> Floats:
    """At scaled points (points, dimension). On the mixed sampler's grid, each has the value of its cell."""
    if not len(points):
        return np.zeros(0)
    mixed = isinstance(field.axes[0], CellAxis)
    axes: list[Any] = [axis if mixed else Axis(axis.ticks, 2 * axis.degree) for axis in field.axes]
    reader: Any = cell_lookup if mixed else interpolation
    window = reader(axes, np.array([points.min(axis=0), points.max(axis=0)]))[0]
    nodal = _summed(field, [*map(_squared_modes, field.axes, axes, window)])
    found = []
    for first in range(0, len(points), POINTS_AT_ONCE):
        seen, matrix = reader(axes, points[first : first + POINTS_AT_ONCE])
        corner = [part.start - whole.start for part, whole in zip(seen, window, strict=True)]
        places = np.unravel_index(matrix.indices, [part.stop - part.start for part in seen])
        terms = matrix.data * nodal[tuple(map(np.add, places, corner))]
        found.append(terms.reshape(matrix.shape[0], -1).sum(axis=1))
    return field.matern.amplitude**2 * np.concatenate(found).clip(min=0)


def _squared_modes(axis: Any, doubled: Any, window: slice) -> Floats:
    """(the doubled axis's unknowns in that window, modes)."""
    matrix = None
    if isinstance(axis, Axis):
        (window,), matrix = interpolation([axis], doubled.nodes[1:-1][window, None])
    units = np.eye(LANES * math.ceil(axis.size / LANES), axis.size).reshape(-1, LANES, axis.size)
    lanes = axis.from_modes(window).along(np.ascontiguousarray(units.swapaxes(1, 2)), (axis.size,), 0)
    modes = as_rows(lanes)[: axis.size].T
    return np.square(modes if matrix is None else matrix @ modes)


def _summed(field: GridField, squares: list[Floats]) -> Floats:
    """A few of the first axis's modes at a time, since a rank of a group has no room for the whole grid."""
    first, *others = (axis.eigenvalues for axis in field.axes)
    rest, total = 1 + functools.reduce(np.add.outer, others), np.zeros([len(part) for part in squares])
    step = max(1, MODES_AT_ONCE // rest.size)
    for start in range(0, len(first), step):
        part = field.damping(np.add.outer(first[start : start + step], rest)) ** 2
        for along in squares[1:]:
            part = np.tensordot(part, along, axes=(1, 1))
        total += np.tensordot(squares[0][:, start : start + step], part, axes=1)
    return total
