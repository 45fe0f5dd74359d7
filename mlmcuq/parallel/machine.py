"""The cores and memory that this process may use, in a container or a batch job too."""

import ctypes
import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

import psutil

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_MMAP_MAX = -1, -3, -4


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([allowed, *(math.ceil(quota / period) for quota, period in quotas)])


def memory_per_rank(ranks: int) -> int:
    """Bytes that each of so many ranks on this machine can have."""
    limits = [limit for (limit,) in (*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes"))]
    shared = min([psutil.virtual_memory().available, *limits]) // ranks
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return shared if address_space == resource.RLIM_INFINITY else min(shared, address_space)


def _limits(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in those files of this process's control group and those above it, where they set a limit.

    Version 1 has a tree for each controller. Version 2 has one for all, whose controller is "".
    """
    for folder in _groups(controller):
        try:
            words = [word for name in names for word in (folder / name).read_text().split()]
        except OSError:
            continue
        if words and all(word.isdecimal() for word in words):
            yield [int(word) for word in words]


def _groups(controller: str) -> Iterator[Path]:
    try:
        lines = MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if controller in controllers.split(","):
            # A container may see its own group as the tree's root, whatever its name.
            group, trees = Path(name.lstrip("/")), {controller, controllers}
            yield from (CGROUPS / tree / folder for tree in trees for folder in (group, *group.parents))


def keep_freed_memory(of_any_size: bool = False) -> None:
    """Stops glibc from giving each batch's arrays back to the system, only to fault them in again.

    Large ones are best kept only while sampling: in a set-up, the holes that they leave would raise the peak.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_MMAP_THRESHOLD, 2**25)
        mallopt(M_MMAP_MAX, 0 if of_any_size else 2**16)
        mallopt(M_TRIM_THRESHOLD, -1 if of_any_size else 2**27)


def release_freed_memory() -> None:
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
