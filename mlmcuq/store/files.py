"""Writing a file so that it is always whole."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mlmcuq.config.errors import InputError

FULL = {errno.ENOSPC: "the disk at {} is full", errno.EDQUOT: "your quota on the disk at {} is used up"}


class WriteError(OSError):
    """The disk is full, or gone."""


def check_writable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: the output must be a file, and this is a folder or a device")
    try:
        with tempfile.NamedTemporaryFile(dir=path.resolve().parent, prefix=path.name):
            pass
    except OSError as error:
        cause = "it does not exist" if isinstance(error, FileNotFoundError) else error.strerror
        if error.errno in FULL:
            raise WriteError(f"{path}: cannot write the output: {_why(path, error)}") from None
        if path.parent.is_dir() and isinstance(error, FileNotFoundError):
            cause = "no file can be made there"
        raise InputError(f"{path}: cannot write in the output folder {path.parent}: {cause}") from None


@contextmanager
def replacement(path: Path) -> Iterator[Path]:
    """A file to write beside `path`, which takes its place unless the writing fails."""
    partial = path.with_name(path.name + ".partial")
    try:
        yield partial
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def writing_result(path: Path) -> Iterator[None]:
    """Says what a failure to write means for the run."""
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"{path}: cannot write the result: {_why(path, error)}. "
            "What was written is kept, and the same command resumes."
        ) from None


def _why(path: Path, error: OSError) -> str:
    disk = next(folder for folder in path.resolve().parents if os.path.ismount(folder))
    cause = error.strerror or str(error)
    if error.errno in FULL:
        return f"{FULL[error.errno].format(disk)} ({cause})"
    return f"{cause}, on the disk at {disk}" if error.errno else cause
