"""Room at which a thread's kernels take turns, since none of them keeps anything there between calls."""

import threading

from mlmcuq.arrays import Lanes
from mlmcuq.kernels.calling import empty


class Scratch(threading.local):
    _room: Lanes | None = None

    def take(self, size: int) -> Lanes:
        """One block of at least that size. It is kept for the next call, which may be the next time step."""
        if self._room is None or self._room.shape[1] < size:
            self.release()  # or both would be held at once
            self._room = empty(1, size)
        return self._room

    def release(self) -> None:
        self._room = None


SCRATCH = Scratch()
