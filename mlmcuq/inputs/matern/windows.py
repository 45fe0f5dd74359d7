"""Matrices from a window of a field's grid, in C order, to values at points."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.inputs.matern.axis import Axis, interpolation
from mlmcuq.inputs.matern.mixed import CellAxis


def from_grid(axes: Sequence[Axis | CellAxis], points: Floats) -> Sparse:
    """From the whole grid to the points. Cells' values are joined linearly between their centres."""
    nodal = [
        axis if isinstance(axis, Axis) else Axis(np.hstack([axis.ticks[0], axis.centres, axis.ticks[-1]]), 1)
        for axis in axes
    ]
    if isinstance(axes[0], CellAxis):
        points = np.clip(points, *np.transpose([axis.ticks[[1, -2]] for axis in nodal]))
    return widened(axes, *interpolation(nodal, points))


def with_points(
    axes: Sequence[Axis | CellAxis], window: Sequence[slice], transfer: Sparse, points: Floats
) -> tuple[list[slice], Sparse]:
    """With further rows, for the values at those scaled points."""
    rows = sp.vstack([widened(axes, window, transfer), from_grid(axes, points)])
    return narrowed([slice(0, axis.size) for axis in axes], rows)


def narrowed(window: Sequence[slice], transfer: Sparse) -> tuple[list[slice], Sparse]:
    """The same transfer, from the smallest window that it needs."""
    transfer = sp.csr_array(transfer)
    places = np.unravel_index(transfer.indices, [part.stop - part.start for part in window])
    ends = [(int(along.min()), int(along.max()) + 1) if len(along) else (0, 1) for along in places]
    shape = [end - first for first, end in ends]
    columns = np.ravel_multi_index(
        [along - first for along, (first, _) in zip(places, ends, strict=True)], shape
    )
    matrix = sp.csr_array((transfer.data, columns, transfer.indptr), (transfer.shape[0], math.prod(shape)))
    return [
        slice(part.start + first, part.start + end) for part, (first, end) in zip(window, ends, strict=True)
    ], matrix


def widened(axes: Sequence[Axis | CellAxis], window: Sequence[slice], transfer: Sparse) -> Sparse:
    """The same transfer, from the whole grid."""
    matrix, sizes = sp.csr_array(transfer), [axis.size for axis in axes]
    spans = [np.arange(size)[part] for size, part in zip(sizes, window, strict=True)]
    columns = np.ravel_multi_index(np.ix_(*spans), sizes).ravel()[matrix.indices]
    return sp.csr_array((matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], math.prod(sizes)))
