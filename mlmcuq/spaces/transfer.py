"""Prolongations for multigrid."""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import Ints, Sparse
from mlmcuq.spaces.lagrange import Space


def prolongations(space: Space, free: Ints, refinements: Sequence[Sparse]) -> list[Sparse]:
    """Between the unknowns of the space, degree 1 on its mesh, and each coarser mesh. Finest first.

    `refinements` interpolate vertex values, finest first. A coarse vertex is an unknown if the
    fine node in its place is one, and the coarse unknowns keep those nodes' order, which is local.
    """
    matrices = []
    for interpolation in (space.from_vertices(), *refinements):
        rows = interpolation[free]
        copies = np.flatnonzero(np.diff(rows.indptr) == 1)
        free = rows.indices[rows.indptr[copies]]
        if not len(free):
            break
        if len(free) < rows.shape[0]:
            matrices.append(rows[:, free])
    return matrices
