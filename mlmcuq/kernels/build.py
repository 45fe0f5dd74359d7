"""Compiles the C kernels for the CPU at hand, once, and loads them."""

import contextlib
import ctypes
import functools
import hashlib
import os
import re
import shlex
import subprocess
import tempfile
from pathlib import Path

from mlmcuq.config.errors import RunError

SOURCES = Path(__file__).parent
CPU_INFO = Path("/proc/cpuinfo")
FLAGS = ["-std=gnu11", "-O2", "-fPIC", "-shared", "-fno-math-errno", "-ffp-contract=fast"]
# Compilers for POWER and some for ARM know only the second spelling.
TUNINGS = [["-march=native"], ["-mcpu=native"], []]
# The lines of /proc/cpuinfo that tell instruction sets apart, on x86, ARM, POWER and RISC-V.
CPU_LINES = re.compile(r"^(?:model name|flags|Features|CPU implementer|CPU part|cpu|isa)\s*:.*$", re.M)


class CompilerError(RunError):
    """The kernels could not be compiled."""


@functools.cache
def load() -> ctypes.CDLL:
    """The compiled kernels, from the cache if they are there."""
    compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    chosen = shlex.split(os.environ.get("MLMCUQ_CFLAGS", ""))
    commands = [[*compiler, *FLAGS, *tuning] for tuning in ([chosen] if chosen else TUNINGS)]
    name = f"lanes-{_fingerprint(commands)}.so"
    try:
        return _load_or_compile(_cache_folder() / name, commands)
    except OSError:
        # Compute nodes often see the home folder read-only. A loaded library outlives its file.
        with tempfile.TemporaryDirectory() as folder:
            return _load_or_compile(Path(folder) / name, commands)


def _cache_folder() -> Path:
    if chosen := os.environ.get("MLMCUQ_CACHE"):
        return Path(chosen).absolute() / "kernels"
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    except RuntimeError as error:
        raise FileNotFoundError("there is no home folder") from error
    return caches.absolute() / "mlmcuq" / "kernels"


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
    try:
        return ctypes.CDLL(str(library))
    except OSError:
        library.parent.mkdir(parents=True, exist_ok=True)
    # Ranks that start together each compile under a name of their own, and publish atomically.
    with tempfile.TemporaryDirectory() as private:
        built = Path(private) / library.name
        _compile(built, commands)
        with tempfile.TemporaryDirectory(dir=library.parent) as beside:
            copy = Path(beside) / library.name
            copy.write_bytes(built.read_bytes())
            # The first keeps the name: on NFS, replacing a library breaks the nodes that have loaded it.
            with contextlib.suppress(OSError):
                library.hardlink_to(copy)
            with contextlib.suppress(OSError):
                return ctypes.CDLL(str(library))
            copy.replace(library)
    return ctypes.CDLL(str(library))


def _compile(library: Path, commands: list[list[str]]) -> None:
    files = [*map(str, sorted(SOURCES.glob("*.c"))), "-o", str(library), "-lm"]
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
        f"Check the environment variables CC and MLMCUQ_CFLAGS.\n{result.stderr.strip()}"
    )
