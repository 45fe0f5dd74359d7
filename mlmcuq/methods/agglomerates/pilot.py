"""A few samples on the cheap levels, from which the criterion chooses those that pay.

Their noise is their own, and the same for every seed, so the choice depends on the problem alone and
biases nothing.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats
from mlmcuq.core.inputs import Sampler
from mlmcuq.methods.agglomerates.criterion import levels_that_pay, variance_table
from mlmcuq.methods.agglomerates.hierarchy import AgglomeratedPlan
from mlmcuq.methods.agglomerates.spaces import CoarseSpaces, Field, Part
from mlmcuq.rank_group import SERIAL, RankGroup

SAMPLES, STREAM = 64, 2**32 - 1
SHARE, SECONDS = 0.3, (3e-3, 5e-2)
"""A level is cheap if it takes that share of the finest's time, held between those limits."""

Couple = Callable[[Sequence[Field]], Sampler]


def chosen_depths(
    plan: AgglomeratedPlan, spaces: CoarseSpaces, couple: Couple, world: RankGroup
) -> list[int]:
    """Coarsest first. The first rank takes the samples."""
    depths = plan.depths[::-1]
    work = [plan.seconds(spaces.level(depth) if depth else plan.finest) for depth in depths]
    limit = np.clip(SHARE * work[0], *SECONDS)
    first = max((index + 1 for index, seconds in enumerate(work) if seconds > limit), default=0)
    parts = [spaces.part(depth, 1, world.rank) for depth in depths[min(first, len(depths) - 1) :]]
    chosen = []
    if not world.rank:
        values = _samples(plan, parts, couple)
        # A level on which a logarithm fails is of no use, and nor are those below it.
        usable = int(np.isfinite(values).all(axis=(1, 2)).cumprod().sum())
        count = len(depths) - len(parts) + usable
        chosen = [0]
        if usable:
            cells = [plan.agglomeration.counts[depth] for depth in depths[:count]]
            table = variance_table(cells, values[:usable], plan.finest.shape.dimension)
            chosen = [depths[index] for index in levels_that_pay(table, work[:count], plan.most_levels)]
    return world.allgather(chosen)[0][::-1]


def _samples(plan: AgglomeratedPlan, parts: Sequence[Part], couple: Couple) -> Floats:
    """(levels, samples, quantities), with the same noise on every level."""
    models, sampler = (
        [part.model(SERIAL) for part in parts],
        couple([p.field(SERIAL) for p in parts if p.field]),
    )
    values = np.empty((len(parts), SAMPLES, len(plan.names)))
    for first in range(0, SAMPLES, LANES):
        fields = sampler.at_points(sampler.on_grids(kernels.normals(0, STREAM, first, 1, sampler.noise_size)))
        for model, theta, rows in zip(models, fields, values, strict=True):
            factor = kernels.exp(theta)
            rows[first : first + LANES] = model.quantities(factor, model.flow.solve(factor))
    logged = [quantity.transform == "log" for quantity in plan.config.quantities.values()]
    with np.errstate(all="ignore"):
        return np.where(logged, np.log(values), values)
