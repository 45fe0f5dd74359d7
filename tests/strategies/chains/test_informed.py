"""Informed proposals, and the quick answer, on posteriors that are known exactly."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.estimators.goal import FixedSamples, Tolerance
from mlmcuq.store import hdf5
from mlmcuq.strategies.chains import errands, hamiltonian
from mlmcuq.strategies.chains.linearisation import Fit
from mlmcuq.strategies.chains.screening import Screening, at_normals
from mlmcuq.strategies.chains.state import Guide, Problem
from mlmcuq.strategies.chains.tuning import Choices, tuned
from tests.strategies.chains.toys import Curved, Linear, TwoModes, column, run


class WrongAdjoint(Curved):
    def slopes(self, level):
        def slopes(normals):
            predictions, by_normals = Curved.slopes(self, level)(normals)
            return predictions, lambda seeds: 0.8 * by_normals(seeds) + 0.1

        return slopes


def misses(report, forward, level):
    """In standard errors."""
    return (column(report, "mean") - forward.exact(level)[0]) / column(report, "standard_error")


def misses_of_exact_starts(forward, leaps):
    """Chains that start from the posterior must keep it. The guide is poor on purpose."""
    random, count = np.random.default_rng(1), 4096
    forward.noise_sd = np.array([0.5, 1.0])
    problem = Problem(1, 2, forward.observed, forward.noise_sd)
    prior = random.standard_normal((400_000, 3))
    misfits = np.square((forward.outputs(1, prior)[:, 2:4] - forward.observed) / forward.noise_sd).sum(axis=1)
    exact = prior[random.random(len(prior)) < np.exp(-misfits / 2)]
    chains = at_normals(forward, problem, 2, exact[:count])
    tuning = replace(
        tuned(problem, Choices(0.3 if leaps else 0.9, subchains=[2]), [1, 1], chains, None), rescue=np.inf
    )
    guide = Guide(0, np.array([[0.6, -0.8]]), np.array([0.3]), np.array([0.4]), leaps)
    ends, _ = Screening(forward, problem, tuning, range(count), guide).advance(chains, 24)
    assert (ends.normals[1] != exact[:count]).all(axis=1).mean() > 0.9
    found, wanted = (np.hstack([part, part**2]) for part in (ends.normals[1], exact[count:]))
    return (
        (found.mean(axis=0) - wanted.mean(axis=0))
        / wanted.std(axis=0)
        / np.hypot(count**-0.5, len(wanted) ** -0.5)
    )


@pytest.mark.parametrize(("forward", "leaps"), [(Curved(0.1), 3), (WrongAdjoint(0.1), 3), (Curved(0.1), 0)])
def test_the_posterior_is_kept_whatever_guides_the_proposals(forward, leaps):
    assert np.abs(misses_of_exact_starts(forward, leaps)).max() < 3.5


@pytest.mark.parametrize("leaps", [0, 3])
def test_a_proposal_whose_energy_is_miscounted_fails(monkeypatch, leaps):
    right = hamiltonian._half_square
    monkeypatch.setattr(hamiltonian, "_half_square", lambda lanes: 0.3 * right(lanes))
    assert np.abs(misses_of_exact_starts(Curved(0.1), leaps)).max() > 5


@pytest.mark.parametrize("forward", [Linear(), Curved(0.1)])
def test_a_whole_run_recovers_the_posterior(tmp_path, forward):
    options = {"levels": 2, "chains": 128, "burn_in": 24, "subchains": [2]}
    report, _ = run(tmp_path / "a.h5", FixedSamples((128 * 40,)), forward, informed=True, **options)
    assert report["chains"]["proposal"] == "informed"
    assert bool(report["chains"]["gradients"]) == bool(forward.slopes(0))
    assert np.abs(misses(report, forward, 1)).max() < 3.5
    assert (column(report, "effective_samples") > 500).all()


def test_gauss_newton_finds_the_mean_of_a_normal_posterior():
    forward = Linear()
    fit = Fit(forward, Problem(1, 2, forward.observed, forward.noise_sd), 2, np.zeros(2), forward.noise_sd)
    found = fit.most_probable(np.array([[0.0, 0, 0, 0], [1, -1, 1, 1]]))
    np.testing.assert_allclose(forward.outputs(2, found.normals)[:, :2], 2 * [forward.exact(2)[0]], atol=1e-9)


def test_a_level_that_screens_badly_hands_the_proposals_to_the_next(tmp_path):
    forward = Linear(error=4.0)
    forward.noise_sd = forward.noise_sd / 20
    report, _ = run(tmp_path / "a.h5", FixedSamples((6400,)), forward, levels=2, informed=True)
    assert report["chains"]["proposing_level"] == 1
    assert report["levels"][0]["proposals"] == 0
    assert np.abs(misses(report, forward, 1)).max() < 3.5


def test_chains_that_are_stopped_again_and_again_end_the_same_to_the_last_bit(tmp_path):
    options = {"levels": 2, "chains": 16, "informed": True, "burn_in": 16, "subchains": [2]}
    goal, forward, stops = FixedSamples((160,)), Curved(0.1), 0
    whole, _ = run(tmp_path / "whole.h5", goal, forward, **options)
    while True:
        calls = itertools.count()
        cut, _ = run(tmp_path / "cut.h5", goal, forward, stop=lambda calls=calls: next(calls) > 5, **options)
        if cut["status"] != "incomplete":
            break
        stops += 1
    assert stops > 1
    assert column(cut, "mean").tolist() == column(whole, "mean").tolist()


def test_modes_far_apart_each_get_chains_so_the_run_does_not_converge(tmp_path):
    goal = Tolerance(np.full(2, 0.5), relative=False)
    report, _ = run(tmp_path / "a.h5", goal, TwoModes(), levels=1, informed=True, patience=100)
    assert report["status"] == "tolerance_not_met"
    assert report["quantities"]["a"]["r_hat"] > 1.1
    quick, _ = run(tmp_path / "b.h5", goal, TwoModes(), levels=1, quick=True)
    assert any("several modes" in warning for warning in quick["warnings"])


def test_a_new_level_keeps_the_states_and_the_directions(tmp_path, monkeypatch):
    searches, search = [], Fit.most_probable
    monkeypatch.setattr(
        Fit, "most_probable", lambda *given: searches.append(given[0].level) or search(*given)
    )
    starts, placed = [], errands.placed
    monkeypatch.setattr(errands, "placed", lambda *a, **k: starts.append(1) or placed(*a, **k))
    forward = Linear()
    report, _ = run(
        tmp_path / "a.h5",
        Tolerance(np.full(2, 0.015), relative=False),
        forward,
        levels=2,
        most=3,
        patience=300,
        subchains=[2],
        informed=True,
    )
    assert len(report["levels"]) == 3
    assert (starts, searches.count(0)) == ([1], 1)
    assert np.abs(misses(report, forward, len(report["levels"]) - 1)).max() < 3.5
    assert len(hdf5.read_chains(tmp_path / "a.h5")["state"]["normals"]) == len(report["levels"])


def test_the_quick_answer_is_exact_for_a_linear_model_and_owns_up_to_its_error_for_another(tmp_path):
    linear, _ = run(tmp_path / "a.h5", FixedSamples((2048,)), quick=True)
    assert linear["chains"]["approximation"]["effective_members"] == pytest.approx(2048)
    assert np.abs(misses(linear, Linear(), 2)).max() < 3.5
    np.testing.assert_allclose(column(linear, "variance"), Linear().exact(2)[1], rtol=0.12)

    forward = Curved(0.0)
    curved, _ = run(tmp_path / "b.h5", FixedSamples((2048,)), forward, levels=1, quick=True)
    assert (curved["status"], curved["warnings"][0][:27]) == ("finished", "This answer is approximate.")
    assert curved["chains"]["approximation"]["effective_members"] < 1024
    assert np.abs(misses(curved, forward, 0)).max() > 5
    assert (np.abs(column(curved, "mean") - forward.exact(0)[0]) < 3 * column(curved, "rmse")).all()
