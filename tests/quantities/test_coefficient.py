"""The quantity `coefficient` is k at the very point, whatever the cells round it hold."""

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from tests.support import FLOW_CELL, box, make_plan, simulation_of, solve

AT = [0.31, 0.57]
K = {"kind": "coefficient", "at": AT}
ENDS = {"dirichlet": {"xmin": 1, "xmax": 0}}
KL = {"kind": "kl", "covariance": "gaussian", "terms": 12, "variance": 1, "lengths": 0.3}


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
@pytest.mark.parametrize(
    ("coefficient", "component", "exact"),
    [
        ("exp(3 * x + y)", None, np.exp(1.5)),
        ("100 if x < 0.32 else 1", None, 100),
        ([5, "2 + x"], None, 5),
        ([5, "2 + x"], "y", 2.31),
        ({"principal": [8, 4], "angle": 30}, None, 8),
        ({"principal": [8, 4], "angle": 30}, "y", 5),
    ],
)
def test_the_fixed_factor_is_exact_on_every_level(tmp_path, kind, coefficient, component, exact):
    model = {"kind": kind, "coefficient": coefficient} | ENDS
    found = solve(tmp_path, box("triangle"), model, {"k": K | {"component": component}}, levels=2)
    assert found["k"] == pytest.approx([exact, exact], rel=1e-12)


def test_a_grid_gives_its_own_cell_and_not_the_upscaled_one(tmp_path):
    values = 1.0 + np.arange(64).reshape(8, 8)
    np.save(tmp_path / "k.npy", values)
    model = {"coefficient": {"file": "k.npy", "cells": [8, 8]}} | ENDS
    found = solve(tmp_path, box("quadrilateral", 2), model, {"k": K}, 2)
    assert list(found["k"]) == [values[4, 2]] * 2


@pytest.mark.parametrize(
    "sections",
    [
        {"model": {"kind": "darcy", "coefficient": 3} | ENDS},
        {"model": {"kind": "diffusion", "coefficient": 3, "degree": 2} | ENDS},
        {"model": {"kind": "diffusion", "coefficient": 3, "rivers": {"xmax": {"head": 0, "conductance": 1}}}},
        {
            "mesh": box("quadrilateral", 8),
            "model": {"kind": "gmsfem", "coefficient": 3} | ENDS,
            "levels": {"kind": "basis", "blocks": 2, "sizes": [1, "fine"]},
        },
    ],
    ids=["darcy", "degree 2", "river", "gmsfem"],
)
def test_an_expansion_is_summed_at_the_point(tmp_path, sections):
    asked = {"head": {"kind": "point", "at": AT}}
    sections = {"sampler": KL, "levels": {"count": 2}} | sections
    simulation = simulation_of(make_plan(tmp_path, quantities=asked | {"k": K}, **sections))
    batch, expansion = simulation.sample(1, 0, 8), simulation.hierarchy.inputs["theta"].expansion
    (normals,) = simulation.noise.draw(1, 0, 1, simulation.ready[1].simulator.samplers)
    exact = 3 * np.exp(expansion.interpolation(np.array([AT])) @ expansion.modes.T @ normals[0])[0]
    assert batch.fine[:, 1] == pytest.approx(exact, rel=1e-10)
    assert batch.coarse[:, 1] == pytest.approx(exact, rel=1e-10)
    without = simulation_of(make_plan(tmp_path, quantities=asked, **sections)).sample(1, 0, 8)
    assert batch.fine[:, 0] == pytest.approx(without.fine[:, 0], rel=1e-10)


@pytest.mark.parametrize("kind", ["spde", "mixed_spde"])
def test_the_logarithm_has_the_fields_law(tmp_path, kind):
    sampler = {"kind": kind, "smoothness": 1, "mean": 2, "variance": 0.5, "range": 2}
    sections = {"mesh": box("quadrilateral", 12), "levels": {"count": 1}, "sampler": sampler}
    plan = make_plan(tmp_path, quantities={"k": K | {"transform": "log"}}, **sections)
    values = simulation_of(plan).sample(0, 0, count := 2000).fine[:, 0]
    assert abs(values.mean() - 2) < 4 * np.sqrt(0.5 / count)
    assert abs(values.var() - 0.5) < 4 * 0.5 * np.sqrt(2 / count)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at": [2, 0]}, r"quantities.k.at: \(2, 0\) is outside the mesh"),
        ({"component": "z"}, "quantities.k.component: the mesh has only the axes x and y"),
    ],
)
def test_refusals(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, quantities={"k": K | keys})


def test_it_is_the_measured_value_in_a_borehole_and_one_of_the_facies_anywhere(tmp_path):
    def values(**keys):
        sampler = FLOW_CELL["sampler"] | keys
        plan = make_plan(tmp_path, sampler=sampler, levels={"count": 2}, quantities={"k": K})
        batch = simulation_of(plan).sample(1, 0, 32)
        return set(np.round([batch.fine, batch.coarse], 9).ravel())

    assert values(measured={"points": [AT], "values": [7]}) == {7}
    assert values(facies={"shares": [0.5, 0.5], "values": [2, 30]}) == {2, 30}


@pytest.mark.parametrize("coefficient", ["K * (1 + x)", "1.31 * K if x < 0.32 else 1"])
def test_it_follows_uncertain_numbers(tmp_path, coefficient):
    plan = make_plan(
        tmp_path,
        parameters={"K": {"distribution": "lognormal", "median": 100, "sd": 0.5}},
        sampler={"kind": "constant"},
        levels={"count": 1},
        model={"kind": "diffusion", "coefficient": coefficient} | ENDS,
        quantities={"k": K, "K": {"kind": "parameter", "name": "K"}},
    )
    found, drawn = simulation_of(plan).sample(0, 0, 3).fine.T
    assert found == pytest.approx(1.31 * drawn)
    assert np.ptp(drawn) > 1


def test_its_bias_is_not_trusted_to_fall_as_fast_as_a_heads(tmp_path):
    plans = (make_plan(tmp_path, quantities={"k": K | {"kind": kind}}) for kind in ("point", "coefficient"))
    assert [plan.hierarchy.expected_rate(1) for plan in plans] == [2, 1.5]
