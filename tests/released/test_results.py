"""Results that the released version wrote open whole, and go on as if this version had begun them.

The files in results/ stand for users' results: never write them again.
"""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

import mlmcuq
from tests.docs.commands import mlmc_here
from tests.released.pins import pin_of, write_combination
from tests.support import on_ranks

RESULTS = Path(__file__).with_name("results")
FURTHER = {
    "spde by mlqmc": "estimator.samples=[128, 64]",
    "agglomerates-on-mesh by mlmc": "estimator.samples=[48, 24]",
    "multiscale by mlmcmc": "estimator.samples=128",
    "cut-field by mlmc": "estimator.samples=[400, 200]",
    "option": "estimator.samples=[128, 32]",
}
"""The goal to which each goes on. The cut cells were killed on their way to it, and have a journal."""


def resumed_and_afresh(_, folder):
    said = {}
    with chdir(shutil.copytree(RESULTS, folder, dirs_exist_ok=True)):
        for name, goal in FURTHER.items():
            mlmc_here("new", name) if name == "option" else write_combination(folder, name)
            settings = ["--set", goal, "--set", "levels.max=2"] if name == "option" else ["--set", goal]
            # The release named no proposal and no directions, and its results keep those that they had.
            unnamed = ["--set", "estimator.proposal=null"] * ("mlmcmc" in name)
            unnamed += ["--set", "estimator.directions=null"] * ("mlqmc" in name)
            said[name] = [
                mlmc_here("run", f"{name}.yaml", "-n", "1", "-o", f"{stem}.h5", *settings, *more)
                for stem, more in ((name, unnamed), (f"fresh {name}", []))
            ]
    return said


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    return folder, on_ranks(1, folder, resumed_and_afresh, folder)[0]


@pytest.mark.parametrize("name", FURTHER)
def test_it_resumes_to_the_answer_of_one_run(runs, name):
    folder, said = runs
    assert [status for status, _ in said[name]] == [0, 0], said[name]
    resumed, fresh = (pin_of(folder / f"{stem}.h5")["means"] for stem in (name, f"fresh {name}"))
    np.testing.assert_allclose(resumed, fresh, rtol=1e-7, atol=1e-10)
    before, after = (mlmcuq.load(place / f"{name}.h5") for place in (RESULTS, folder))
    assert after._result.run_id == before._result.run_id
    assert after.counts.sum() > before.counts.sum() > 0


def paths(tree, key=()):
    if isinstance(tree, dict | list) and tree:
        parts = tree.items() if isinstance(tree, dict) else enumerate(tree[:1])
        return {path for name, part in parts for path in paths(part, (*key, name))} | {key}
    return {key}


@pytest.mark.parametrize("name", FURTHER)
def test_its_report_and_its_config_keep_every_key(runs, name):
    released = json.loads((RESULTS / "keys.json").read_text())[name]
    for path in (RESULTS / f"{name}.h5", runs[0] / f"fresh {name}.h5"):
        result = mlmcuq.load(path)
        now = paths({"report": result.summary, "config": result.config})
        assert set(released) <= {".".join(map(str, key)) for key in now}


def test_the_water_budget_of_a_resumed_result_rests_on_its_new_samples(runs):
    name = "spde by mlqmc"
    assert "budget" not in mlmcuq.load(RESULTS / f"{name}.h5").summary
    resumed, fresh = (mlmcuq.load(runs[0] / f"{stem}.h5").summary for stem in (name, f"fresh {name}"))
    for term, mean in fresh["budget"].items():
        assert resumed["budget"][term] == pytest.approx(mean, abs=4 * resumed["budget_rmse"][term] + 1e-9)
