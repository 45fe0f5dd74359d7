"""How a level's normals give those of the level below."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.inputs.matern.mixed import CellAxis, cell_noise_factors
from mlmcuq.inputs.matern.spde import Kronecker, SpdeSampler
from mlmcuq.inputs.matern.white_noise import noise_factors
from mlmcuq.kernels import LaneMatrix
from mlmcuq.methods.agglomerates.agglomeration import membership
from mlmcuq.methods.agglomerates.mesh_field import MeshSampler

NOT_NESTED = "mlmcmc needs nested levels, and the random field's grids on these are not"


def restriction(plan: Any, fine: Any, coarse: Any) -> tuple[Any, Any]:
    """R and Rᵀ on lanes, for the samplers of two levels taken alone. R Rᵀ = I."""
    if isinstance(fine, MeshSampler):
        own, below = fine.halves[0], coarse.halves[0]
        sums = membership(plan.agglomeration.ancestors(below.depth, own.depth), np.sqrt(own.noise))
        matrix = sp.csr_array(sp.diags_array(sums.multiply(sums).sum(axis=1) ** -0.5) @ sums)
        return LaneMatrix(matrix), LaneMatrix(matrix.T)
    if not isinstance(fine, SpdeSampler):
        raise InputError(NOT_NESTED, ("levels",))
    axes = [_along(pair) for pair in zip(fine.halves[0].axes, coarse.halves[0].axes, strict=True)]
    return Kronecker(axes), Kronecker([np.ascontiguousarray(own.T) for own in axes])


def _along(pair: Sequence[Any]) -> Floats:
    """The covariance between the two levels' normals, when both see one white noise.

    On nested grids its rows are orthonormal. Where a grid is nested only nearly, as for agglomerates, the
    nearest such matrix keeps each level's law exact.
    """
    factors: Any = cell_noise_factors if isinstance(pair[0], CellAxis) else noise_factors
    fine, coarse = (
        np.linalg.solve(factors([axis])[0].toarray(), joint.toarray())
        for axis, joint in zip(pair, factors(pair), strict=True)
    )
    if len(coarse) > len(fine):
        raise InputError(NOT_NESTED, ("levels",))
    left, _, right = np.linalg.svd(coarse @ fine.T, full_matrices=False)
    return np.where(np.abs(matrix := left @ right) > 1e-14, matrix, 0)
