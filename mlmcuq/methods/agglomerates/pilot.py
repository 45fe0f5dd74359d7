"""A few samples on the cheap levels, from which the criterion chooses those that pay.

Their noise is their own, and the same for every seed, so the choice depends on the problem alone and
biases nothing.
"""

from collections.abc import Sequence

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.core.costs import Stopwatch
from mlmcuq.methods.agglomerates.criterion import levels_that_pay, variance_table
from mlmcuq.methods.agglomerates.spaces import Spaces
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.noise import Noise
from mlmcuq.simulation.pipeline import Pipeline

SAMPLES, STREAM = 64, 2**32 - 1
SHARE, SECONDS = 0.3, (3e-3, 5e-2)
"""A level is cheap if it takes that share of the finest's time, held between those limits."""


def chosen_depths(
    spaces: Spaces, depths: Sequence[int], finest_seconds: float, most: int, world: RankGroup
) -> list[int]:
    """Of those depths, coarsest first. The first rank takes the samples."""
    depths, theta = depths[::-1], spaces.theta
    levels = [spaces.level(depth) for depth in depths]
    work = [finest_seconds, *map(theta.coarse_seconds, levels[1:])]
    limit = np.clip(SHARE * work[0], *SECONDS)
    first = max((index + 1 for index, seconds in enumerate(work[:-1]) if seconds > limit), default=0)
    first = len(depths) - 1 if work[-1] > limit else first
    parts = [spaces.part(depth, 1, world.rank) for depth in depths[first:]]
    chosen = [0]
    if not world.rank:
        built = [
            part.built(level, SERIAL, Stopwatch()) for part, level in zip(parts, levels[first:], strict=True)
        ]
        values = _samples(Pipeline({"theta": theta}, built, parts[0].quantities))
        # A level on which a logarithm fails is of no use, and nor are those below it.
        if usable := int(np.isfinite(values).all(axis=(1, 2)).cumprod().sum()):
            cells = [level.cells for level in levels[: first + usable]]
            table = variance_table(cells, values[:usable], levels[0].shape.dimension)
            chosen = [depths[index] for index in levels_that_pay(table, work[: first + usable], most)]
    return world.allgather(chosen)[0][::-1]


def _samples(pipeline: Pipeline) -> Floats:
    """(levels, samples, quantities), with the same noise on every level."""
    draws = (Noise(0, STREAM).draw(0, block, 1, pipeline.samplers) for block in range(SAMPLES // LANES))
    blocks = [pipeline.evaluate(normals, slice(0, LANES), Stopwatch(), checked=False) for normals in draws]
    return np.concatenate([[level.values for level in block] for block in blocks], axis=1)
