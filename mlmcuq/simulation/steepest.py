"""For quasi-Monte Carlo: the directions of a level's noise in which its corrections change fastest.

Points that are even along them integrate a correction's linear part almost exactly, as a control variate from
the linearised model would. But each sample keeps its law, so quantiles and maps need no change.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.errors import InputError
from mlmcuq.core.hierarchy import Simulator
from mlmcuq.core.inputs import Directions, NoGradientError, Sampler, ability
from mlmcuq.rank_group import RankGroup
from mlmcuq.simulation.gradients import Gradients

COARSEST_LEVELS, MOST_UNKNOWNS = 4, 50_000
"""Beyond either, a level takes too few samples to repay the gradient's solves."""
ALIKE = 0.05
"""A gradient adds no direction if under this share of its length lies outside those before it."""


class Steepest:
    """Those directions take the first coordinates, and the sampler's `others` the rest."""

    def __init__(
        self, basis: Floats, whole: Sampler, part: Sampler, others: Directions, group: RankGroup
    ) -> None:
        """`basis` is (normals, directions) for a lone rank's sampler, `whole`. This rank has `part`."""
        ends = np.cumsum([span.size for span in whole.spans])
        drawn = np.concatenate(
            [
                end - full.size + span.start - full.start + np.arange(span.size)
                for end, full, span in zip(ends, whole.spans, part.spans, strict=True)
            ]
        )
        holders = group.sum(np.bincount(drawn, minlength=len(basis)).astype(float))
        self._up, self._down = basis[drawn], np.ascontiguousarray((basis[drawn] / holders[drawn, None]).T)
        self.count, self._others, self._group = len(self._down) + others.count, others, group

    def steer(self, normals: Lanes, coordinates: Lanes) -> None:
        first, rest = np.split(coordinates, [len(self._down)], axis=1)
        self._others.steer(normals, rest)
        normals += self._up @ (first - self._group.sum(self._down @ normals))


def steepest(halves: Sequence[Simulator], columns: int, coupled: Sampler) -> Floats:
    """Orthonormal (normals, directions) of the last input, from the gradients at the median.

    The `halves` are each taken alone, on one rank. Without gradients there are no directions.
    """
    fields = [half.samplers[-1] for half in halves]
    known = list(islice((column for column in range(columns) if _gradients(halves[0], [column])), LANES))
    if not known or fields[0].noise_size != coupled.noise_size:
        return np.empty((coupled.noise_size, 0))
    slopes = _slopes(halves[0], _gradients(halves[0], known), known)
    if len(halves) > 1 and (gradients := _gradients(halves[1], known)):
        below = _slopes(halves[1], gradients, known)
        with suppress(InputError):  # levels whose normals are not nested
            slopes -= below if below.shape == slopes.shape else fields[0].restriction(fields[1])[1] @ below
    basis = np.empty((coupled.noise_size, 0))
    for slope in slopes[0].T:
        rest = slope - basis @ (basis.T @ slope)
        if (length := np.linalg.norm(rest)) > ALIKE * np.linalg.norm(slope):
            basis = np.column_stack([basis, rest / length])
    return basis


def _gradients(simulator: Simulator, columns: Sequence[int]) -> Any:
    try:
        return ability(simulator, "gradients")(columns)
    except NoGradientError:
        return None


def _slopes(simulator: Simulator, gradients: Gradients, columns: Sequence[int]) -> Lanes:
    """With one quantity's in each lane. They are zero for one that changes only by rounding."""
    sizes = [sampler.noise_size for sampler in simulator.samplers]
    with np.errstate(all="ignore"):
        values, by_normals = gradients(np.zeros((1, sum(sizes), LANES)))
        slopes = by_normals(np.eye(len(columns), LANES)[None])[:, sum(sizes[:-1]) :]
        sizes_seen = np.linalg.norm(slopes[0], axis=0)
    least = 1e-6 * np.pad(np.abs(values[0, :, 0]), (0, LANES - len(columns)))
    return np.where(np.isfinite(sizes_seen) & (sizes_seen > least), slopes, 0)
