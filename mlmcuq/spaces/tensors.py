"""Symmetric tensors, given by their principal values and axes."""

import numpy as np

from mlmcuq.arrays import Floats


def as_matrices(principal: Floats, rotation: Floats | None, dimension: int) -> Floats:
    """R diag(k) Rᵀ, from k (..., 1 or dimension) and R (..., dimension, dimension). None is the identity."""
    if rotation is None:
        return principal[..., None] * np.eye(dimension)
    return (rotation * principal[..., None, :]) @ rotation.swapaxes(-1, -2)
