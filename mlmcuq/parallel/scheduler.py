"""Which ranks take which samples next: parallel over levels, over samples, and over space at once.

A level's samples go to groups of its own size, which are fixed blocks of ranks. A rank that falls idle
takes the finest level that it has built and that has work left, or else builds another. Each rank
gets its tasks in the order in which they were dealt, so groups that overlap cannot block each other.

When the round has no work left for a rank, it takes samples that the forecast says a later round will
need. They wait until they are asked for, so they change the answer in nothing.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from mlmcuq.arrays import LANES
from mlmcuq.estimators.goal import checkpoint
from mlmcuq.parallel.calls import Calls

DEDICATED_FROM = 64
"""On so many ranks, rank 0 only coordinates, since all would wait while it worked."""
BATCH_SECONDS, SECONDS_PER_RANK = 0.05, 1e-3
"""A batch lasts the longer of the two, so about a thousand a second come in at most."""
LARGEST_BATCH = 2**15
"""Of samples that are kept one by one."""
DEEPEST_QUEUE = 64


@dataclass(frozen=True)
class Task:
    level: int
    first: int
    count: int
    ranks: range
    describe: bool = False
    """Whether the reply should say how the level was built."""
    seconds: float = 0.0
    """As foreseen."""
    bulky: ClassVar[bool] = False
    """Whether it carries so much that it travels only while rank 0 waits for that."""

    def run(self, simulation: Any, group: Any) -> Any:
        """On each rank of its group. A strategy's own kind of task does otherwise."""
        return simulation.perform(self, group)


@dataclass
class Queue:
    """One level's work. Times are one group's, in wall seconds."""

    size: int
    seconds: float
    setup: float
    next: int
    stored: dict[int, int]
    """Ranges past `next` that an earlier run left, from first to end."""
    target: int = 0
    ahead: int = 0
    share: float = 0.0
    running: int = 0
    timed: int = 0
    calls: Calls = field(default_factory=Calls)
    described: bool = False
    failed: bool = False
    built: set[int] = field(default_factory=set)
    """The first rank of each group that has the level."""

    def advance(self, end: int) -> None:
        self.next = end
        while self.next in self.stored:
            self.next = self.stored.pop(self.next)


def first_worker(ranks: int, sizes: Sequence[int]) -> int:
    return int(ranks >= DEDICATED_FROM and max(sizes, default=1) < ranks)


class Scheduler:
    """It reads no clock and sends nothing. Past `kept` samples, a batch is only moments, and of any size."""

    def __init__(self, ranks: int, kept: int, costly_calls: bool = False) -> None:
        self.ranks, self._kept = ranks, kept
        self._costly_calls = costly_calls
        self.queues: list[Queue] = []
        self._batch_seconds = max(BATCH_SECONDS, SECONDS_PER_RANK * ranks)
        self._load, self._queued, self._free_at = np.zeros(ranks, dtype=int), np.zeros(ranks), np.zeros(ranks)
        self._waking: set[int] = set()
        self._first = 0
        self._with_first = 1
        """The size of rank 0's group in its latest task. Those ranks fall idle when it does."""

    @property
    def workers(self) -> int:
        return self.ranks - self._first

    def add_level(
        self, size: int, seconds: float, setup: float, count: int, stored: Mapping[int, int]
    ) -> None:
        """`seconds` for a sample and `setup` are guesses, until the level is timed."""
        self.queues.append(Queue(size, seconds, setup, count, dict(stored)))
        self.queues[-1].advance(count)
        self._first = first_worker(self.ranks, [queue.size for queue in self.queues])

    def resize(self, level: int, size: int) -> None:
        queue = self.queues[level]
        queue.size, queue.built, queue.timed, queue.described = size, set(), 0, False

    def aim(self, targets: Sequence[int], ahead: Sequence[int]) -> None:
        """The counts that the round needs, and those that are safe to take before they are asked for."""
        for queue, target, safe in zip(self.queues, targets, ahead, strict=True):
            if target != queue.target:
                queue.share = (target - queue.next) / (self.workers // queue.size)
            queue.target, queue.ahead = target, safe * (self.ranks > 1)
        self._wake_all()

    def deal(self, now: float) -> list[Task]:
        ranks, self._waking = sorted(self._waking, reverse=True), set()
        tasks = [task for rank in ranks if not self._load[rank] and (task := self._assign(rank, now, 2))]
        if self._first or not self._load[0]:
            return tasks
        # While rank 0 works it deals nothing, so the others get enough to last.
        horizon = max(self._free_at[0], now) + self._batch_seconds / 2
        for rank in range(self.ranks - 1, self._with_first - 1, -1):
            while (gap := horizon - max(self._free_at[rank], now)) > 0 and (
                task := self._assign(rank, now, DEEPEST_QUEUE, gap / 8, lowest=1)
            ):
                tasks.append(task)
        return tasks

    def finished(self, task: Task, now: float, setup: float = 0.0, sampling: float = 0.0) -> None:
        """The times are 0 for what the task did not do."""
        queue, members = self.queues[task.level], slice(task.ranks.start, task.ranks.stop)
        queue.running -= 1
        self._load[members] -= 1
        self._queued[members] -= task.seconds
        # The reply may have waited for rank 0, while these ranks went on to their next tasks.
        foreseen = self._free_at[members] + setup + sampling - task.seconds
        self._free_at[members] = np.minimum(foreseen, now + self._queued[members])
        self._waking.update(task.ranks)
        if not queue.timed or (not queue.running and queue.next < queue.target):
            self._wake_all()
        if setup:
            queue.setup = setup
        if sampling and len(task.ranks) == queue.size:
            queue.timed += 1
            queue.calls.time(task.count, sampling)
            queue.seconds += (sampling / task.count - queue.seconds) / min(queue.timed, 2)

    def take_back(self, task: Task) -> None:
        """A task that was ahead is dealt again when it is asked for. Its level takes no more ahead."""
        queue, end = self.queues[task.level], task.first + task.count
        if end <= queue.next:
            queue.stored |= {end: queue.next} if end < queue.next else {}
            queue.next = task.first
        else:  # it lies in a range that an earlier failure set aside
            first = max(first for first in queue.stored if first <= task.first)
            pieces = {first: task.first, end: queue.stored.pop(first)}
            queue.stored |= {start: stop for start, stop in pieces.items() if start < stop}
        queue.failed = True

    def _wake_all(self) -> None:
        self._waking = set((self._first + np.flatnonzero(self._load[self._first :] == 0)).tolist())

    def _assign(
        self, rank: int, now: float, depth: int, seconds: float = 0.0, lowest: int = 0
    ) -> Task | None:
        best = None
        for level, queue in enumerate(self.queues):
            ahead = queue.next >= queue.target
            if ahead and (queue.next >= queue.ahead or not queue.timed or queue.failed):
                continue
            # Counted from the top, so that groups start where nodes do though rank 0 stands apart.
            start = rank - (rank - self.ranks) % queue.size
            new = start not in queue.built
            if start < max(self._first, lowest) or (new and not self._worth_building(queue, ahead)):
                continue
            # A user's model may prove slow, and then one rank must not have the whole pilot waiting.
            room = 2 if self._costly_calls and not queue.timed else depth
            choice = ahead, new, -level, start
            if (best is None or choice < best) and self._load[start : start + queue.size].max() < room:
                best = choice
        return self._take(-best[2], best[3], now, max(seconds, self._batch_seconds)) if best else None

    def _worth_building(self, queue: Queue, ahead: bool) -> bool:
        """Whether the groups at work on the level would still be at it when another is ready."""
        if not ahead and (not queue.running or (self._costly_calls and not queue.timed)):
            return True
        left = (max(queue.target, queue.ahead) - queue.next) * queue.seconds
        return left > max(queue.running, 1) * queue.setup

    def _take(self, level: int, start: int, now: float, seconds: float) -> Task:
        queue, first = self.queues[level], self.queues[level].next
        end = self._end(queue, seconds)
        seconds = (end - first) * queue.seconds + queue.setup * (start not in queue.built)
        task = Task(level, first, end - first, range(start, start + queue.size), not queue.described, seconds)
        queue.advance(end)
        queue.built.add(start)
        queue.running, queue.described = queue.running + 1, True
        members = slice(start, start + queue.size)
        self._load[members] += 1
        self._queued[members] += seconds
        self._free_at[members] = max(now, self._free_at[members].max()) + seconds
        self._with_first = self._with_first if start else queue.size
        return task

    def _end(self, queue: Queue, seconds: float) -> int:
        first, count = queue.next, seconds / queue.seconds if queue.timed else 1
        if self._costly_calls and queue.timed:
            count = max(count, queue.calls.least_batch(queue.seconds))
        if first < queue.target:
            # An even share of the round, unless batches so short would swamp the coordinator.
            count = min(count, max(queue.share, 0.1 * SECONDS_PER_RANK * self.ranks / queue.seconds))
        limits = [queue.target if first < queue.target else checkpoint(first + 1), *queue.stored]
        if first < self._kept:
            limits += [self._kept, first - first % LANES + LARGEST_BATCH]
        # A lone rank solves eight samples of a built-in model at once. All others may go one by one.
        step = 1 if (queue.size > 1 or self._costly_calls) and count < LANES else LANES
        return min(step * math.ceil((first + max(count, 1)) / step), *limits)
