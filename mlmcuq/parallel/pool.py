"""Hands tasks to ranks as they fall idle. Rank 0 hands them out, and works too."""

import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

from mlmcuq.config.errors import InputError, RunError

Worker = TypeVar("Worker")
Value = TypeVar("Value")


class Pool(Generic[Worker]):
    """Each rank has its own worker. A task is a picklable function of it.

    Rank 0 calls `run`, `everywhere` and at last `close`; the others call `serve`. An exception in
    a task is raised on rank 0.
    """

    def __init__(self, comm: Any, worker: Worker) -> None:
        self._comm, self._worker = comm, worker
        self._owed = dict.fromkeys(range(1, comm.size), 0)
        self._sending: list[Any] = []

    @property
    def size(self) -> int:
        return int(self._comm.size)

    def serve(self) -> None:
        while True:
            self._wait()
            if (task := self._comm.recv(source=0)) is None:
                break
            self._send(attempt(lambda: task(self._worker)), 0)
        self._flush()

    def run(self, tasks: Iterable[Callable[[Worker], Value]]) -> Iterator[Value]:
        """The tasks' values in order of completion. Each task is drawn only when a rank can take it."""
        queue = iter(tasks)
        while True:
            yield from self._arrived()
            self._deal(queue, depth=1)
            if (own := next(queue, None)) is None:
                break
            self._deal(queue, depth=2)  # so that no rank idles while this one is busy
            yield own(self._worker)
        yield from self._outstanding()

    def everywhere(self, task: Callable[[Worker], Value]) -> Value:
        """Runs one task on every rank, and gives rank 0's value."""
        self._deal(iter([task] * len(self._owed)), depth=1)
        value = task(self._worker)
        for _ in self._outstanding():
            pass
        return value

    def close(self) -> None:
        """Ends `serve` on the other ranks, and drops what they still owe."""
        while any(self._owed.values()):
            attempt(lambda: list(self._outstanding()))
        for rank in self._owed:
            self._send(None, rank)
        self._flush()

    def _deal(self, queue: Iterator[Any], depth: int) -> None:
        for rank, owed in self._owed.items():
            if owed < depth and (task := next(queue, None)) is not None:
                self._send(task, rank)
                self._owed[rank] += 1

    def _arrived(self) -> Iterator[Any]:
        # A probe that finds nothing may itself bring a message in.
        while self._owed and (self._comm.iprobe() or self._comm.iprobe()):
            rank, (value, error) = self._comm.recv()
            self._owed[rank] -= 1
            if error:
                raise error
            yield value

    def _outstanding(self) -> Iterator[Any]:
        while any(self._owed.values()):
            self._wait()
            yield from self._arrived()

    def _send(self, message: Any, rank: int) -> None:
        self._sending = [request for request in self._sending if not request.Test()]
        self._sending.append(self._comm.isend(message if rank else (self._comm.rank, message), dest=rank))

    def _flush(self) -> None:
        while self._sending:
            self._sending.pop().Wait()

    def _wait(self) -> None:
        """Sleeps until a message comes. A blocking receive would spin, and take a core from others."""
        pause = 2e-5
        while not self._comm.iprobe():
            time.sleep(pause)
            pause = min(1.5 * pause, 2e-3)


def attempt(action: Callable[[], Value]) -> tuple[Value | None, Exception | None]:
    """The value, or the exception in a form that can travel to another rank."""
    try:
        return action(), None
    except (InputError, RunError, MemoryError) as error:
        return None, MemoryError() if isinstance(error, MemoryError) else error
    except Exception:
        return None, RuntimeError(f"a rank failed:\n{traceback.format_exc()}")


def together(comm: Any, action: Callable[[], Value]) -> Value:
    """Runs an action on every rank. If it fails on any, all raise the first rank's exception."""
    value, error = attempt(action)
    for failure in comm.allgather(error):
        if failure:
            raise failure
    return value  # type: ignore[return-value]
