"""The time and memory of a flow on one level, from its sizes alone."""

from mlmcuq.config.schema import Config
from mlmcuq.core.costs import MESH_BYTES_PER_CELL, VECTOR_BYTES, Cost, rank_share
from mlmcuq.meshes.levels import Level
from mlmcuq.solvers import boomeramg_bytes, solver_bytes
from mlmcuq.solvers.choice import LANE_SIZE

PLAIN_BYTES_PER_CELL = {2: 275, 3: 210}
"""By dimension, what a level holds between its batches. Set-up takes no more than a batch does."""
MULTIGRID_BYTES_PER_NODE = 750
"""The part of its work arrays that a cycle in single precision touches."""
PLAIN_STRETCH = 1.4
PLAIN_NODES = 100_000
"""A smaller level may be factorised, or asked for gradients, and the room that it is left hardly counts."""


def solve_cost(level: Level, ranks: int, random: bool) -> Cost:
    """The memory leaves room for any mesh, for terms and quantities, and for refining high contrasts."""
    dimension, points = level.shape.dimension, level.cells * level.points_per_cell
    # A factorisation's work per unknown grows with the size, until multigrid takes over.
    growth = min(level.nodes, 30_000) ** 0.42 if dimension == 2 else min(level.nodes, 2_000) ** 0.7
    nanoseconds = 2 * level.nodes * growth * level.degree + points * (2 + 0.2 * level.nodes_per_cell**2)
    entries = points * level.nodes_per_cell**2
    if ranks > 1:
        solver = boomeramg_bytes(level.nodes, entries, dimension)
    else:
        solver = solver_bytes(level.nodes, entries, dimension, alike=not random)
        solver += 70 * entries * level.mixed  # no two cells share a pair of faces
    total = MESH_BYTES_PER_CELL[dimension] * level.cells + 8 * entries + solver
    return Cost(
        1e-9 * nanoseconds, rank_share(total + VECTOR_BYTES * (2.0 * points + 3 * level.nodes), ranks)
    )


def plain_cost(level: Level) -> Cost:
    """Of a flow that `is_plain` in a `mild` field, which needs none of that room."""
    held = PLAIN_BYTES_PER_CELL[level.shape.dimension] * level.cells
    batch = VECTOR_BYTES * (level.cells + 2 * level.nodes) + MULTIGRID_BYTES_PER_NODE * level.nodes
    return Cost(solve_cost(level, 1, True).seconds, held + batch, batch)


def is_plain(config: Config, level: Level) -> bool:
    """Whether it is steady flow through one rock in a box, which multigrid solves on the nested meshes.

    A third boundary with a given head could carry so little of the flow that samples would be refined.
    """
    model = config.model.model_dump(exclude_defaults=True)
    return (
        not config.parameters
        and config.model.kind == "diffusion"
        and model.keys() <= {"kind", "coefficient", "source", "dirichlet", "neumann"}
        and all(isinstance(model.get(key, 0.0), float) for key in ("coefficient", "source"))
        and len(model["dirichlet"]) <= 2
        and all(quantity.kind in ("flux", "point") for quantity in config.quantities.values())
        and config.estimator.kind in ("mc", "mlmc", "mlqmc")
        and config.levels.kind == "refine"
        and config.mesh.box is not None
        and level.shape.simplex
        and level.refinements >= 2
        and max(level.spacing) <= PLAIN_STRETCH * min(level.spacing)
        and PLAIN_NODES < level.nodes <= LANE_SIZE
    )
