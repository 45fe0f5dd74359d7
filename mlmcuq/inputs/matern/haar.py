"""The leading directions of noise on a mesh's own cells, for quasi-Monte Carlo."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Lanes
from mlmcuq.core.inputs import MOST_DIRECTIONS
from mlmcuq.inputs.matern.waves import orthonormal
from mlmcuq.kernels import LaneMatrix


class Haar:
    """Haar's functions on nested groups of cells, whose noise has those variances.

    `groups` gives each cell's group at each scale, coarsest first.
    """

    def __init__(self, groups: Sequence[Ints], variances: Floats) -> None:
        finest, cells = groups[-1], np.arange(len(variances))
        totals = np.bincount(finest, variances)
        means = sp.csr_array((np.sqrt(variances / totals[finest]), (finest, cells)))
        columns, member = [np.ones(len(totals))], np.unique(finest, return_index=True)[1]
        parents: Ints = np.zeros(len(totals), dtype=np.int64)
        for labels in (scale[member] for scale in groups):
            first = np.unique(labels, return_index=True)[1]
            eldest = np.unique(parents[first], return_index=True)[1]  # its siblings and parent span it
            columns += [labels == label for label in np.delete(labels[first], eldest)[:MOST_DIRECTIONS]]
            parents = labels
        basis = orthonormal(np.sqrt(totals)[:, None] * np.column_stack(columns[:MOST_DIRECTIONS]))
        self.count = basis.shape[1]
        self._down = LaneMatrix(means), LaneMatrix(basis.T)
        self._up = LaneMatrix(means.T), LaneMatrix(basis)

    def steer(self, normals: Lanes, coordinates: Lanes) -> None:
        change = self._down[1] @ (self._down[0] @ normals)
        np.subtract(coordinates, change, out=change)
        normals += self._up[0] @ (self._up[1] @ change)
