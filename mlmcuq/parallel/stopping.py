"""Hearing the signals that ask a run to stop, and ending its work in time.

Work in Python is interrupted. Work that does not return to Python has until a deadline, and the process
then ends as if it were killed, which the journal allows for. Saving is never cut short by its own rank.
"""

import atexit
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType

from mlmcuq.config.errors import STOPPED_SHORT
from mlmcuq.kernels import CompilerError
from mlmcuq.kernels.calling import function
from mlmcuq.parallel import programs

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
DEADLINE_SECONDS = 3.0
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
STOPPED = "The run was interrupted. The same command resumes it."


class Stopped(SystemExit):
    """Interrupts work. If nothing catches it, there was nothing to save yet."""


class Work:
    """What this process is doing, as far as a stop is concerned. It begins with set-up."""

    def __init__(self) -> None:
        self.setting_up = self.interruptible = True
        self.listen_again: Callable[[], None] = lambda: None
        """For after a user's code, which may have loaded a library that takes signals over."""

    @contextmanager
    def task(self, interruptible: bool) -> Iterator[None]:
        try:
            self._enter(working=True, interruptible=interruptible)
            yield
        finally:
            self.pause()

    def pause(self) -> None:
        """There may be something to save, so a signal is only noted."""
        self._enter(working=False)

    def end(self) -> None:
        """All is saved. The deadline holds for the exit, which a model's threads may hold up."""
        self._enter(working=True)

    def _enter(self, working: bool, interruptible: bool = False) -> None:
        self.setting_up, self.interruptible = False, interruptible
        function("set_working", "i")(working)


WORK = Work()


class StopRequest:
    """Becomes true at SIGINT, SIGTERM or SIGUSR1. A second SIGINT ends the process at once."""

    def __init__(self) -> None:
        self._requested = False
        first = not any(int(os.environ.get(name, 0)) for name in RANK_VARIABLES)
        self._farewell = f"{STOPPED}\n" * first
        self._handlers = {number: signal.getsignal(number) for number in SIGNALS}
        self._listen()
        WORK.listen_again = self._listen
        # Python drops its handlers as it ends. The first rank to exit with 2 or 3 has the launcher
        # signal the others, and their deaths would hide that status.
        for number in (signal.SIGTERM, signal.SIGUSR1):
            atexit.register(signal.signal, number, signal.SIG_IGN)
        os.register_at_fork(after_in_child=_stop_listening)
        reading, self._writing = os.pipe()
        os.set_blocking(self._writing, False)
        self._wakeup = signal.set_wakeup_fd(self._writing, warn_on_full_buffer=False)
        with suppress(CompilerError):  # set-up meets it again, and one rank speaks for all
            arguments = reading, DEADLINE_SECONDS, STOPPED_SHORT, self._farewell.encode()
            threading.Thread(target=function("enforce_deadline", "idip"), args=arguments, daemon=True).start()

    def __call__(self) -> bool:
        return self._requested

    def close(self) -> None:
        """Gives the signals back. A process that ends with its run keeps them, for its exit may hang too."""
        signal.set_wakeup_fd(self._wakeup)
        os.close(self._writing)  # which ends the thread that waits for a signal
        WORK.listen_again = lambda: None
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _listen(self) -> None:
        for number in SIGNALS:
            signal.signal(number, self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if self._requested and number == signal.SIGINT:
            os._exit(STOPPED_SHORT)
        if interrupting := WORK.interruptible and not _importing(frame):
            WORK.interruptible = False  # or a second signal would interrupt the cleaning up
        if not self._requested:
            self._requested = True
            programs.end_all()
        if interrupting:
            os.write(2, self._farewell.encode() * WORK.setting_up)
            raise Stopped(STOPPED_SHORT)


def _importing(frame: FrameType | None) -> bool:
    """A module that was interrupted may be left broken, and saving may need it."""
    return any("importlib._bootstrap" in outer.f_code.co_filename for outer, _ in traceback.walk_stack(frame))


def _stop_listening() -> None:
    """A model's `multiprocessing` ends its processes with SIGTERM, which is no request to stop the run."""
    signal.set_wakeup_fd(-1)
    WORK.listen_again = lambda: None
    for number in SIGNALS:
        signal.signal(number, signal.SIG_DFL)
