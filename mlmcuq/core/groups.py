"""How many ranks share a sample of each level."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mlmcuq.core.costs import IDLE_RANK_BYTES, Cost
from mlmcuq.parallel.scheduler import first_worker
from mlmcuq.solvers.choice import LANE_SIZE
from mlmcuq.solvers.petsc import has_petsc

UNKNOWNS_PER_RANK = 1_000_000
"""For a level too large for the lane solvers, whatever the memory."""
WORTH_SPLITTING = 0.02
"""A level that takes less than this share of a rank's memory is not the trouble."""
MOST_LEFT_OVER = 0.25


@dataclass(frozen=True)
class Groups:
    sizes: tuple[int, ...]
    bytes: float
    """On a rank that has built every level."""


def choose_groups(
    unknowns: Sequence[int],
    half_cost: Callable[[int, int], Cost],
    given: Sequence[int] | None,
    ranks: int,
    memory: float,
) -> Groups:
    """The smallest groups with which those levels fit, or those that come nearest.

    A lone rank solves eight samples at once and waits for nobody, so a level is split only if it must
    be. `half_cost(level, size)` is what each rank of a group needs for one mesh. The last of the sizes
    that are `given` holds for the finer levels too.
    """
    half_cost = functools.cache(half_cost)
    ranks = ranks if has_petsc() else 1  # only PETSc's solvers work on groups

    def needed(sizes: Sequence[int]) -> Groups:
        halves = {(half, size) for level, size in enumerate(sizes) for half in (level, max(level - 1, 0))}
        return Groups(
            tuple(sizes), sum((half_cost(*half) for half in halves), Cost(0, IDLE_RANK_BYTES)).bytes
        )

    if given:
        return needed([min(given[min(level, len(given) - 1)], ranks) for level in range(len(unknowns))])
    sizes = [min(_size_for(count), ranks) for count in unknowns]
    best = needed(sizes)
    while best.bytes > memory:
        shares = {level: half_cost(level, size).bytes for level, size in enumerate(sizes) if size < ranks}
        if max(shares.values(), default=0) < WORTH_SPLITTING * memory:
            break
        level = max(shares, key=shares.__getitem__)
        sizes[level] = min(2 * sizes[level], ranks)
        best = min(best, needed(sizes), key=lambda groups: groups.bytes)

    workers = ranks - first_worker(ranks, best.sizes)
    filled = needed(
        [
            workers // (workers // size) if workers % size > MOST_LEFT_OVER * workers else size
            for size in best.sizes
        ]
    )
    return filled if filled.bytes <= max(best.bytes, memory) else best


def _size_for(unknowns: int) -> int:
    """A power of two, so that groups nest."""
    return 1 << ((unknowns - 1) // UNKNOWNS_PER_RANK).bit_length() if unknowns > LANE_SIZE else 1
