"""Room at which a thread's kernels take turns, since none of them keeps anything there between calls."""

import threading

from mlmcuq.arrays import Lanes
from mlmcuq.kernels.calling import empty


class Scratch(threading.local):
    _room: Lanes | None = None

    def take(self, size: int) -> Lanes:
        """One block of at least that size. It is kept for the next call, which may be the next time step."""
        room = self._room
        if room is None or room.shape[1] < size:
            room = self._room = None  # or both would be held at once
            room = self._room = empty(1, size)
        return room

    def release(self) -> None:
        self._room = None


SCRATCH = Scratch()
