"""The standard normals of each sample: a function of seed, level and sample, random or quasi-random."""

import functools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Lanes
from mlmcuq.core.inputs import Directions, Sampler
from mlmcuq.simulation.sobol import SobolNormals

APART = 2**20
"""The generator's streams between those of one level."""


class Noise:
    """Level 0 draws from the generator's stream `first_stream`, and the others from those after it."""

    def __init__(self, seed: int, first_stream: int = 0, quasi: bool = False) -> None:
        self.seed, self._first_stream, self.quasi = seed, first_stream, quasi
        self._sobol: dict[tuple[int, ...], SobolNormals] = {}

    def draw(
        self,
        level: int,
        block: int,
        blocks: int,
        samplers: Sequence[Sampler],
        steered: Sequence[Directions] = (),
    ) -> list[Lanes]:
        """This rank's normals for each sampler. Only the last may spread its own over a group's ranks.

        Sobol points replace the random normals along each sampler's `steered` directions.
        """
        stream, before, skipped, drawn = self._first_stream + level, Counter[int](), 0, []
        for sampler in samplers:
            source, first = stream + APART * sampler.stream, before[sampler.stream]
            parts = [
                kernels.normals(_seed(self.seed, branch), source, LANES * block, blocks, size, first + start)
                for start, size, branch in sampler.spans
            ]
            drawn.append(np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0])
            before[sampler.stream] += sampler.noise_size
        for normals, directions in zip(drawn, steered, strict=False):
            if directions.count:
                if (key := (self.seed, stream, skipped, directions.count)) not in self._sobol:
                    self._sobol[key] = SobolNormals(*key)
                directions.steer(normals, self._sobol[key](block, blocks))
            skipped += directions.count
        return drawn


@functools.cache
def _seed(seed: int, branch: tuple[int, ...]) -> int:
    if not branch:
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=branch).generate_state(1, np.uint64)[0])
