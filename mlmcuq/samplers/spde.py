"""Matérn fields from white noise in H¹ elements, after Croci, Giles, Rognes and Farrell.

With A = M + K and b the white noise, θ = η (M⁻¹A)^(−β) M⁻¹ b, which for a whole β is Croci's β
solves. The embedding is a tensor grid, so the axes' eigenvectors diagonalise A and M at once.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.kernels import LaneMatrix
from mlmcuq.samplers.axis import Axis, interpolation
from mlmcuq.samplers.matern import Matern
from mlmcuq.samplers.rational import InversePower, inverse_power
from mlmcuq.samplers.white_noise import noise_factors

Smoother = Callable[[Lanes], Lanes]
"""From a level's normals to (M⁻¹A)^(−β) M⁻¹ b on a window of the grid."""


class Kronecker:
    """The Kronecker product of one matrix for each axis."""

    def __init__(self, matrices: Sequence[Sparse | Floats]) -> None:
        self._matrices = [LaneMatrix(matrix) for matrix in matrices]

    def __matmul__(self, lanes: Lanes) -> Lanes:
        grid = [matrix.shape[1] for matrix in self._matrices]
        for axis, matrix in enumerate(self._matrices):
            lanes = matrix.along(lanes, tuple(grid), axis)
            grid[axis] = matrix.shape[0]
        return lanes


class GridField:
    """The field of one level, at that level's points (points, dimension), in scaled coordinates.

    A level's fine half and the next level's coarse half are the same object, given different
    factors of one mass matrix. That is why they have exactly the same law.
    """

    def __init__(self, matern: Matern, axes: Sequence[Axis], points: Floats) -> None:
        self.matern, self.axes = matern, axes
        self.power: InversePower = inverse_power(
            matern.power, 1 + sum(axis.largest_eigenvalue for axis in axes)
        )
        self.window, to_points = interpolation(axes, points)
        self._to_points = LaneMatrix(matern.amplitude * to_points)

    def smoother(self, factors: Sequence[Sparse]) -> Smoother:
        """By fast diagonalisation: V (1 + Σλ)^(−β) Vᵀ G z."""
        vectors = [axis.modes[1] for axis in self.axes]
        to_modes = Kronecker([(factor.T @ modes).T for factor, modes in zip(factors, vectors, strict=True)])
        to_nodes = Kronecker([modes[part] for modes, part in zip(vectors, self.window, strict=True)])
        damping = self.power(1 + functools.reduce(np.add.outer, [axis.modes[0] for axis in self.axes]))
        damping = damping.reshape(-1, 1)

        def smooth(normals: Lanes) -> Lanes:
            modes = to_modes @ normals
            modes *= damping
            return to_nodes @ modes

        return smooth

    def at_points(self, nodal: Lanes) -> Lanes:
        values = self._to_points @ nodal
        if self.matern.mean:
            values += self.matern.mean
        return values


class SpdeSampler:
    """Couples a level's field with that of the level below, if there is one."""

    def __init__(self, halves: Sequence[GridField]) -> None:
        by_axis = [noise_factors(axes) for axes in zip(*(half.axes for half in halves), strict=True)]
        by_half = zip(*by_axis, strict=True)
        self.noise_size = math.prod(factors[0].shape[1] for factors in by_axis)
        self.halves = halves
        self._smoothers = [half.smoother(factors) for half, factors in zip(halves, by_half, strict=True)]

    def nodal(self, normals: Lanes) -> list[Lanes]:
        """(θ − mean) / η on each half's window of its grid."""
        return [smooth(normals) for smooth in self._smoothers]

    def __call__(self, normals: Lanes) -> list[Lanes]:
        return [half.at_points(nodal) for half, nodal in zip(self.halves, self.nodal(normals), strict=True)]
