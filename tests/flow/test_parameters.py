"""Uncertain numbers, against exact answers and against configs that have one sample's numbers written out."""

import json
import re

import numpy as np
import pytest
from scipy.stats import norm

from mlmcuq.config.errors import InputError, RunError
from mlmcuq.rank_group import SERIAL
from mlmcuq.store.result import BETWEEN_NODES, INCIDENT
from mlmcuq.study.provenance import provenance_of
from mlmcuq.study.realisations import realisations
from tests.support import ROOT, make_plan, on_ranks, simulation_of

MODELS = ["diffusion", "darcy"]
CONSTANT, FIELD = {"kind": "constant"}, {"kind": "spde", "smoothness": 1, "variance": 0.5, "range": 600}
STRIP = {"box": {"size": [1000, 100], "cells": [8, 1], "cell": "quadrilateral"}}
LAWS = {
    "R": {"distribution": "lognormal", "median": 0.001, "sd": 0.4},
    "K": {"distribution": "lognormal", "median": 100, "sd": 0.5},
    "H": {"distribution": "normal", "mean": 20, "sd": 0.5},
    "C": {"distribution": "lognormal", "median": 0.5, "sd": 1},
    "Q": {"distribution": "normal", "mean": -150, "sd": 30},
    "U": {"distribution": "uniform", "min": -1, "max": 1},
}
OWN_VALUES = {name: {"kind": "parameter", "name": name} for name in LAWS}
HEAD = {"h": {"kind": "point", "at": [500, 50]}}
WELLS = {"a": {"at": [610, 330], "rate": "Q", "radius": 0.2}, "b": {"at": [300, 120], "rate": -40}}
WELLS["c"] = {"at": [612, 331], "rate": "60 * U", "radius": 2}
READINGS = {
    "head": {"kind": "point", "at": [420, 310]},
    "west": {"kind": "flux", "boundary": "xmin"},
    "north": {"kind": "flux", "boundary": "ymax", "per_area": True},
    "mean": {"kind": "mean", "region": "east"},
    "square": {"kind": "l2_squared"},
    "drawdown": {"kind": "drawdown", "at": [500, 250]},
    "well": {"kind": "well_head", "well": "a"},
    "slope": {"kind": "gradient", "at": [200, 400]},
}
PARTICLES = {
    "time": {"kind": "travel_time", "from": [130, 340]},
    "caught": {"kind": "captured", "from": [430, 310], "well": "a"},
    "zone": {"kind": "field", "of": "captured", "well": "a"},
}
ZONES = {"regions": {"west": "K", "east": "30 * C * (1 + y / 500)"}}
SITES = {
    "linear": {
        "coefficient": ZONES,
        "source": {"regions": {"west": "U / 1e4", "east": "R * (1 + x / 100) + 1e-4"}},
        "dirichlet": {"xmin": "H + U * y / 500", "xmax": 15},
        "neumann": {"ymin": "U / 20"},
        "rivers": {
            "ymax": {"head": "H - x / 200", "conductance": "C * (1 + x / 1000)"},
            "west": {"head": "H", "conductance": 1e-4},
            "east": {"head": 16, "conductance": "C / 1e4"},
        },
        "porosity": {"regions": {"west": "0.2 + U / 10", "east": 0.3}},
        "thickness": "H * (1 + x / 1000)",
    },
    "cut-offs": {
        "coefficient": ["K", "K / 3"],
        "source": "R",
        "dirichlet": {"xmin": "H"},
        "rivers": {
            "ymax": {"head": "max(H - x / 200, 18.5)", "conductance": "C", "bottom": "17.5 + U"},
            "xmax": {"head": 15, "conductance": "C"},
        },
        "drains": {
            "east": {"head": "17 + U", "conductance": "C / 1000"},
            "ymin": {"head": 18, "conductance": 1},
        },
        "porosity": "0.2 + U / 10",
    },
    "water table": {
        "coefficient": "(K if x < 500 else 200 * C) * exp(U * y / 500) / 10",
        "source": "R",
        "dirichlet": {"xmin": "H", "xmax": "15 + U"},
        "rivers": {"ymax": {"head": 19, "conductance": "C", "bottom": 18}},
        "unconfined": {"bottom": 2, "top": 19},
        "porosity": 0.25,
    },
}
SITES["base"] = SITES["water table"] | {
    "coefficient": "K / 10",
    "unconfined": {"bottom": "2 + 3 * U + x / 500", "top": "H - 1"},
}
SITES["transient"] = SITES["linear"] | {
    "storage": "R * (1 + x / 1000) if y < 250 else C / 100",
    "wells": WELLS | {"b": {"at": [300, 120], "rate": {0.5: -40, 1: "Q / 2"}}},
}
SITES["initial"] = SITES["transient"] | {
    "initial": "H - x / 200",
    "storage": {"regions": {"west": "R", "east": "C / 100"}},
}
SITES["rebuilt"] = SITES["linear"] | {
    "coefficient": {"principal": ["K", "100 * C"], "angle": "30 * U"},
    "source": "R * exp(-x / K / 5)",
}
ROWS = {"diffusion": 9, "darcy": 10}
"""Well c pumps in one of these samples, and injects in the other."""


def two_zones(folder, cells=2):
    """1000 by 500 in triangles, with the regions west and east."""
    x, y = np.meshgrid(np.linspace(0, 1000, 2 * cells + 1), np.linspace(0, 500, cells + 1), indexing="ij")
    numbers = 1 + np.arange(x.size).reshape(x.shape)
    a, b, c, d = (
        part.ravel() for part in (numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:])
    )
    triangles = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    zones = 1 + (x.ravel()[triangles - 1].mean(axis=1) > 500)
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", "2", '2 1 "west"', '2 2 "east"']
    lines += ["$EndPhysicalNames", "$Nodes", str(x.size)]
    lines += [f"{i} {at[0]} {at[1]} 0" for i, at in enumerate(zip(x.ravel(), y.ravel(), strict=True), 1)]
    lines += ["$EndNodes", "$Elements", str(len(zones))]
    for i, (zone, corners) in enumerate(zip(zones, triangles, strict=True), 1):
        lines.append(f"{i} 2 2 {zone} {zone} {' '.join(map(str, corners))}")
    (folder / "zones.msh").write_text("\n".join([*lines, "$EndElements", ""]))
    return {"file": "zones.msh"}


def plan_with(folder, model, quantities=HEAD, laws=LAWS, **sections):
    given = {"mesh": STRIP, "levels": {"count": 1}, "sampler": CONSTANT, "parameters": laws} | sections
    return make_plan(folder, model={"kind": "diffusion"} | model, quantities=quantities, **given)


def samples(plan, count):
    simulation = simulation_of(plan)
    return dict(zip(simulation.names, simulation.sample(0, 0, count).fine.T, strict=True))


def one_sample(plan, row):
    """With its water budget. The quantities come from a batch, in which other samples stand beside it."""
    simulation = simulation_of(plan)
    inflows = simulation.sample(0, row, 1).budget.fine.mean
    budget = {
        f"budget {name}": inflow
        for name, inflow in zip(simulation.ready[0].info.budget, inflows, strict=True)
        if not name.startswith((INCIDENT, BETWEEN_NODES))
    }
    first = 0 if plan.config.parameters else row
    return (
        dict(zip(simulation.names, simulation.sample(0, first, row + 1 - first).fine[-1], strict=True))
        | budget
    )


def written_out(model, values):
    text = re.sub(r"\b[RKHCQU]\b", lambda name: f"({float(values[name[0]])!r})", json.dumps(model))
    return json.loads(text)


def site(folder, kind, name):
    model = {"kind": kind, "wells": WELLS} | SITES[name]
    quantities = READINGS | PARTICLES
    if name == "water table":
        del quantities["slope"]
    if "storage" in model:
        quantities = {key: part | {"time": 2} for key, part in READINGS.items()}
        quantities["early"] = READINGS["west"] | {"time": 0.7}
    return model, quantities, {"mesh": two_zones(folder), "sampler": FIELD}


def assert_as_written_out(folder, model, quantities, row=9, tolerance=1e-8, **sections):
    plan = plan_with(folder, model, quantities | OWN_VALUES, **sections)
    found = one_sample(plan, row)
    fixed = written_out(model, {name: found.pop(name) for name in LAWS})
    expected = one_sample(plan_with(folder, fixed, quantities, laws={}, **sections), row)
    assert found == pytest.approx(expected, rel=tolerance, abs=1e-9)
    return plan.hierarchy.equation.obstacle


@pytest.mark.parametrize(
    ("kind", "name"),
    [("diffusion", name) for name in ("linear", "cut-offs", "base", "transient")]
    + [("darcy", name) for name in ("linear", "cut-offs", "water table", "initial", "rebuilt")],
)
def test_a_sample_is_that_of_its_numbers_written_out(tmp_path, kind, name):
    """In the same random field, which the parameters' own stream leaves as it was. With the water budget."""
    model, quantities, sections = site(tmp_path, kind, name)
    row, tolerance = 1 if name == "rebuilt" else ROWS[kind], 1e-5 if "unconfined" in model else 1e-7
    obstacle = assert_as_written_out(tmp_path, model, quantities, row, tolerance, **sections)
    assert bool(obstacle) == (name == "rebuilt")


def test_higher_degrees_take_the_samples_own_data(tmp_path):
    model, _, sections = site(tmp_path, "diffusion", "linear")
    assert not assert_as_written_out(tmp_path, model | {"degree": 2}, READINGS, **sections)


@pytest.mark.parametrize("kind", MODELS)
def test_a_recharged_strip_has_its_exact_head_and_outflow_in_every_sample(tmp_path, kind):
    model = {"kind": kind, "coefficient": "K", "source": "R", "dirichlet": {"xmin": "H", "xmax": 15}}
    quantities = OWN_VALUES | {
        "q": {"kind": "flux", "boundary": "xmax"},
        "k": {"kind": "coefficient", "at": [9, 9]},
    }
    quantities["h"] = HEAD["h"] if kind == "diffusion" else {"kind": "mean"}
    found = samples(plan_with(tmp_path, model, quantities), 4000)
    recharge, k, head = (found[name] for name in "RKH")
    mound = recharge * 1000**2 / k / (8 if kind == "diffusion" else 12)
    np.testing.assert_allclose(found["h"], (head + 15) / 2 + mound, rtol=1e-12)
    np.testing.assert_allclose(found["q"], 100 * (k * (head - 15) / 1000 + recharge * 500), rtol=1e-11)
    np.testing.assert_allclose(found["k"], k, rtol=1e-14)
    normals = np.array(
        [np.log(recharge / 0.001) / 0.4, np.log(k / 100) / 0.5, norm.ppf((found["U"] + 1) / 2)]
    )
    assert np.abs(normals.mean(axis=1)).max() < 4 / np.sqrt(4000)
    assert np.abs(np.cov(normals) - np.eye(3)).max() < 4 * np.sqrt(2 / 4000)


def test_both_halves_of_a_sample_have_the_same_values_and_levels_have_their_own(tmp_path):
    plan = plan_with(tmp_path, {"dirichlet": {"xmin": "H"}}, levels={"count": 2})
    simulation = simulation_of(plan)
    first, second = (simulation.sample(level, 0, 8) for level in (0, 1))
    np.testing.assert_allclose(second.fine, second.coarse, rtol=1e-13)
    assert not np.isclose(first.fine, second.fine).any()
    assert plan.hierarchy.random
    assert "No value of the model uses the parameter R" in plan.hierarchy.warnings[0]


def test_under_mlqmc_the_parameters_are_stratified_beside_a_field(tmp_path):
    model, estimator = {"dirichlet": {"xmin": "H"}}, {"kind": "mlqmc", "rmse": 1}
    plan = plan_with(tmp_path, model, OWN_VALUES, sampler=FIELD, estimator=estimator)
    counts = np.histogram(samples(plan, 1024)["U"], np.linspace(-1, 1, 9))[0]
    assert (counts == 128).all()


@pytest.mark.parametrize(
    "model",
    [
        {"coefficient": "K if x < 333 else 100 * exp(U)"},
        {"coefficient": "10 if x < 500 + 50 * U else 100"},
        {"dirichlet": {"xmin": "H * exp(U * y / 100)", "xmax": 15}},
        {"rivers": {"ymax": {"head": 20, "conductance": "C + x / 1000"}}},
    ],
)
def test_what_the_lanes_cannot_carry_is_built_for_each_sample(tmp_path, model):
    model = {"source": 0.001, "dirichlet": {"xmin": 20, "xmax": 15}} | model
    assert assert_as_written_out(tmp_path, model, HEAD, row=1)


@pytest.mark.parametrize(("screen", "rebuilt"), [([2, 18], True), ([2, 8], False)])
def test_a_screen_shares_its_rate_by_the_samples_owned_layers(tmp_path, screen, rebuilt):
    mesh = {"box": {"size": [400, 400, 20], "cells": [3, 3, 4], "cell": "hexahedron"}}
    model = {"coefficient": "K if z < 10 else 100 * C", "dirichlet": {"xmin": 20}}
    model["wells"] = {"a": {"at": [210, 190], "rate": "Q", "screen": screen, "radius": 0.2}}
    quantities = {"h": {"kind": "point", "at": [200, 200, 1]}, "well": READINGS["well"]}
    assert bool(assert_as_written_out(tmp_path, model, quantities, row=1, mesh=mesh)) == rebuilt


def test_refinement_against_rounding_balances_the_samples_own_loads(tmp_path):
    model = {"coefficient": "K * (1e-13 if 250 < x < 375 or 625 < x < 750 else 1)", "source": "R * 1e-13"}
    model["dirichlet"] = {"xmin": "H", "xmax": 15}
    quantities = HEAD | {"q": {"kind": "flux", "boundary": "xmax"}}
    quantities["scaled"] = {"kind": "expression", "value": "q * 1e13"}
    assert not assert_as_written_out(tmp_path, model, quantities, tolerance=1e-5)


def test_a_sample_may_shut_a_body_in_though_the_medians_do_not(tmp_path):
    laws = {"C": {"distribution": "lognormal", "median": 1e-9, "sd": 3}}
    model = {
        "coefficient": "C if 250 < x < 375 or 625 < x < 750 else 1",
        "dirichlet": {"xmin": 20, "xmax": 15},
    }
    quantities = {"h": {"kind": "point", "at": [500, 50]}}
    np.testing.assert_allclose(
        samples(plan_with(tmp_path, model, quantities, laws), 200)["h"], 17.5, rtol=1e-6
    )


def test_a_sample_with_no_steady_state_stops_the_run_and_is_named(tmp_path):
    model = {"source": "(U + 0.5) / 1000", "drains": {"xmin": {"head": 20, "conductance": 1}}}
    with pytest.raises(RunError, match=r"did not settle.*U = -0\.[5-9]"):
        samples(plan_with(tmp_path, model), 24)


def test_a_narrow_feature_is_sought_where_a_parameter_may_put_it(tmp_path):
    """At the median there is none."""
    model = {"coefficient": "exp(5 * U * exp(-(x - 333)^2 / 25))", "dirichlet": {"xmin": 20, "xmax": 15}}
    hierarchy = plan_with(tmp_path, model, levels={"max": 8}).hierarchy
    assert hierarchy.ladder(8).resolved >= 3


def test_newtons_method_takes_the_samples_own_data(tmp_path, monkeypatch):
    monkeypatch.setattr("mlmcuq.flow.solving.picard.PICARD_STEPS", 2)
    model, _, sections = site(tmp_path, "diffusion", "base")
    model["rivers"] = SITES["cut-offs"]["rivers"] | {"xmax": {"head": 15, "conductance": "C"}}
    model["dirichlet"] = {"xmin": "H"}
    assert_as_written_out(tmp_path, model, READINGS, 2, 1e-5, **sections)


def test_realisations_are_solved_with_their_own_values(tmp_path):
    plan = plan_with(tmp_path, {"coefficient": "K", "dirichlet": {"xmin": "H", "xmax": 15}}, OWN_VALUES)
    found = samples(plan, 2)
    for one in realisations(plan.hierarchy, plan.hierarchy.views(), 2):
        k, head = found["K"][one.sample], found["H"][one.sample]
        assert one.at_points["pressure"].max() == pytest.approx(head)
        np.testing.assert_allclose(one.on_cells["coefficient"], k)
        np.testing.assert_allclose(one.on_cells["velocity"][:, 0], k * (head - 15) / 1000)


def on_a_group(group, folder, names):
    found = []
    for kind, name in names:
        (mine := folder / f"{kind} {name} {group.rank} of {group.size}").mkdir()
        model, quantities, sections = site(mine, kind, name)
        quantities = {key: part for key, part in quantities.items() if key not in PARTICLES}
        simulation = plan_with(mine, model, quantities, **sections).settled().simulation()
        simulation.prepare(0, group)
        found.append(simulation.sample(0, 1, 2).fine)
    return found


def test_a_group_of_ranks_gives_the_samples_of_one(tmp_path):
    names = [("diffusion", "cut-offs"), ("darcy", "linear")]
    shared = on_ranks(2, tmp_path, on_a_group, tmp_path, names)[0]
    for found, expected in zip(shared, on_a_group(SERIAL, tmp_path, names), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_two_heads_on_one_side_are_refused_though_their_medians_agree(tmp_path):
    mesh = {"file": str(ROOT / "configs" / "aquifer.msh")}
    with pytest.raises(InputError, match=r"shares facets with model\.dirichlet\.xmin"):
        plan_with(tmp_path, {"dirichlet": {"xmin": "H", "recharge": "20 + U"}}, OWN_VALUES, mesh=mesh)


HELD = {"dirichlet": {"xmin": 20}}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            {"rivers": {"xmax": {"head": 15, "conductance": "H - 19"}}},
            "conductance: must be zero or more.*H = 17.75",
        ),
        ({"coefficient": "K + Q * x / 2000"}, "coefficient: must be positive.* K = .* and Q = "),
        ({"porosity": "C"}, "porosity: must be at most 1"),
        ({"source": "sqrt(U + 0.5)"}, "source: must be finite"),
        ({"rivers": {"xmax": {"head": "H", "conductance": 1, "bottom": 19}}}, "head: must be at or above"),
        ({"unconfined": {"bottom": "H - 2", "top": 19}}, "top: must be above the bottom"),
        ({"porosity": "sqrt(U - 2)"}, "porosity: at the parameters' medians, this must be finite"),
        ({"coefficient": "Q"}, "coefficient: at the parameters' medians, this must be positive, but is -150"),
        ({"source": "r"}, "unknown name 'r'. Did you mean 'R'?"),
        ({"wells": {"a": {"at": [9, 9], "rate": "Q * x"}}}, "rate: is the well's total"),
        (
            {"solver": "firedrake", "coefficient": ["K", "C"]},
            "solver: firedrake cannot build a system for each",
        ),
    ],
)
def test_an_impossible_value_is_refused_before_the_run(tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        plan_with(tmp_path, HELD | model)


def test_a_rare_impossible_value_gives_a_warning_and_stops_the_sample_that_has_it(tmp_path, monkeypatch):
    monkeypatch.setattr("mlmcuq.flow.uncertain.limits.LIKELY", 1)
    plan = plan_with(tmp_path, HELD | {"coefficient": "H - 19"}, laws={"H": LAWS["H"]})
    assert "a sample that has it stops the run" in plan.hierarchy.warnings[0]
    with pytest.raises(RunError, match=r"model.coefficient must be positive.*\(H = 18\.\d+\)"):
        samples(plan, 400)


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"x": LAWS["H"]}, "parameters.x: means something else"),
        ({"H": 20}, "parameters.H: must be a law"),
        ({"H": LAWS["R"] | {"mean": 1}}, "parameters.H.mean: does not belong here"),
        ({"H": LAWS["H"] | {"median": 1}}, "parameters.H.median: does not belong here"),
    ],
)
def test_a_faulty_law_is_the_only_error(tmp_path, laws, message):
    with pytest.raises(InputError, match=message) as caught:
        plan_with(tmp_path, {"dirichlet": {"xmin": "H"}}, laws=laws)
    assert "model" not in str(caught.value)


def test_a_result_resumes_only_with_the_same_laws_in_the_same_order(tmp_path):
    def identity(laws, head="H"):
        return provenance_of(plan_with(tmp_path, {"dirichlet": {"xmin": head}}, laws=laws), ["h"]).identity

    others = identity(dict(reversed(LAWS.items()))), identity(LAWS | {"H": LAWS["H"] | {"sd": 1}})
    assert identity(LAWS) not in (*others, identity(LAWS, "20 + U"))
    assert "parameters" not in identity({}, 20)


def test_plain_firedrake_gives_the_same_samples(tmp_path):
    model = {"coefficient": "K", "source": "R", "dirichlet": {"xmin": "H", "xmax": 15}}
    sections = {"sampler": FIELD, "mesh": {"box": STRIP["box"] | {"cell": "triangle"}}}
    ours, theirs = (
        samples(plan_with(tmp_path, model | {"solver": solver}, **sections), 3)["h"]
        for solver in ("auto", "firedrake")
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_a_users_firedrake_model_gets_each_samples_values(tmp_path):
    code = (
        "def model(theta, parameters):\n    return {name: float(part) for name, part in parameters.items()}\n"
    )
    (tmp_path / "code.py").write_text(code + "def deaf(theta):\n    return {'one': 1}\n")
    expected = samples(plan_with(tmp_path, HELD, OWN_VALUES), 10)
    found = samples(plan_with(tmp_path, {"kind": "firedrake", "object": "code.py:model"}, None), 10)
    np.testing.assert_equal(found, expected)
    with pytest.raises(InputError, match="deaf must take an argument `parameters`"):
        plan_with(tmp_path, {"kind": "firedrake", "object": "code.py:deaf"}, None).settled()


def test_cut_cells_take_them_beside_the_shapes_own(tmp_path):
    model = {"kind": "embedded", "dirichlet": {"xmin": "H", "embedded": "H"}}
    sampler = {"kind": "geometry", "parameters": {"U": LAWS["U"]}, "level_set": "x - 700 - 50 * U - H"}
    found = samples(plan_with(tmp_path, model, laws={"H": LAWS["H"]}, sampler=sampler), 400)["h"]
    assert found.mean() == pytest.approx(20, abs=4 * 0.5 / 20)
    assert found.std() == pytest.approx(0.5, rel=4 / np.sqrt(800))
    with pytest.raises(InputError, match=r"sampler.parameters.U: is in the top-level parameters too"):
        plan_with(tmp_path, model, laws=dict.fromkeys("UH", LAWS["H"]), sampler=sampler)


@pytest.mark.parametrize(
    ("model", "levels", "name"),
    [
        ({}, {"kind": "agglomerate"}, "agglomerate"),
        ({"kind": "gmsfem"}, {"kind": "basis", "blocks": 1, "sizes": 1}, "gmsfem"),
    ],
)
def test_coarse_spaces_refuse_them_by_name(tmp_path, model, levels, name):
    with pytest.raises(InputError, match=f"parameters: needs .* uncertain numbers, unlike {name}"):
        plan_with(tmp_path, HELD | model, levels=levels)
