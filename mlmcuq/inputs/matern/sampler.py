"""Matérn fields on the grids of several levels, coupled through one white noise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Lanes, Sparse
from mlmcuq.config.errors import InputError
from mlmcuq.core.inputs import NOT_NESTED, Sampler, ability
from mlmcuq.inputs.matern.mixed import CellAxis, cell_noise_factors
from mlmcuq.inputs.matern.spde import GridField, Kronecker
from mlmcuq.inputs.matern.waves import Waves
from mlmcuq.inputs.matern.white_noise import noise_factors
from mlmcuq.rank_group import RankGroup


class SpdeSampler(Sampler):
    """Couples the fields of some levels, finest first, through the white noise that they share."""

    def __init__(self, fields: Sequence[GridField]) -> None:
        by_axis = [_noise_factors(axes) for axes in zip(*(field.axes for field in fields), strict=True)]
        # A rank draws the normals of those cells of the supermesh that overlap its rows of any field.
        first = [sp.csr_array(factor)[field.rows] for field, factor in zip(fields, by_axis[0], strict=True)]
        seen = np.concatenate([factor.indices for factor in first])
        drawn = slice(int(seen.min()), int(seen.max()) + 1) if len(seen) else slice(0, 0)
        self.fine_factors, self.drawn = [factors[0] for factors in by_axis], drawn
        by_axis[0] = [factor[:, drawn] for factor in first]
        by_level = zip(*by_axis, strict=True)
        self.noise_start = drawn.start * math.prod(factors[0].shape[1] for factors in by_axis[1:])
        self.noise_size = math.prod(factors[0].shape[1] for factors in by_axis)
        self.fields = fields
        self._smoothers = [field.smoother(factors) for field, factors in zip(fields, by_level, strict=True)]

    def on_grids(self, normals: Lanes) -> list[Lanes]:
        """(θ − mean) / η on each level's window of its grid."""
        return [smooth(normals) for smooth in self._smoothers]

    def transposed(self, slopes: Lanes) -> Lanes:
        found: Lanes = ability(self._smoothers[0], "transposed")(self.fields[0].to_window(slopes))
        return found

    def directions(self, group: RankGroup) -> Waves:
        return Waves(self.fields[0].axes, self.fine_factors, self.drawn, group)

    def restriction(self, coarse: Sampler) -> tuple[Kronecker, Kronecker]:
        axes = [_along(pair) for pair in zip(self.fields[0].axes, coarse.fields[0].axes, strict=True)]
        return Kronecker(axes), Kronecker([np.ascontiguousarray(matrix.T) for matrix in axes])


def _noise_factors(axes: Sequence[Any]) -> list[Sparse]:
    """For one axis of each level, the factors G with which it sees the normals."""
    return cell_noise_factors(axes) if isinstance(axes[0], CellAxis) else noise_factors(*axes)


def _along(pair: Sequence[Any]) -> Floats:
    """The covariance between the two levels' normals, when both see one white noise.

    On nested grids its rows are orthonormal. Where a grid is nested only nearly, as for agglomerates, the
    nearest such matrix keeps each level's law exact.
    """
    fine, coarse = (
        np.linalg.solve(_noise_factors([axis])[0].toarray(), joint.toarray())
        for axis, joint in zip(pair, _noise_factors(pair), strict=True)
    )
    if len(coarse) > len(fine):
        raise InputError(NOT_NESTED, ("levels",))
    left, _, right = np.linalg.svd(coarse @ fine.T, full_matrices=False)
    return np.where(np.abs(matrix := left @ right) > 1e-14, matrix, 0)
