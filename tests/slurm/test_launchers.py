"""Environments as launchers leave them. test_real_slurm.py has the launchers themselves."""

import os
import subprocess
import sys

import pytest

from mlmcuq.parallel import launchers
from tests.support import mlmc, write_config

JOB = {"SLURM_JOB_ID": "7", "SLURM_JOB_CPUS_PER_NODE": "72(x2),36", "SLURM_CPUS_ON_NODE": "72"}


def step(tasks, number=0):
    return JOB | {"SLURM_STEP_ID": str(number), "SLURM_STEP_NUM_TASKS": str(tasks)}


@pytest.mark.parametrize(
    ("variables", "launched", "allotted"),
    [
        pytest.param({}, False, None, id="a laptop"),
        pytest.param({"OMPI_COMM_WORLD_SIZE": "2"}, True, None, id="mpiexec"),
        pytest.param(JOB | {"SLURM_NTASKS": "180", "SLURM_PROCID": "0"}, False, 180, id="a batch script"),
        pytest.param(JOB | {"SLURM_NTASKS": "3"}, False, 180, id="tasks of several cores"),
        pytest.param(step(1, 4294967290), False, 180, id="salloc's shell"),
        pytest.param(step(1), False, 72, id="one task"),
        pytest.param(step(180), True, 72, id="tasks with no PMI"),
        pytest.param(step(1) | {"PMIX_RANK": "0"}, False, 72, id="one task with PMIx"),
        pytest.param(step(1) | {"PMI_RANK": "0", "PMI_SIZE": "1"}, False, 72, id="one task with PMI-2"),
        pytest.param({"PMIX_RANK": "0"}, True, None, id="another launcher with PMIx"),
    ],
)
def test_how_a_process_was_started(monkeypatch, variables, launched, allotted):
    monkeypatch.setattr(os, "environ", variables)
    assert (launchers.launched(), launchers.allotted()) == (launched, allotted)


def test_of_copies_from_another_mpis_mpiexec_one_speaks_and_none_runs(tmp_path):
    config, hydra = write_config(tmp_path), {"MPI_LOCALNRANKS": "2", "PMI_SIZE": "2"}
    assert "another MPI" in mlmc(tmp_path, "run", config, status=1, PMI_RANK="0", **hydra).stderr
    assert mlmc(tmp_path, "run", config, PMI_RANK="1", **hydra).stderr == ""
    assert list(tmp_path.iterdir()) == [config]


def test_a_rank_that_is_signalled_as_it_exits_keeps_its_status():
    """Python destroys `late` after it has dropped its signal handlers."""
    code = """if True:
        import os, sys
        from mlmcuq.parallel.stopping import StopRequest
        class Late:
            def __del__(self, kill=os.kill, pid=os.getpid(), write=os.write):
                kill(pid, 15)
                write(1, b"signalled")
        StopRequest()
        late = Late()
        sys.exit(3)
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (done.returncode, done.stdout) == (3, b"signalled")
