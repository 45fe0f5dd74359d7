"""Markov chains through the commands, on real MPI ranks."""

import signal
import subprocess

import h5py
import numpy as np
import psutil
import pytest

from mlmcuq.report.summary import summarise
from mlmcuq.store import hdf5
from tests.support import HOLDING, MLMC, command_environment, hold, in_process, mlmc, report, write_config

OBSERVED = {"points": [[0.25, 0.5], [0.75, 0.5]], "values": [0.85, 0.4], "noise_sd": 0.15}
SECTIONS = {
    "levels": {"count": 2},
    "quantities": {"out/flow": {"kind": "flux", "boundary": "xmax"}, "draw": {"kind": "field"}},
    "estimator": {"kind": "mlmcmc", "rmse": 0.05, "chains": 24, "observations": OBSERVED},
}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    assert "split R-hat" in mlmc(folder, "run", write_config(folder, **SECTIONS), "-n", 1).stdout
    return folder / "case.h5"


def test_the_report_has_every_key_of_monte_carlo_and_those_of_chains(reference):
    found = report(reference)
    quantity, level = found["quantities"]["out/flow"], found["levels"][1]
    assert found["status"] == "converged"
    assert "Two levels give no rate" in found["warnings"][0]
    assert all(quantity[key] > 0 for key in ("mean", "standard_error", "bias", "rmse", "variance"))
    assert quantity["quantiles"]["5%"] < quantity["mean"] < quantity["quantiles"]["95%"]
    assert list(quantity["rates"]) == ["alpha", "beta", "gamma"]
    assert quantity["r_hat"] <= 1.05
    assert quantity["nested_r_hat"] <= 1.01
    assert 400 < quantity["effective_samples"] < level["samples"]
    assert all(level[key] > 0 for key in ("cells", "dofs", "ranks", "seconds_per_sample", "acceptance"))
    terms = [level["quantities"]["out/flow"]["correction_mean"] for level in found["levels"]]
    assert sum(terms) == pytest.approx(quantity["mean"])
    assert reference.with_name("case-fields.vtu").exists()


def test_chains_that_were_saved_without_their_kurtosis_still_open(reference):
    result = hdf5.read(reference)
    for level in result.inference["levels"]:
        del level["kurtosis"]
    assert summarise(result, "old.h5")["quantities"] == report(reference)["quantities"]


def test_a_job_resumes_chains_but_not_with_other_observations(reference):
    job = ["slurm", "case.yaml", "--set"]
    assert "case.h5" in in_process(reference.parent, *job, "estimator.rmse=0.02").stdout
    refused = in_process(reference.parent, *job, "estimator.observations.noise_sd=0.1", status=2)
    assert "was [0.25, 0.5, 0.85, 0.15] and is now [0.25, 0.5, 0.85, 0.1]" in refused.stderr


def test_chains_are_exported_with_named_dimensions_and_replace_no_result(reference):
    in_process(reference.parent, "report", reference, "--format", "arviz")
    with h5py.File(reference.with_name("case-chains.nc")) as file:
        assert set(file["posterior"]) == {"chain", "draw", "out_flow", "draw_"}
        outflow = file["posterior/out_flow"]
        assert [axis[0].name for axis in outflow.dims] == ["/posterior/chain", "/posterior/draw"]
        assert np.array_equal(outflow, hdf5.read_chains(reference)["draws"]["values"][:, :, -1, 0])
        assert list(file["observed_data/pressure"]) == OBSERVED["values"]
    in_process(reference.parent, "report", reference, "--format", "arviz", "-o", reference, status=2)


def test_a_run_on_two_ranks_that_is_interrupted_and_then_killed_ends_the_same(tmp_path, reference):
    command, path = [*MLMC, "run", write_config(tmp_path, **SECTIONS), "-n", "2"], tmp_path / "case.h5"
    two_legs = 3 * SECTIONS["estimator"]["chains"]  # and the start
    for number, activity, most in (
        (signal.SIGINT, "Burning in", two_legs),
        (signal.SIGKILL, "Sampling", np.inf),
    ):
        hold(tmp_path, most)
        streams = {"stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL}
        with subprocess.Popen(
            command, cwd=tmp_path, env=command_environment(**HOLDING), text=True, **streams
        ) as process:
            assert any(line.startswith(activity) for line in process.stderr)
            family = psutil.Process(process.pid).children(recursive=True)
            for victim in [process, *family] if number == signal.SIGKILL else [process]:
                victim.send_signal(number)
            process.communicate(timeout=120)
        assert process.returncode == (3 if number == signal.SIGINT else -signal.SIGKILL)
        assert hdf5.read(path).status == "incomplete"
    mlmc(tmp_path, "run", "case.yaml", "-n", 2)
    for part in ("draws", "state"):
        np.testing.assert_equal(hdf5.read_chains(path)[part], hdf5.read_chains(reference)[part])
