"""The L² projection from the mixed sampler's box to each level's mesh: Π = W⁻¹ G.

G holds the volumes in which cells meet. It is found once, on the finest level that is sure to be
used, and for nested coarser ones by Galerkin products.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Sparse
from mlmcuq.meshes.hierarchy import Level
from mlmcuq.meshes.overlaps import coarsened, overlaps
from mlmcuq.samplers.embedding import Embedding


class Projections:
    def __init__(self, embedding: Embedding, levels: Sequence[Level], required: int) -> None:
        self._embedding, self._levels, self._required = embedding, levels, required
        self._overlaps: dict[int, Sparse] = {}

    def __call__(self, index: int) -> tuple[list[slice], Sparse]:
        """The window of the box that covers the mesh, and Π (cells, that window in C order)."""
        counts = self._embedding.cell_counts(self._levels[index])
        volumes = self._volumes(index)
        window = [slice(outside, outside + inside) for inside, outside, _ in counts]
        return window, sp.diags_array(1 / volumes.sum(axis=1)) @ volumes

    def _volumes(self, index: int) -> Sparse:
        if index not in self._overlaps:
            embedding, level = self._embedding, self._levels[index]
            cells = [inside for inside, _, _ in embedding.cell_counts(level)]
            if index + 1 < self._required and self._levels[index + 1].family is level.family:
                found = coarsened(self._volumes(index + 1), [2 * count for count in cells], len(cells))
            else:
                sides = zip(embedding.low, embedding.high, cells, strict=True)
                found = overlaps(
                    level.mesh, [np.linspace(low, high, count + 1) for low, high, count in sides]
                )
            self._overlaps[index] = found
        return self._overlaps[index]
