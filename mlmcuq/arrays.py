"""Names for the kinds of array that cross interfaces."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # a scipy.sparse array
Lanes: TypeAlias = Floats
"""A batch of vectors, shaped (blocks, size, LANES): sample i is [i // LANES, :, i % LANES]."""

LANES = 8


def as_rows(lanes: Lanes) -> Floats:
    """(samples, size)."""
    return lanes.swapaxes(1, 2).reshape(LANES * len(lanes), lanes.shape[1])
