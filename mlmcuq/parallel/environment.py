"""The environment that a rank needs, and the user's own, which a user's model gets back."""

import ctypes
import functools
import itertools
import json
import os
import re

from mlmcuq.parallel import launchers

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
RECORD = "MLMCUQ_USER_VARIABLES"
"""Carries the user's values from the command to the ranks that it starts."""
OF_THE_RUN = re.compile(
    r"(OMPI|PMI|PMIX|PRTE|PALS|HYDRA_BSTRAP|I_MPI_HYDRA_TOPO|I_MPI_INFO)_|MPI_LOCAL|OPAL_USER_PARAMS"
    r"|MPIR_CVAR_CH3_INTERFACE_HOSTNAME|PETSC_OPTIONS$|MPI4PY_LIBMPI|MLMCUQ_(STARTED|TERMINAL_WIDTH|USER_VARIABLES)"
    r"|UCX_MEM_EVENTS$"
    # By these, an MPI takes itself for a task of srun's, or an mpiexec spreads over the job's nodes.
    r"|SLURM_(STEP|SRUN_|PMI|MPI_TYPE|PTY_|CPU_BIND|JOBID|NODELIST|JOB_NODELIST)"
)
OF_THE_USER = re.compile(
    rf"({'|'.join(THREADS)}|PETSC_OPTIONS|MPI4PY_LIBMPI|PATH|LD_LIBRARY_PATH|PMIX_INSTALL_PREFIX|OMPI_(CC|CXX|FC))$"
    r"|UCX_MEM_EVENTS$|OMPI_ALLOW_RUN_AS_ROOT|(OMPI|PRTE|PMIX)_MCA_"
    r"(?!ess|orte_|pmix$|num_procs|initial_wdir|cpu_type|PREFIXES|shmem_RUNTIME|mpi_oversubscribe)"
)
"""Settings that hold for any MPI program, as against those by which a rank finds its own run."""


def prepare() -> None:
    """Call it before any library loads, since that is when they read their variables."""
    os.environ[RECORD] = json.dumps(_user_variables())
    os.environ.update(dict.fromkeys(THREADS, "1"))  # each rank has one core
    if launchers.on_one_machine() and not launchers.launched():
        # HDF5 and MPI load UCX, which takes 0.4 s to hook the memory calls that only a network needs.
        os.environ.setdefault("UCX_MEM_EVENTS", "no")
    # PETSc would take SIGTERM for a crash.
    os.environ["PETSC_OPTIONS"] = f"{_user_variables().get('PETSC_OPTIONS', '')} -no_signal_handler"


def restore() -> None:
    """Lets this process start other MPI programs. Its own MPI, if it needs one, must have started."""
    given = _user_variables()
    threads = THREADS if given.keys() & THREADS else ()  # else they stay at one
    for name in [name for name in os.environ if OF_THE_RUN.match(name) or name in threads]:
        del os.environ[name]
    os.environ.update(given)
    drop_unseen()


def drop_unseen() -> None:
    """A child inherits what MPI has set since Python started, though `os.environ` does not show it."""
    for name in _names_in_c():
        if OF_THE_RUN.match(name) and name not in os.environ:
            os.unsetenv(name)


@functools.cache
def _user_variables() -> dict[str, str]:
    if RECORD in os.environ:
        return dict(json.loads(os.environ[RECORD]))
    return {name: value for name, value in os.environ.items() if OF_THE_USER.match(name)}


def _names_in_c() -> list[str]:
    entries = ctypes.POINTER(ctypes.c_char_p).in_dll(ctypes.CDLL(None), "environ")
    present = itertools.takewhile(bool, (entries[index] for index in itertools.count()))
    return [os.fsdecode(entry).partition("=")[0] for entry in present]
