"""Prolongations for multigrid, finest first."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Ints, Sparse


def prolongations(interpolations: Sequence[Sparse], free: Ints) -> list[Sparse]:
    """Interpolations between nested sets of nodes, cut down to the unknowns.

    A coarse node is an unknown if the fine node in its place is one, and the coarse unknowns keep
    those nodes' order, which is local.
    """
    matrices = []
    for interpolation in interpolations:
        rows = interpolation[free]
        copies = np.flatnonzero(np.diff(rows.indptr) == 1)
        free = rows.indices[rows.indptr[copies]]
        if not len(free):
            break
        if len(free) < rows.shape[0]:
            matrices.append(rows[:, free])
    return matrices
