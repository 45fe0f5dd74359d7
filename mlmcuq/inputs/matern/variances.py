"""The exact variance of a level's field at any points.

Its modes are independent, so the variance is Σ damping² · Π (each axis's mode)². The square of a mode is a
finite element of twice the degree, so one transform gives the sum at those nodes, and interpolation is exact.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import chebyshev

from mlmcuq.arrays import LANES, Floats, Sparse, as_rows
from mlmcuq.inputs.matern.axis import Axis, interpolation
from mlmcuq.inputs.matern.mixed import CellAxis, cell_lookup
from mlmcuq.inputs.matern.spde import GridField

MODES_AT_ONCE, POINTS_AT_ONCE, ROWS_AT_ONCE = 2**22, 2**14, 64
NODES = 12
"""For each factor of e in 1 + λ. They interpolate to twelve digits."""


def variances(field: GridField, points: Floats) -> Floats:
    """At scaled points (points, dimension). On the mixed sampler's grid, each has the value of its cell."""
    if not len(points):
        return np.zeros(0)
    mixed = isinstance(field.axes[0], CellAxis)
    axes: list[Any] = [axis if mixed else Axis(axis.ticks, 2 * axis.degree) for axis in field.axes]
    reader: Any = cell_lookup if mixed else interpolation
    window = reader(axes, np.array([points.min(axis=0), points.max(axis=0)]))[0]
    nodal = _summed(field, *zip(*map(_squared_modes, field.axes, axes, window), strict=True))
    found = []
    for first in range(0, len(points), POINTS_AT_ONCE):
        seen, matrix = reader(axes, points[first : first + POINTS_AT_ONCE])
        corner = [part.start - whole.start for part, whole in zip(seen, window, strict=True)]
        places = np.unravel_index(matrix.indices, [part.stop - part.start for part in seen])
        terms = matrix.data * nodal[tuple(map(np.add, places, corner))]
        found.append(terms.reshape(matrix.shape[0], -1).sum(axis=1))
    return field.matern.amplitude**2 * np.concatenate(found).clip(min=0)


def _squared_modes(axis: Any, doubled: Any, window: slice) -> tuple[Floats, Floats]:
    """Eigenvalues, and their weights (the doubled axis's unknowns in that window, eigenvalues)."""
    matrix = sp.eye_array(window.stop - window.start, format="csr")
    if isinstance(axis, Axis):
        (window,), matrix = interpolation([axis], doubled.nodes[1:-1][window, None])
    modes = axis.modes(window)
    to_modes = modes.to_modes(sp.eye_array(axis.size, format="csc")[:, window])
    eigenvalues, shares = _fewer(modes.eigenvalues)
    found = []
    for first in range(0, matrix.shape[0], ROWS_AT_ONCE):
        rows = matrix[first : first + ROWS_AT_ONCE].toarray()
        loads = np.pad(rows, ((0, -len(rows) % LANES), (0, 0))).reshape(-1, LANES, rows.shape[1])
        lanes = to_modes.along(np.ascontiguousarray(loads.swapaxes(1, 2)), (rows.shape[1],), 0)
        found.append((modes.signs * as_rows(lanes)[: len(rows)] ** 2) @ shares)
    return eigenvalues, np.concatenate(found)


def _fewer(eigenvalues: Floats) -> tuple[Floats, Sparse]:
    """Values of λ, and the matrix that interpolates the damping from them. It is smooth in ln(1 + λ)."""
    pieces, places = np.divmod(np.log1p(eigenvalues.clip(min=0)), 1)
    if (count := int(pieces.max()) + 1) * NODES >= len(eigenvalues):
        return eigenvalues, sp.eye_array(len(eigenvalues), format="csr")
    nodes = chebyshev.chebpts1(NODES)
    weights = chebyshev.chebvander(2 * places - 1, NODES - 1) @ np.linalg.inv(
        chebyshev.chebvander(nodes, NODES - 1)
    )
    columns = NODES * pieces.astype(int)[:, None] + np.arange(NODES)
    shares = sp.csr_array((weights.ravel(), columns.ravel(), np.arange(0, weights.size + 1, NODES)))
    return np.expm1(np.arange(count)[:, None] + (nodes + 1) / 2).ravel(), shares


def _summed(field: GridField, spectra: Sequence[Floats], squares: Sequence[Floats]) -> Floats:
    """A few of the first axis's modes at a time, since a rank of a group has no room for the whole grid."""
    first, *others = spectra
    rest, total = 1 + functools.reduce(np.add.outer, others), np.zeros([len(part) for part in squares])
    step = max(1, MODES_AT_ONCE // rest.size)
    for start in range(0, len(first), step):
        part = field.damping(np.add.outer(first[start : start + step], rest)) ** 2
        for along in squares[1:]:
            part = np.tensordot(part, along, axes=(1, 1))
        total += np.tensordot(squares[0][:, start : start + step], part, axes=1)
    return total
