"""The water budget in a run's report."""

import pytest

import mlmcuq
from mlmcuq.flow.budget import MOST_WELLS
from tests.support import make_plan, mlmc, report, write_config

MESH = {"box": {"size": [1000, 800], "cells": [5, 4]}}
FIELD = {"kind": "spde", "smoothness": 1, "variance": 1, "range": 500}
MODEL = {
    "kind": "diffusion",
    "coefficient": 30,
    "source": 5e-4,
    "dirichlet": {"xmin": 20},
    "wells": {"pw": {"at": [500, 400], "rate": -200}},
    "rivers": {"xmax": {"head": 18, "conductance": 0.5}},
}
SECTIONS = {"mesh": MESH, "sampler": FIELD, "quantities": {"west": {"kind": "flux", "boundary": "xmin"}}}


def test_the_report_has_a_budget_that_adds_up_and_steers_nothing(tmp_path):
    config = write_config(tmp_path, model=MODEL, levels={"count": 3}, estimator={"rmse": 5}, **SECTIONS)
    assert "Water budget" in mlmc(tmp_path, "run", config, "-n", 1).stdout
    found = report(tmp_path / "case.h5")
    budget, errors, west = found["budget"], found["budget_rmse"], found["quantities"]["west"]
    assert list(found["quantities"]) == mlmcuq.load(tmp_path / "case.h5").names == ["west"]
    assert budget == pytest.approx(
        {"xmin": -west["mean"], "pw": -200, "xmax": west["mean"] - 200, "source": 400}, rel=1e-8
    )
    assert errors["xmin"] == pytest.approx(west["rmse"])
    assert not any("budget" in warning for warning in found["warnings"])

    mlmc(tmp_path, "run", config, "-n", 1, "--set", "estimator.rmse=1")
    assert report(tmp_path / "case.h5")["budget_rmse"]["xmax"] < errors["xmax"]


def test_many_wells_are_one_term(tmp_path):
    wells = {f"w{n}": {"at": [30 * n + 50, 300], "rate": -1} for n in range(MOST_WELLS + 1)}
    plan = make_plan(tmp_path, model=MODEL | {"wells": wells}, **SECTIONS)
    assert plan.columns == ["west", *(f"budget: {name}" for name in ("xmin", "wells", "xmax", "source"))]


def test_agglomerates_have_none(tmp_path):
    levels, model = {"kind": "agglomerate", "count": 2}, MODEL | {"rivers": {}}
    assert make_plan(tmp_path, model=model, levels=levels, **SECTIONS).columns == ["west"]
