"""Ranks that work on one thing together, and fail together."""

import math
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from mlmcuq.config.errors import InputError, RunError

Value = TypeVar("Value")
PATIENCE = 30.0
"""Seconds that a rank which has failed waits for the others to hear of it."""


class StrandedError(Exception):
    """This rank failed, and the others wait for it inside a library. Only an abort ends them."""

    def __init__(self, error: Exception) -> None:
        super().__init__(error)
        self.error = error


class _Shared(BaseException):
    """Carries a failure that all ranks know of past the handlers on the way out."""


class RankGroup:
    """Every collective first asks whether a rank has failed. So under `run`, a rank that raises an
    exception answers the others' next question, wherever they are, and none is left waiting.
    """

    def __init__(self, comm: Any = None, patient: bool = False) -> None:
        """A `patient` one calls no library's collectives, so a failed rank can wait for ever."""
        self.comm, self._patience = comm, math.inf if patient else PATIENCE
        self.rank, self.size = (0, 1) if comm is None else (int(comm.rank), int(comm.size))
        if self.size > 1:
            self._questions, self._objects = comm.Dup(), for_any_size(comm)

    def run(self, action: Callable[[], Value]) -> Value:
        """Runs an action on every rank. If it fails on any, all raise the first rank's exception."""
        if self.size == 1:
            return action()
        try:
            value, error = attempt(action)
            self._agree(error)
        except _Shared as shared:
            raise shared.args[0] from None
        return value  # type: ignore[return-value]

    def check(self) -> None:
        """Call it before a collective of MPI's or PETSc's own."""
        if self.size > 1:
            self._agree(None)

    def sum(self, value: Any) -> Any:
        return self._reduce(value, "SUM")

    def min(self, value: Any) -> Any:
        return self._reduce(value, "MIN")

    def max(self, value: Any) -> Any:
        return self._reduce(value, "MAX")

    def allgather(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank."""
        # pkl5's own allgather sends a message between every two ranks.
        return self._objects.bcast(self.gather(value)) if self.size > 1 else [value]

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value on rank 0, and none on the others."""
        self.check()
        return (self._objects.gather(value) or []) if self.size > 1 else [value]

    def exchange(self, parcels: Sequence[Value]) -> list[Value]:
        """From a parcel for each rank to one from each."""
        self.check()
        return self._objects.alltoall(parcels) if self.size > 1 else list(parcels)

    def share(self, count: int) -> slice:
        """This rank's part of so many things, cut evenly."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def _reduce(self, value: Any, operation: str) -> Any:
        if self.size == 1:
            return value
        from mpi4py import MPI

        total = np.array(value, order="C")
        total = total.astype(np.int64) if total.dtype == bool else total
        self.check()
        self.comm.Allreduce(MPI.IN_PLACE, total, getattr(MPI, operation))
        return total[()]

    def _agree(self, error: Exception | None) -> None:
        counts = np.array([error is not None, 0], dtype=np.int32)
        request = self._questions.Iallreduce(counts[:1], counts[1:])
        deadline = time.monotonic() + self._patience
        while error and not request.Test():
            if time.monotonic() > deadline:
                raise StrandedError(error)
            time.sleep(1e-3)
        request.Wait()
        if counts[1]:
            raise _Shared(next(filter(None, self._questions.allgather(error))))


SERIAL = RankGroup()
"""The group of one, which needs no MPI."""


def for_any_size(comm: Any) -> Any:
    """The same communicator, for objects over 2 GB too, which MPI before version 4 cannot count."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(comm)


def attempt(action: Callable[[], Value]) -> tuple[Value | None, Exception | None]:
    """The value, or the exception in a form that can travel to another rank."""
    try:
        return action(), None
    except MemoryError:
        return None, MemoryError()
    except (InputError, RunError, OSError, StrandedError) as error:
        return None, error
    except Exception:
        return None, RuntimeError(f"a rank failed:\n{traceback.format_exc()}")
