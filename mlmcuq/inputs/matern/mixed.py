"""The hierarchical sampler of Osborn, Zulian, Benson, Villa, Krause and Vassilevski.

θ is constant on each cell of a box with closed sides, and its gradient is a lowest-order
Raviart–Thomas field. With that eliminated, K = B M⁻¹ Bᵀ is a sum over the axes, like the mass matrix
W is a product. White noise is W^½ z, and a coarse cell's is the sum of its children's.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from mlmcuq.arrays import LANES, Floats, Lanes, Sparse
from mlmcuq.inputs.matern.axis import Axis
from mlmcuq.inputs.matern.modes import AxisMap, AxisModes, Modes
from mlmcuq.kernels import LaneMatrix
from mlmcuq.meshes.supermesh import interval_supermesh

FAST_FROM = 200
"""On fewer cells, the matrix of cosines is quicker than the fast transform."""


class CosineTransform:
    """`after` · the orthonormal DCT-II or its inverse · `before`."""

    def __init__(self, after: Sparse, inverse: bool, before: Sparse) -> None:
        self._after, self._before = LaneMatrix(after), LaneMatrix(before)
        self._transform = scipy.fft.idct if inverse else scipy.fft.dct
        self.shape = after.shape[0], before.shape[1]

    def along(self, lanes: Lanes, grid: tuple[int, ...], axis: int, spent: bool = False) -> Lanes:
        middle = (*grid[:axis], self._before.shape[0], *grid[axis + 1 :])
        values = self._before.along(lanes, grid, axis).reshape(len(lanes), *middle, LANES)
        values = self._transform(values, axis=axis + 1, norm="ortho", overwrite_x=True)
        return self._after.along(values.reshape(len(lanes), -1, LANES), middle, axis)


class Cosines:
    """The modes of even cells of those widths."""

    def __init__(self, widths: Floats) -> None:
        self._size, self._scaling = len(widths), sp.diags_array(widths**-0.5, format="csr")
        cosines = np.cos(np.pi * np.arange(self._size) / self._size)
        self.eigenvalues: Floats = 6 * (1 - cosines) / (widths.mean() ** 2 * (2 + cosines))
        self.signs = np.ones(self._size)

    def to_modes(self, factor: Sparse) -> AxisMap:
        """Vᵀ G, where Vᵀ W V = I."""
        if self._size >= FAST_FROM:
            return CosineTransform(self._scaling, False, factor)
        return LaneMatrix((factor.T @ self._matrix).T)

    def from_modes(self, window: slice) -> AxisMap:
        if self._size >= FAST_FROM:
            return CosineTransform(sp.eye_array(self._size, format="csr")[window], True, self._scaling)
        return LaneMatrix(self._matrix[window])

    @property
    def _matrix(self) -> Floats:
        cells = np.arange(self._size)
        cosines = np.cos(np.outer(cells + 0.5, cells) * (np.pi / self._size))
        return self._scaling @ (cosines / np.linalg.norm(cosines, axis=0))


@dataclass(frozen=True, eq=False)
class CellAxis:
    ticks: Floats

    @property
    def size(self) -> int:
        return len(self.ticks) - 1

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.ticks)

    @property
    def centres(self) -> Floats:
        return self.ticks[:-1] + self.widths / 2

    @cached_property
    def even(self) -> bool:
        return bool(np.ptp(self.widths) <= 1e-9 * self.widths[0])

    @property
    def largest_eigenvalue(self) -> float:
        return 12 / float(self.widths.min()) ** 2

    def modes(self, window: slice) -> AxisModes:
        """They serve to give the field on that window of the cells."""
        if self.even:
            return Cosines(self.widths)
        if not (linear := Axis(self.ticks, 1)).is_long:
            return self._graded_modes
        cells = range(self.size)[window]
        return linear.fast_modes(slice(max(cells.start - 1, 0), cells.stop)).slopes(self.widths)

    @cached_property
    def _graded_modes(self) -> Modes:
        widths, gradient = self.widths, np.diff(np.eye(self.size), axis=0)
        bands = np.array([widths[:-1] / 6, (widths[1:] + widths[:-1]) / 3, widths[1:] / 6])
        fluxes = scipy.linalg.solve_banded((1, 1), bands, gradient)
        return Modes(sp.csr_array(gradient.T) @ fluxes, sp.diags_array(widths), widths)

    def lines(self, shifts: Floats) -> None:
        """K is dense, since the fluxes are eliminated."""


def cell_lookup(axes: Sequence[CellAxis], points: Floats) -> tuple[list[slice], Sparse]:
    """The window of cells that hold the points, and the matrix that gives each the value of its cell."""
    # Rounding must not decide the cell of a point on a face.
    cells = [
        np.searchsorted(axis.ticks[1:-1] - 1e-6 * axis.widths[1:], positions)
        for axis, positions in zip(axes, points.T, strict=True)
    ]
    window = [slice(int(along.min()), int(along.max()) + 1) for along in cells]
    shape = [part.stop - part.start for part in window]
    columns = np.ravel_multi_index([along - along.min() for along in cells], shape)
    entries = np.ones(len(points)), columns, np.arange(len(points) + 1)
    return window, sp.csr_array(entries, shape=(len(points), math.prod(shape)))


def cell_noise_factors(halves: Sequence[CellAxis]) -> list[Sparse]:
    """For one axis of each half, G such that G z is the white noise's integral over each of its cells."""
    common = CellAxis(functools.reduce(interval_supermesh, (half.ticks for half in halves)))
    pieces = np.arange(common.size)
    parents = (np.searchsorted(half.ticks, common.ticks[:-1], side="right") - 1 for half in halves)
    return [
        sp.csr_array((np.sqrt(common.widths), (parent, pieces)), shape=(half.size, common.size))
        for half, parent in zip(halves, parents, strict=True)
    ]
