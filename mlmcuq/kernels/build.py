"""Compiles the C kernels for the CPU at hand, once, and loads them.

Thousands of ranks may start at once on an empty, shared cache. Locks only spare them the work of
compiling: a library is published whole or not at all, so nothing depends on a lock being had.
"""

import contextlib
import ctypes
import fcntl
import functools
import hashlib
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from mlmcuq.config.errors import RunError
from mlmcuq.installation import find_program, has_package, pip_command
from mlmcuq.kernels.caches import node_folder, shared_folder

SOURCES = Path(__file__).parent
CPU_INFO = Path("/proc/cpuinfo")
FLAGS = ["-std=gnu11", "-O2", "-fPIC", "-shared", "-fno-math-errno", "-ffp-contract=fast"]
# Compilers for POWER and some for ARM know only the second spelling.
TUNINGS = [["-march=native"], ["-mcpu=native"], []]
# The lines of /proc/cpuinfo that tell instruction sets apart, on x86, ARM, POWER and RISC-V.
CPU_LINES = re.compile(r"^(?:model name|flags|Features|CPU implementer|CPU part|cpu|isa)\s*:.*$", re.M)
PATIENCE_SECONDS = 60.0
"""For each lock. Its holder may be stopped, or on a node that has died. Compiling takes a few seconds."""
GET_COMPILER = f"`{pip_command('ziglang')}` installs a compiler without root; gcc and clang will also do."


class CompilerError(RunError):
    """The kernels could not be compiled."""


@functools.cache
def load() -> ctypes.CDLL:
    """The compiled kernels, from the cache if they are there."""
    named, chosen = (shlex.split(os.environ.get(name, "")) for name in ("CC", "MLMCUQ_CFLAGS"))
    options = [[*FLAGS, *tuning] for tuning in ([chosen] if chosen else TUNINGS)]
    commands = [[*compiler, *flags] for compiler in ([named] if named else compilers()) for flags in options]
    # Not by the compilers that were found: compute nodes may have none, and can use the login node's work.
    name = f"lanes-{_fingerprint([named, *options])}.so"
    # Compute nodes often see the home folder read-only.
    for place in (shared_folder, node_folder):
        with contextlib.suppress(OSError):
            return _load_or_compile(place() / "kernels" / name, commands)
    with tempfile.TemporaryDirectory() as folder:  # a loaded library outlives its file
        return _publish(Path(folder) / name, commands)


def compilers() -> list[list[str]]:
    """The commands to try, in order."""
    found = [[path] for name in ("cc", "gcc", "clang") if (path := find_program(name))]
    return found[:1] + [[sys.executable, "-m", "ziglang", "cc"]] * has_package("ziglang")


def _fingerprint(commands: list[list[str]]) -> str:
    digest = hashlib.sha256(repr((commands, _cpu())).encode())
    for source in sorted(SOURCES.glob("*.[ch]")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


def _cpu() -> list[str]:
    system = os.uname()
    try:
        with CPU_INFO.open() as file:
            features = sorted(set(CPU_LINES.findall(file.read(16384))))
    except OSError:
        features = []
    # Where the CPU cannot be told, machines must not share a library.
    return [system.sysname, system.machine, *(features or [system.nodename])]


def _load_or_compile(library: Path, commands: list[list[str]]) -> ctypes.CDLL:
    with contextlib.suppress(OSError):
        return ctypes.CDLL(str(library))
    library.parent.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=library.parent).close()  # better to fail before compiling than after
    # The node's lock first, so that one rank of each node asks the shared file system, which may have none.
    locks = [library.with_suffix(".lock")]
    with contextlib.suppress(OSError):
        locks.insert(0, node_folder() / f"{library.stem}.lock")
    with contextlib.ExitStack() as held:
        for lock in locks:
            held.enter_context(_turn(lock, library))
            if _is_listed(library):
                with contextlib.suppress(OSError):
                    return ctypes.CDLL(str(library))
        return _publish(library, commands)


@contextlib.contextmanager
def _turn(lock: Path, library: Path) -> Iterator[None]:
    """Waits for the lock, or until the library appears. The system frees a dead holder's lock."""
    deadline, damaged = time.monotonic() + PATIENCE_SECONDS, library.exists()
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # as where a file system has no locks
            file = stack.enter_context(lock.open("ab"))
            while time.monotonic() < deadline and (damaged or not library.exists()):
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.2)
        yield


def _is_listed(library: Path) -> bool:
    """Listing the folder makes NFS forget that the name was missing a moment ago."""
    return library in library.parent.iterdir()


def _publish(library: Path, commands: list[list[str]]) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as private:
        built = Path(private) / library.name
        _compile(built, commands)
        with tempfile.TemporaryDirectory(dir=library.parent) as beside:
            copy = Path(beside) / library.name
            with copy.open("wb") as file:
                file.write(built.read_bytes())
                file.flush()
                os.fsync(file.fileno())  # or a node that crashes could leave the name on half a library
            # The first keeps the name: on NFS, replacing a library breaks the nodes that have loaded it.
            with contextlib.suppress(OSError):
                library.hardlink_to(copy)
            with contextlib.suppress(OSError):
                return ctypes.CDLL(str(library))
            copy.replace(library)
    return ctypes.CDLL(str(library))


def _compile(library: Path, commands: list[list[str]]) -> None:
    files = [*map(str, sorted(SOURCES.glob("*.c"))), "-o", str(library), "-lm"]
    if not commands:
        raise CompilerError(f"mlmcuq needs a C compiler for its first run, and finds none. {GET_COMPILER}")
    for command in commands:
        try:
            result = subprocess.run([*command, *files], capture_output=True, text=True, errors="replace")
        except OSError as error:
            raise CompilerError(
                f"mlmcuq needs a C compiler, and could not run {command[0]!r} ({error.strerror}). "
                "Install gcc or clang, or name one in the environment variable CC."
            ) from error
        if result.returncode == 0:
            return
    raise CompilerError(
        f"`{shlex.join(command)}` could not compile mlmcuq's kernels. "
        f"Check the environment variables CC and MLMCUQ_CFLAGS.\n{result.stderr.strip()}\n{GET_COMPILER}"
    )
