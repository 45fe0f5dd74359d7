"""The L² projection from the mixed sampler's box to each level's mesh: Π = W⁻¹ G.

G holds the volumes in which cells meet. It is found once, on the finest level that is sure to be
used and is small enough for any rank, and for nested coarser ones by Galerkin products. A piece of a
mesh meets only the part of the box that its bounding box overlaps.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from mlmcuq.arrays import Floats, Sparse
from mlmcuq.inputs.matern.embedding import Embedding
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.overlaps import coarsened, overlaps
from mlmcuq.spaces.faces import Faces

GALERKIN_CELLS = 200_000


class Projections:
    def __init__(self, embedding: Embedding, levels: Sequence[Level], required: int) -> None:
        self._embedding, self._levels, self._required = embedding, levels, required
        self._overlaps: dict[int, Sparse] = {}

    def __call__(self, index: int, piece: Mesh | None = None) -> tuple[list[slice], Sparse]:
        """The window of the box that covers the mesh or a piece, and Π (cells, that window in C order)."""
        counts, ticks = self._embedding.cell_counts(self._levels[index]), self._ticks(index)
        spans = [(0, inside) for inside, _, _ in counts]
        if piece is None:
            volumes = self._volumes(index)
        else:
            piece = self._embedding.matern.frame.mesh(piece)
            spans = [_span(along, positions) for along, positions in zip(ticks, piece.points.T, strict=True)]
            volumes = overlaps(piece, [along[a : b + 1] for along, (a, b) in zip(ticks, spans, strict=True)])
        window = [
            slice(outside + a, outside + b) for (_, outside, _), (a, b) in zip(counts, spans, strict=True)
        ]
        return window, sp.diags_array(1 / volumes.sum(axis=1)) @ volumes

    def _ticks(self, index: int) -> list[Floats]:
        embedding = self._embedding
        sides = zip(embedding.low, embedding.high, embedding.cell_counts(self._levels[index]), strict=True)
        return [np.linspace(low, high, inside + 1) for low, high, (inside, _, _) in sides]

    def _volumes(self, index: int) -> Sparse:
        if index not in self._overlaps:
            ticks = self._ticks(index)
            if self._from_finer(index):
                found = coarsened(
                    self._volumes(index + 1), [2 * len(along) - 2 for along in ticks], len(ticks)
                )
            else:
                found = overlaps(self._embedding.matern.frame.mesh(self._levels[index].mesh), ticks)
            self._overlaps[index] = found
        return self._overlaps[index]

    def _from_finer(self, index: int) -> bool:
        """Not for a warped hexahedron, which its children do not fill exactly: a group would differ."""
        level = self._levels[index]
        if index + 1 >= self._required or (finer := self._levels[index + 1]).meshes is not level.meshes:
            return False
        return finer.cells <= GALERKIN_CELLS and (
            level.shape.name != "hexahedron" or Faces(level.mesh).of_cell.shape[1] == 6
        )


def _span(ticks: Floats, positions: Floats) -> tuple[int, int]:
    """The first and the end of the cells that hold those positions."""
    first = np.clip(np.searchsorted(ticks, positions.min(), side="right") - 1, 0, len(ticks) - 2)
    return int(first), int(np.clip(np.searchsorted(ticks, positions.max()), first + 1, len(ticks) - 1))
