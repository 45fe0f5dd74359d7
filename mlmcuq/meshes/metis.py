"""Calls of METIS that outlast a request to stop.

While it runs, METIS takes SIGTERM for an error of its own, and jumps out with the signal still blocked.
pymetis then raises an exception, or gives half a result.
"""

import signal
from collections.abc import Callable
from typing import Any

TRIES = 3


def call_metis(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Hands such a signal on to our own handler, and calls again."""
    _unblock()
    for _ in range(TRIES):
        try:
            found = function(*arguments, **options)
        except RuntimeError:
            if not _unblock():
                raise
        else:
            if not _unblock():
                return found
        signal.raise_signal(signal.SIGTERM)
    raise RuntimeError(f"METIS failed, or was signalled, {TRIES} times")


def _unblock() -> bool:
    """Whether SIGTERM was blocked."""
    return signal.SIGTERM in signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
