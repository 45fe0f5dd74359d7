"""Where a `field` quantity has its values on each level. On agglomerates they are the means over each."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from mlmcuq.estimators.fields import Vertices
from mlmcuq.methods.agglomerates.agglomeration import membership
from mlmcuq.methods.agglomerates.coarsening import Coarsening


def of_agglomerates(coarsening: Coarsening, depth: int, below: int | None) -> Vertices:
    """`below` is the depth of the level below, if there is one."""
    agglomeration, mesh = coarsening.agglomeration, coarsening.domain.mesh
    parents = agglomeration.ancestors(below or depth, depth)[:, None][:, : bool(below)]
    points, volumes = mesh.in_space(agglomeration.centres[depth]), agglomeration.volumes[depth]
    return Vertices(points, mesh.cells[:0], mesh.dimension, volumes, parents, np.ones(parents.shape))


def of_mesh(coarsening: Coarsening, vertices: Vertices, below: int | None) -> Vertices:
    """A vertex takes the mean by volume of the agglomerates round it."""
    if not below:
        return vertices
    agglomeration, cells = coarsening.agglomeration, coarsening.domain.mesh.cells
    around = membership(cells.ravel(), np.repeat(agglomeration.volumes[0], cells.shape[1]))
    around = sp.csr_array(around @ membership(np.repeat(agglomeration.ancestors(below), cells.shape[1])).T)
    used = np.arange(np.diff(around.indptr).max()) < np.diff(around.indptr)[:, None]
    parents, weights = np.zeros(used.shape, dtype=np.int64), np.zeros(used.shape)
    parents[used], weights[used] = around.indices, around.data
    return replace(vertices, parents=parents, weights=weights / weights.sum(axis=1, keepdims=True))
