"""The cores and memory that this process may use, in a container or a batch job too."""

import ctypes
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

import psutil

CGROUPS = Path("/sys/fs/cgroup")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [math.ceil(int(quota) / int(period)) for quota, period in _limits("cpu.max")]
    return min([allowed, *quotas])


def memory_per_rank(ranks: int) -> int:
    """Bytes that each of so many ranks on this machine can have."""
    limits = [int(limit) for (limit,) in (*_limits("memory.max"), *_limits("memory/memory.limit_in_bytes"))]
    shared = min([psutil.virtual_memory().available, *limits]) // ranks
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    return shared if own == resource.RLIM_INFINITY else min(shared, own)


def _limits(name: str) -> Iterator[list[str]]:
    """The words of that file in this process's control group and those above it, where it sets a limit."""
    try:
        group = Path(Path("/proc/self/cgroup").read_text().splitlines()[-1].split(":", 2)[2].lstrip("/"))
    except (OSError, IndexError):
        return
    for folder in (group, *group.parents):
        try:
            words = (CGROUPS / folder / name).read_text().split()
        except OSError:
            continue
        if words and words[0].isdecimal():
            yield words


def keep_freed_memory() -> None:
    """Stops glibc from giving each batch's arrays back to the system, only to fault them in again."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_MMAP_THRESHOLD, 2**25)
        mallopt(M_TRIM_THRESHOLD, 2**27)
