"""Chains against linear models, whose posteriors are normal."""

import numpy as np
import pytest

from mlmcuq.chains import screening
from mlmcuq.estimators.fields import partial_sums
from mlmcuq.estimators.goal import Budget, FixedSamples, Tolerance
from mlmcuq.store import hdf5
from tests.chains.toys import Linear, TwoModes, column, run

SAMPLES = FixedSamples((64 * 300,))
MEAN, VARIANCE = Linear().exact(2)


def tolerance(value):
    return Tolerance(np.full(2, value))


def deviations(report, key="mean", error="standard_error"):
    return np.abs(column(report, key) - MEAN) / column(report, error)


@pytest.mark.parametrize(
    "options",
    [
        {"subchains": [3, 4]},
        {"walk": True, "subchains": [3]},
        {"walk": True, "step": 0.5, "widths": [2, 1.5, 1], "subchains": [1]},
    ],
    ids=["pcn", "random walk", "the paper's"],
)
def test_the_sum_and_the_finest_chain_both_recover_the_posterior(tmp_path, options):
    report, result = run(tmp_path / "r.h5", FixedSamples((256 * 150,)), chains=256, burn_in=80, **options)
    assert deviations(report).max() < 3.5
    assert deviations(report, "finest_mean", "finest_standard_error").max() < 3.5
    assert column(report, "variance") == pytest.approx(VARIANCE, rel=0.15)
    upper = [quantiles["95%"] for quantiles in column(report, "quantiles")]
    assert upper == pytest.approx(MEAN + 1.645 * np.sqrt(VARIANCE), abs=0.08)
    # Level 0's posterior would fail.
    assert (np.abs(Linear().exact(0)[0] - MEAN) / column(report, "standard_error")).max() > 10
    # The field holds the same two numbers, summed in another way.
    mean, variance, uncertainty = partial_sums([result.levels[-1].pressure])[0]
    assert mean == pytest.approx(column(report, "mean"), abs=1e-10)
    assert variance == pytest.approx(column(report, "variance"), rel=1e-10)
    assert np.sqrt(uncertainty) == pytest.approx(column(report, "standard_error"), rel=0.35)


def test_an_inverted_acceptance_ratio_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(screening, "log_acceptance", lambda before, after: after - before)
    report, _ = run(tmp_path / "r.h5", SAMPLES, subchains=[1], burn_in=64)
    assert deviations(report).max() > 3.5


def test_screening_that_forgets_the_level_below_fails(tmp_path, monkeypatch):
    """Then the data count once on every level, and the posterior is too narrow."""
    state = screening.Screening._state

    def summed(self, level, normals, outputs):
        own = state(self, level, normals, outputs)
        return own._replace(potential=(level + 1) * own.potential)

    monkeypatch.setattr(screening.Screening, "_state", summed)
    report, _ = run(tmp_path / "r.h5", SAMPLES, subchains=[1], burn_in=64)
    assert deviations(report).max() > 3.5


def test_the_sum_gains_from_coarse_states_and_only_survivors_are_solved(tmp_path):
    report, _ = run(
        tmp_path / "a.h5", FixedSamples((64 * 40,)), Linear(0.01), levels=2, subchains=[128], burn_in=8
    )
    assert (column(report, "standard_error") < 0.85 * column(report, "finest_standard_error")).all()
    assert [level["samples"] for level in report["levels"]] == [64 * 64 * 40, 64 * 40]
    levels = run(tmp_path / "b.h5", SAMPLES, subchains=[1])[0]["levels"]
    assert [level["proposals"] for level in levels] == [
        64 * 300,
        *(level["accepted"] for level in levels[:-1]),
    ]
    assert 0.15 < levels[0]["acceptance"] < 0.35 < levels[1]["acceptance"] < levels[2]["acceptance"]


def test_nothing_is_tuned_after_burn_in_and_a_tighter_tolerance_goes_on(tmp_path):
    path, options = tmp_path / "r.h5", {"levels": 1, "chains": 32}
    loose, before = run(path, tolerance(0.1), **options)[0], hdf5.read_chains(path)
    tight, after = run(path, tolerance(0.008), **options)[0], hdf5.read_chains(path)
    draws = loose["chains"]["draws"]
    assert (loose["status"], tight["status"], tight["warnings"]) == ("converged", "converged", [])
    assert tight["chains"]["draws"] > draws
    assert column(tight, "standard_error").max() <= 0.008
    assert column(tight, "mean") == pytest.approx(Linear().exact(0)[0], abs=3.5 * 0.008)
    np.testing.assert_equal(after["tuning"], before["tuning"])
    np.testing.assert_equal(after["draws"]["terms"][:, :draws], before["draws"]["terms"])


def test_a_run_that_is_stopped_again_and_again_ends_the_same_to_the_last_bit(tmp_path):
    goal, statuses = FixedSamples((16 * 10,)), []
    run(tmp_path / "whole.h5", goal, chains=16, burn_in=14)
    while "finished" not in statuses:
        legs = iter([False, True])
        statuses.append(
            run(tmp_path / "cut.h5", goal, chains=16, burn_in=14, stop=legs.__next__)[0]["status"]
        )
    assert statuses[:-1] == ["incomplete"] * 23
    whole, cut = (hdf5.read_chains(tmp_path / name) for name in ("whole.h5", "cut.h5"))
    for part in ("draws", "state", "tuning"):
        np.testing.assert_equal(cut[part], whole[part])


def test_chains_in_different_modes_never_converge(tmp_path):
    report, _ = run(
        tmp_path / "r.h5", tolerance(10), TwoModes(), levels=1, step=0.05, burn_in=300, patience=200
    )
    assert report["status"] == "tolerance_not_met"
    assert report["quantities"]["a"]["r_hat"] > 1.5
    assert any("The chains disagree" in warning for warning in report["warnings"])
    assert report["quantities"]["a"]["standard_error"] > 0.1  # as for one sample from each chain


def test_a_large_bias_adds_a_level_or_ends_the_run(tmp_path):
    options = {"subchains": [2], "levels": 2, "chains": 128}
    short = run(tmp_path / "r.h5", tolerance(0.1), most=2, **options)[0]
    assert short["status"] == "tolerance_not_met"
    assert "bias" in short["warnings"][0]
    report = run(tmp_path / "r.h5", tolerance(0.1), most=4, **options)[0]
    assert (report["status"], len(report["levels"])) == ("converged", 3)
    assert (np.abs(MEAN - Linear().exact(4)[0]) < column(report, "bias")).all()
    assert column(report, "rmse").max() <= 0.1


def test_a_budget_that_is_spent_at_once_still_gives_an_answer_with_a_warning(tmp_path):
    report, _ = run(tmp_path / "r.h5", Budget(1e-6), subchains=[1])
    assert (report["status"], report["chains"]["draws"]) == ("finished", 4)
    assert "The chains disagree" in report["warnings"][0]


def test_observations_that_nothing_fits_are_warned_of(tmp_path):
    model = TwoModes()
    model.observed = np.array([-1.0, 0.0])
    report, _ = run(tmp_path / "r.h5", FixedSamples((640,)), model, levels=1, burn_in=64)
    assert "No draw fits" in report["warnings"][-1]
