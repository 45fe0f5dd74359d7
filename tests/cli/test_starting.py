import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from mlmcuq.cli.run import run
from mlmcuq.cli.starting import REPLY_VARIABLE
from tests.support import command_environment, mlmc, write_config

FEW = {"kind": "mlmc", "samples": [8, 8]}


def imported(folder, *arguments):
    script = "import sys, mlmcuq.cli\ntry: mlmcuq.cli.main()\nfinally: print(*sys.modules)"
    command = [sys.executable, "-c", script, "run", write_config(folder, estimator=FEW), *arguments]
    done = subprocess.run(command, cwd=folder, env=command_environment(), capture_output=True, text=True)
    assert "finished" in done.stdout, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_a_command_that_only_starts_ranks_imports_nothing_slow(tmp_path):
    assert imported(tmp_path, "-n2") & {"click", "numpy", "pydantic", "h5py"} == {"click"}


def test_one_rank_imports_only_what_its_config_uses(tmp_path):
    unused = {"mpi4py.MPI", "petsc4py", "firedrake", "matplotlib", "meshio", "numpy.f2py.f2py2e"}
    unused |= {"mlmcuq.meshes.files", "mlmcuq.meshes.grids.read"}
    assert imported(tmp_path, "-n1") & {"h5py", "mlmcuq.methods.cut_cells", *unused} == {"h5py"}


def test_with_nothing_random_the_ranks_give_way_to_one(tmp_path):
    done = mlmc(tmp_path, "run", write_config(tmp_path, sampler={"kind": "constant"}, estimator=FEW))
    assert "on 1 rank" in done.stdout


def test_many_ranks_refuse_in_one_line_and_mpiexec_adds_none(tmp_path):
    config = write_config(tmp_path, parallel={"memory": "10 MB"})
    done = mlmc(tmp_path, "run", config, "-n5", status=2)
    assert (done.stderr.count("too large for memory"), len(done.stderr.splitlines())) == (1, 1)


@pytest.mark.parametrize(
    ("replies", "interrupted", "status"),
    [(["begun"], False, 1), (["begun"], True, 3), (["begun", "[0, 0]"], False, 0), ([], False, 0)],
    ids=["a host is lost", "and the run was stopped", "all is well", "rank 0 does not share the file"],
)
def test_a_launchers_success_needs_rank_0s_last_reply(monkeypatch, tmp_path, replies, interrupted, status):
    def launch(count, arguments, variables):
        for text in replies:
            Path(variables[REPLY_VARIABLE]).write_text(text)
        return 0, interrupted

    monkeypatch.setattr("mlmcuq.parallel.ranks.launch", launch)
    done = CliRunner().invoke(run, [str(write_config(tmp_path)), "-n2"])
    assert (done.exit_code, "host is lost" in str(done.exception)) == (status, status == 1)
