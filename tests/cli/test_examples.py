"""Every config in configs/ is written by `mlmc new`, checked, run at small size and reported."""

import json
from contextlib import chdir

import numpy as np
import pytest

from tests.docs.commands import mlmc_here
from tests.support import ROOT, on_ranks

EXAMPLES = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))
TWO_LEVELS = ["levels.count=2", "estimator.samples=[64, 16]"]
CHAINS = ["estimator.samples=256", "estimator.burn_in=16"]
SPE10 = ["mesh.box.cells=[3, 5, 4]", "model.coefficient.cells=[6, 10, 8]"]
FINER_SPE10 = "levels.finer=[{box: {size: [1200, 2200, 170], cells: [6, 10, 4], cell: hexahedron}}]"
SMALL = {
    "crooked-pipe-paper": [*TWO_LEVELS, "mesh={file: crooked-pipe.msh}"],
    "croci-non-nested": ["estimator.samples=[64, 16, 8, 8, 8]"],
    "efendiev-anisotropic": ["estimator.samples=[8, 8, 8]"],
    "efendiev-isotropic": ["estimator.samples=[8, 8, 8]"],
    "efendiev-anisotropic-inverse": CHAINS,
    "efendiev-isotropic-inverse": CHAINS,
    "fairbanks-cube": [*TWO_LEVELS, "mesh.box.cells=6"],
    "spe10": [*SPE10, FINER_SPE10, "estimator.samples=[64, 16]"],
    "spe10-paper": [*SPE10, *TWO_LEVELS],
}
"""Any other example, and so any new one, runs on two levels."""
KNOWN = {
    "badia-circle": ("whole", 0.0453122),
    "flow-cell": ("log_outflow", 0),
    "option": ("price", 10.4506),
}


def settings_of(name):
    return SMALL.get(name, TWO_LEVELS)


def run_all(team, folder):
    """By name, the JSON report or else what failed. One process serves all, to load Firedrake once."""

    def run(name):
        changes = [word for setting in settings_of(name) for word in ("--set", setting)]
        for command in (["check"], ["run", "-o", f"{name}.h5"]):
            status, output = mlmc_here(*command, f"{name}.yaml", *changes)
            if status:
                return output
        return json.loads(mlmc_here("report", f"{name}.h5", "--format", "json")[1])

    with chdir(folder):
        for name in EXAMPLES:
            mlmc_here("new", name)
        return {name: run(name) for name in EXAMPLES}


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    np.savetxt(folder / "spe_perm.dat", np.random.default_rng(1).lognormal(size=(3 * 8 * 10, 6)))
    return on_ranks(1, folder, run_all, folder)[0]


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(reports, name):
    report = reports[name]
    assert isinstance(report, dict), report
    assert report["status"] == "finished"
    assert len(report["levels"]) > 1
    for quantity in report["quantities"].values():
        assert np.isfinite(quantity["mean"])
        assert 0 < quantity["standard_error"] < np.inf


@pytest.mark.parametrize("name", KNOWN)
def test_and_gives_the_answer_that_its_comment_states(reports, name):
    quantity, exact = KNOWN[name]
    found = reports[name]["quantities"][quantity]
    assert found["mean"] == pytest.approx(exact, abs=3 * found["rmse"])


def test_no_size_is_kept_for_an_example_that_is_gone():
    assert set(SMALL) <= set(EXAMPLES)
