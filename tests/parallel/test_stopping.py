"""Stops that come while a rank is in work that would never end, so that no test needs a clock."""

import json
import shutil
import signal
import subprocess
import sys
import textwrap
import time

import psutil
import pytest
from click.testing import CliRunner

from mlmcuq.cli.run import run
from mlmcuq.parallel import stopping
from mlmcuq.parallel.ranks import OPEN_MPI_SETTINGS
from mlmcuq.store import hdf5
from tests.parallel.test_failures import assert_ended, assert_same, start
from tests.support import MPIEXEC, command_environment, mlmc, write_config

STUCK = """
import ctypes, os, pathlib, signal, subprocess, time

def stuck(how):
    pathlib.Path("stuck").write_text(str(os.getpid()))
    if how == "python":
        time.sleep(3600)
    if how == "c":  # with the interpreter's lock held, and deaf to signals
        ctypes.PyDLL(None).system(b"echo $$ >program; exec sleep 3600")
    if how == "program":  # which ignores signals, outlives its shell, and leaves the model a wrong value
        os.system("(trap '' INT TERM USR1; exec sleep 3600) & echo $! >program; wait")
"""
MODEL = """
class Model:
    def noise_size(self, level):
        return 1

    def sample(self, level, noise):
        if (how := pathlib.Path("how")).exists() and noise.max() > 2.5:
            try:
                stuck(how.read_text())
            except BaseException:
                pathlib.Path("cleaned").touch()
            noise += 1000
        return {"q": noise[:, 0] * (1 + level)}, {"q": noise[:, 0] * level} if level else None
"""
STARTS_MPI = """
import json, sys
count = "from mpi4py import MPI; MPI.COMM_WORLD.rank or print(MPI.COMM_WORLD.size)"
run = lambda *command: subprocess.check_output(command, text=True, stdin=subprocess.DEVNULL, timeout=60)
prefixes = [], ["mpiexec", "--oversubscribe", "-n", "3"]
sizes = [int(run(*prefix, sys.executable, "-c", count)) for prefix in prefixes]
pathlib.Path(f"{os.getpid()}.json").write_text(json.dumps([sizes, run("env", "-0").split("\\0")]))
"""
CONFIG = "model: {kind: python, object: 'model.py:Model'}\nestimator: {samples: [4000, 1000]}\n"


def wait_for(process, path):
    while not (written := path.exists() and path.read_text()):  # once, for another rank may write it again
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return psutil.Process(int(written))


def assert_stopped(process):
    """Its pipes close only when all its programs have ended too."""
    errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors, "Error" in errors) == (3, False, False), errors
    return errors


def with_model(folder, code):
    (folder / "model.py").write_text(code)
    (folder / "case.yaml").write_text(CONFIG)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    with_model(folder := tmp_path_factory.mktemp("unbroken"), STUCK + MODEL)
    mlmc(folder, "run", "case.yaml", "-n", 1)
    return folder / "case.h5"


@pytest.mark.parametrize(
    ("how", "ranks", "number"),
    [("program", 1, signal.SIGINT), ("program", 2, signal.SIGUSR1), ("c", 1, signal.SIGTERM)],
)
def test_a_stop_inside_a_users_model_ends_its_programs_and_keeps_no_spoilt_sample(
    tmp_path, unbroken, how, ranks, number
):
    with_model(
        tmp_path, STUCK + "signal.signal(signal.SIGTERM, signal.SIG_DFL)  # as a library might" + MODEL
    )
    (tmp_path / "how").write_text(how)
    process = start(tmp_path, ranks)
    program = wait_for(process, tmp_path / "program")
    process.send_signal(number)
    if number != signal.SIGINT:  # Slurm and our own launcher repeat theirs
        time.sleep(0.2)
        process.send_signal(number)
    assert_stopped(process)
    assert_ended(program)
    assert (tmp_path / "cleaned").exists() == (how != "c")
    assert hdf5.read(tmp_path / "case.h5").status == "incomplete"
    (tmp_path / "how").unlink()
    mlmc(tmp_path, "run", "case.yaml", "-n", 1)
    assert_same(tmp_path / "case.h5", unbroken)


def test_a_stop_during_set_up_leaves_nothing(tmp_path):
    with_model(tmp_path, STUCK + "stuck('python')")
    process = start(tmp_path, 2)
    wait_for(process, tmp_path / "stuck")
    process.terminate()
    assert_stopped(process)
    assert not list(tmp_path.glob("case.h5*"))


def test_a_stop_while_rank_0_builds_a_level_in_c_leaves_all_that_it_had_in_the_result(tmp_path):
    patch = """
        from mlmcuq import cli
        from mlmcuq.parallel import pool, stopping
        from mlmcuq.strategies import driver
        stopping.DEADLINE_SECONDS, driver.DEADLINE_SECONDS, driver.WORK_PER_SNAPSHOT = 0.5, 0, 0
        driver.Driver._long = lambda self, task, long=driver.Driver._long: task.describe and long(self, task)
        perform, taken = pool.Pool._perform, []
        def building(self, task):
            if task.level == 0:
                pathlib.Path("taken").write_text(str(sum(taken)))
                stuck("c")
            taken.append(task.count)
            return perform(self, task)
        pool.Pool._perform = building
        cli.main(["run", "case.yaml", "-n", "1"])
    """
    write_config(tmp_path, estimator={"samples": [64, 40]})
    command = [sys.executable, "-c", STUCK + textwrap.dedent(patch)]
    process = psutil.Popen(
        command, cwd=tmp_path, env=command_environment(), stderr=subprocess.PIPE, text=True
    )
    wait_for(process, tmp_path / "program")
    process.terminate()
    assert "interrupted" in assert_stopped(process)
    counts = [level.statistics.count for level in hdf5.read(tmp_path / "case.h5").levels]
    assert counts == [0, int((tmp_path / "taken").read_text())]
    assert counts[1] > 8  # the first batch has a snapshot in any case


def test_a_models_multiprocessing_is_no_request_to_stop(tmp_path):
    code = """
import multiprocessing
child = multiprocessing.get_context("fork").Process(target=stuck, args=["python"])
child.start()
while not os.path.exists("stuck"):
    time.sleep(0.01)
child.terminate()
child.join()
assert child.exitcode == -signal.SIGTERM
"""
    with_model(tmp_path, STUCK + code + MODEL)
    mlmc(tmp_path, "run", "case.yaml", "-n", 1)


@pytest.mark.skipif(not shutil.which("mpiexec"), reason="no MPI")
@pytest.mark.parametrize("prefix", [[], MPIEXEC["prefix"]], ids=["our mpiexec", "the user's"])
def test_a_model_starts_mpi_programs_in_the_users_environment(tmp_path, prefix):
    with_model(tmp_path, STUCK + STARTS_MPI + MODEL)
    given = {name: value for name, value in OPEN_MPI_SETTINGS.items() if "ROOT" in name}
    given |= {"OMP_NUM_THREADS": "3"}
    mlmc(tmp_path, "run", "case.yaml", "-n", 2, prefix=prefix, **given)
    shell = {f"{name}={value}" for name, value in command_environment(**given).items()}
    found = [json.loads(path.read_text()) for path in tmp_path.glob("*.json")]
    assert len(found) == 2
    for sizes, variables in found:
        assert sizes == [1, 3]
        kinds = ("OMP", "PMI", "PRTE", "OPAL", "OPENBLAS", "PETSC", "UCX")
        assert {v for v in variables if v.startswith(kinds)} == {v for v in shell if v.startswith(kinds)}


def test_a_snapshot_from_before_the_first_sample_goes_if_that_fails(tmp_path):
    """Or a config with a smaller mesh would be refused as a different one."""
    code = """if True:
        import os
        from mlmcuq import cli
        from mlmcuq.parallel import pool
        from mlmcuq.strategies import driver
        def building(self, task):
            print(os.path.exists("case.h5"))
            raise MemoryError
        driver.DEADLINE_SECONDS, pool.Pool._perform = 0, building
        cli.main(["run", "case.yaml", "-n", "1"])
    """
    config = write_config(tmp_path)
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()[0], list(tmp_path.iterdir())) == (1, "True", [config])


def test_a_run_inside_another_program_gives_the_signals_back(tmp_path):
    def handlers():
        wakeup = signal.set_wakeup_fd(-1)
        signal.set_wakeup_fd(wakeup)
        return [wakeup, *map(signal.getsignal, stopping.SIGNALS)]

    before, config = handlers(), write_config(tmp_path, estimator={"samples": [8, 8]})
    done = CliRunner().invoke(run, [str(config), "-n1", "-o", str(tmp_path / "case.h5")])
    assert done.exit_code == 0, done.output
    stopping.WORK.listen_again()
    assert handlers() == before
