"""Normal variates and the exponential."""

from mlmcuq.arrays import LANES, Lanes
from mlmcuq.kernels.calling import address, empty, function


def normals(seed: int, level: int, first: int, blocks: int, size: int) -> Lanes:
    """Standard normals (blocks, size, LANES) for the samples from `first` on.

    Each is a function of (seed, level, sample, index) alone, whatever the batch and the size.
    """
    if not 0 <= seed < 2**64:
        raise ValueError(f"the seed must be from 0 to 2^64 − 1, not {seed}")
    if not 0 <= level < 2**32:
        raise ValueError(f"the level must be from 0 to 2^32 − 1, not {level}")
    if not 0 <= first < 2**63 or first % LANES:
        raise ValueError(f"the first sample must be a multiple of {LANES} from 0 to 2^63, not {first}")
    result = empty(blocks, size)
    function("lane_normals", "uuuiip")(seed, level, first, blocks, size, result.ctypes.data)
    return result


def exp(x: Lanes) -> Lanes:
    """Replaces x by its exponential, and returns it."""
    start = address(x)
    if not x.flags.writeable:
        raise ValueError("exp works in place, so the lanes must be writeable")
    function("lane_exp", "ip")(x.size // LANES, start)
    return x
