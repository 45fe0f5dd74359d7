"""Prolongations for multigrid, finest first."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Ints, Sparse
from mlmcuq.spaces.faces import Faces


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


def face_prolongations(faces: Faces, free: Ints, refinements: Sequence[Sparse]) -> list[Sparse]:
    """To the faces from continuous linear functions, and between those on the coarser meshes."""
    vertices = faces.vertices(free)
    starts, shape = np.arange(len(free) + 1) * vertices.shape[1], (len(free), len(faces.mesh.points))
    means = sp.csr_array(
        (np.full(vertices.size, 1 / vertices.shape[1]), vertices.ravel(), starts), shape=shape
    )
    fixed = faces.vertices(np.setdiff1d(np.arange(faces.size), free))
    unknowns = np.setdiff1d(np.arange(shape[1]), fixed)
    matrices = [means[:, unknowns], *prolongations(refinements, unknowns)]
    if faces.mesh.shape.simplex:
        return matrices if len(unknowns) else []
    # A chequerboard on the vertices vanishes on the faces, so that level would be singular.
    return [matrices[0] @ matrices[1], *matrices[2:]] if len(matrices) > 1 else []
