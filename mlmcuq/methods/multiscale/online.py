"""The paper's online space: each sample has its own χ, and its own modes within the offline space."""

import numpy as np
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.kernels import LaneMatrix
from mlmcuq.methods.multiscale.coupling import Coupling
from mlmcuq.methods.multiscale.galerkin import STEP, BlockProducts
from mlmcuq.methods.multiscale.layout import Layout
from mlmcuq.methods.multiscale.partition import Partition
from mlmcuq.methods.multiscale.spectral import lowest_modes
from mlmcuq.methods.multiscale.system import FineSystem
from mlmcuq.solvers import Operator, Solution
from mlmcuq.solvers.pattern import Pattern


class OnlineSpaces:
    """All levels share it. Their spaces are nested, so a sample's two halves need one spectral solve."""

    def __init__(self, layout: Layout, partition: Partition, modes: Floats) -> None:
        """`modes` is the offline space, (slots, colours, functions)."""
        self.layout, self._partition = layout, partition
        slots, colours, count = modes.shape
        self._width = width = count + -count % STEP
        self._modes = np.zeros((colours, slots, width + 1))
        self._modes[..., :count] = modes.swapaxes(0, 1)
        by_slot = self._modes[..., :width].swapaxes(0, 1).reshape(-1, 1, width)
        self._combine = LaneMatrix(layout.rows(by_slot, layout.corners.reshape(-1, 1)))
        cells, corners = layout.of_cells.shape
        places = layout.of_cells.ravel(), np.repeat(np.arange(cells), corners)
        lumping = sp.csr_array((np.full(cells * corners, 1 / corners), places), shape=(slots, cells))
        self._mass = BlockProducts(Operator(Pattern.of(sp.eye_array(slots)), lumping), layout.bounds)
        owners = layout.blocks.corners.T.ravel()
        self._sum = sp.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))))
        self._last: tuple[Lanes, Floats, Floats, Floats] | None = None

    def basis(self, factor: Lanes, size: int) -> Floats:
        """For one batch of samples, χψ and then the lift: (slots, colours · size + 1, LANES)."""
        if not self._last or not np.array_equal(self._last[0], factor):
            self._last = factor.copy(), *self._solved(factor)
        _, functions, lift, vectors = self._last
        nodes, colours = self.layout.nodes, len(functions)
        modes = self._combine @ np.ascontiguousarray(vectors[:size])
        basis = np.empty((len(nodes), colours * size + 1, LANES))
        for colour, coloured in enumerate(modes.reshape(size, -1, colours, LANES).transpose(2, 1, 0, 3)):
            np.multiply(coloured, functions[colour, nodes, None], out=basis[:, colour * size :][:, :size])
        basis[:, -1] = lift[nodes]
        return basis

    def _solved(self, weights: Lanes) -> tuple[Floats, Floats, Floats]:
        """χ, the lift, and the modes in terms of the offline ones: (modes, coarse nodes · those, LANES)."""
        factor = np.ascontiguousarray(weights[:, : len(self.layout.of_cells)])
        functions, lift = self._partition.functions(factor)
        mass = self._matrices(self._mass, self._partition.weights(factor, functions))
        total = self._matrices(self.layout.stiffness, weights) + mass
        # LAPACK would refuse the whole batch. The coarse solve marks such a sample as failed.
        broken = ~np.isfinite(total).all(axis=(0, 2, 3))
        total[:, broken] = mass[:, broken] = 0
        vectors = lowest_modes(total, mass, self._width)
        vectors[:, broken] = np.nan
        return functions, lift, vectors.transpose(3, 0, 2, 1).reshape(self._width, -1, LANES)

    def _matrices(self, products: BlockProducts, coefficient: Lanes) -> Floats:
        """(coarse nodes, LANES, modes, modes)."""
        by_block = np.concatenate([products(coefficient, modes) for modes in self._modes])
        sums = (self._sum @ by_block.reshape(self._sum.shape[1], -1)).reshape(self._sum.shape[0], -1, LANES)
        low, high = np.sort(np.indices((self._width, self._width)), axis=0)
        return np.take(sums.swapaxes(1, 2), high * (high + 1) // 2 + low, axis=2)


class OnlineFlow:
    name = "gmsfem online"

    def __init__(self, system: FineSystem, spaces: OnlineSpaces, size: int) -> None:
        layout = spaces.layout
        self._spaces, self._size, self._coupling = spaces, size, Coupling(layout, size)
        self._slots, self._unknowns = layout.of_nodes, layout.unknowns(layout.blocks.corners, size)
        self._owners = np.searchsorted(layout.bounds, layout.of_nodes, side="right") - 1
        # Both sum over the fine nodes: the first within each block, and the second over the blocks.
        shape = len(self._unknowns), len(layout.nodes)
        self._load = sp.csr_array((system.load, (self._owners, self._slots)), shape=shape)
        places = self._unknowns.ravel(), np.arange(self._unknowns.size)
        self._sum = sp.csr_array((np.ones(self._unknowns.size), places))

    def solve(self, factor: Lanes) -> Solution:
        values, failed = kernels.empty(len(factor), len(self._slots)), np.zeros((len(factor), LANES), bool)
        for batch, block in enumerate(factor[:, None]):
            basis = self._spaces.basis(block, self._size)
            loads = (self._load @ basis.reshape(len(basis), -1))[:, :-LANES]
            coarse = self._coupling.solve(block, basis, self._sum @ loads.reshape(-1, LANES))
            weights, at_nodes = coarse.values[0][self._unknowns][self._owners], basis[self._slots]
            values[batch] = np.einsum("nfl,nfl->nl", at_nodes[:, :-1], weights) + at_nodes[:, -1]
            failed[batch] = coarse.failed[0]
        return Solution(values, 0, failed)
