"""The standard normals of each sample: a function of seed, level and sample, random or quasi-random."""

import importlib

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Lanes
from mlmcuq.core.inputs import Sampler
from mlmcuq.inputs.matern.waves import Directions, FirstNormals, leading_directions
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.sobol import SobolNormals
from mlmcuq.study.plan import Plan


class Noise:
    """With `mlqmc`, Sobol points replace the random normals along the most important directions."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._quasi = plan, plan.config.estimator.kind == "mlqmc"
        self._directions: dict[int, Directions] = {}
        self._sobol: dict[tuple[int, ...], SobolNormals] = {}
        if self._quasi:  # now, or the first batch's time would mislead the scheduler
            importlib.import_module("scipy.stats")

    def leading(self, level: int, block: int, blocks: int, size: int) -> Lanes:
        """Those samples' first normals, for an input whose first are the most important."""
        return self._draw(level, block, blocks, slice(0, size), FirstNormals(size), 0)

    def for_sampler(
        self, level: int, block: int, blocks: int, sampler: Sampler, group: RankGroup = SERIAL, after: int = 0
    ) -> Lanes:
        """This rank's normals for the level's sampler. They follow so many that `leading` gives."""
        if self._quasi and level not in self._directions:
            self._directions[level] = leading_directions(sampler, group)
        start = after + sampler.noise_start
        indices = slice(start, start + sampler.noise_size)
        return self._draw(
            level, block, blocks, indices, self._directions.get(level), FirstNormals(after).count
        )

    def forget(self, level: int) -> None:
        """Before the level is built for another group."""
        self._directions.pop(level, None)

    def _draw(
        self, level: int, block: int, blocks: int, indices: slice, directions: Directions | None, skipped: int
    ) -> Lanes:
        seed, stream = self._plan.config.seed, self._plan.dropped + level
        drawn = kernels.normals(
            seed, stream, LANES * block, blocks, indices.stop - indices.start, indices.start
        )
        if self._quasi and directions and directions.count:
            if (key := (seed, stream, skipped, directions.count)) not in self._sobol:
                self._sobol[key] = SobolNormals(*key)
            directions.steer(drawn, self._sobol[key](block, blocks))
        return drawn
