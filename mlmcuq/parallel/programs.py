"""The programs that a user's model starts, which must not outlast a stop."""

import os
import subprocess
import time
import uuid
from contextlib import suppress

import psutil

MARK, TOKEN = "MLMCUQ_MODEL", uuid.uuid4().hex
GRACE_SECONDS = 0.5


def mark() -> None:
    """A program is found by this variable even when the shell that started it has died."""
    os.environ[MARK] = TOKEN


def end_all() -> None:
    left, deadline = _started(), time.monotonic() + GRACE_SECONDS
    for program in left:
        with suppress(psutil.Error):
            program.terminate()
    while any(map(_runs, left)) and time.monotonic() < deadline:
        time.sleep(0.01)
    for program in left and {*left, *_started()}:
        with suppress(psutil.Error):
            program.kill()


def system(command: str) -> int:
    """As `os.system`, which hears no signal while it waits, and takes Ctrl-C for its command's alone."""
    status = subprocess.call(command, shell=True, close_fds=False)
    return status << 8 if status >= 0 else -status


def _started() -> set[psutil.Process]:
    if os.environ.get(MARK) != TOKEN:
        return set()
    this = psutil.Process()
    marked = [p for p in psutil.process_iter(["environ"]) if (p.info["environ"] or {}).get(MARK) == TOKEN]
    return {*this.children(recursive=True), *marked} - {this}


def _runs(program: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(program.status() != psutil.STATUS_ZOMBIE)
    return False
