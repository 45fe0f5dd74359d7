"""Hearing the signals that ask a run to stop."""

import atexit
import os
import signal


class StopRequest:
    """Becomes true at SIGINT, SIGTERM or SIGUSR1. A second SIGINT ends the process at once."""

    def __init__(self) -> None:
        self._requested = False
        self.listen()
        # Python drops its handlers as it ends. The first rank to exit with 2 or 3 has the launcher
        # signal the others, and their deaths would hide that status.
        for number in (signal.SIGTERM, signal.SIGUSR1):
            atexit.register(signal.signal, number, signal.SIG_IGN)

    def listen(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, self._note)

    def __call__(self) -> bool:
        return self._requested

    def _note(self, number: int, frame: object) -> None:
        if self._requested and number == signal.SIGINT:
            os._exit(3)
        self._requested = True
