"""What mpiexec and Slurm tell a process, through its environment, of how it was started."""

import os
import re
import subprocess
import sys
from collections.abc import MutableMapping
from typing import NoReturn

from mlmcuq.config.errors import RunError

MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
"""Open MPI's and Hydra's, which MPICH and Intel MPI use."""
PMI_VARIABLES = ("PMI_RANK", "PMIX_RANK")
STEP_PREFIXES = ("SLURM_", "PMI_", "PMIX_")
MANY_MACHINES = re.compile(r"SLURM_JOB_ID|PBS_JOBID|LSB_JOBID|JOB_ID|FLUX_URI|\w*(?i:host_?file|node_?file)")
"""The variables by which a scheduler or a user gives mpiexec other machines."""
NO_PMI = (
    "srun started {} copies that MPI cannot join, since the two share no process manager (PMI). "
    "Give srun --mpi=pmix for Open MPI, or --mpi=pmi2 for MPICH and Intel MPI; `srun --mpi=list` shows "
    "what there is. Or start the ranks with mpiexec."
)
OTHER_MPI = (
    "mpiexec started {} copies that MPI cannot join: it belongs to another MPI than the one that "
    "mpi4py uses. Put that one's mpiexec first on the PATH."
)
SPECIAL_STEPS = 0xFFFFFFF0
"""Slurm numbers the batch script and salloc's shell from here on."""


def launched() -> bool:
    """Whether mpiexec or srun started this process."""
    if _by_mpiexec():
        return True
    if _in_srun_shell():
        return False
    if _in_step():  # a lone task has no others to join, and PMIx lets only its first program in
        return copies() > 1 or int(os.environ.get("PMI_SIZE", 1)) > 1
    return any(name in os.environ for name in PMI_VARIABLES)


def allotted() -> int | None:
    """The ranks that there is room to start in a Slurm job, on all its nodes. None outside one."""
    if "SLURM_JOB_ID" not in os.environ:
        return None
    if _in_step():
        return int(os.environ.get("SLURM_CPUS_ON_NODE", 1))
    cores = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
    return sum(int(count) * int(nodes or 1) for count, nodes in cores) or None


def on_one_machine() -> bool:
    """Whether the ranks that this process starts will all be on its own machine."""
    return not any(map(MANY_MACHINES.fullmatch, os.environ))


def _by_mpiexec() -> bool:
    return any(name in os.environ for name in MPIEXEC_VARIABLES)


def _in_step() -> bool:
    """Whether this is under srun, and not in a batch script or salloc's shell."""
    return "SLURM_STEP_NUM_TASKS" in os.environ and int(os.environ.get("SLURM_STEP_ID", 0)) < SPECIAL_STEPS


def _in_srun_shell() -> bool:
    """Whether this was typed into `srun --pty bash`, whose other tasks will never join it."""
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_TASK_PID") == str(os.getpid()):
        return False
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False  # a further srun from that shell passes the variable on, but not the terminal
    return True


def copies() -> int:
    """How many processes the launcher says that it started."""
    if _by_mpiexec():
        return int(os.environ.get("OMPI_COMM_WORLD_SIZE") or os.environ.get("PMI_SIZE") or 1)
    return int(os.environ["SLURM_STEP_NUM_TASKS"]) if _in_step() else 1


def would_abort(vendor: tuple[str, tuple[int, ...]]) -> bool:
    """Under an srun that it cannot talk to, Open MPI before 5 aborts each copy with a page of text."""
    if vendor[0] != "Open MPI" or vendor[1] >= (5,) or _by_mpiexec() or "PMIX_RANK" in os.environ:
        return False
    try:
        parts = subprocess.run(["ompi_info", "--parsable"], capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    return not re.search(r"^mca:pmix:(s1|s2|cray):", parts, re.M)


def is_first_copy() -> bool:
    names = ("OMPI_COMM_WORLD_RANK", "PMI_RANK") if _by_mpiexec() else ("SLURM_PROCID",)
    return not any(int(os.environ.get(name, 0)) for name in names)


def refuse(count: int) -> NoReturn:
    """The first copy speaks for all. If the others failed, the launcher might kill it before it had."""
    if not is_first_copy():
        sys.exit(0)
    raise RunError((OTHER_MPI if _by_mpiexec() else NO_PMI).format(count))


def leave_step(variables: MutableMapping[str, str]) -> None:
    """Ranks that start inside one task of srun's stay in it. MPI would take them for srun's own."""
    if _in_step() or _in_srun_shell():
        for name in [name for name in variables if name.startswith(STEP_PREFIXES)]:
            del variables[name]
