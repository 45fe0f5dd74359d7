"""The multiscale partition of unity χ, and the weight κ̃ that it gives the spectral problems."""

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.kernels import LaneMatrix
from mlmcuq.methods.multiscale.blocks import Blocks
from mlmcuq.methods.multiscale.system import FineSystem
from mlmcuq.solvers import Operator
from mlmcuq.solvers.cholesky import Cholesky

FLOOR = 1e-9
"""The share of its stiffness that a cell weighs even if χ is constant there, as in a dead end."""
JITTER = 1e-3
"""A fixed unevenness of the weights. It parts equal eigenvalues, so that rounding cannot order them."""


class Partition:
    """Its methods take one batch of samples, (1, cells, LANES), and solve in all blocks at once."""

    def __init__(self, system: FineSystem, blocks: Blocks) -> None:
        self._system, to_nodes = system, system.space.from_vertices()
        inner = np.intersect1d(np.flatnonzero(to_nodes @ blocks.on_sides.astype(float) < 0.5), system.free)
        unknowns = np.full(system.size, -1)
        unknowns[inner] = np.arange(len(inner))
        self._solver = Cholesky(Operator.from_elements(len(inner), unknowns[system.nodes], system.tensors))
        self._given = np.vstack([(to_nodes @ blocks.hats.T).T, system.lift])
        self._loads = LaneMatrix(
            sp.vstack([-system.action(one)[: system.point_count].T.tocsr()[inner] for one in self._given])
        )
        # Inside a block, the lift takes what leaks in the median field for a source.
        self._source = (system.load - sum(matrix @ system.lift for matrix in system.term_matrices))[
            inner, None
        ]
        self._inner = inner
        golden = np.arange(system.point_count) ** 2 % 1009 * (5**0.5 - 1) / 2 % 1
        self._unevenness = 1 + JITTER * golden[:, None]
        self._floor = FLOOR * np.einsum("cqii->cq", system.tensors)

    def functions(self, factor: Lanes) -> tuple[Floats, Floats]:
        """χ (colours, nodes, LANES), and the lift (nodes, LANES).

        On the blocks' sides they are the multilinear functions and the median solution. Inside, they
        solve the sample's own equation: χ with no source, and the lift with it.
        """
        loads = (self._loads @ factor).reshape(len(self._given), -1, LANES)
        loads[-1] += self._source
        values = np.repeat(self._given[..., None], LANES, axis=2)
        if len(self._inner):
            values[:, self._inner] += self._solver.solve(np.repeat(factor, len(loads), axis=0), loads).values
        return values[:-1], values[-1]

    def weights(self, factor: Lanes, functions: Floats) -> Lanes:
        """The integral over each cell of κ̃ / H² = κ Σ |∇χ_i|²."""
        nodes, tensors, energy = self._system.nodes, self._system.tensors[:, 0, 1:, 1:], self._floor
        for function in functions:
            # Differences keep the digits of a function that is nearly constant in a channel.
            rises = function[nodes[:, 1:]] - function[nodes[:, :1]]
            energy = energy + np.einsum("cnl,cnl->cl", rises, tensors @ rises)
        return factor * energy * self._unevenness
