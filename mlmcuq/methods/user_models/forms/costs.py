"""A form's time and memory on each level, foretold from its space on the first."""

import math
from dataclasses import dataclass

from mlmcuq.core.costs import MESH_BYTES_PER_CELL, VECTOR_BYTES, Cost, rank_share
from mlmcuq.meshes.levels import Level

MOST_FILL = 12_000_000
"""Entries of the factors that the lanes may hold, each of up to 64 bytes."""
ITERATIVE_SIZE = {2: 500_000, 3: 30_000}
"""Beyond these sizes, by dimension, PETSc tries multigrid before a factorisation."""


@dataclass(frozen=True)
class Footprint:
    """Of a function space. The default is that of linear elements."""

    per_vertex: float = 1.0
    """Unknowns."""
    per_cell: int = 0
    """Unknowns that one cell touches."""
    iterative: bool = True
    """Whether multigrid may serve."""

    def unknowns(self, level: Level) -> float:
        return self.per_vertex * level.nodes

    def entries(self, level: Level) -> float:
        """Of all the element matrices. About half as many are the whole matrix's."""
        return level.cells * (self.per_cell or level.nodes_per_cell) ** 2

    def fill(self, level: Level) -> float:
        """Of one triangular factor, within about a factor of two."""
        size, entries = self.unknowns(level), self.entries(level)
        return entries * (0.13 * math.log2(size) if level.shape.dimension == 2 else 0.08 * size ** (1 / 3))

    def may_suit_lanes(self, level: Level) -> bool:
        """If not, it is not worth seeking an order of elimination."""
        return self.fill(level) <= 1.5 * MOST_FILL

    def cost(self, level: Level, ranks: int, lanes: bool) -> Cost:
        size, entries, fill = self.unknowns(level), self.entries(level), self.fill(level)
        # Every rank of a group has the whole mesh and matrix.
        whole = 2 * MESH_BYTES_PER_CELL[level.shape.dimension] * level.cells + 20 * entries
        whole += VECTOR_BYTES * (level.cells + size)
        seconds = 1e-9 * (entries + 0.3 * fill**2 / size)
        if lanes and ranks == 1 and fill <= MOST_FILL:
            return Cost(seconds, whole + 130 * entries + (VECTOR_BYTES + 24) * fill)
        if self.iterative and size > ITERATIVE_SIZE[level.shape.dimension]:
            return Cost(3e-7 * entries, whole + rank_share(60 * entries, ranks))
        return Cost(2e-3 + 1e-7 * entries + seconds, whole + rank_share(24 * fill, ranks))
