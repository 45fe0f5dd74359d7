"""The adjoint's gradients against differences of the ordinary solves."""

import numpy as np
import pytest

from mlmcuq.arrays import as_rows
from mlmcuq.strategies.chains.forward import NestedLevels
from mlmcuq.strategies.chains.state import as_lanes
from tests.strategies.chains.test_posterior import KL, OBSERVED, SPDE, posterior_of
from tests.support import box

QUANTITIES = {
    "outflow": {"kind": "flux", "boundary": "xmax", "transform": "log"},
    "mean": {"kind": "mean"},
    "k": {"kind": "coefficient", "at": [0.3, 0.62]},
    "twice": {"kind": "expression", "value": "2 * mean"},
}
MODEL = {"kind": "diffusion", "source": 1, "dirichlet": {"xmin": 1, "xmax": 0}}
BLOCKS = {"kind": "blocks", "cells": [3, 2], "variance": 1}
MEASURED = {"points": [[0.3, 0.62], [0.7, 0.2]], "values": [2, 0.5]}
UNCERTAIN = {
    "parameters": {name: {"distribution": "lognormal", "median": 1, "sd": 0.3} for name in "KHRC"},
    "model": MODEL
    | {"coefficient": "K", "source": "R", "dirichlet": {"xmin": "1 + H", "xmax": 0}}
    | {"rivers": {"ymin": {"head": 1, "conductance": "C"}}},
}
CASES = {
    "spde": {},
    "folded axes": {"sampler": SPDE | {"smoothness": 2, "range": 0.3}, "mesh": box("triangle", 20)},
    "mixed": {"sampler": SPDE | {"kind": "mixed_spde"}, "model": MODEL | {"kind": "darcy"}},
    "kl": {"sampler": KL},
    "blocks": {"sampler": BLOCKS},
    "measured": {"sampler": SPDE | {"measured": MEASURED}},
    "measured roughly": {"sampler": SPDE | {"measured": MEASURED | {"noise_sd": 0.3}}},
    "parameters": UNCERTAIN,
}


def levels_of(folder, observed, **sections):
    named = {name: {"value": 1, "noise_sd": 1} for name in observed}
    estimator = {"rmse": 1, "observations": OBSERVED | {"quantities": named}}
    sections = {"model": MODEL, "quantities": QUANTITIES} | sections
    plan = posterior_of(folder, estimator, **sections).settled()
    return NestedLevels(plan.simulation(), 2, plan.estimation.problem), plan.estimation.problem


def check_against_differences(forward, problem):
    random = np.random.default_rng(1)
    normals, step = random.standard_normal((2, 16, forward.size(1)))
    above, at, below = (
        forward.outputs(1, normals + side * step)[:, problem.predictions] for side in (1e-5, 0, -1e-5)
    )
    predictions, by_normals = forward.slopes(1)(as_lanes(normals))
    np.testing.assert_allclose(as_rows(predictions), at, rtol=1e-9)
    for unit, change in zip(np.eye(at.shape[1]), (above - below).T / 2e-5, strict=True):
        found = (as_rows(by_normals(as_lanes(np.tile(unit, (16, 1))))) * step).sum(axis=1)
        np.testing.assert_allclose(found, change, atol=1e-5 * np.abs(change).max() + 1e-8)


@pytest.mark.parametrize("name", CASES)
def test_gradients_of_heads_flows_and_conductivities_match_differences(tmp_path, name):
    check_against_differences(*levels_of(tmp_path, ["outflow", "mean", "k"], **CASES[name]))


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
def test_and_so_does_that_of_the_head_in_a_well(tmp_path, kind):
    model = MODEL | {"kind": kind, "wells": {"W": {"at": [0.45, 0.55], "rate": -1, "radius": 0.001}}}
    quantities = {"in_well": {"kind": "well_head", "well": "W"}}
    check_against_differences(*levels_of(tmp_path, ["in_well"], model=model, quantities=quantities))


@pytest.mark.parametrize(
    ("observed", "sections"),
    [
        ("twice", {}),
        ("mean", {"sampler": SPDE | {"facies": {"shares": [0.5, 0.5], "values": [1, 5]}}}),
        ("mean", {"model": MODEL | {"unconfined": {"bottom": -5}}}),
    ],
)
def test_what_has_no_adjoint_says_so(tmp_path, observed, sections):
    assert levels_of(tmp_path, [observed], **sections)[0].slopes(1) is None


def test_an_ensemble_s_directions_hold_nearly_all_of_a_head_s_gradient(tmp_path):
    forward, problem = levels_of(tmp_path, ["mean"], mesh=box("triangle", 8))
    directions, seeds = forward.leading(1, 64), np.ones((1, len(problem.observed), 8))
    gradient = forward.slopes(1)(np.zeros((1, forward.size(1), 8)))[1](seeds)[0, :, 0]
    assert forward.size(1) > 4 * len(directions)
    assert np.linalg.norm(directions @ gradient) > 0.97 * np.linalg.norm(gradient)
