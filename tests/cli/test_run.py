"""`mlmc run` as users start it, on real MPI ranks."""

import os
import pty
import signal
import subprocess
import time

import h5py
import numpy as np
import psutil
import pytest

from mlmcuq.store import checksums
from tests.support import (
    FLOW_CELL,
    HOLDING,
    MLMC,
    MPIEXEC,
    command_environment,
    hold,
    in_process,
    mlmc,
    report,
    write_config,
)

LOG_OUTFLOW = {"kind": "flux", "boundary": "xmax", "transform": "log"}
SECTIONS = {"quantities": FLOW_CELL["quantities"] | {"log": LOG_OUTFLOW}, "estimator": {"rmse": 0.001}}


def answer(path):
    """All of the report that does not depend on the clock."""
    found = report(path)
    for quantity in found["quantities"].values():
        del quantity["rates"]["gamma"]
    return (
        found["status"],
        found["quantities"],
        [(level["samples"], level["quantities"]) for level in found["levels"]],
    )


def samples(path):
    with h5py.File(path) as file:
        return [level["fine"][()] for level in file["levels"].values()]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    mlmc(folder, "run", write_config(folder, **SECTIONS), "-n", 1)
    return folder / "case.h5"


def start(folder, *options, **popen):
    command = [*MLMC, "run", write_config(folder, **SECTIONS), *options]
    popen = {"stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL} | popen
    environment = command_environment(TERM="xterm", **HOLDING)
    return subprocess.Popen(command, cwd=folder, env=environment, text=True, **popen)


def wait_for_samples(process, folder):
    journal, held = folder / "case.h5.journal", folder / "held"
    while not (held.exists() or (journal.exists() and journal.stat().st_size > 500_000)):
        assert process.poll() is None
        time.sleep(0.005)


def test_the_flow_cell_has_its_exact_log_mean_and_median(reference):
    found = report(reference)
    log = found["quantities"]["log"]
    assert (found["status"], found["warnings"]) == ("converged", [])
    assert abs(log["mean"]) < 3 * log["rmse"] <= 0.003
    assert found["quantities"]["outflow"]["quantiles"]["50%"] == pytest.approx(1, abs=0.015)
    assert log["rates"]["beta"] > 2
    # The coarsest level alone would fail.
    assert abs(found["levels"][0]["quantities"]["log"]["mean"]) > 10 * log["rmse"]


def test_two_ranks_under_mpiexec_give_the_same_answer_to_the_last_bit(tmp_path, reference):
    done = mlmc(tmp_path, "run", write_config(tmp_path, **SECTIONS), **MPIEXEC)
    assert done.stdout.count("converged") == 1
    assert report(tmp_path / "case.h5")["ranks"] == 2
    assert answer(tmp_path / "case.h5") == answer(reference)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["interrupted", "killed"])
def test_a_stopped_run_resumes_to_the_same_answer_on_other_ranks(tmp_path, reference, number):
    hold(tmp_path, len(samples(reference)[0]) // 2)
    process = start(tmp_path, "-n", "2")
    wait_for_samples(process, tmp_path)
    family = psutil.Process(process.pid).children(recursive=True)
    for victim in [process, *family] if number == signal.SIGKILL else [process]:
        victim.send_signal(number)
    process.communicate(timeout=120)
    assert process.returncode == (3 if number == signal.SIGINT else -signal.SIGKILL)
    stopped = report(tmp_path / "case.h5")
    assert stopped["status"] == "incomplete"
    assert stopped["levels"][0]["samples"] > 0
    in_process(tmp_path, "run", "case.yaml", "-n", 1)
    assert answer(tmp_path / "case.h5") == answer(reference)


def test_tightening_reuses_the_samples_and_another_config_is_refused(tmp_path):
    config, result = write_config(tmp_path), tmp_path / "case.h5"
    in_process(tmp_path, "run", config, "-n", 1)
    with h5py.File(result, "r+") as file:
        file["levels/0/fine"][0] = 1.25  # a run that computed it again would lose this mark
        del file["checksums"]
        checksums.write(file)
    before = samples(result)
    mlmc(tmp_path, "run", config, "--set", "estimator.rmse=0.005", "-n", 2)
    after = samples(result)
    assert report(result)["quantities"]["outflow"]["rmse"] <= 0.005
    assert len(after[0]) > 4 * len(before[0])
    assert all(np.array_equal(old, new[: len(old)]) for old, new in zip(before, after, strict=False))

    assert "--overwrite" in in_process(tmp_path, "run", config, "--set", "seed=2", "-n", 1, status=2).stderr
    assert np.array_equal(samples(result)[0], after[0])
    in_process(tmp_path, "run", config, "--set", "seed=2", "--overwrite", "-n", 1)
    assert samples(result)[0][1] != after[0][1]


def test_too_few_levels_exit_with_3_and_more_levels_go_on(tmp_path):
    config = write_config(tmp_path, levels={"max": 2}, estimator={"rmse": 0.004})
    assert "levels.max" in " ".join(mlmc(tmp_path, "run", config, "-n", 2, status=3).stdout.split())
    assert report(tmp_path / "case.h5")["status"] == "tolerance_not_met"
    in_process(tmp_path, "run", config, "--set", "levels.max=7", "-n", 1)
    assert report(tmp_path / "case.h5")["status"] == "converged"


def test_a_failing_sample_ends_all_ranks_with_one_message_and_keeps_the_rest(tmp_path):
    model = {"kind": "diffusion", "dirichlet": {"xmin": 1, "xmax": -0.1}}
    quantities = {"p": {"kind": "point", "at": [0.5, 0.5], "transform": "log"}}
    config = write_config(tmp_path, model=model, quantities=quantities, estimator={"samples": [10**6]})
    assert mlmc(tmp_path, "run", config, "-n", 2, status=1).stderr.count("of level 0 failed") == 1
    found = report(tmp_path / "case.h5")
    assert found["status"] == "incomplete"
    assert "has no logarithm" in found["warnings"][0]


def test_bad_input_under_mpiexec_is_said_once(tmp_path):
    config = write_config(tmp_path, sampler={"kind": "spdee"})
    assert mlmc(tmp_path, "run", config, status=2, **MPIEXEC).stderr.count("Did you mean 'spde'") == 1


@pytest.mark.parametrize("output", ["missing/r.h5", "case.yaml/r.h5", "."])
def test_an_output_that_cannot_be_written_is_bad_input(tmp_path, output):
    assert (
        f"Error: {output}: "
        in in_process(tmp_path, "run", write_config(tmp_path), "-o", output, "-n", 1, status=2).stderr
    )


def test_a_spent_budget_still_gives_an_answer(tmp_path):
    mlmc(tmp_path, "run", write_config(tmp_path, estimator={"budget": "0.01s"}), "-n", 1)
    found = report(tmp_path / "case.h5")
    assert (found["status"], [level["samples"] for level in found["levels"]]) == ("finished", [32] * 3)


def test_plain_monte_carlo_agrees_with_the_multilevel_estimate_of_its_level(tmp_path):
    answers = []
    for kind in ("mc", "mlmc"):
        config = write_config(
            tmp_path, levels={"count": 3}, estimator={"kind": kind, "rmse": 0.003, "cost": "measured"}
        )
        in_process(tmp_path, "run", config, "-o", f"{kind}.h5", "-n", 1)
        answers.append(report(tmp_path / f"{kind}.h5"))
    assert [[level["cells"] for level in found["levels"]] for found in answers] == [[512], [32, 128, 512]]
    plain, multilevel = (found["quantities"]["outflow"] for found in answers)
    assert plain["bias"] is None
    assert abs(plain["mean"] - multilevel["mean"]) < 4 * np.hypot(0.003, 0.003)


def test_a_terminal_gets_a_live_table_and_a_log_plain_lines(tmp_path):
    leader, follower = pty.openpty()
    process = start(tmp_path, "-n", "2", "--set", "estimator.rmse=0.02", stderr=follower)
    os.close(follower)
    shown = b""
    with os.fdopen(leader, "rb", buffering=0) as terminal, pytest.raises(OSError, match="Input/output"):  # noqa: PT012
        while True:
            shown += terminal.read(4096)
    assert process.wait() == 0
    assert all(part in shown for part in (b"target", b"left", b"\x1b["))

    log = mlmc(tmp_path, "run", "case.yaml", "--set", "estimator.rmse=0.01", "-n", 2).stderr
    assert "left" in log
    assert "\x1b" not in log
