"""Jobs on a real Slurm. `make test-slurm` runs these."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.parallel.test_stopping import MODEL, STARTS_MPI, STUCK, with_model
from tests.slurm.cluster import CORES, PATIENCE, running, wait_for
from tests.support import HOLDING, MLMC, ROOT, hold, mlmc, report, write_config

pytestmark = pytest.mark.slurm

SCRIPTS = ROOT / "scripts/slurm"
AWKWARD = "a b'c\"d $HOME `id` %j #e;é"
SHORT = {"estimator": {"kind": "mlmc", "samples": [400, 80]}}
LONG = {
    "mesh": {"box": {"size": [1, 1], "cells": [32, 32]}},
    "estimator": {"kind": "mlmc", "samples": [24_000, 3000]},
}
PART_OF_LONG = 10_000
ENDLESS = LONG | {"estimator": {"kind": "mlmc", "samples": [10**7]}}


@pytest.fixture(scope="module")
def daemons():
    with running() as cluster:
        cluster.environment |= HOLDING | {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            "OMPI_MCA_mpi_yield_when_idle": "1",  # the node has more cores than the machine may
        }
        yield cluster


@pytest.fixture
def cluster(daemons):
    yield daemons
    daemons.clear()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """The answers of plain runs on one rank, with no Slurm."""
    found = {}

    def run(sections):
        if (key := repr(sections)) not in found:
            folder = tmp_path_factory.mktemp("unbroken")
            mlmc(folder, "run", write_config(folder, **sections), "-n", 1)
            found[key] = answer(folder / "case.h5")
        return found[key]

    return run


def answer(path):
    found = report(path)
    outflow = found["quantities"]["outflow"]
    return found["status"], [level["samples"] for level in found["levels"]], outflow["mean"], outflow["rmse"]


def submit(cluster, folder, config, *options):
    return cluster.submit(folder, text=mlmc(folder, "slurm", config, *options).stdout)


def log(folder, job):
    path = folder / f"slurm-{job}.out"
    return path.read_text() if path.exists() else ""


def wait_for_sampling(folder, job):
    wait_for(lambda: "Sampling" in log(folder, job), "the job to sample")


def processes_of(config):
    processes = psutil.process_iter(["cmdline", "name"])
    return [
        p
        for p in processes
        if str(config) in (p.info["cmdline"] or []) and p.info["name"].startswith(("python", "mlmc"))
    ]


@pytest.mark.parametrize(("launcher", "odd"), [("srun", "\r\n#SBATCH --x"), ("mpiexec", "\n\\")])
def test_two_ranks_give_the_serial_answer_in_awkward_places(cluster, unbroken, tmp_path, launcher, odd):
    folder = tmp_path / (AWKWARD + odd)
    folder.mkdir()
    config = write_config(folder, f"{AWKWARD}.yaml", **SHORT)
    name, output = f"{AWKWARD} \\ hetjob", tmp_path / f"{AWKWARD}{odd[-1]}.log"
    options = ["-n", 2, "-t", "5min", "-p", "main", "-A", "rocks", "--memory", "2GB", "--launcher", launcher]
    options += ["-J", name, "--log", output, "--setup", "echo set up", "--result", f"-{AWKWARD}.h5"]
    job = submit(cluster, folder, config, *options, "--set", "quantities.$x 'y'.kind=l2_squared")
    assert cluster.ending(job) == ("COMPLETED", 0, 0), output.read_text()
    asked = [cluster.field(job, key) for key in ("Name", "TimeLimit", "Account", "MinMemory", "NumTasks")]
    assert asked == [name, "5:00", "rocks", "2G", "2"]
    assert output.read_text().startswith("set up\n")
    found = report(folder / f"-{AWKWARD}.h5")
    assert (found["ranks"], list(found["quantities"])) == (2, ["outflow", "$x 'y'"])
    assert answer(folder / f"-{AWKWARD}.h5") == unbroken(SHORT)


@pytest.mark.parametrize("launcher", ["srun", "mpiexec"])
def test_a_job_that_is_signalled_requeues_and_ends_with_the_unbroken_answer(
    cluster, unbroken, tmp_path, launcher
):
    config = write_config(tmp_path, **LONG)
    hold(tmp_path, PART_OF_LONG)
    job = submit(cluster, tmp_path, config, "-n", 2, "--requeue", "--launcher", launcher)
    wait_for_sampling(tmp_path, job)
    cluster("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: "restart 1 of" in log(tmp_path, job), "the requeue")
    status, counts, *_ = answer(tmp_path / "case.h5")
    assert (status, sum(counts) > 0) == ("incomplete", True)
    assert cluster.ending(job) == ("COMPLETED", 0, 1), log(tmp_path, job)
    assert answer(tmp_path / "case.h5") == unbroken(LONG)


def test_slurms_own_warning_that_leaves_no_time_does_not_requeue(cluster, tmp_path):
    (tmp_path / "slow.py").write_text("import time\ntime.sleep(3600)")
    config = tmp_path / "case.yaml"
    config.write_text("model: {kind: python, object: 'slow.py:Model'}\nestimator: {rmse: 0.1}")
    job = submit(cluster, tmp_path, config, "-n", 1, "-t", 1, "--warning", 20, "--requeue")
    assert cluster.ending(job) == ("FAILED", 3, 0), log(tmp_path, job)
    assert "no new samples" in log(tmp_path, job)


def test_a_tolerance_out_of_reach_is_not_requeued(cluster, tmp_path):
    config = write_config(tmp_path, levels={"max": 2}, estimator={"kind": "mlmc", "rmse": 0.002})
    job = cluster.submit(tmp_path, "--ntasks=2", SCRIPTS / "requeue.sbatch", config)
    assert cluster.ending(job) == ("FAILED", 3, 0), log(tmp_path, job)
    assert answer(tmp_path / "case.h5")[0] == "tolerance_not_met"


def test_a_cancelled_job_saves_and_stays_cancelled(cluster, tmp_path):
    job = submit(cluster, tmp_path, write_config(tmp_path, **ENDLESS), "-n", 2, "--requeue")
    wait_for_sampling(tmp_path, job)
    cluster("scancel", job)
    assert cluster.ending(job)[::2] == ("CANCELLED", 0)
    assert "interrupted" in " ".join(report(tmp_path / "case.h5")["warnings"]), log(tmp_path, job)


def kill_a_rank(folder, job, config):
    wait_for_sampling(folder, job)
    next(rank for rank in processes_of(config) if rank.environ()["SLURM_PROCID"] == "1").kill()


def test_a_killed_rank_ends_the_job_and_another_size_resumes_it(cluster, unbroken, tmp_path):
    config = write_config(tmp_path, **LONG)
    hold(tmp_path, PART_OF_LONG)
    job = submit(cluster, tmp_path, config, "-n", 2)
    kill_a_rank(tmp_path, job, config)
    assert cluster.ending(job)[::2] == ("FAILED", 0), log(tmp_path, job)
    assert not processes_of(config)
    hold(tmp_path, PART_OF_LONG)
    job = submit(cluster, tmp_path, config, "--ranks-per-node", 3, "--requeue")
    kill_a_rank(tmp_path, job, config)
    # A restart's step has the old one's number, and Slurm may cancel it late, in that one's place.
    assert cluster.ending(job) in [("COMPLETED", 0, 1), ("COMPLETED", 0, 2)], log(tmp_path, job)
    assert answer(tmp_path / "case.h5") == unbroken(LONG)


@pytest.mark.parametrize("script", ["one-node.sbatch", "many-nodes.sbatch"])
def test_the_ready_scripts_use_every_core(cluster, unbroken, tmp_path, script):
    config = write_config(tmp_path, f"{AWKWARD}.yaml", **SHORT)
    job = cluster.submit(tmp_path, "--nodes=1", SCRIPTS / script, config, "-o", "a b.h5")
    assert cluster.ending(job) == ("COMPLETED", 0, 0), log(tmp_path, job)
    assert (report(tmp_path / "a b.h5")["ranks"], answer(tmp_path / "a b.h5")) == (CORES, unbroken(SHORT))


def test_the_ready_script_that_requeues_hears_a_signal_while_it_checks_the_config(cluster, tmp_path):
    config = write_config(tmp_path, **SHORT)
    job = cluster.submit(tmp_path, "--ntasks=1", SCRIPTS / "requeue.sbatch", config)
    wait_for(lambda: processes_of(config), "the check to start")
    cluster("scancel", "--batch", "--signal=USR1", job)
    assert cluster.ending(job) == ("FAILED", 3, 0), log(tmp_path, job)
    assert "no new samples" in log(tmp_path, job)


@pytest.mark.parametrize(
    ("outer", "options", "ranks"),
    [
        ("salloc -n1 --mem=100M", [], CORES),
        ("srun -n1 --mpi=pmix --mem=100M", ["-n", 2, "--memory", "2GB"], 2),
    ],
    ids=["salloc", "srun"],
)
def test_a_job_that_is_submitted_from_inside_another_has_its_own_size(
    cluster, tmp_path, outer, options, ranks
):
    mlmc(tmp_path, "slurm", write_config(tmp_path, **SHORT), "-o", "job.sh", *options)
    job = cluster(*outer.split(), "sbatch", "--parsable", "job.sh", folder=tmp_path).stdout.strip()
    assert cluster.ending(job) == ("COMPLETED", 0, 0), log(tmp_path, job)
    assert report(tmp_path / "case.h5")["ranks"] == ranks


def test_one_task_with_pmix_runs_again_and_again_on_the_ranks_asked_for(cluster, tmp_path):
    write_config(tmp_path, **SHORT)
    runs = " && ".join(f"mlmc run case.yaml -n {ranks} -o {ranks}.h5" for ranks in (1, 2))
    cluster("srun", "-n1", "-c3", "--mpi=pmix", "bash", "-c", runs, folder=tmp_path)
    assert [report(tmp_path / f"{ranks}.h5")["ranks"] for ranks in (1, 2)] == [1, 2]


def test_a_users_model_starts_mpi_programs_from_sruns_ranks(cluster, tmp_path):
    with_model(tmp_path, STUCK + STARTS_MPI + MODEL)
    job = submit(cluster, tmp_path, "case.yaml", "-n", 2)
    assert cluster.ending(job) == ("COMPLETED", 0, 0), log(tmp_path, job)
    assert [json.loads(path.read_text())[0] for path in tmp_path.glob("*.json")] == [[1, 3]] * 2


@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_srun_without_a_process_manager_gives_one_message(cluster, tmp_path, plugin):
    config = write_config(tmp_path, **SHORT)
    done = cluster("srun", "-K", "-n3", f"--mpi={plugin}", *MLMC, "run", config, folder=tmp_path, status=None)
    assert done.returncode in (1, 128 + 15)  # the second if srun ends a copy that is still starting
    others = "srun:", "slurmstepd", "No PMIx server was reachable", "If srun is being used"  # and Open MPI 5
    ours = [line for line in done.stderr.splitlines() if not line.startswith(others)]
    assert len(ours) == 1
    assert "3 copies" in ours[0]
    assert "--mpi=pmix" in ours[0]
    assert not (tmp_path / "case.h5").exists()


@pytest.mark.parametrize(
    ("prefix", "ranks"),
    [("sbatch -W -n1", 1), ("sbatch -W -n3", 3), ("salloc -n3", 3), ("srun -n1", 1), ("srun -n1 -c3", 3)],
)
def test_plain_run_takes_the_cores_of_its_allocation(cluster, tmp_path, prefix, ranks):
    script = tmp_path / "plain.sh"
    script.write_text(f"#!/bin/sh\nmlmc run {write_config(tmp_path, **SHORT)}\n")
    script.chmod(0o755)
    cluster(*prefix.split(), script, folder=tmp_path)
    assert report(tmp_path / "case.h5")["ranks"] == ranks


@pytest.mark.parametrize("plugin", ["none", "pmix"])
def test_plain_run_works_in_an_interactive_shell(cluster, tmp_path, plugin):
    config = write_config(tmp_path, **SHORT)
    # Only the first task has the terminal. The others' shells read no command.
    typed = f'if [ "$SLURM_PROCID" = 0 ]; then mlmc run {config} -n 2 >log 2>&1 || exit; fi'
    ours, theirs = pty.openpty()
    command = ["srun", "-n2", f"--mpi={plugin}", "--pty", "bash", "-c", typed]
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], theirs)
    done = subprocess.run(command, cwd=tmp_path, env=cluster.environment, timeout=PATIENCE, **streams)
    os.close(ours)
    os.close(theirs)
    assert done.returncode == 0, (tmp_path / "log").read_text()
    assert report(tmp_path / "case.h5")["ranks"] == 2


@pytest.mark.parametrize(
    ("script", "kind", "ranks", "samples", "cells"),
    [
        ("strong-scaling.sh", "strong", 2, 8, 32),
        ("weak-scaling.sh", "weak", 2, 16, 32),
        ("weak-scaling.sh", "weak-mesh", 4, 8, 128),
    ],
)
def test_a_scaling_study_ends_with_its_report(cluster, tmp_path, script, kind, ranks, samples, cells):
    folder = tmp_path / f"{AWKWARD}\n{kind}"
    options = ["--ranks", f"1,{ranks}", "--result", folder] + ["--scaling", kind] * (kind == "weak-mesh")
    # Few samples, since a group with more ranks than the machine has cores is very slow.
    config = write_config(tmp_path, f"{AWKWARD}.yaml", estimator={"kind": "mlmc", "samples": [8, 2]})
    command = [SCRIPTS / script, config, *options]

    def study():
        lines = cluster(*command, folder=tmp_path).stdout.splitlines()
        jobs = [line.split()[1] for line in lines if line.startswith("Job ")]
        assert [cluster.ending(job) for job in jobs] == [("COMPLETED", 0, 0)] * len(jobs)
        return len(jobs)

    assert study() == 3
    text = (folder / "report.txt").read_text()
    assert f"{kind.split('-')[0].title()} scaling" in text
    assert (folder / "report.log").read_text() == text
    results = sorted(folder.glob("ranks-*.h5"))
    last = json.loads(mlmc(folder, "report", *results, "--format", "json").stdout)[-1]
    assert report(results[0])["ranks"] == 1
    assert (last["scaling"]["kind"], last["ranks"]) == (kind, ranks)
    assert (last["levels"][0]["samples"], last["levels"][0]["cells"]) == (samples, cells)
    assert last["levels"][-1]["ranks"] == (4 if kind == "weak-mesh" else 1)
    assert study() == 1
    assert (folder / "report.txt").read_text() == text


def test_a_study_may_itself_be_given_to_sbatch(cluster, tmp_path):
    options = ["--scaling", "strong", "--ranks", "1,2", "--memory", "2GB"]
    text = mlmc(tmp_path, "slurm", write_config(tmp_path, **SHORT), *options).stdout
    job = cluster.submit(tmp_path, "--ntasks=3", "--mem=1G", text=text)
    assert cluster.ending(job) == ("COMPLETED", 0, 0), log(tmp_path, job)
    assert cluster.ending(log(tmp_path, job).splitlines()[-1].split()[1]) == ("COMPLETED", 0, 0)
    assert [report(tmp_path / f"case-strong/ranks-{ranks}.h5")["ranks"] for ranks in (1, 2)] == [1, 2]
