"""Runs on real ranks that are killed, signalled, starved of disk, or fail."""

import os
import resource
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import suppress

import numpy as np
import psutil
import pytest

from mlmcuq.config.errors import RunError
from mlmcuq.parallel.ranks import OPEN_MPI_SETTINGS
from mlmcuq.parallel.which_mpi import mpiexec
from mlmcuq.rank_group import attempt
from mlmcuq.store import hdf5
from tests.support import (
    HOLDING,
    MLMC,
    box,
    command_environment,
    hold,
    in_process,
    mlmc,
    on_ranks,
    report,
    write_config,
)

SECTIONS = {"mesh": box("triangle", 8), "levels": {"count": 3}, "estimator": {"rmse": 0.0006}}
SAMPLES = {"estimator": {"samples": [20_000, 500, 24]}, "levels": {"count": 3}}


def answer(path):
    result = hdf5.read(path)
    counts = [level.statistics.count for level in result.levels]
    return result.status, counts, [*result.estimate.mean, *result.estimate.rmse, *result.quantiles.ravel()]


def assert_same(path, reference):
    (status, counts, figures), (*expected, exact) = answer(path), answer(reference)
    assert [status, counts] == expected
    np.testing.assert_allclose(figures, exact, rtol=1e-7)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    mlmc(folder, "run", write_config(folder, **SECTIONS), "-n", 1)
    return folder / "case.h5"


def start(folder, ranks, *options, **popen):
    command = [*MLMC, "run", "case.yaml", "-n", str(ranks), *options]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return psutil.Popen(command, cwd=folder, env=command_environment(**HOLDING), **pipes, **popen)


def ranks_of(process):
    found = {}
    for child in process.children(recursive=True):
        with suppress(psutil.NoSuchProcess, KeyError):  # a run that is starting has passing helpers
            found.setdefault(child.environ()["OMPI_COMM_WORLD_RANK"], child)
    return [found[rank] for rank in sorted(found)] or [process]


def assert_ended(*processes):
    """Their pipes have closed, which they do a moment before they are gone."""
    deadline = time.monotonic() + 10
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline, process
                time.sleep(0.01)


def wait_for_writes(process, folder, count):
    """Until the journal has changed so many times, which does not depend on the machine's speed."""
    journal, seen = folder / "case.h5.journal", []
    while len(seen) <= count and process.poll() is None and not (folder / "held").exists():
        size = os.path.getsize(journal) if journal.exists() else 0  # noqa: PTH202
        seen += [size] * (size not in seen[-1:] and bool(size or seen))
        time.sleep(0.002)


def test_a_run_that_is_killed_at_twenty_moments_ends_with_the_same_answer(tmp_path, reference):
    """Each life resumes the one before, on other ranks. Some die while they start or write a snapshot."""
    write_config(tmp_path, **SECTIONS)
    random, stored, share = np.random.default_rng(4), [], sum(answer(reference)[1]) // 21
    for life in range(30):
        if life >= 20 and len(set(stored)) > 10:  # a life's first writes may all come before their turn
            break
        ranks, groups = [(1, 1), (2, 1), (2, 2), (1, 1), (3, 2)][life % 5]
        hold(tmp_path, share)
        process = start(tmp_path, ranks, "--set", f"parallel.group_size=[1, 1, {groups}]")
        if life % 7 == 3:
            time.sleep(random.uniform(0.5, 2))
        else:
            wait_for_writes(process, tmp_path, random.integers(8))
            time.sleep(random.uniform(0, 0.02))
        everyone = [process, *process.children(recursive=True)]
        victims = ranks_of(process)
        victims[random.integers(len(victims))].kill()
        errors = process.communicate(timeout=120)[1]
        assert process.returncode not in (0, 2, 3), errors
        assert_ended(*everyone)
        if (tmp_path / "case.h5").exists():
            stored.append(sum(answer(tmp_path / "case.h5")[1]))
    assert stored == sorted(stored)
    assert len(set(stored)) > 10
    for name in ("hold", "held"):
        (tmp_path / name).unlink(missing_ok=True)
    mlmc(tmp_path, "run", "case.yaml", "-n", 2)
    assert_same(tmp_path / "case.h5", reference)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.h5", "case.yaml"]


@pytest.mark.parametrize(("rank", "number"), [(0, signal.SIGUSR1), (1, signal.SIGTERM)])
def test_a_signal_to_any_one_rank_saves_and_a_run_in_progress_is_read_but_not_joined(tmp_path, rank, number):
    write_config(tmp_path, estimator={"rmse": 1e-5}, levels={"count": 2})
    process = start(tmp_path, 2)
    wait_for_writes(process, tmp_path, 20)
    while (seen := answer(tmp_path / "case.h5")[1][0]) <= 1000:  # the first writes may all be the pilot's
        assert process.poll() is None
        wait_for_writes(process, tmp_path, 1)
    assert report(tmp_path / "case.h5")["status"] == "incomplete"
    if rank:
        assert "another run is writing" in mlmc(tmp_path, "run", "case.yaml", "-n", 1, status=2).stderr
    ranks_of(process)[rank].send_signal(number)
    process.communicate(timeout=120)
    found = report(tmp_path / "case.h5")
    assert process.returncode == 3
    assert "interrupted" in found["warnings"][0]
    assert found["levels"][0]["samples"] >= seen


def test_a_full_disk_ends_the_run_with_one_message_and_it_resumes(tmp_path, reference):
    """A limit on a file's size fails a write half way, as a full disk does."""
    write_config(tmp_path, **SECTIONS)
    for limit in (3 * 10**6, 4 * 10**6):
        process = start(tmp_path, 2)
        wait_for_writes(process, tmp_path, 0) if limit < 4e6 else process.stderr.readline()
        ranks_of(process)[0].rlimit(resource.RLIMIT_FSIZE, (limit, limit))
        errors = process.communicate(timeout=120)[1]
        assert (process.returncode, errors.count("Error")) == (1, 1), errors
        assert "cannot write the result" in errors
        assert report(tmp_path / "case.h5")["status"] == "incomplete"
    in_process(tmp_path, "run", "case.yaml", "-n", 1)
    assert_same(tmp_path / "case.h5", reference)


def test_the_answer_is_the_same_for_any_ranks_and_groups(tmp_path):
    config = write_config(tmp_path, **SAMPLES)
    for ranks, sizes in ((1, 1), (3, [1, 1, 2]), (4, [1, 1, 4])):
        mlmc(
            tmp_path, "run", config, "-o", f"{ranks}.h5", "-n", ranks, "--set", f"parallel.group_size={sizes}"
        )
        assert report(tmp_path / f"{ranks}.h5")["levels"][2]["ranks"] == np.max(sizes)
        assert_same(tmp_path / f"{ranks}.h5", tmp_path / "1.h5")


def test_bad_input_that_only_a_fine_level_shows_leaves_the_output_as_it_was(tmp_path):
    model = {
        "kind": "diffusion",
        "dirichlet": {"xmin": 1},
        "source": "log(abs(x - 1/48) + abs(y - 1/96) - 1e-4)",
    }
    config = write_config(tmp_path, model=model, parallel={"group_size": [1, 1, 2]}, **SAMPLES)
    assert mlmc(tmp_path, "run", config, "-n", 3, status=2).stderr.count("must be finite") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["case.yaml"]
    (tmp_path / "case.h5").write_text("an old result")
    in_process(tmp_path, "run", config, "-n", 1, "--overwrite", status=2)
    assert (tmp_path / "case.h5").read_text() == "an old result"


def fail_before_each_collective(group):
    def steps(failing):
        for step, collective in enumerate((group.sum, group.allgather, group.gather, lambda _: None)):
            if (step, group.rank) == failing:
                raise RunError(f"step {step}")
            collective(1)
        return group.sum(group.rank)

    found = [attempt(lambda step=step: group.run(lambda: steps((step, step % 2)))) for step in range(5)]
    return [str(error or value) for value, error in found]


def test_a_group_hears_of_a_failure_wherever_it_happens(tmp_path):
    assert (
        on_ranks(2, tmp_path, fail_before_each_collective)
        == [["step 0", "step 1", "step 2", "step 3", "1"]] * 2
    )


def patched(folder, ranks, patch):
    """`mlmc run case.yaml` under mpiexec, with some lines of Python run first on each rank."""
    lines = [
        "from mlmcuq import cli, rank_group",
        "from mlmcuq.parallel import pool, scheduler",
        textwrap.dedent(patch),
    ]
    script = "\n".join([*lines, "cli.main(['run', 'case.yaml'])"])
    command, variables = [mpiexec(), "-n", str(ranks), sys.executable, "-c", script], OPEN_MPI_SETTINGS
    return subprocess.run(
        command, cwd=folder, env=command_environment(**variables), capture_output=True, text=True, timeout=300
    )


@pytest.mark.parametrize("ranks", [2, 3], ids=["with rank 0", "without it"])
def test_a_rank_that_fails_while_its_group_waits_inside_a_library_ends_the_run(tmp_path, ranks):
    patch = """
        from mlmcuq.solvers.petsc import Krylov
        rank_group.PATIENCE = pool.GRACE_SECONDS = 0.5
        def solve(self, *_):
            if self.group.rank:
                raise MemoryError
            self.group.comm.Barrier()
        Krylov.solve = solve
    """
    write_config(tmp_path, parallel={"group_size": [1, 1, 2]}, **SAMPLES)
    done = patched(tmp_path, ranks, patch)
    assert (done.returncode, done.stderr.count("Error: out of memory")) == (1, 1), done.stderr


def test_a_signal_does_not_wait_for_a_long_sample(tmp_path):
    patch = """
        import os, signal, time
        from mlmcuq.simulation.simulation import Simulation
        scheduler.DEDICATED_FROM, pool.STOP_GRACE_SECONDS, perform = 2, 0.5, Simulation.perform
        def slow(self, task, group):
            if task.first >= 128:
                os.kill(os.getppid(), signal.SIGUSR1)
                time.sleep(3600)
            return perform(self, task, group)
        Simulation.perform = slow
    """
    write_config(tmp_path, **SAMPLES)
    assert patched(tmp_path, 2, patch).returncode == 3
    assert answer(tmp_path / "case.h5")[:2] == ("incomplete", [128, 128, 24])


def test_a_large_run_regroups_when_a_level_leaves_too_little_memory(tmp_path):
    """Rank 0 only coordinates, level 0 goes on in moments, and level 3 fits only if level 2 is shared too."""
    patch = """
        from mlmcuq.strategies import sampling as driver
        from mlmcuq.store import hdf5
        from mlmcuq.simulation import simulation as worker
        from mlmcuq.core import hierarchy
        scheduler.DEDICATED_FROM = 3
        driver.KEPT_SAMPLES = hdf5.KEPT_SAMPLES = worker.KEPT_SAMPLES = 1024
        sizes = {3: (1, 1, 1), 4: (1, 1, 2, 2)}
        hierarchy.Hierarchy.groups = lambda self, count, *_: hierarchy.Groups(sizes[count], 0.0)
    """
    config = write_config(tmp_path, levels={"max": 4}, estimator={"rmse": 0.005})
    in_process(tmp_path, "run", config, "-n", 1, "-o", "alone.h5", status=3)
    done = patched(tmp_path, 3, patch)
    assert done.returncode == 3, done.stderr  # four levels leave too much bias
    found, alone = (hdf5.read(tmp_path / name) for name in ("case.h5", "alone.h5"))
    assert [level.ranks for level in found.levels] == [1, 1, 2, 2]
    assert answer(tmp_path / "case.h5")[1] == answer(tmp_path / "alone.h5")[1]
    assert found.levels[0].statistics.count > 10 * len(next(hdf5.read_samples(tmp_path / "case.h5")).fine)
    np.testing.assert_allclose(
        [found.estimate.mean, found.estimate.rmse], [alone.estimate.mean, alone.estimate.rmse], rtol=1e-7
    )
