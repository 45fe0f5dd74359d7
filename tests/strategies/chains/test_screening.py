"""Chains against linear models, whose posteriors are normal."""

import numpy as np
import pytest

from mlmcuq.estimators.fields import partial_sums
from mlmcuq.estimators.goal import Budget, FixedSamples, Tolerance
from mlmcuq.store import hdf5
from mlmcuq.strategies.chains import schedule, screening, tuning
from mlmcuq.strategies.chains.answer import answer
from mlmcuq.strategies.chains.state import Draws
from tests.estimators.synthetic import ladder
from tests.strategies.chains.toys import Linear, SameNormals, TwoModes, column, run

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
    draws = 400 if options["subchains"] == [1] else 120
    report, result = run(tmp_path / "r.h5", FixedSamples((256 * draws,)), chains=256, burn_in=80, **options)
    assert deviations(report).max() < 3.5
    assert deviations(report, "finest_mean", "finest_standard_error").max() < 3.5
    assert column(report, "variance") == pytest.approx(VARIANCE, rel=0.15)
    assert report["levels"][2]["quantities"]["a"]["kurtosis"] == pytest.approx(3, abs=0.5)
    upper = [quantiles["95%"] for quantiles in column(report, "quantiles")]
    error = 2.11 * column(report, "finest_standard_error")  # that of a normal law's 95% quantile
    assert (np.abs(upper - MEAN - 1.645 * np.sqrt(VARIANCE)) < 3.5 * error).all()
    # Level 0's posterior would fail.
    assert (np.abs(Linear().exact(0)[0] - MEAN) / column(report, "standard_error")).max() > 10
    # The field holds the same two numbers, summed in another way.
    mean, variance, uncertainty = partial_sums([result.levels[-1].maps])[0]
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
        true_state = state(self, level, normals, outputs)
        return true_state._replace(potential=(level + 1) * true_state.potential)

    monkeypatch.setattr(screening.Screening, "_state", summed)
    report, _ = run(tmp_path / "r.h5", SAMPLES, subchains=[1], burn_in=64)
    assert deviations(report).max() > 3.5


def test_the_sum_gains_from_coarse_states_and_only_survivors_are_solved(tmp_path):
    report, _ = run(
        tmp_path / "a.h5", FixedSamples((64 * 40,)), SameNormals(0.01), levels=2, subchains=[64], burn_in=8
    )
    assert (column(report, "standard_error") < 0.85 * column(report, "finest_standard_error")).all()
    assert [level["samples"] for level in report["levels"]] == [32 * 64 * 40, 64 * 40]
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
    assert (loose["status"], tight["status"]) == ("converged", "converged")
    assert [warning[:27] for warning in tight["warnings"]] == ["One level gives no estimate"]
    assert tight["chains"]["draws"] > draws
    assert column(tight, "standard_error").max() <= 0.008
    assert column(tight, "mean") == pytest.approx(Linear().exact(0)[0], abs=3.5 * 0.008)
    assert after["tuning"]["rescue"] == np.inf
    np.testing.assert_equal(after["tuning"], before["tuning"])
    np.testing.assert_equal(after["draws"]["terms"][:, :draws], before["draws"]["terms"])


def test_a_run_that_is_stopped_again_and_again_ends_the_same_to_the_last_bit(tmp_path):
    goal, statuses = FixedSamples((16 * 10,)), []
    run(tmp_path / "whole.h5", goal, chains=16, burn_in=14)
    while "finished" not in statuses:
        legs = iter([False, False, True])  # a leg is dealt, and then taken in
        statuses.append(
            run(tmp_path / "cut.h5", goal, chains=16, burn_in=14, stop=legs.__next__)[0]["status"]
        )
    assert statuses[:-1] == ["incomplete"] * 24  # the start, and all draws but the last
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
    options = {"forward": SameNormals(), "subchains": [3], "levels": 2, "chains": 32}
    short = run(tmp_path / "r.h5", tolerance(0.1), most=2, **options)[0]
    assert short["status"] == "tolerance_not_met"
    assert "bias" in short["warnings"][0]
    report = run(tmp_path / "r.h5", tolerance(0.1), most=4, **options)[0]
    assert (report["status"], len(report["levels"])) == ("converged", 3)
    assert (np.abs(SameNormals().exact(2)[0] - SameNormals().exact(4)[0]) < column(report, "bias")).all()
    assert column(report, "rmse").max() <= 0.1


def test_the_bias_is_near_the_error_of_the_finest_level(tmp_path):
    """Sharp observations make the weights of a coarser level vary far more than its values differ."""
    model = SameNormals(0.04)
    model.noise_sd = np.full(2, 0.02)
    report, _ = run(tmp_path / "r.h5", FixedSamples((64 * 300,)), model, subchains=[2, 2], burn_in=100)
    error = np.abs(model.exact(2)[0] - model.exact(12)[0])
    assert (error < column(report, "bias")).all()
    assert (column(report, "bias") < 3 * error).all()


def test_chains_that_disagree_give_no_advice_about_the_bias(tmp_path):
    def warnings(draws):
        goal, options = (
            FixedSamples((16 * draws,)),
            {"levels": 2, "chains": 16, "burn_in": 40, "subchains": [3], "forward": SameNormals(0.2)},
        )
        return " ".join(run(tmp_path / f"{draws}.h5", goal, **options)[0]["warnings"])

    short, long = warnings(24), warnings(900)
    assert ("The chains disagree" in short, "finer levels help" in short) == (True, False)
    assert ("The chains disagree" in long, "finer levels help" in long) == (False, True)


def test_a_level_whose_posterior_the_draws_do_not_reach_gives_no_bias():
    values = np.random.default_rng(0).normal(size=(16, 200, 1, 1)) * np.ones((2, 1))
    misfits = (values[..., 0] + [20, 0]) ** 2 / 2 - values[..., 0] ** 2 / 2
    draws, steps = Draws(values, misfits, values / 2, values[..., 0, :0]), ladder(3, least=2)
    found, goal = answer(draws, steps, False), Tolerance(np.ones(1))
    assert np.isnan(found.estimate.bias).all()
    assert schedule.verdict(goal, steps, found, draws, 1000) == schedule.FINER
    assert (
        "differ too much at the observations" in schedule.verdict(goal, ladder(2), found, draws, 1000).reason
    )


def test_a_clear_bias_adds_a_level_without_waiting_for_the_tolerance(tmp_path, monkeypatch):
    verdict, seen = schedule.verdict, []

    def watched(goal, ladder, found, draws, patience):
        seen.append(verdict(goal, ladder, found, draws, patience))
        return seen[-1]

    monkeypatch.setattr(schedule, "verdict", watched)
    options = {"levels": 2, "most": 3, "subchains": [3], "burn_in": 40}
    started = iter([False, True])  # the new level's chains are taken in first
    options["stop"] = lambda: (len(seen) > 2 or any(seen)) and next(started)
    report, _ = run(tmp_path / "r.h5", tolerance(1e-4), **options)
    assert (seen[-1], len(report["levels"])) == (schedule.FINER, 3)


@pytest.mark.parametrize(("most", "status"), [(1, "tolerance_not_met"), (3, "converged")])
def test_no_run_converges_on_a_mesh_that_is_too_coarse_for_the_field(tmp_path, most, status):
    options = {"levels": 1, "most": most, "resolved": 1, "subchains": [3], "chains": 16}
    report, _ = run(tmp_path / "r.h5", tolerance(10), **options)
    assert (report["status"], len(report["levels"])) == (status, most)


def test_a_relative_tolerance_on_a_mean_of_zero_ends_the_run(tmp_path):
    model = Linear(0)
    model.observed, model.noise_sd = np.zeros(2), np.full(2, 5.0)
    report, _ = run(
        tmp_path / "r.h5",
        Tolerance(np.full(2, 0.01), relative=True),
        model,
        levels=1,
        chains=512,
        step=1,
        burn_in=4,
    )
    assert report["status"] == "tolerance_not_met"
    assert "cannot be told from 0" in report["warnings"][0]


def test_no_chain_sticks_in_a_tail_that_the_coarse_level_lacks(tmp_path, monkeypatch):
    def stuck(name):
        run(tmp_path / name, FixedSamples((512 * 30,)), chains=512, subchains=[3, 4], burn_in=30)
        return (np.ptp(hdf5.read_chains(tmp_path / name)["draws"]["values"][:, :, -1, 0], axis=1) == 0).sum()

    assert stuck("with.h5") == 0
    made = tuning.Tuning
    monkeypatch.setattr(tuning, "Tuning", lambda *parts: made(*parts[:-2], np.full(3, np.inf), np.inf))
    assert stuck("without.h5") > 2


def test_a_budget_that_is_spent_at_once_still_gives_an_answer_with_a_warning(tmp_path):
    report, _ = run(tmp_path / "r.h5", Budget(1e-6), subchains=[1])
    assert (report["status"], report["chains"]["draws"]) == ("finished", 4)
    assert "The chains disagree" in report["warnings"][0]


def test_observations_that_nothing_fits_are_warned_of(tmp_path):
    model = TwoModes()
    model.observed = np.array([-1.0, 0.0])
    report, _ = run(tmp_path / "r.h5", FixedSamples((640,)), model, levels=1, burn_in=64)
    assert any("No draw fits" in warning for warning in report["warnings"])
