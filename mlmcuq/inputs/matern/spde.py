"""Matérn fields from white noise, after Croci, Giles, Rognes and Farrell.

With A = M + K and b the white noise, θ = η (M⁻¹A)^(−β) M⁻¹ b, which for a whole β is Croci's β
solves. The embedding is a tensor grid, so the axes' eigenvectors diagonalise A and M at once.
That holds for Osborn's mixed elements too, which differ only in their axes and their noise.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.core.inputs import ability
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.modes import AxisMap, AxisModes
from mlmcuq.inputs.matern.rational import InversePower, inverse_power
from mlmcuq.kernels import LaneMatrix
from mlmcuq.kernels.lines import Lines
from mlmcuq.kernels.multilinear import Multilinear

Smoother = Callable[[Lanes], Lanes]
"""From a level's normals to (M⁻¹A)^(−β) M⁻¹ b on a window of the grid."""
Transfer: TypeAlias = Sparse | Multilinear


class Kronecker:
    """The Kronecker product of one matrix for each axis. A number stands for the identity of that size."""

    def __init__(self, matrices: Sequence[AxisMap | Sparse | Floats | int]) -> None:
        parts: list[Any] = list(matrices)
        self._grid = [part if isinstance(part, int) else part.shape[1] for part in parts]
        self._maps = {
            axis: part if hasattr(part, "along") else LaneMatrix(part)
            for axis, part in enumerate(parts)
            if not isinstance(part, int)
        }

    def __matmul__(self, lanes: Lanes) -> Lanes:
        grid = list(self._grid)
        for step, (axis, part) in enumerate(self._maps.items()):
            lanes = part.along(lanes, tuple(grid), axis, spent=step > 0)  # which saves a copy of a large grid
            grid[axis] = part.shape[0]
        return lanes

    @functools.cached_property
    def T(self) -> "Kronecker":
        parts = enumerate(self._grid)
        return Kronecker(
            [ability(self._maps[axis], "T") if axis in self._maps else size for axis, size in parts]
        )


@dataclass(frozen=True, eq=False)
class InModes:
    """A smoother that solves between two transforms. The solves may overwrite what they are given."""

    to_modes: Kronecker
    solve: Smoother
    solve_transposed: Smoother
    to_nodes: Kronecker

    def __call__(self, normals: Lanes) -> Lanes:
        return self.to_nodes @ self.solve(self.to_modes @ normals)

    def transposed(self, slopes: Lanes) -> Lanes:
        return self.to_modes.T @ self.solve_transposed(self.to_nodes.T @ slopes)


class GridField:
    """The field of one level. `transfer` takes a window of the grid, in C order, to the model's points.

    A level's fine half and the next level's coarse half are the same object, given different
    factors of one mass matrix. That is why they have exactly the same law.
    """

    rows = slice(None)
    """The part of the first axis on which this rank takes the white noise."""

    def __init__(
        self, matern: Matern, axes: Sequence[Any], window: Sequence[slice], transfer: Transfer
    ) -> None:
        self.matern, self.axes, self.window = matern, axes, window
        largest = 1 + sum(axis.largest_eigenvalue for axis in axes)
        self.power = InversePower(0) if matern.gaussian else inverse_power(matern.power, largest)
        self._transfer = _scaled(transfer, matern.amplitude)
        self._modes: dict[int, AxisModes] = {}

    def modes(self, axis: int) -> AxisModes:
        if axis not in self._modes:
            self._modes[axis] = self.axes[axis].modes(self.covered[axis])
        return self._modes[axis]

    @property
    def covered(self) -> Sequence[slice]:
        """The window that holds those of all the group's ranks."""
        return self.window

    def damping(self, spectrum: Floats) -> Floats:
        """What multiplies the noise of the modes in which 1 − Δ has those eigenvalues."""
        if self.matern.gaussian:  # no smaller, since subnormal numbers are slow
            return np.exp(np.maximum((1 - spectrum) / 4, -100))
        return self.power(spectrum)

    def smoother(self, factors: Sequence[Sparse]) -> Smoother:
        """By fast diagonalisation: V (1 + Σλ)^(−β) Vᵀ G z."""
        if self._lines:
            return self._by_lines(self._lines, factors)
        axes = [*map(self.modes, range(len(self.axes)))]
        to_modes = Kronecker([axis.to_modes(factor) for axis, factor in zip(axes, factors, strict=True)])
        to_nodes = Kronecker([axis.from_modes(part) for axis, part in zip(axes, self.window, strict=True)])
        spectrum = 1 + functools.reduce(np.add.outer, [axis.eigenvalues for axis in axes])
        damping = self.damping(spectrum).reshape(-1, 1)

        def damp(modes: Lanes) -> Lanes:
            modes *= damping
            return modes

        return InModes(to_modes, damp, damp, to_nodes)

    @functools.cached_property
    def _lines(self) -> Lines | None:
        """With β = 1, each mode of the other axes leaves one solve along the first."""
        if self.power != InversePower(1):
            return None
        others = [self.modes(axis).eigenvalues for axis in range(1, len(self.axes))]
        spectrum = functools.reduce(np.add.outer, others, np.ones(1))
        return self.axes[0].lines(spectrum.ravel())

    def _by_lines(self, lines: Lines, factors: Sequence[Sparse]) -> Smoother:
        """That costs far less than the first axis's two transforms."""
        others = [(self.modes(axis), factors[axis], self.window[axis]) for axis in range(1, len(self.axes))]
        to_modes = Kronecker([factors[0], *(axis.to_modes(factor) for axis, factor, _ in others)])
        rows = len(range(self.axes[0].size)[self.window[0]])
        to_nodes = Kronecker([rows, *(axis.from_modes(part) for axis, _, part in others)])

        def from_window(slopes: Lanes) -> Lanes:
            loads = np.zeros((len(slopes), self.axes[0].size, slopes[0].size // rows))
            loads[:, self.window[0]] = slopes.reshape(len(slopes), rows, -1)
            return lines.solve(loads.reshape(len(slopes), -1, slopes.shape[2]), slice(None))

        return InModes(to_modes, lambda loads: lines.solve(loads, self.window[0]), from_window, to_nodes)

    def to_window(self, slopes: Lanes) -> Lanes:
        """The transpose of `at_points`."""
        return self._transfer.T @ slopes

    def at_points(self, nodal: Lanes) -> Lanes:
        values = self._transfer @ nodal
        if self.matern.mean:
            values += self.matern.mean
        return values


def _scaled(transfer: Transfer, factor: float) -> LaneMatrix | Multilinear:
    if isinstance(transfer, Multilinear):
        return replace(transfer, scale=factor)
    # In 3D this is a level's largest matrix, and copies of it would set the peak memory.
    rows = sp.csr_array(transfer)
    return LaneMatrix(sp.csr_array((factor * rows.data, rows.indices, rows.indptr), rows.shape), copy=False)
