"""One job's script: its text, and what it does in bash."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from mlmcuq.cli import mlmc
from mlmcuq.config.errors import InputError
from mlmcuq.slurm.resources import clock, megabytes, minutes
from tests.support import ROOT, distorted, mesh_section, write_config

AWKWARD = "a b'c\"d $HOME `id` %j \\ #e;é\r\n#SBATCH --x"
WARN, END = (f"kill -{name} $PPID;" for name in ("USR1", "TERM"))
UNTIL_SIGNALLED = "while :; do sleep 0.1; done"
JOURNAL = "echo batch >>case.h5.journal;"
RESTARTED = {"SLURM_RESTART_COUNT": "1"}
SAVES = "trap 'exit 3' USR1;"
ENDING = "trap '' USR1;"  # or the job might pass the warning on before the step's next command


def leaves(status="incomplete", warning="", **counts):
    """Bash that changes what `mlmc report` will say."""
    report = json.dumps({"status": status, "warnings": [warning], "levels": [counts]}, indent=2)
    return f"echo '{report}' >$CALLS/report;"


SAMPLES, CONVERGED = leaves(samples=16), leaves("converged", samples=16)


def directives(script):
    return [line.removeprefix("#SBATCH ") for line in script.decode().split("\n") if line[:7] == "#SBATCH"]


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ("", "--nodes=1 --exclusive"),
        ("-N 4", "--nodes=4 --exclusive"),
        ("-n 100", "--ntasks=100"),
        ("-N 4 -n 100", "--nodes=4 --ntasks=100"),
        ("-N 4 --ranks-per-node 32", "--nodes=4 --ntasks=128 --ntasks-per-node=32"),
        ("-n 100 --ranks-per-node 32", "--nodes=4 --ntasks=100 --ntasks-per-node=32"),
    ],
)
def test_sizes(script, options, size):
    rest = ["--job-name=case", "--open-mode=append", "--signal=B:USR1@120"]
    assert directives(script(*options.split())) == size.split() + rest


def test_resources(script, shell, tmp_path):
    options = "-t 36h -p long -A rocks --memory 1.5GB --warning 300 --log 5%.log --sbatch=--qos=low --requeue"
    text = script(*options.split(), "-J", "my job")
    assert directives(text)[2:] == [
        *['--job-name="my job"', "--time=1-12:00:00", "--mem-per-cpu=1536M", f"--output={tmp_path}/5%%.log"],
        *["--open-mode=append", "--signal=B:USR1@300", "--partition=long", "--account=rocks", "--qos=low"],
        "--requeue",
    ]
    shell(text)
    assert shell.calls("srun")[0][-1] == "--set=parallel.memory=1536MiB"
    assert "--signal=B:USR1@30" in directives(script("-t", 2))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        *[("90", "01:30:00"), ("10:30", "00:11:00"), ("2:00:00", "02:00:00"), ("1-2", "1-02:00:00")],
        *[("1-2:03", "1-02:03:00"), ("1-2:03:04", "1-02:04:00"), ("1h30min", "01:30:00"), ("9s", "00:01:00")],
    ],
)
def test_times_mean_what_they_do_to_slurm(text, limit):
    assert clock(minutes(text)) == limit


def test_memory_is_in_powers_of_1024():
    assert [megabytes(text) for text in ("500M", "4GB", "4GiB", "1t")] == [500, 4096, 4096, 2**20]


@pytest.mark.parametrize("odd", ["", os.fsdecode(b"\xe9")], ids=["utf-8", "latin-1"])
def test_paths_and_values_reach_the_run_as_they_are(script, shell, tmp_path, odd):
    setting = "quantities.$x 'y'={kind:\n  l2_squared}"
    text = script("--result", f"-{AWKWARD}{odd}.h5", "--set", setting, "-n", 2, name=f"{AWKWARD}{odd}.yaml")
    assert shell(text, SLURM_TASKS_PER_NODE="2").returncode == 0
    assert shell.calls("srun") == [
        [
            *["--ntasks=2", "--kill-on-bad-exit=1", "--export=ALL", "mlmc", "run"],
            *[
                f"{tmp_path}/{AWKWARD}{odd}.yaml",
                f"--output={tmp_path}/-{AWKWARD}{odd}.h5",
                f"--set={setting}",
            ],
        ]
    ]
    assert len(directives(text)) == 4
    assert b"\r" not in text


def test_every_task_of_the_job_gets_a_rank(script, shell):
    text = script("--launcher", "mpiexec --bind-to core", "--setup", "set -u")
    shell(text, SLURM_TASKS_PER_NODE="72(x2),36,8(x10)")
    assert shell.calls("mpiexec")[0][:5] == ["--bind-to", "core", "-n", "260", "mlmc"]


def test_one_task_on_a_whole_node_starts_no_more_ranks(script, shell):
    shell(script("-n", 1, "--sbatch=--exclusive"), SLURM_TASKS_PER_NODE="1")
    assert shell.calls("srun")[0][-2:] == ["-n", "1"]


@pytest.mark.parametrize(
    ("inherited", "kept"),
    [
        (
            "SLURM_NTASKS=1 SLURM_NPROCS=1 SLURM_NTASKS_PER_NODE=1 SLURM_MEM_PER_NODE=9 SLURM_MEM_PER_CPU=9",
            "",
        ),
        ("SLURM_STEP_ID=0 SLURM_CPU_BIND=mask_cpu:0x1 PMIX_RANK=0 PMI_SIZE=1", "PMIX_MCA_gds=hash"),
        ("", "SLURM_NTASKS_PER_NODE=4 SLURM_CPU_BIND=cores"),
    ],
    ids=["from salloc", "from a step", "the job's and the user's"],
)
def test_the_job_that_submitted_this_one_has_no_say(script, shell, inherited, kept):
    variables = dict(pair.split("=") for pair in f"{inherited} {kept}".split())
    seen = shell(script(), STEP="env", SLURM_TASKS_PER_NODE="4(x2)", **variables).stdout.splitlines()
    assert {line for line in seen if line.partition("=")[0] in variables} == set(kept.split())
    assert shell.calls("srun")[0][0] == "--ntasks=8"


@pytest.mark.parametrize(
    ("variables", "chosen"), [({}, "pmix"), ({"DEFAULT": "pmi2"}, ""), ({"SLURM_MPI_TYPE": "pmi2"}, "pmi2")]
)
def test_pmix_is_chosen_only_where_nothing_else_is(script, shell, variables, chosen):
    shell(script(), **variables)
    assert (shell.folder / "type").read_text().strip() == chosen


@pytest.mark.parametrize(
    ("step", "variables", "status", "requeued"),
    [
        pytest.param(CONVERGED + "exit 0", {}, 0, False, id="converged"),
        pytest.param(
            SAMPLES + "exit 0", {}, 1, True, id="a node lost, of which mpiexec's status says nothing"
        ),
        pytest.param(leaves(warning="The run failed: x", samples=16) + "exit 1", {}, 1, False, id="failed"),
        *[pytest.param(f"{SAMPLES}exit {n}", {}, n, True, id=f"killed, {n}") for n in (137, 9, 1)],
        *[pytest.param(f"exit {n}", {}, n, False, id=f"no progress, {n}") for n in (137, 9, 1, 3)],
        pytest.param(JOURNAL + "exit 137", {}, 137, True, id="killed before the next snapshot"),
        pytest.param(leaves(samples=8, burn_in=5) + "exit 3", {}, 3, True, id="burning in"),
        pytest.param(leaves("tolerance_not_met", samples=16) + "exit 3", {}, 3, False, id="out of reach"),
        pytest.param(SAMPLES + "exit 3", {}, 3, True, id="ranks signalled"),
        pytest.param(SAMPLES + SAVES + WARN + UNTIL_SIGNALLED, {}, 3, True, id="warned"),
        pytest.param(SAVES + WARN + UNTIL_SIGNALLED, RESTARTED, 3, False, id="warned with no progress"),
        pytest.param(WARN + UNTIL_SIGNALLED, {}, 3, False, id="warned as they start"),
        pytest.param(
            leaves("tolerance_not_met", samples=8) + JOURNAL + WARN + "exit 3", {}, 3, True, id="older status"
        ),
        pytest.param(CONVERGED + ENDING + WARN + "exit 0", {}, 0, False, id="warned as it converges"),
        pytest.param(SAMPLES + ENDING + WARN + "exit 2", {}, 2, False, id="warned with bad input"),
        pytest.param(SAMPLES + WARN + "exit 3", RESTARTED, 3, True, id="last restart"),
        pytest.param(SAMPLES + WARN + "exit 3", {"SLURM_RESTART_COUNT": "2"}, 3, False, id="at the cap"),
        pytest.param(SAMPLES + SAVES + END + UNTIL_SIGNALLED, {}, 3, False, id="cancelled"),
    ],
)
def test_when_a_job_requeues(script, shell, step, variables, status, requeued):
    done = shell(script("--max-restarts", 2, "--setup", leaves(samples=8)), STEP=step, **variables)
    assert (done.returncode, shell.calls("scontrol")) == (status, [["requeue", "7"]] * requeued)


def test_a_first_result_with_no_samples_is_no_progress(script, shell):
    done = shell(script("--requeue"), STEP=leaves(samples=0) + "touch case.h5.journal; exit 137")
    assert (done.returncode, shell.calls("scontrol")) == (137, [])
    assert "no new samples" in done.stderr


def test_without_requeue_a_stopped_job_says_how_to_go_on(script, shell):
    done = shell(script(), STEP=WARN + "exit 3")
    assert (done.returncode, shell.calls("scontrol")) == (3, [])
    assert "Submit it again" in done.stderr


def test_a_warning_during_the_setup_lines_starts_nothing(script, shell):
    assert shell(script("--requeue", "--setup", "kill -USR1 $$")).returncode == 3
    assert (shell.calls("srun"), shell.calls("scontrol")) == ([], [])


def test_setup_lines_run_in_order_and_a_failure_ends_the_job(script, shell):
    done = shell(script("--setup", "x=1 # a comment", "--setup", "echo $x", "--setup", "(exit 5)"))
    assert (done.stdout, done.returncode, shell.calls("srun")) == ("1\n", 5, [])


def test_outside_a_job_nothing_is_started(script, shell):
    done = shell(script(), SLURM_JOB_ID="")
    assert (done.returncode, shell.calls("srun")) == (2, [])
    assert "sbatch" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "estimator.rsme=1"], "unknown key 'rsme'"),
        (["--set", "quantities.outflow.boundary=river"], "river"),
        (["--result", "missing/r.h5"], "does not exist"),
        (["--result", "case.yaml"], "input file"),
        (["--result", ROOT / "tests/report/format-1.h5"], "different config.*remove this one"),
        (["-t", "soon"], "--time soon"),
        (["-t", "0"], "--time 0"),
        (["-t", "1.5"], "--time 1.5"),
        (["-t", "2", "--warning", "120"], "leaves nothing"),
        (["--memory", "4"], "--memory 4"),
        (["-N", "4", "-n", "2"], "empty"),
        (["-N", "2", "-n", "100", "--ranks-per-node", "32"], "take 4 nodes"),
        (["-n", "1,2"], "needs --scaling"),
        (["-J", "a\nb"], "line break"),
        (["--log", "missing/log"], "folder that exists"),
        (["--log", "case.h5"], "into the config or the result"),
        (["--sbatch", "qos=low"], "long option"),
        (["--launcher", "ssh"], "srun or mpiexec"),
        (["--launcher", "srun 'x"], "no closing quotation"),
        (["--setup", "echo 'x"], "--setup"),
        (["-o", "case.h5"], "--result"),
        (["-o", "case.yaml", "--overwrite"], "names the script"),
        (["-o", "missing/job"], "cannot write the script"),
    ],
)
def test_bad_input_is_refused_before_the_queue(script, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        script(*options)
    assert [path.name for path in tmp_path.iterdir()] == ["case.yaml"]


@pytest.mark.parametrize("options", [["--log", "mesh.vtu"], ["-o", "mesh.vtu", "--overwrite"]])
def test_neither_log_nor_script_goes_into_an_input_file(script, tmp_path, options):
    mesh = mesh_section(tmp_path, distorted("triangle"))
    with pytest.raises(InputError, match="an input"):
        script(*options, mesh=mesh)


def test_no_script_is_replaced_in_silence(script):
    first = script("-n", 2)
    for _ in range(2):
        assert script("-n", 2, "-o", "job") == b""
    with pytest.raises(InputError, match="--overwrite"):
        script("-n", 3, "-o", "job")
    assert Path("job").read_bytes() == first
    script("-n", 3, "-o", "job", "--overwrite")
    assert "--ntasks=3" in directives(Path("job").read_bytes())


@pytest.mark.parametrize("group_size", [1, 8])
def test_a_login_node_needs_neither_firedrake_nor_the_jobs_memory(tmp_path, group_size):
    """Groups need PETSc, so their job looks for another installation."""
    config = write_config(tmp_path, levels={"count": 14}, parallel={"group_size": group_size})
    code = "import sys; sys.modules['firedrake'] = sys.modules['petsc4py'] = None; import mlmcuq.__main__"
    command = [sys.executable, "-c", code, "slurm", config, "-N", "512"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "\nmlmc=(mlmc)\n" in done.stdout) == (0, group_size > 1), done.stderr


def test_this_installations_mpiexec_is_named_by_its_path(tmp_path, monkeypatch):
    for name in ("installation.beside_python", "parallel.which_mpi.mpiexec"):
        monkeypatch.setattr(f"mlmcuq.{name}", lambda *_: "/env/bin/mpiexec")
    arguments = ["slurm", str(write_config(tmp_path)), "--launcher", "mpiexec -v"]
    assert "launcher=(/env/bin/mpiexec -v)" in CliRunner().invoke(mlmc, arguments).stdout
    assert "launcher=(mpiexec -v)" in CliRunner().invoke(mlmc, [*arguments, "--command", "mlmc"]).stdout
