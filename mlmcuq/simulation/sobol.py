"""Randomised Sobol points as standard normals.

Sample i is point i div RANDOMISATIONS of one scrambled sequence, under the digital shift number
i mod RANDOMISATIONS. So every sample has the law of a pseudo-random one, and the shifts are independent.

The sequence is that of `scipy.stats.qmc.Sobol`, from SciPy's table of Joe and Kuo's numbers. It is made
here because importing `scipy.stats` takes longer than all the samples of a small run.
"""

import functools
import importlib.resources

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Ints, Lanes
from mlmcuq.estimators.goal import RANDOMISATIONS

BITS = 32
BLOCKS_PER_POINT = RANDOMISATIONS // LANES
PLACES = np.arange(BITS, dtype=np.uint32)


class SobolNormals:
    """So many of the sequence's coordinates, after those `skipped`."""

    def __init__(self, seed: int, level: int, skipped: int, count: int) -> None:
        random = np.random.default_rng([seed, level, skipped])
        self._shifts = random.integers(2**BITS, size=(BLOCKS_PER_POINT, count, LANES), dtype=np.uint32)
        first, steps = scrambled(skipped + count, random.spawn(1)[0])
        self._shifts ^= first[skipped:, None]
        # What each value of each byte of a point's Gray code adds to it.
        self._by_byte = np.zeros((BITS // 8, 1, count), dtype=np.uint32)
        for step in steps[skipped:].T.reshape(-1, 8, 1, count).swapaxes(0, 1):
            self._by_byte = np.concatenate([self._by_byte, self._by_byte ^ step], axis=1)

    def __call__(self, block: int, blocks: int) -> Lanes:
        """(blocks, count, LANES) for the samples from LANES · block on."""
        points, shifts = np.divmod(np.arange(block, block + blocks), BLOCKS_PER_POINT)
        places = np.arange(BITS // 8)[:, None]
        digits = np.bitwise_xor.reduce(self._by_byte[places, (points ^ points >> 1) >> 8 * places & 255])
        return kernels.quantiles(digits[..., None] ^ self._shifts[shifts])


def scrambled(dimensions: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The first point, and the direction numbers (dimensions, BITS) under Matoušek's linear scrambling."""
    first = random.integers(2, size=(dimensions, BITS), dtype=np.uint32) @ (1 << PLACES)
    lower = np.tril(random.integers(2, size=(dimensions, BITS, BITS), dtype=np.uint32), -1) + np.eye(BITS)
    numbers = np.array([*map(_direction_numbers, range(dimensions))], dtype=np.uint32)
    digits = lower @ (numbers[:, None] >> PLACES[::-1, None] & 1)  # the leading digit first
    return first, (1 << PLACES[::-1]) @ (digits.astype(np.uint32) & 1)


@functools.cache
def _direction_numbers(dimension: int) -> list[int]:
    polynomials, starts = _table()
    polynomial = int(polynomials[dimension])
    degree = polynomial.bit_length() - 1
    odd: list[int] = starts[dimension, :degree].tolist() if degree else [1] * BITS
    taps = [back for back in range(1, degree + 1) if polynomial >> degree - back & 1]
    while len(odd) < BITS:
        following = odd[-degree]
        for back in taps:
            following ^= odd[-back] << back
        odd.append(following)
    return [number << BITS - 1 - place for place, number in enumerate(odd)]


@functools.cache
def _table() -> tuple[Ints, Ints]:
    """Each dimension's primitive polynomial, and its first numbers."""
    path = importlib.resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    with path.open("rb") as file, np.load(file) as table:
        return table["poly"], table["vinit"]
