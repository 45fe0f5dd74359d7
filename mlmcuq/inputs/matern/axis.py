"""Lagrange elements along one axis. The sampler's space is their tensor product."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.polynomial import polynomial

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.inputs.matern.fast_modes import FastModes
from mlmcuq.inputs.matern.modes import AxisModes, Modes
from mlmcuq.inputs.matern.sines import sine_modes
from mlmcuq.kernels.lines import Lines
from mlmcuq.kernels.multilinear import Multilinear

POINTS_AT_ONCE = 2**13
LONG_FROM = 1000
"""On fewer unknowns, the matrix of eigenvectors is about as quick as the fast transforms."""
SAME_WIDTH = 1e-9
_gauss = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True, eq=False)
class Axis:
    """Evenly spaced nodes in each cell, and zero at both ends: the unknowns are the nodes between."""

    ticks: Floats
    degree: int

    @property
    def size(self) -> int:
        return (len(self.ticks) - 1) * self.degree - 1

    @property
    def nodes(self) -> Floats:
        """The positions of all nodes, the two ends included."""
        inside = self.ticks[:-1, None] + np.diff(self.ticks)[:, None] * np.arange(self.degree) / self.degree
        return np.append(inside, self.ticks[-1])

    def basis(self, reference: Floats, derivative: int = 0) -> Floats:
        """The cell's functions at reference positions (...), as (..., degree + 1)."""
        return np.moveaxis(polynomial.polyval(reference, _basis_terms(self.degree, derivative)), 0, -1)

    def reference_matrix(self, derivative: int) -> Floats:
        """The unit cell's mass (0) or stiffness (1) matrix."""
        points, weights = _gauss(self.degree + 1)
        values = self.basis((points + 1) / 2, derivative)
        return values.T * weights / 2 @ values

    def scatter(self, cells: Ints, blocks: Floats) -> Sparse:
        """Blocks (n, degree + 1, columns) on those cells' nodes, side by side: (unknowns, n · columns)."""
        count, nodes, columns = blocks.shape
        rows = cells[:, None, None] * self.degree + np.arange(nodes)[:, None]
        places = np.arange(count * columns).reshape(count, 1, columns)
        indices = tuple(index.ravel() for index in np.broadcast_arrays(rows, places))
        return sp.csr_array((blocks.ravel(), indices), shape=(self.size + 2, count * columns))[1:-1]

    def matrix(self, derivative: int) -> Sparse:
        """The mass (0) or stiffness (1) matrix."""
        widths = np.diff(self.ticks)
        blocks = widths[:, None, None] ** (1 - 2 * derivative) * self.reference_matrix(derivative)
        nodes = np.arange(len(widths))[:, None] * self.degree + np.arange(self.degree + 1)
        indices = tuple(index.ravel() for index in np.broadcast_arrays(nodes[:, :, None], nodes[:, None]))
        return sp.csr_array((blocks.ravel(), indices))[1:-1, 1:-1]

    def modes(self, window: slice) -> AxisModes:
        """They serve to give the field on that window of the unknowns."""
        return self.fast_modes(window) if self.is_long else self._eigenvectors

    @cached_property
    def _eigenvectors(self) -> Modes:
        return Modes(self.matrix(1), self.matrix(0), np.diff(self.ticks))

    @property
    def is_long(self) -> bool:
        """And, like any embedding's, has even cells between two gaps that mirror each other."""
        widths = np.diff(self.ticks)
        mirrored = np.allclose(widths, widths[::-1], rtol=SAME_WIDTH, atol=0)
        return self.size >= LONG_FROM and mirrored and len(widths) - 2 * self._gap_cells > 3

    @cached_property
    def _gap_cells(self) -> int:
        """On each side, and at least one."""
        widths = np.diff(self.ticks)[: len(self.ticks) // 2]
        return 1 + int(np.flatnonzero(np.abs(widths / widths[-1] - 1) > SAME_WIDTH).max(initial=0))

    def fast_modes(self, window: slice) -> FastModes:
        widths = np.diff(self.ticks)[self._gap_cells : -self._gap_cells]
        cell = self.reference_matrix(1) / widths.mean(), self.reference_matrix(0) * widths.mean()
        eigenvalues, *transform = sine_modes(len(widths), *cell)
        middle = FastModes(eigenvalues, np.ones(len(eigenvalues)), *transform)
        return middle.with_gaps(self.matrix(1), self.matrix(0), self.degree, window)

    def lines(self, shifts: Floats) -> Lines | None:
        """K + s M for each shift s, if that is tridiagonal."""
        if self.degree > 1:
            return None
        stiffness, mass = self.matrix(1), self.matrix(0)
        return Lines(*(stiffness.diagonal(k)[:, None] + np.outer(mass.diagonal(k), shifts) for k in (0, 1)))

    @property
    def largest_eigenvalue(self) -> float:
        """A bound from above: that of the shortest cell."""
        of_unit_cell = scipy.linalg.eigvalsh(self.reference_matrix(1), self.reference_matrix(0))[-1]
        return float(of_unit_cell / np.diff(self.ticks).min() ** 2)

    def locate(self, positions: Floats) -> tuple[Ints, Floats]:
        """Each position's cell, and its reference position there."""
        cells = np.clip(np.searchsorted(self.ticks, positions) - 1, 0, len(self.ticks) - 2)
        return cells, (positions - self.ticks[cells]) / np.diff(self.ticks)[cells]


@cache
def _basis_terms(degree: int, derivative: int) -> Floats:
    """(powers, functions)."""
    nodes = np.linspace(0, 1, degree + 1)
    functions = [polynomial.polyfromroots(np.delete(nodes, i)) for i in range(len(nodes))]
    scaled = [terms / polynomial.polyval(node, terms) for terms, node in zip(functions, nodes, strict=True)]
    return polynomial.polyder(np.transpose(scaled), derivative)


def interpolation(axes: Sequence[Axis], points: Floats) -> tuple[list[slice], Sparse]:
    """The window of unknowns that the points see, and the matrix from that window, in C order, to them."""
    window = [slice(max(part.start, 0), min(part.stop, axis.size)) for axis, part in _reach(axes, points)]
    size, each = math.prod(part.stop - part.start for part in window), math.prod(a.degree + 1 for a in axes)
    index = np.int32 if max(size, each * len(points)) < 2**31 else np.int64
    columns, weights = np.empty((len(points), each), dtype=index), np.empty((len(points), each))
    for first in range(0, len(points), POINTS_AT_ONCE):
        rows = slice(first, first + POINTS_AT_ONCE)
        columns[rows], weights[rows] = _stencils(axes, window, points[rows])
    starts = np.arange(0, columns.size + 1, each, dtype=index)
    return window, sp.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(points), size))


def lean_interpolation(axes: Sequence[Axis], points: Floats) -> tuple[list[slice], Sparse | Multilinear]:
    """The same, with no matrix where the axes are linear and no point is in a cell at an end."""
    reach = _reach(axes, points)
    window, grid = [part for _, part in reach], tuple(part.stop - part.start for _, part in reach)
    if (
        len(axes) == 1
        or math.prod(grid) >= 2**31
        or any(axis.degree > 1 or part.start < 0 or part.stop > axis.size for axis, part in reach)
    ):
        return interpolation(axes, points)
    corners, shares = np.zeros(len(points), np.int32), np.empty(points.shape)
    for first in range(0, len(points), POINTS_AT_ONCE):
        rows = slice(first, first + POINTS_AT_ONCE)
        for along, (axis, part) in enumerate(reach):
            cells, shares[rows, along] = axis.locate(points[rows, along])
            corners[rows] = corners[rows] * grid[along] + (cells - 1 - part.start)
    return window, Multilinear(grid, corners, shares)


def _reach(axes: Sequence[Axis], points: Floats) -> list[tuple[Axis, slice]]:
    """Each axis, and the nodes of the cells that span the points. The node at its start is −1."""
    found = []
    for axis, positions in zip(axes, points.T, strict=True):
        first, last = axis.locate(np.array([positions.min(), positions.max()]))[0] * axis.degree
        found.append((axis, slice(int(first) - 1, int(last) + axis.degree)))
    return found


def _stencils(axes: Sequence[Axis], window: Sequence[slice], points: Floats) -> tuple[Ints, Floats]:
    """The points are the last axis until the end, since NumPy is slow along short ones."""
    columns, weights = np.zeros((1, len(points)), dtype=np.int64), np.ones((1, len(points)))
    for axis, part, positions in zip(axes, window, points.T, strict=True):
        cells, reference = axis.locate(positions)
        unknowns = cells * axis.degree + np.arange(-1, axis.degree)[:, None]
        values = axis.basis(reference).T * ((unknowns >= 0) & (unknowns < axis.size))
        places = np.clip(unknowns, 0, axis.size - 1) - part.start
        columns = (columns[:, None] * (part.stop - part.start) + places).reshape(-1, len(points))
        weights = (weights[:, None] * values).reshape(-1, len(points))
    return columns.T, weights.T
