"""CPU times of single levels, each taken in a new process so that memory and MPI start afresh."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from runs import ROOT

from mlmcuq.arrays import LANES, Floats
from mlmcuq.kernels.caches import keep_firedrake_on_node
from mlmcuq.parallel.machine import keep_freed_memory
from mlmcuq.study.plan import load_plan

BASELINE = "model.solver=firedrake"
ENOUGH_SECONDS, SLOW_SECONDS = 0.5, 3.0
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Timed:
    dofs: int
    solver: str
    setup: float
    per_sample: float
    first_samples: Floats


def apart(function: Callable[..., Answer], *arguments: Any) -> Answer:
    print(function.__name__, *arguments, file=sys.stderr)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, keep_firedrake_on_node) as pool:
        return pool.submit(function, *arguments).result()


def simulation(config: str, settings: Sequence[str]) -> Any:
    keep_freed_memory()
    return load_plan(ROOT / f"configs/{config}.yaml", settings).settled().simulation()


def time_levels(config: str, settings: Sequence[str], count: int) -> tuple[float, list[Timed]]:
    """The seconds of start-up, and the first levels as a run would build and sample them."""
    worker = simulation(config, settings)
    startup = time.process_time()
    return startup, [time_level(worker, level) for level in range(count)]


def time_level(worker: Any, level: int) -> Timed:
    """The first block counts only if it is slow, since solvers are built and forms loaded in it."""
    setup, count = cpu_seconds(worker.prepare, level)[0], LANES
    seconds, first = cpu_seconds(worker.sample, level, 0, LANES)
    if seconds < SLOW_SECONDS or level == 0:
        while (seconds := cpu_seconds(worker.sample, level, LANES, count)[0]) < ENOUGH_SECONDS / 2:
            count = LANES * round(count / LANES * min(ENOUGH_SECONDS / seconds, 64))
    built = worker.ready[level].info
    return Timed(built.dofs, built.solver, setup, float(seconds / count), first.fine)


def least_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Of one call, after another that fills the caches."""
    work()
    return min(cpu_seconds(work)[0] for _ in range(repeats))


def cpu_seconds(work: Callable[..., Answer], *arguments: Any) -> tuple[float, Answer]:
    started, answer = time.process_time(), work(*arguments)
    return time.process_time() - started, answer


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
