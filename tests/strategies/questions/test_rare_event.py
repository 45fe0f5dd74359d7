"""Small probabilities against exact ones."""

import re

import numpy as np
import pytest
import yaml
from scipy.stats import chi2, norm

from mlmcuq.config.errors import InputError, RunError
from mlmcuq.estimators.mixture import Mixture
from mlmcuq.estimators.rare_event import in_steps
from mlmcuq.store import hdf5
from mlmcuq.strategies.questions import rare_event
from tests.report.pages import gallery, report
from tests.strategies.questions.models import black_box, miss, run
from tests.support import ROOT, box, make_plan, mlmc, run_here
from tests.support import report as json_report

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TAIL = norm.sf(4)
HIDDEN = "np.maximum(z[:, 0], 5 * (z[:, 1] > 4))"
GRADUAL = [
    "np.maximum(z[:, 0], z[:, 1] - 16 * h**2)",
    "np.maximum(z[:, 0], 5 * (h < 1) * (z[:, 1] > 4 + 8 * h**2))",  # q gives no sign of it
]


def estimator(event, **goal):
    return {"kind": "rare_event", "event": event} | (goal or {"relative_rmse": 0.1})


@pytest.mark.parametrize(
    ("value", "size", "event", "exact", "causes"),
    [
        ("z[:, 0]", 2, "q < -6", norm.sf(6), 1),
        (HIDDEN, 10, "q > 4", 2 * TAIL, 2),  # q gives no sign of the second cause on the way there
        ("np.abs(z.sum(axis=1)) / 5", 25, "q > 4", 2 * TAIL, 2),
        ("np.maximum(z[:, 0], z[:, 1] * (h < 1))", 5, "q > 4", 2 * TAIL, 2),  # level 0 lacks the second
        ("z.sum(axis=1) / z.shape[1] ** 0.5", "8 * 2**level", "q > 4", TAIL, 1),
        ("(z**2).sum(axis=1)", 2, "q > 23", chi2.sf(23, 2), None),
    ],
)
def test_exact_probabilities(tmp_path, value, size, event, exact, causes):
    summary = run(black_box(tmp_path, value, size, estimator=estimator(event)))
    assert summary["status"] == "converged"
    assert summary["event"]["rmse"] <= 0.1 * summary["event"]["probability"]
    assert miss(summary, exact) < 3
    assert causes in (None, len(summary["event"]["causes"]))


@pytest.mark.parametrize("value", GRADUAL)
def test_a_second_cause_that_grows_from_level_to_level(tmp_path, value):
    summary = run(black_box(tmp_path, value, 4, estimator=estimator("q > 4")))
    assert summary["status"] == "converged"
    assert miss(summary, 2 * TAIL) < 3


@pytest.mark.parametrize(("levels", "status"), [("max", "tolerance_not_met"), ("count", "converged")])
def test_a_cause_that_outgrows_the_levels_is_in_the_bias(tmp_path, levels, status):
    """On the third level it is a hundredth of the probability, and in the limit a half."""
    summary = run(black_box(tmp_path, GRADUAL[0], 4, levels={levels: 3}, estimator=estimator("q > 4")))
    assert summary["status"] == status
    assert summary["event"]["probability"] < 1.3 * TAIL
    assert miss(summary, 2 * TAIL) < 2
    assert any(text.startswith(rare_event.GROWING) for text in summary["warnings"])


def test_wrong_weights_fail_that(tmp_path, monkeypatch):
    weights = Mixture.weights
    monkeypatch.setattr(Mixture, "weights", lambda self, points: weights(self, 0.97 * points))
    assert miss(run(black_box(tmp_path, HIDDEN, 10, estimator=estimator("q > 4"))), 2 * TAIL) > 4


def test_a_cause_that_the_samples_do_not_reach_is_not_passed_over(tmp_path, monkeypatch):
    one_cause = Mixture(4.2 * np.eye(1, 10), np.ones(1), np.ones(10))
    for step in ("fitted", "refitted", "widened"):
        monkeypatch.setattr(rare_event.mixture, step, lambda *_: one_cause)
    summary = run(black_box(tmp_path, HIDDEN, 10, levels={"count": 1}, estimator=estimator("q > 4")))
    assert miss(summary, 2 * TAIL) > 4
    assert summary["status"] == "tolerance_not_met"
    assert any("may be too low" in warning for warning in summary["warnings"])


def test_the_error_holds_the_bias(tmp_path):
    goal = estimator("q > 4", samples=[20000, 10000, 5000])
    summary = run(black_box(tmp_path, "z[:, 0] + 0.6 * h**2", 2, estimator=goal))
    assert summary["event"]["probability"] == pytest.approx(norm.sf(4 - 0.6 / 16), rel=0.3)
    assert summary["event"]["bias"] > norm.sf(4 - 0.6 / 16) - TAIL
    assert miss(summary, TAIL) < 2


def test_a_level_0_that_fails_far_too_often_is_named(tmp_path):
    goal = estimator("q > 4", samples=[2000, 2000])
    summary = run(black_box(tmp_path, "z[:, 0] + 2 * (h == 1)", 2, estimator=goal))
    assert any(text.startswith("Level 0 fails far more often") for text in summary["warnings"])


def test_an_impossible_event_has_no_answer(tmp_path):
    summary = run(black_box(tmp_path, "x[:, 0]", 2, estimator=estimator("q > 4")))
    assert (summary["status"], summary["event"]["probability"]) == ("tolerance_not_met", None)
    assert "No search found q &gt; 4" in report(tmp_path / "case.h5", "--format", "html")


def test_only_samples_that_do_not_count_may_have_no_value(tmp_path):
    plan = black_box(
        tmp_path,
        "np.where(z[:, 0] > 7.5, np.nan, z[:, 0])",
        2,
        estimator=estimator("q > 4") | {"searches": 32},
    )
    assert miss(run(plan), TAIL) < 3
    plan = black_box(
        tmp_path,
        "np.where(z[:, 0] > 4.5, np.nan, z[:, 0])",
        2,
        estimator=estimator("q > 4") | {"searches": 32},
    )
    with pytest.raises(RunError, match=r"sample \d+ of level \d failed"):
        run(plan, "other.h5")


def test_a_flow_resumes_on_other_ranks_and_shows_a_failure(tmp_path):
    """Q = K exp(θ), with one θ throughout."""
    plan = make_plan(
        tmp_path,
        parameters={"K": {"distribution": "lognormal", "median": 1, "sd": 0.6}},
        mesh=box("triangle", 2),
        levels={"count": 2},
        sampler={"kind": "blocks", "cells": [1, 1], "variance": 0.64},
        model={"kind": "diffusion", "coefficient": "K", "dirichlet": {"xmin": 1, "xmax": 0}},
        estimator=estimator("outflow > 100"),
    )
    whole = run(plan, "whole.h5")
    assert miss(whole, norm.sf(np.log(100))) < 3
    assert np.log(whole["event"]["causes"][0]["typical"]["K"]) == pytest.approx(0.36 * 4.8, abs=0.15)
    assert hdf5.read(tmp_path / "whole.h5").picture.on_cells["coefficient"].min() > 100
    assert (
        "typical realisation with outflow > 100" in gallery(tmp_path / "whole.h5").realisations[0][0].caption
    )
    for tasks in (1, 4, 6):
        assert run(plan, "cut.h5", tasks)["status"] == "incomplete"
        assert "incomplete" in report(tmp_path / "cut.h5")
    mlmc(tmp_path, "run", "case.yaml", "-o", "cut.h5", "-n", 2)
    assert json_report(tmp_path / "cut.h5")["event"]["interval"] == pytest.approx(
        whole["event"]["interval"], rel=1e-9
    )


def test_the_guides_basement_floods_as_it_says(tmp_path):
    guide = (ROOT / "docs/guides/questions.md").read_text(encoding="utf-8")
    example, change = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", guide, re.S))
    summary = run(make_plan(tmp_path, **example | change))
    assert summary["status"] == "converged"
    assert miss(summary, 3e-4) < 3
    assert summary["event"]["causes"][0]["typical"]["T"] == pytest.approx(36, rel=0.1)


def test_a_plain_run_points_here_for_a_threshold_beyond_its_samples(tmp_path):
    run_here(tmp_path, make_plan(tmp_path, estimator={"samples": [1000, 100]}))
    pointed = [
        " ".join(report(tmp_path / "case.h5", "--exceed", f"outflow > {t}").split()) for t in (50, 1e-3, 1)
    ]
    assert 'kind: rare_event, event: "outflow > 50"' in pointed[0]
    assert 'kind: rare_event, event: "outflow < 0.001"' in pointed[1]
    assert "rare_event" not in pointed[2]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"estimator": estimator("outflw > 3")}, "estimator.event.*outflow"),
        ({"estimator": estimator("outflow >= 3")}, "takes > and not >="),
        ({"estimator": estimator("outflow > 3,5")}, "must be a number, not '3,5'"),
        ({"estimator": estimator("1 < outflow < 3")}, "one quantity of kind expression"),
        ({"estimator": estimator("outflow > 3", rmse=0.1)}, "one relative_rmse"),
        ({"estimator": estimator("outflow > 3"), "sampler": {"kind": "constant"}}, "no input is random"),
    ],
)
def test_refusals(tmp_path, sections, message):
    with pytest.raises(InputError, match=message):
        run(make_plan(tmp_path, **sections))


def test_a_level_that_has_seen_no_step_still_adds_to_the_error():
    stepping = np.column_stack([np.arange(10000) % 10 == 0, np.zeros(10000)])
    levels, _ = in_steps([stepping, stepping, np.ones((100, 2))])
    assert levels[2].correction.variance == pytest.approx(levels[1].correction.variance / 4)
