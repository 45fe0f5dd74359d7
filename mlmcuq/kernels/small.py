"""Many Jacobians at once."""

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.kernels.calling import function


def inverted(matrices: Floats) -> tuple[Floats, Floats]:
    """The inverses and determinants of matrices (..., 2, 2) or (..., 3, 3)."""
    if matrices.shape[-2:] not in ((2, 2), (3, 3)):
        raise ValueError(f"the matrices must be 2 × 2 or 3 × 3, not {matrices.shape}")
    matrices = np.ascontiguousarray(matrices, dtype=np.float64)
    inverses, determinants = np.empty(matrices.shape), np.empty(matrices.shape[:-2])
    pointers = (array.ctypes.data for array in (matrices, inverses, determinants))
    function("small_inverses", "iippp")(determinants.size, matrices.shape[-1], *pointers)
    return inverses, determinants
