"""Where compiled code is kept: ours in a folder that nodes may share, and Firedrake's on each node."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path


def shared_folder() -> Path:
    if chosen := os.environ.get("MLMCUQ_CACHE"):
        return Path(chosen).absolute()
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    except RuntimeError as error:
        raise FileNotFoundError("there is no home folder") from error
    return caches.absolute() / "mlmcuq"


def node_folder() -> Path:
    """This user's, on this node. Code is loaded from it, so no one else may write there."""
    # Some sites point TMPDIR at a shared disk.
    folder = Path(tempfile.gettempdir()) / f"mlmcuq-{os.getuid()}-{os.uname().nodename}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


def keep_firedrake_on_node() -> None:
    """To be called before Firedrake is imported, whose caches are not safe for nodes to share.

    loopy opens SQLite files as it loads, even with caching off, and waits for their locks without end.
    PyOP2 compiles for the CPU at hand but leaves it out of the key, and may replace a loaded library.
    """
    with suppress(OSError):
        os.environ["MLMCUQ_CACHE"] = str(shared_folder())  # before XDG_CACHE_HOME moves
    try:
        folder = node_folder()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="mlmcuq-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["XDG_CACHE_HOME"] = str(folder)  # loopy heeds no other
    os.environ.setdefault("LOOPY_NO_CACHE", "1")  # PyOP2 keeps the code that loopy generates
    os.environ.setdefault("FIREDRAKE_CACHE_DIR", str(folder))
