"""Randomised Sobol points as standard normals.

Sample i is point i div RANDOMISATIONS of one scrambled sequence, under the digital shift number
i mod RANDOMISATIONS. So every sample has the law of a pseudo-random one, and the shifts are independent.
"""

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Lanes
from mlmcuq.estimators.goal import RANDOMISATIONS

BITS = 32
PAGE = 256
"""Points that are made at once."""
BLOCKS_PER_POINT = RANDOMISATIONS // LANES


class SobolNormals:
    """So many of the sequence's coordinates, after those `skipped`."""

    def __init__(self, seed: int, level: int, skipped: int, count: int) -> None:
        from scipy.stats import qmc  # slow to import

        random = np.random.default_rng([seed, level, skipped])
        self._shifts = random.integers(2**BITS, size=(BLOCKS_PER_POINT, count, LANES), dtype=np.uint32)
        self._sequence, self._skipped = qmc.Sobol(skipped + count, bits=BITS, rng=random), skipped
        self._page = np.empty((0, count), dtype=np.uint32)

    def __call__(self, block: int, blocks: int) -> Lanes:
        """(blocks, count, LANES) for the samples from LANES · block on."""
        points, shifts = np.divmod(np.arange(block, block + blocks), BLOCKS_PER_POINT)
        pages = range(points[0] // PAGE, points[-1] // PAGE + 1)
        table = np.concatenate([self._turn_to(page) for page in pages])
        digits = table[points - PAGE * pages[0], :, None] ^ self._shifts[shifts]
        return kernels.quantiles(digits)

    def _turn_to(self, page: int) -> np.ndarray:
        sequence, first = self._sequence, PAGE * page
        if sequence.num_generated != first + PAGE:
            if sequence.num_generated > first:
                sequence.reset()
            if skipped := first - sequence.num_generated:
                sequence.fast_forward(skipped)
            self._page = (sequence.random(PAGE)[:, self._skipped :] * 2**BITS).astype(np.uint32)
        return self._page
