"""What a rank does with the memory that it frees: fresh pages are slow, but holes raise the peak."""

from mlmcuq.core.costs import KEPT_BYTES
from mlmcuq.kernels.scratch import SCRATCH
from mlmcuq.parallel.machine import keep_freed_memory, release_freed_memory

SMALL_BYTES = 6e8
"""A smaller level's set-up leaves its memory to the samples."""


def before_building(level_bytes: float) -> None:
    keep_freed_memory(of_any_size=level_bytes < SMALL_BYTES)
    SCRATCH.release()
    if level_bytes >= SMALL_BYTES:
        release_freed_memory()


def before_sampling(level_bytes: float) -> None:
    if level_bytes >= SMALL_BYTES:
        release_freed_memory()
    keep_freed_memory(of_any_size=level_bytes < KEPT_BYTES)
