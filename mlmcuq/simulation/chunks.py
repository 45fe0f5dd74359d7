"""Consecutive samples, cut into runs of whole blocks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from mlmcuq.arrays import LANES

CHUNK_VALUES = 2**18
"""Samples go through in chunks whose largest array has about so many values, to stay in cache."""


@dataclass(frozen=True)
class Chunk:
    block: int
    """Its first, counted from the level's first sample."""
    blocks: int
    wanted: slice
    """Of its LANES * blocks rows, those that were asked for. The others fill spare lanes."""
    places: slice
    """Where those stand among all that were asked for."""


def chunks(first: int, count: int, blocks_at_once: int = 1) -> Iterator[Chunk]:
    end = math.ceil((first + count) / LANES)
    for block in range(first // LANES, end, blocks_at_once):
        blocks, offset = min(blocks_at_once, end - block), LANES * block - first
        wanted = slice(max(-offset, 0), min(count - offset, LANES * blocks))
        yield Chunk(block, blocks, wanted, slice(offset + wanted.start, offset + wanted.stop))


def blocks_within(values: int, size: int) -> int:
    """How many blocks hold about so many values, if a sample has `size` of them. One at least."""
    return max(1, values // (LANES * max(size, 1)))
