"""Every example, and every combination of parts, runs and gives the samples of the released version.

pins.json was written by that version. Change an entry only where a level is meant to compute something else.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.released.pins import COMBINATIONS, EXAMPLES, SMALL, pin_of, run_all
from tests.support import on_ranks

PINS = json.loads(Path(__file__).with_name("pins.json").read_text())
KNOWN = {
    "badia-circle": ("whole", 0.0453122, 0.1),
    "flow-cell": ("log_outflow", 0, 0.1),
    "option": ("price", 10.4506, 0.06),
}
"""A quantity, its exact mean, and how far off an answer may be."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("examples")


@pytest.fixture(scope="module")
def reports(folder):
    return on_ranks(1, folder, run_all, folder, [*EXAMPLES, *COMBINATIONS])[0]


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
    quantity, exact, most = KNOWN[name]
    found = reports[name]["quantities"][quantity]
    assert found["mean"] == pytest.approx(exact, abs=min(3 * found["rmse"], most))


@pytest.mark.parametrize("name", PINS)
def test_the_samples_and_their_identity_are_the_released_ones(reports, folder, name):
    assert isinstance(reports[name], dict), reports[name]
    found = pin_of(folder / f"{name}.h5")
    assert found["identity"] == PINS[name]["identity"]
    np.testing.assert_allclose(found["means"], PINS[name]["means"], rtol=1e-7, atol=1e-10)


def test_no_size_is_kept_for_an_example_that_is_gone():
    assert set(SMALL) <= set(EXAMPLES)
