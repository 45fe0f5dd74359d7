"""Stand-ins for Slurm's commands and for mlmc, to run the scripts through bash alone."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
from click.testing import CliRunner

from mlmcuq.cli import mlmc
from tests.support import write_config

RECORD = """printf '%s\\0' "$@" >>"$CALLS/${0##*/}"; printf '\\1' >>"$CALLS/${0##*/}"\n"""
STAND_INS = {
    "srun": """[ "$1" = --mpi=list ] && exec echo pmix\n"""
    + RECORD
    + """echo "$SLURM_MPI_TYPE" >"$CALLS/type"; eval "$STEP"\n""",
    "mpiexec": RECORD,
    "scontrol": """[ "$1" = show ] && exec echo "MpiDefault    = ${DEFAULT:-none}"\n""" + RECORD,
    "sbatch": RECORD
    + """id=$(tr -cd '\\1' <"$CALLS/sbatch" | wc -c); cat >"$CALLS/job-$id"; echo "$id;site"\n""",
    "mlmc": RECORD + """cat "$CALLS/report"\n""",
}


@dataclass
class Shell:
    folder: Path

    def __call__(self, script, *arguments, **variables):
        (self.folder / "script").write_bytes(script)
        job = {"SLURM_JOB_ID": "7", "SLURM_TASKS_PER_NODE": "4", "CALLS": str(self.folder)}
        return subprocess.run(
            ["bash", self.folder / "script", *arguments],
            env={"PATH": f"{self.folder}/bin:{os.environ['PATH']}"} | job | variables,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=120,
        )

    def calls(self, name):
        text = os.fsdecode((self.folder / name).read_bytes()) if (self.folder / name).exists() else ""
        return [call.split("\0")[:-1] for call in text.split("\1")[:-1]]


@pytest.fixture
def shell(tmp_path):
    (tmp_path / "calls/bin").mkdir(parents=True)
    for name, text in STAND_INS.items():
        (tmp_path / "calls/bin" / name).write_text(f"#!/usr/bin/env bash\n{text}")
        (tmp_path / "calls/bin" / name).chmod(0o755)
    return Shell(tmp_path / "calls")


@pytest.fixture
def script(tmp_path, monkeypatch):
    """What `mlmc slurm` prints, as bytes."""
    monkeypatch.chdir(tmp_path)

    def write(*options, name="case.yaml", **sections):
        arguments = ["slurm", write_config(tmp_path, name, **sections), "--command", "mlmc", *options]
        done = CliRunner().invoke(mlmc, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        return done.stdout_bytes

    return write
