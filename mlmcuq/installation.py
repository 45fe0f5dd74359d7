"""The programs and optional packages that this Python has, and what to say of those that it lacks."""

import importlib.util
import os
import shlex
import shutil
import sys
from pathlib import Path

GET_FIREDRAKE = (
    "`make install`, in a clone of mlmcuq, installs Firedrake, PETSc and libsupermesh without root, "
    "and leaves a .venv/bin/mlmc that has them."
)


def has_package(name: str) -> bool:
    return sys.modules.get(name) is not None or importlib.util.find_spec(name) is not None


def pip_command(package: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", package])


def beside_python(name: str) -> str | None:
    """A program of this environment's, which need not be activated.

    Beside a system's Python are the system's programs, which a cluster's modules replace on the PATH.
    """
    if sys.prefix == sys.base_prefix and not Path(sys.prefix, "conda-meta").is_dir():
        return None
    return shutil.which(name, path=Path(sys.prefix, "bin"))


def find_program(name: str) -> str | None:
    return beside_python(name) or shutil.which(name)


def put_on_path(program: str) -> None:
    """For libraries that call it, or those beside it, by name alone."""
    if shutil.which(Path(program).name) != program:
        os.environ["PATH"] = os.pathsep.join([str(Path(program).parent), *os.get_exec_path()])
