"""Which mpiexec starts ranks, and which MPI library they load. The two must belong together.

The environment's own MPI comes first, since its PETSc links to that one. But the `mpich` wheel is only a
stand-in. It knows nothing of a cluster's network or scheduler, so it gives way to any other MPI.
"""

import os
import shutil
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlmcuq.config.errors import RunError
from mlmcuq.installation import beside_python, find_program, pip_command

LIBRARIES = ("libmpi.so.40", "libmpi.so.12")
"""Open MPI's, and that of MPICH, Intel MPI and their relatives. mpi4py's wheels can load either."""
ADVICE = f"install an MPI with `{pip_command('mpich')}`, or on a cluster load its MPI module."


def mpiexec() -> str | None:
    if _has_wheel() and (site := _site_mpi()):
        return site[0]
    return find_program("mpiexec")


def library() -> Any:
    """mpi4py's module MPI."""
    if _has_wheel() and (site := _site_mpi()) and not _started_by_wheel():
        os.environ.setdefault("MPI4PY_LIBMPI", site[1])
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise RunError(f"mpi4py finds no MPI ({cause}). For more ranks than one, {ADVICE}") from None
    return MPI


def _has_wheel() -> bool:
    return any(Path(sysconfig.get_path("platlib")).glob("mpich-*.dist-info"))


def _site_mpi() -> tuple[str | None, str] | None:
    """The mpiexec and library of an MPI from outside this environment. Some have only srun to start ranks."""
    here = Path(sys.prefix).resolve()
    found = (shutil.which("mpiexec", path=folder) for folder in os.get_exec_path())
    launcher = next((one for one in found if one and Path(one).resolve().parents[1] != here), None)
    for folder in _library_folders(launcher):
        for name in LIBRARIES:
            if (folder / name).exists() and folder.resolve().parent != here:
                return launcher, str(folder / name)
    return None


def _library_folders(launcher: str | None) -> Iterator[Path]:
    if launcher:
        prefix = Path(launcher).resolve().parents[1]
        for name in ("lib", "lib64", "lib/release", f"lib/{sysconfig.get_config_var('MULTIARCH')}"):
            yield prefix / name
    yield from map(Path, filter(None, os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)))


def _started_by_wheel() -> bool:
    """Whoever names the wheel's own mpiexec gets its library too."""
    if "MPI_LOCALNRANKS" not in os.environ or not (proxy := beside_python("hydra_pmi_proxy")):
        return False
    import psutil

    for parent in psutil.Process().parents():
        if parent.name() == Path(proxy).name:
            return Path(parent.exe()) == Path(proxy).resolve()
    return False
