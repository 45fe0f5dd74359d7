"""Starting ranks, and joining them."""

import ctypes
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any

import mpi4py

from mlmcuq.config.errors import RunError
from mlmcuq.parallel import launchers, which_mpi
from mlmcuq.parallel.launchers import allotted as allotted
from mlmcuq.parallel.launchers import launched as launched

OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # It counts physical cores only, and would bind every run on a machine to the same ones.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    # Without "slot", Open MPI 5 then puts every rank on the first host.
    "PRTE_MCA_rmaps_default_mapping_policy": "slot:oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    # A group's ranks would spin while one of them waits for a core that another program has.
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # Exit statuses 2 and 3 need no page of explanation.
    "OMPI_MCA_orte_execute_quiet": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    # Containers forbid reading another process's memory.
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    # A reply then travels in pieces, and all of them should leave before its sender's next task.
    "OMPI_MCA_pml_ob1_send_pipeline_depth": "64",
}
ON_ONE_MACHINE = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader"}
"""Shared memory. Open MPI would otherwise spend a second looking for fast networks."""
ON_MANY_MACHINES = {
    # Ranks that ssh starts would lack the user's PATH, PYTHONPATH and MLMCUQ_CACHE. srun passes all on too.
    "PRTE_MCA_prte_fwd_environment": "1",
    # A host that falls silent is given up after two minutes.
    "PRTE_MCA_oob_tcp_keepalive_time": "60",
    "PRTE_MCA_oob_tcp_keepalive_intvl": "10",
    "PRTE_MCA_oob_tcp_keepalive_probes": "6",
}
STOP_PATIENCE = 30.0
"""Seconds from a stop until mpiexec is killed. It would wait on for a silent host to answer the signal."""
PR_SET_PDEATHSIG = 1


def world() -> Any:
    """The communicator of all ranks, which is this process alone if no launcher started it."""
    copies = launchers.copies() if launched() else 1
    _prepare_libraries()
    MPI = which_mpi.library()
    if not MPI.Is_initialized():
        if copies > 1 and launchers.would_abort(MPI.get_vendor()):
            launchers.refuse(copies)
        MPI.Init_thread()
    if MPI.COMM_WORLD.size == 1 < copies:
        launchers.refuse(copies)
    return MPI.COMM_WORLD


class Alone:
    """Stands for the communicator of a process on its own."""

    rank, size = 0, 1

    def allgather(self, value: Any) -> list[Any]:
        return [value]

    def bcast(self, value: Any) -> Any:
        return value


def join() -> Any:
    """As `world`, but a process on its own starts MPI only if a library or a user's model imports it."""
    if launched() or sys.modules.get("mpi4py.MPI"):
        return world()
    _prepare_libraries()
    mpi4py.rc(initialize=True, finalize=None)
    return Alone()


def _prepare_libraries() -> None:
    from mlmcuq.kernels.caches import keep_firedrake_on_node  # its package loads NumPy

    if not launched():
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # one rank needs no daemon
        os.environ.update(ON_ONE_MACHINE | os.environ)
        launchers.leave_step(os.environ)
    if "firedrake" not in sys.modules:
        keep_firedrake_on_node()


def ranks_on_this_machine(comm: Any) -> int:
    here = os.uname().nodename
    return int(comm.allgather(here).count(here))


def launch(ranks: int, arguments: Sequence[str], variables: Mapping[str, str]) -> tuple[int, bool]:
    """Runs `mlmc ARGUMENTS` on so many ranks, and gives its exit status and whether it was told to stop."""
    # -P keeps a folder of the user's that happens to be named like a module off the path.
    command = [_mpiexec(), "-n", str(ranks), sys.executable, "-P", "-m", "mlmcuq", *arguments]
    network = ON_ONE_MACHINE if launchers.on_one_machine() else ON_MANY_MACHINES
    environment = {**OPEN_MPI_SETTINGS, **network, **os.environ, **variables}
    launchers.leave_step(environment)
    child = subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        start_new_session=True,  # at Ctrl-C, mpiexec would kill the ranks before they have saved
        preexec_fn=end_with_parent,
    )
    requests, deadline = [], math.inf

    def ask_to_stop() -> None:
        nonlocal deadline
        if network is ON_MANY_MACHINES:
            deadline = min(deadline, time.monotonic() + STOP_PATIENCE)
        if time.monotonic() > deadline:
            child.kill()
        child.send_signal(signal.SIGUSR1)
        signal.alarm(1)  # and again, since mpiexec may drop a signal while it starts its ranks

    def forward(number: int, frame: object) -> None:
        if number == signal.SIGINT and signal.SIGINT in requests:
            child.send_signal(signal.SIGINT)
        else:
            ask_to_stop()
        requests.append(number)

    handlers = {
        number: signal.signal(number, forward) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
    }
    handlers[signal.SIGALRM] = signal.signal(signal.SIGALRM, lambda *_: ask_to_stop())
    status = child.wait()
    signal.alarm(0)
    for number, handler in handlers.items():
        signal.signal(number, handler)
    if requests:
        return status if status in (0, 2) else 3, True
    if status in (0, 1, 2, 3):
        return status, False
    cause = "for lack of memory" + " or with its host" * (not launchers.on_one_machine())
    raise RunError(f"a rank died (status {status}), perhaps {cause}. The same command resumes.")


def can_launch() -> bool:
    try:
        _mpiexec()
    except RunError:
        return False
    return True


def _mpiexec() -> str:
    if not (found := which_mpi.mpiexec()):
        raise RunError(f"there is no mpiexec. For more ranks than one, {which_mpi.ADVICE}")
    which_mpi.library()
    return found


def end_with_parent() -> None:
    """So that `kill -9` of the command leaves no ranks behind."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
