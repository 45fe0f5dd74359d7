"""Runs across two hosts, of which one is lost. `make test-slurm` runs these."""

import os
from collections import Counter

import psutil
import pytest

from mlmcuq.parallel.ranks import STOP_PATIENCE
from tests.slurm.cluster import PATIENCE, wait_for
from tests.slurm.hosts import ADDRESSES, connected
from tests.support import HOLDING, MLMC, hold, mlmc, report, write_config

pytestmark = [pytest.mark.slurm, pytest.mark.skipif(os.geteuid() != 0, reason="only root makes namespaces")]

RANK = "OMPI_COMM_WORLD_RANK"
SAMPLES = [2000, 40]
STUDY = {"parallel": {"group_size": [1, 2]}, "estimator": {"kind": "mlmc", "samples": SAMPLES}}
IMPATIENT = {f"PRTE_MCA_oob_tcp_keepalive_{name}": "2" for name in ("time", "intvl", "probes")}


@pytest.fixture
def hosts():
    with connected() as made:
        yield made


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """On one rank, with no network."""
    folder = tmp_path_factory.mktemp("unbroken")
    mlmc(folder, "run", write_config(folder, **STUDY), "-n", 1)
    return answer(folder)


def answer(folder):
    found = report(folder / "case.h5")
    assert (found["status"], [level["samples"] for level in found["levels"]]) == ("finished", SAMPLES)
    return [found["quantities"]["outflow"][key] for key in ("mean", "rmse")]


def start(hosts, folder, *names):
    """Typed on north, with the host of each rank."""
    (folder / "hostfile").write_text("".join(f"{name} slots={n}\n" for name, n in Counter(names).items()))
    variables = IMPATIENT | {"PRTE_MCA_prte_default_hostfile": str(folder / "hostfile"), "SITE": "ours"}
    return hosts.start("north", [*MLMC, "run", "case.yaml", "-n", len(names)], folder, **variables, **HOLDING)


def log(folder):
    return (folder / "log").read_text()


def wait_for_samples(run, folder):
    journal = folder / "case.h5.journal"
    wait_for(lambda: run.poll() is not None or (journal.exists() and journal.stat().st_size), "samples")
    assert run.poll() is None, log(folder)


def placed(hosts):
    """By rank, its host and its value of a variable that the user set."""
    found = [(host, psutil.Process(pid).environ()) for host in ADDRESSES for pid in hosts.processes(host)]
    return {seen[RANK]: (host, seen.get("SITE")) for host, seen in found if RANK in seen}


@pytest.mark.parametrize(
    ("order", "silent", "left"),
    [
        pytest.param(["north", "south"], True, ["north", "south"], id="silent, and then back"),
        pytest.param(["south", "south"], True, ["north"], id="silent, with every rank"),
        pytest.param(["north", "south"], False, ["north"], id="crashed, and gone for good"),
    ],
)
def test_a_run_that_loses_a_host_fails_and_resumes_to_the_unbroken_answer(
    hosts, unbroken, tmp_path, order, silent, left
):
    write_config(tmp_path, **STUDY)
    hold(tmp_path, SAMPLES[0] // 2)
    run = start(hosts, tmp_path, *order)
    wait_for_samples(run, tmp_path)
    assert placed(hosts) == {str(rank): (host, "ours") for rank, host in enumerate(order)}

    hosts.cable("south", "down")
    (hosts.freeze if silent else hosts.kill)("south")
    assert run.wait(PATIENCE) == 1, log(tmp_path)
    assert "host" in log(tmp_path).partition("Error:")[2]
    hosts.kill("south")
    wait_for(lambda: not hosts.processes("north"), "the other host's processes to end")
    assert report(tmp_path / "case.h5")["status"] == "incomplete"

    hosts.cable("south", "up")
    assert start(hosts, tmp_path, *left).wait(PATIENCE) == 0, log(tmp_path)
    assert answer(tmp_path) == pytest.approx(unbroken, rel=1e-7)
    assert report(tmp_path / "case.h5")["levels"][1]["ranks"] == len(left)
    assert not list(tmp_path.glob(".mlmcuq-*"))


def test_a_run_that_is_stopped_as_it_waits_for_a_silent_host_ends(hosts, tmp_path):
    write_config(tmp_path, **STUDY)
    hold(tmp_path, SAMPLES[0] // 2)
    run = start(hosts, tmp_path, "north", "south")
    wait_for_samples(run, tmp_path)
    hosts.cable("south", "down")
    hosts.freeze("south")
    run.terminate()
    assert run.wait(3 * STOP_PATIENCE) == 3, log(tmp_path)
