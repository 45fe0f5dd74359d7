"""Sobol' indices against exact ones."""

import math

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.strategies.questions.rows import Samples
from tests.report.pages import axes, gallery, report
from tests.strategies.questions.models import black_box, figures, misses, run
from tests.support import ROOT, box, make_plan, mlmc, run_here
from tests.support import report as json_report

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ISHIGAMI = "np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * (1 - h**2 / 4) * np.sin(x[:, 1]) ** 2"
PARTS = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * (1 / 18 - 1 / 50)
"""Of the variance: from the first input, the second, and the first and third together."""
EXACT = np.array([[PARTS[0], PARTS[0] + PARTS[2]], [PARTS[1], PARTS[1]], [0, PARTS[2]]]) / sum(PARTS)
LAWS = {
    "K": {"distribution": "lognormal", "median": 1, "sd": 0.5},
    "H": {"distribution": "normal", "mean": 9, "sd": 1},
}


def estimator(**keys):
    return {"kind": "sensitivity"} | (keys or {"rmse": 0.02})


def test_ishigami_with_a_mean_far_from_zero(tmp_path):
    summary = run(black_box(tmp_path, f"1e4 + {ISHIGAMI}", 3, estimator=estimator(rmse=0.01)))
    assert summary["status"] == "converged"
    assert figures(summary, "q", "_error").max() <= 0.01
    assert misses(summary, "q", EXACT).max() < 3
    assert summary["levels"][0]["samples"] > 10 * summary["levels"][2]["samples"]
    assert summary["quantities"]["fixed"]["sensitivity"]["z0"]["first"] is None
    assert any(text.startswith("fixed: all samples are equal") for text in summary["warnings"])


def test_draws_that_are_not_independent_fail_that(tmp_path, monkeypatch):
    draw = Samples.draw
    monkeypatch.setattr(Samples, "draw", lambda self, n: [0.6 * draw(self)[0] + 0.8 * draw(self, n + 1)[0]])
    summary = run(black_box(tmp_path, ISHIGAMI, 3, estimator=estimator(rmse=0.01)))
    assert misses(summary, "q", EXACT).max() > 4


def test_the_error_holds_the_bias_of_levels_that_are_too_coarse(tmp_path):
    plan = black_box(tmp_path, ISHIGAMI, 3, levels={"count": 2}, estimator=estimator(samples=[100000, 20000]))
    summary = run(plan)
    bias = figures(summary, "q", "_bias")
    sampling = np.sqrt(figures(summary, "q", "_error") ** 2 - bias**2)
    assert (np.abs(figures(summary, "q") - EXACT) / sampling).max() > 6
    assert misses(summary, "q", EXACT).max() < 2


def test_a_heavy_tail_is_named_as_the_trouble(tmp_path):
    for name, value in (("heavy.h5", "np.exp(z[:, 0] + z[:, 1])"), ("light.h5", "z[:, 0] + z[:, 1]")):
        summary = run(black_box(tmp_path, value, 2, estimator=estimator(samples=[4000])), name)
        said = any(text.startswith("q: its variance rests on rare samples") for text in summary["warnings"])
        assert said == (name == "heavy.h5")


def test_named_normals_whose_number_grows(tmp_path):
    value, size = "z[:, 0] + z[:, 2] + 2 * z[:, 1] + z[:, 3:].sum(axis=1) * 2 ** (-level / 2)", "3 + 2**level"
    with pytest.raises(InputError, match=r"estimator.inputs.*takes 4 or more normals"):
        run(black_box(tmp_path, value, size, estimator=estimator()))
    summary = run(
        black_box(tmp_path, value, size, estimator=estimator(rmse=0.02, inputs=["a", "b", "a", "rest"]))
    )
    assert list(summary["quantities"]["q"]["sensitivity"]) == ["a", "b", "rest"]
    assert misses(summary, "q", np.array([[2], [4], [1]]) / 7).max() < 3


def test_a_flow_whose_outflow_is_a_product(tmp_path):
    """Q = K H exp(θ), with one θ throughout."""
    plan = make_plan(
        tmp_path,
        parameters=LAWS,
        mesh=box("triangle", 2),
        levels={"count": 2},
        sampler={"kind": "blocks", "cells": [1, 1], "variance": 0.1},
        model={"kind": "diffusion", "coefficient": "K", "dirichlet": {"xmin": "H", "xmax": 0}},
        estimator=estimator(),
    )
    summary = run(plan)
    spreads = np.array([math.expm1(0.25), 1 / 81, math.expm1(0.1)])
    whole = np.prod(1 + spreads)
    exact = np.column_stack([spreads, whole * spreads / (1 + spreads)]) / (whole - 1)
    assert misses(summary, "outflow", exact).max() < 3
    chart = axes(gallery(tmp_path / "case.h5").rankings[0], "What matters for outflow")
    assert [label.get_text() for label in chart.get_yticklabels()] == ["K", "field", "H"]
    assert [bar.get_width() for bar in chart.patches[:3]] == sorted(figures(summary, "outflow")[:, 1])[::-1]
    assert "What the variance of outflow comes from" in report(tmp_path / "case.h5")
    assert f"total index of K,{figures(summary, 'outflow')[0, 1]}" in report(
        tmp_path / "case.h5", "--format", "csv"
    )


def test_each_zone_is_an_input(tmp_path):
    field = {"kind": "spde", "smoothness": 1, "variance": 0.3, "range": 500}
    plan = make_plan(
        tmp_path,
        mesh={"file": str(ROOT / "configs/aquifer.msh")},
        levels={"count": 2},
        sampler={"kind": "zones", "regions": {"gravel": field, "silt": field}},
        model={"kind": "diffusion", "dirichlet": {"recharge": 212, "river": 205}},
        quantities={"k": {"kind": "coefficient", "at": [513030, 5403600]}},
        estimator=estimator(samples=[32, 8]),
    )
    summary = run(plan)
    indices = summary["quantities"]["k"]["sensitivity"]
    assert (indices["gravel"]["total"], indices["silt"]["total"]) == pytest.approx((0, 1))


def test_it_resumes_and_needs_no_set_number_of_ranks(tmp_path):
    flow = {"kind": "diffusion", "coefficient": "K", "dirichlet": {"xmin": "H", "xmax": 0}}
    sections = {"parameters": LAWS, "model": flow, "levels": {"count": 2}}
    plain = run_here(tmp_path, make_plan(tmp_path, **sections, estimator={"samples": [1001, 50]}))
    plan = make_plan(tmp_path, **sections, estimator=estimator(samples=[1001, 50]))
    whole = run(plan, "whole.h5")
    assert whole["quantities"]["outflow"]["mean"] == pytest.approx(plain.estimate.mean[0], rel=1e-9)
    for tasks in (0, 1, 3):
        assert run(plan, "cut.h5", tasks)["status"] == "incomplete"
        assert "incomplete" in report(tmp_path / "cut.h5")
    mlmc(tmp_path, "run", "case.yaml", "-o", "cut.h5", "-n", 2)
    assert figures(json_report(tmp_path / "cut.h5"), "outflow") == pytest.approx(
        figures(whole, "outflow"), rel=1e-9
    )


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({}, "nothing to rank. The only random input is field"),
        ({"sampler": {"kind": "constant"}}, "nothing to rank. No input is random"),
        ({"estimator": estimator(relative_rmse=0.1)}, "Give rmse"),
        ({"estimator": estimator(rmse=0.1, inputs=["a"])}, "the config names the inputs"),
        ({"quantities": {"head": {"kind": "field"}}}, "quantities.head.*is a map"),
    ],
)
def test_refusals(tmp_path, sections, message):
    with pytest.raises(InputError, match=message):
        run(make_plan(tmp_path, **{"estimator": estimator()} | sections))
