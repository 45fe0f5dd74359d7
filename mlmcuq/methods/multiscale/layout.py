"""Where local functions are kept. A slot is a fine node in one block, so blocks share none."""

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.flow.system import System
from mlmcuq.methods.multiscale.blocks import Blocks
from mlmcuq.methods.multiscale.galerkin import BlockProducts
from mlmcuq.solvers import Operator


class Layout:
    def __init__(self, system: System, blocks: Blocks) -> None:
        self.blocks = blocks
        keys, slots = np.unique(blocks.of_cells[:, None] * system.size + system.nodes, return_inverse=True)
        self.of_cells: Ints = slots.reshape(system.nodes.shape)
        owners, self.nodes = np.divmod(keys, system.size)
        """Each slot's fine node."""
        self.corners: Ints = blocks.corners[owners]
        """(slots, colours): the coarse nodes of each slot's block."""
        self.of_nodes: Ints = np.unique(self.nodes, return_index=True)[1]
        """One slot of each fine node. Any will do for χψ, since χ is zero where they differ."""
        self.bounds: Ints = np.searchsorted(owners, np.arange(len(blocks.corners) + 1))
        operator = Operator.from_elements(len(keys), self.of_cells, system.tensors)
        if system.leaks:
            leakage = Operator.from_elements(len(keys), self.of_cells, system.leaks_by_cell()[0][:, None])
            operator = operator.with_term(leakage.matrix(np.ones(len(system.nodes))))
        self.stiffness = BlockProducts(operator, self.bounds)
        """It takes the system's weights."""

    def unknowns(self, corners: Ints, size: int) -> Ints:
        """From coarse nodes (rows, colours), each with so many functions, to those (rows, colours · size)."""
        return (corners[..., None] * size + np.arange(size)).reshape(len(corners), -1)

    def rows(self, values: Floats, corners: Ints) -> Sparse:
        """The matrix whose rows have those values (rows, colours, size) on those coarse nodes' functions."""
        count, colours, size = values.shape
        parts = values.ravel(), self.unknowns(corners, size).ravel(), np.arange(count + 1) * colours * size
        return sp.csr_array(parts, shape=(count, self.blocks.nodes * size))
