"""Time and memory of a level, foretold from its sizes alone, so that every machine allocates alike."""

import math

from mlmcuq.arrays import LANES
from mlmcuq.inputs.kl.expansion import Expansion
from mlmcuq.inputs.matern.embedding import Embedding
from mlmcuq.meshes.levels import Level
from mlmcuq.solvers import boomeramg_bytes, solver_bytes

IDLE_RANK_BYTES = 300e6
"""Python with Firedrake loaded."""
MESH_BYTES_PER_CELL = {2: 300, 3: 600}
"""Our arrays and PETSc's, at their peak."""
VECTOR_BYTES = 8 * LANES
WITH_GHOSTS = 1.15


def half_seconds(level: Level, embedding: Embedding | None) -> float:
    """One half of a sample on the fast path. Only the ratios between levels matter."""
    points = level.cells * level.points_per_cell
    # A factorisation's work per unknown grows with the size, until multigrid takes over.
    growth = (
        min(level.nodes, 30_000) ** 0.42 if level.shape.dimension == 2 else min(level.nodes, 2_000) ** 0.7
    )
    nanoseconds = 2 * level.nodes * growth * level.degree + points * (2 + 0.2 * level.nodes_per_cell**2)
    return 1e-9 * nanoseconds + field_seconds(level, embedding)


def field_seconds(level: Level, embedding: Embedding | None) -> float:
    nodes = embedding.nodes(level) if embedding else [0]
    return 1e-9 * math.prod(nodes) * (3 + 0.08 * sum(nodes))


def expansion_seconds(level: Level, expansion: Expansion | None) -> float:
    return expansion.seconds(level.cells * level.points_per_cell) if expansion else 0.0


def level_bytes(
    level: Level, embedding: Embedding | None, ranks: int = 1, expansion: Expansion | None = None
) -> float:
    """On each rank of a group of so many."""
    dimension, points = level.shape.dimension, level.cells * level.points_per_cell
    entries = points * level.nodes_per_cell**2
    solver = (
        boomeramg_bytes(level.nodes, entries, dimension)
        if ranks > 1
        else solver_bytes(level.nodes, entries, dimension, not (embedding or expansion))
    )
    total = float(MESH_BYTES_PER_CELL[dimension] * level.cells + 8 * entries + solver)
    total += VECTOR_BYTES * (2 * points + 3 * level.nodes)
    modes = expansion.bytes(_share(points, ranks)) if expansion else 0
    return _share(total, ranks) + field_bytes(level, embedding, ranks) + modes


def field_bytes(level: Level, embedding: Embedding | None, ranks: int) -> float:
    if not embedding:
        return 0.0
    nodes, points = embedding.nodes(level), level.cells * level.points_per_cell
    modes = 48 * sum(count**2 for count in nodes)  # every rank has each axis's
    grids = (3 + 2 * (ranks > 1)) * VECTOR_BYTES * math.prod(nodes)
    return modes + _share(grids + 12 * points * (level.degree + 1) ** level.shape.dimension, ranks)


def _share(total: float, ranks: int) -> float:
    return total if ranks == 1 else total * WITH_GHOSTS / ranks


def readable_bytes(amount: float) -> str:
    for unit, size in (("PB", 1e15), ("TB", 1e12), ("GB", 1e9)):
        if amount >= size:
            return f"{amount / size:.3g} {unit}"
    return f"{amount / 1e6:.0f} MB"
