"""Both estimators on each kind of model. Each takes two normals, in which q is linear, or all but."""

import numpy as np
import pytest
from scipy.stats import norm

from mlmcuq.arrays import LANES
from mlmcuq.core.costs import Stopwatch
from mlmcuq.inputs.joint import split
from mlmcuq.store.result import SAMPLE_PHASES
from mlmcuq.strategies.questions import failures, learning
from mlmcuq.study.plan import load_plan
from tests.methods.modflow.models import plain
from tests.methods.user_models.test_forms import FORMS
from tests.methods.user_models.test_umbridge import server
from tests.strategies.questions.models import figures, miss, misses, run
from tests.support import ROOT, box, simulation_of, write_config

LAW = {"distribution": "lognormal", "median": 1, "sd": 0.002}
FIELD = {"kind": "blocks", "cells": [1, 1], "variance": 0.003**2}
FLUX = {"kind": "flux", "boundary": "xmax"}
CELL = {"mesh": box("triangle", 2), "sampler": FIELD, "parameters": {"K": LAW}, "quantities": None}
AQUIFER = {
    "mesh": {"file": str(ROOT / "configs/aquifer.msh")},
    "sampler": {"kind": "zones", "regions": {"gravel": FIELD, "silt": FIELD | {"variance": 0.006**2}}},
    "quantities": {"q": {"kind": "flux", "boundary": "river"}},
}
RIVER = {"dirichlet": {"recharge": 212, "river": 205}}
SCRIPT = """
def mean(theta, parameters):
    return {"q": float(parameters["K"]) + theta.dat.data_ro.mean()}
"""
MODELS = {
    "transient": {
        "sampler": {"kind": "constant"},
        "parameters": {
            name: {"distribution": "normal", "mean": 1, "sd": sd} for name, sd in (("A", 3), ("B", 4))
        },
        "model": {"kind": "diffusion", "storage": 1, "initial": 0, "dirichlet": {"xmin": "A", "xmax": "B"}},
        "quantities": {"q": {"kind": "point", "at": [0.5, 0.5], "time": 0.3}},
    },
    "embedded": {
        "mesh": box("quadrilateral", 2),
        "sampler": {"kind": "geometry", "parameters": {"W": LAW}, "level_set": "y - 0.7 * W"},
        "parameters": {"K": LAW},
        "model": {"kind": "embedded", "coefficient": "K", "dirichlet": {"xmin": 1, "xmax": 0}},
        "quantities": {"q": FLUX},
    },
    "agglomerates": AQUIFER
    | {"model": {"kind": "darcy"} | RIVER, "levels": {"kind": "agglomerate", "count": 2}},
    "gmsfem": AQUIFER
    | {"model": {"kind": "gmsfem"} | RIVER, "levels": {"kind": "basis", "blocks": [2, 2], "sizes": [2, 4]}},
    "form": CELL
    | {
        "model": {
            "kind": "form",
            "object": "forms.py:flow",
            "options": {"change": "{'a': parameters['K'] ** -1 * a + 1e-3 * u * v * dx, 'L': v * dx}"},
        },
        "quantities": {"q": {"kind": "point", "at": [0.5, 0.5]}},
    },
    "firedrake": CELL | {"model": {"kind": "firedrake", "object": "script.py:mean"}},
    "umbridge": {"mesh": None, "sampler": None, "quantities": None},
    "modflow": {
        "mesh": None,
        "sampler": FIELD,
        "parameters": {"demand": LAW},
        "model": {"kind": "modflow", "simulation": "mfsim.nam", "multipliers": {"wel": "demand"}},
        "levels": {"count": 1},
        "quantities": {"q": {"kind": "head", "cell": [1, 4, 4]}},
    },
}


@pytest.fixture(params=MODELS)
def config(request, tmp_path, monkeypatch):
    sections = {"levels": {"count": 2}} | MODELS[request.param]
    (tmp_path / "forms.py").write_text(FORMS)
    (tmp_path / "script.py").write_text(SCRIPT)
    if request.param == "modflow":
        plain(tmp_path, 6).write_simulation(silent=True)
    if request.param != "umbridge":
        yield lambda estimator: write_config(tmp_path, **sections, estimator=estimator)
        return
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with server(tmp_path) as url:
        model = {"kind": "umbridge", "url": url, "name": "series", "outputs": ["sum", "other"]}
        sections["model"] = model | {"options": {"terms": 1}, "inputs": [LAW, LAW]}
        sections["quantities"] = {"q": {"kind": "expression", "value": "sum + other"}}
        yield lambda estimator: write_config(tmp_path, **sections, estimator=estimator)


def linearised(plan):
    """On the finest level: q for normals of 0, and its slope by each."""
    simulator, points = (
        simulation_of(plan).ready[plan.hierarchy.required - 1].simulator,
        np.eye(2, LANES)[None],
    )
    normals = split(points, [sampler.noise_size for sampler in simulator.samplers])
    outputs = simulator.evaluate(normals, slice(0, 3), Stopwatch(SAMPLE_PHASES))
    *moved, median = outputs[0].values[:, plan.names.index("q")]
    return median, moved - median


def test_both_estimators(config, monkeypatch):
    count = load_plan(config({"rmse": 1})).config.levels.count
    plan = load_plan(config({"kind": "sensitivity", "samples": [96, 8][:count]})).settled()
    (median, slopes), summary = linearised(plan), run(plan, "ranked.h5")
    assert figures(summary, "q", "_error").max() < 0.3
    assert misses(summary, "q", (slopes**2 / (slopes @ slopes))[:, None]).max() < 3

    for name, size in {
        "SETTLING": 4,
        "REFITS": 1,
        "MOST_REFITS": 1,
        "REFIT_SAMPLES": 128,
        "TRIAL": 32,
        "RAY_POINTS": 32,
    }.items():
        monkeypatch.setattr(learning, name, size)
    monkeypatch.setattr(failures, "AVERAGED", 2)
    monkeypatch.setattr(failures, "RAY_POINTS", 32)
    monkeypatch.setattr(failures.Search, "starts", 4)
    monkeypatch.setattr(failures.Scout, "starts", 2)
    event = f"q > {median + 3.5 * np.linalg.norm(slopes)}"
    summary = run(
        load_plan(
            config({"kind": "rare_event", "event": event, "samples": [256, 16][:count], "searches": 32})
        )
    )
    assert summary["event"]["standard_error"] < 0.4 * norm.sf(3.5)
    assert miss(summary, norm.sf(3.5)) < 3
