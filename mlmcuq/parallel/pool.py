"""Carries tasks from rank 0 to the ranks that do them, and their replies back."""

import gc
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from mlmcuq.parallel.scheduler import Task
from mlmcuq.parallel.stopping import WORK, Stopped
from mlmcuq.rank_group import SERIAL, RankGroup, StrandedError, attempt, for_any_size

GRACE_SECONDS, STOP_GRACE_SECONDS = 10.0, 2.0
"""How long a run waits for the tasks in hand as it ends, and when it has been told to stop."""
POLL_SECONDS = 0.2
CANCEL, END = "cancel", "end"


class Worker(Protocol):
    def perform(self, task: Task, group: RankGroup) -> Any: ...

    def regroup(self, sizes: Sequence[int]) -> None:
        """Forgets the levels that were built for groups of other sizes."""

    def release(self, group: RankGroup) -> None:
        """Frees what the group's ranks have all forgotten."""


@dataclass(frozen=True)
class Reply:
    """With no value or error, it says that the run is ending, and that its task, if any, was dropped."""

    task: Task | None
    value: Any = None
    error: Exception | None = None


class Pool:
    """Rank 0 calls `send`, `receive` and at last `close`; the others call `serve`.

    Only a group's first rank replies. `stop_requested` is this rank's own. One rank alone needs no MPI.
    """

    def __init__(self, comm: Any, worker: Worker, stop_requested: Callable[[], bool]) -> None:
        self._worker, self._stop_requested = worker, stop_requested
        self.size, self._rank = int(comm.size), int(comm.rank)
        if self.size > 1:
            self._comm = for_any_size(comm)
            self._for_groups = comm.Dup()  # making a group sends messages, which must not pass for replies
        self._inbox: deque[Task | tuple[int, ...] | str] = deque()
        self._sending: deque[Any] = deque()
        self._receiving: list[Any] = []
        self._groups: dict[range, RankGroup] = {}
        self._owed, self._cancelled_at, self._stranded = 0, 0.0, False
        self._others_stopping = False

    def now(self) -> float:
        return time.time()

    def send(self, task: Task) -> None:
        WORK.pause()
        self._owed += 1
        for rank in task.ranks:
            self._post(task, rank)

    def flush(self) -> None:
        """Waits until idle ranks have their tasks. A large one does not travel while rank 0 works."""
        while self._sending:
            self._sending.pop().wait()

    def regroup(self, sizes: Sequence[int]) -> None:
        for rank in range(self.size):
            self._post(tuple(sizes), rank)

    def cancel(self) -> None:
        """Tasks that have not begun are answered without being done."""
        if not self._cancelled_at:
            self._cancelled_at = self.now()
            for rank in range(1, self.size):
                self._post(CANCEL, rank)

    @property
    def out_of_patience(self) -> bool:
        grace = STOP_GRACE_SECONDS if self._stop_requested() or self._others_stopping else GRACE_SECONDS
        return self._stranded or 0 < self._cancelled_at < self.now() - grace

    def receive(self) -> Reply | None:
        """The next reply, if one comes soon. When none has come, rank 0 does a task of its own."""
        reply = self._arrived() or (None if self._inbox else self._wait(self._arrived))
        if not reply and (not self._inbox or not (reply := self._handle(self._inbox.popleft()))):
            return None
        self._owed -= reply.task is not None
        self._others_stopping |= reply.task is None
        if isinstance(reply.error, StrandedError):
            self._stranded = True
            return Reply(reply.task, error=reply.error.error)
        return reply

    def close(self, status: int) -> None:
        """Ends `serve` on the other ranks. If some are still busy after the grace, it aborts them all."""
        if self._owed:
            self.cancel()
        while (self._owed or self._inbox) and not self.out_of_patience:
            self.receive()
        if self.size > 1 and (self._owed or self._stranded):
            self._comm.Abort(status)
        for rank in range(1, self.size):
            self._post(END, rank)
        WORK.end()
        self.flush()

    def serve(self) -> None:
        """Raises only if this rank has failed and rank 0, which would end the run, is held up by it."""
        WORK.pause()
        told = False
        while True:
            if self._stop_requested() and not told:
                self._post(Reply(None), 0)
                told = True
            # Reading all that has come lets a cancellation overtake the tasks before it.
            while self._probe() or (not self._inbox and self._wait(self._probe)):
                if (message := self._comm.recv(source=0)) == CANCEL:
                    self._cancelled_at = self.now()
                else:
                    self._inbox.append(message)
            if self._inbox and self._inbox[0] == END:
                WORK.end()
                return self.flush()
            if self._inbox and (reply := self._handle(self._inbox.popleft())):
                self._post(reply, 0)
                if isinstance(reply.error, StrandedError):
                    time.sleep(2 * GRACE_SECONDS)
                    raise reply.error.error

    def _handle(self, message: Any) -> Reply | None:
        if not isinstance(message, Task):
            with WORK.task(interruptible=False):
                self._regroup(message)
            return None
        value, error = None, None
        # A rank that left its group's task would leave the others waiting.
        with suppress(Stopped), WORK.task(interruptible=len(message.ranks) == 1):
            value, error = attempt(lambda: self._perform(message))
        if isinstance(error, StrandedError):
            return Reply(message, error=error)
        if self._rank != message.ranks[0]:
            return None
        # The signal may have ended a program that the task relied on, so neither value nor error holds.
        return Reply(message) if self._stop_requested() else Reply(message, value, error)

    def _perform(self, task: Task) -> Any:
        group, cancelled = self._group(task.ranks), bool(self._cancelled_at or self._stop_requested())
        return group.run(lambda: None if group.max(cancelled) else task.run(self._worker, group))

    def _regroup(self, sizes: Sequence[int]) -> None:
        self._worker.regroup(sizes)
        gc.collect()
        for ranks in sorted(self._groups, key=len):  # in one order on all, since groups overlap
            self._worker.release(self._groups[ranks])

    def _group(self, ranks: range) -> RankGroup:
        if len(ranks) == 1:
            return SERIAL
        if ranks not in self._groups:
            self._groups[ranks] = RankGroup(self._for_groups.Create_group(self._comm.group.Incl(list(ranks))))
        return self._groups[ranks]

    def _post(self, message: Any, rank: int) -> None:
        if rank == self._rank:
            self._inbox.append(message)
            return
        while self._sending and self._sending[0].test()[0]:
            self._sending.popleft()
        self._sending.append(self._comm.isend(message, dest=rank))

    def _probe(self) -> bool:
        # A probe that finds nothing may itself bring a message in.
        return self.size > 1 and (self._comm.iprobe() or self._comm.iprobe())

    def _arrived(self) -> Reply | None:
        """A long reply may travel only between its sender's tasks, and rank 0 must not wait for those."""
        while self._probe():
            self._receiving.append(self._comm.mprobe().irecv())
        for request in self._receiving:
            if reply := request.test()[1]:
                self._receiving = [other for other in self._receiving if other is not request]
                return reply
        return None

    def _wait(self, look: Callable[[], Any]) -> Any:
        """Sleeps until a message comes. A blocking receive would spin, and take a core from others."""
        pause, deadline = 2e-5, self.now() + POLL_SECONDS
        while not (come := look()) and self.now() < deadline:
            time.sleep(pause)
            pause = min(1.5 * pause, 2e-3)
        return come
