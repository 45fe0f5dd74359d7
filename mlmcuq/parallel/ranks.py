"""Starting ranks, joining them, and stopping them gently."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from mlmcuq.config.errors import RunError

LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_RANK", "PMIX_RANK")
OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # It counts physical cores only, and would bind every run on a machine to the same ones.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    # Exit statuses 2 and 3 need no page of explanation.
    "OMPI_MCA_orte_execute_quiet": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    # Containers forbid reading another process's memory.
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
}
PR_SET_PDEATHSIG = 1


def launched() -> bool:
    """Whether mpiexec or srun started this process."""
    return any(name in os.environ for name in LAUNCHER_VARIABLES)


def world() -> Any:
    """The communicator of all ranks, which is this process alone if no launcher started it."""
    if not launched():
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # one rank needs no daemon
    from mpi4py import MPI

    if not MPI.Is_initialized():
        MPI.Init_thread()
    return MPI.COMM_WORLD


def ranks_on_this_machine(comm: Any) -> int:
    here = os.uname().nodename
    return int(comm.allgather(here).count(here))


class StopRequest:
    """Becomes true at SIGINT, SIGTERM or SIGUSR1. A second SIGINT ends the process at once."""

    def __init__(self) -> None:
        self._requested = False
        self.listen()

    def listen(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, self._note)

    def __call__(self) -> bool:
        return self._requested

    def _note(self, number: int, frame: object) -> None:
        if self._requested and number == signal.SIGINT:
            os._exit(3)
        self._requested = True


def launch(ranks: int, arguments: Sequence[str], variables: Mapping[str, str]) -> int:
    """Runs `mlmc ARGUMENTS` on so many ranks, and gives its exit status."""
    # -P keeps a folder of the user's that happens to be named like a module off the path.
    command = [_mpiexec(), "-n", str(ranks), sys.executable, "-P", "-m", "mlmcuq", *arguments]
    child = subprocess.Popen(
        command,
        env={**OPEN_MPI_SETTINGS, **os.environ, **variables},
        stdin=subprocess.DEVNULL,
        start_new_session=True,  # at Ctrl-C, mpiexec would kill the ranks before they have saved
        preexec_fn=_end_with_parent,
    )
    requests = []

    def forward(number: int, frame: object) -> None:
        impatient = number == signal.SIGINT and signal.SIGINT in requests
        requests.append(number)
        child.send_signal(signal.SIGTERM if impatient else signal.SIGUSR1)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, forward)
    status = child.wait()
    if status in (0, 1, 2, 3):
        return 3 if requests and status == 1 else status
    if requests:
        return 3
    raise RunError(f"a rank died (status {status}), perhaps for lack of memory. The same command resumes.")


def can_launch() -> bool:
    return bool(shutil.which("mpiexec"))


def _mpiexec() -> str:
    if not (found := shutil.which("mpiexec")):
        raise RunError("mpiexec is not on the PATH, so no ranks can be started. -n 1 runs without it.")
    return found


def _end_with_parent() -> None:
    """So that `kill -9` of the command leaves no ranks behind."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
