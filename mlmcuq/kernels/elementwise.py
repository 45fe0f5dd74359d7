"""Normal variates, normal quantiles, the exponential, extremes, and rotations."""

import functools
from typing import Any

import numpy as np
import scipy

from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.kernels.calling import address, empty, function


def normals(seed: int, level: int, first: int, blocks: int, size: int, start: int = 0) -> Lanes:
    """Standard normals (blocks, size, LANES) for the samples from `first` on, and indices from `start` on.

    Each is a function of (seed, level, sample, index) alone, whatever the batch and the size.
    """
    if not 0 <= seed < 2**64:
        raise ValueError(f"the seed must be from 0 to 2^64 − 1, not {seed}")
    if not 0 <= level < 2**32:
        raise ValueError(f"the level must be from 0 to 2^32 − 1, not {level}")
    if not 0 <= first < 2**63 or first % LANES:
        raise ValueError(f"the first sample must be a multiple of {LANES} from 0 to 2^63, not {first}")
    if not 0 <= start <= 2**34 - size:
        raise ValueError(f"the indices must be from 0 to 2^34, not from {start} to {start + size}")
    spare = start % 4  # one counter gives four
    drawn = empty(blocks, spare + size)
    function("lane_normals", "uuuiiip")(
        seed, level, first, blocks, start - spare, spare + size, drawn.ctypes.data
    )
    if not spare:
        return drawn
    result = empty(blocks, size)
    result[:] = drawn[:, spare:]
    return result


def exp(x: Lanes) -> Lanes:
    """Replaces x by its exponential, and returns it."""
    start = address(x)
    if not x.flags.writeable:
        raise ValueError("exp works in place, so the lanes must be writeable")
    function("lane_exp", "ip")(x.size // LANES, start)
    return x


def extremes(x: Lanes, count: int | None = None) -> Floats:
    """(2, blocks, LANES): each sample's least and largest magnitude, among its first `count` entries.

    NumPy is ten times slower along that axis.
    """
    x, found = np.ascontiguousarray(x), np.empty((2, len(x), LANES))
    sizes = len(x), x.shape[1], x[:, :count].shape[1]
    function("lane_extremes", "iiippp")(*sizes, address(x), *(part.ctypes.data for part in found))
    return found


def kick_and_turn(place: Lanes, speed: Lanes, slope: Lanes, step: Lanes, angle: Lanes) -> None:
    """Takes step · slope from the speed, and rotates the two by the angle, in place. Those are by sample."""
    (blocks, size, _), turn = place.shape, np.concatenate([step, np.cos(angle), np.sin(angle)], axis=1)
    if not blocks == len(speed) == len(slope) == len(turn):
        raise ValueError("the lanes must have the same number of blocks")
    sides = (address(lanes, size) for lanes in (slope, place, speed))
    function("kick_and_turn", "iipppp")(blocks, size, address(turn, 3), *sides)


def quantiles(words: np.ndarray) -> Lanes:
    """The standard normal's at (word + 1/2) / 2³², for 32-bit words (blocks, size, LANES)."""
    result, terms = empty(*words.shape[:2]), _quantile_terms()
    result.view(np.uint64)[:] = words
    function("lane_quantiles", "ipp")(result.size // LANES, terms.ctypes.data, result.ctypes.data)
    return result


@functools.cache
def _quantile_terms() -> Floats:
    def ratio(place: Any) -> Any:
        product = np.exp(1 - (2 * place + 3) ** 2)  # 4u(1 − u)
        centred = np.sqrt(1 - product)
        return -scipy.special.ndtri(product / (2 + 2 * centred)) / centred

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(ratio, 27))
