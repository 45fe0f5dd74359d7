"""Informed chains on each kind of model and input, against prior samples weighted by the likelihood."""

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.strategies.chains import picture
from mlmcuq.strategies.chains.forward import NestedLevels
from mlmcuq.study.plan import load_plan
from tests.inputs.test_zones import BLOCKS, MEASURED, zoned_mesh
from tests.methods.modflow import models
from tests.methods.user_models.test_forms import FORMS
from tests.strategies.chains.test_posterior import KL, OBSERVED, SPDE
from tests.support import FLOW_CELL, box, make_plan, run_here, simulation_of

CHAINS = {"kind": "mlmcmc", "samples": 1024, "burn_in": 20}
LOGNORMAL = {"distribution": "lognormal", "median": 1, "sd": 0.5}
MIDDLE = {"middle": {"kind": "point", "at": [0.5, 0.5]}}
HEAD = {"h": {"kind": "head", "cell": [1, 3, 3]}}


def check(folder, plan, count=4000):
    """The first quantity is one that the observations move."""
    settled = plan.settled()
    problem, level = settled.estimation.problem, settled.hierarchy.required - 1
    values = simulation_of(plan).sample(level, 0, count).fine
    predictions = np.hstack([values[:, problem.quantities :], values[:, problem.named]])
    weights = np.exp(-0.5 * np.square((predictions - problem.observed) / problem.noise_sd).sum(axis=1))
    weights, values = weights / weights.sum(), values[:, : problem.quantities]
    assert 1 / (weights @ weights) > 50
    mean, result = weights @ values, run_here(folder, plan)
    allowed = 3.5 * np.hypot(np.sqrt(weights**2 @ (values - mean) ** 2), result.estimate.standard_error)
    assert (np.abs(result.estimate.mean - mean) < allowed).all()
    assert abs(values[:, 0].mean() - mean[0]) > 2 * allowed[0]
    assert result.inference["directions"]
    assert result.inference["pictured"] == 32
    return result


def test_zones_a_conditioned_field_and_a_parameter_from_heads_and_a_flux(tmp_path):
    regions = {"sand": SPDE | {"measured": MEASURED}, "clay": BLOCKS, "lens": {"kind": "constant"}}
    gauged = {"quantities": {"outflow": {"value": 1.1, "noise_sd": 0.15}}}
    plan = make_plan(
        tmp_path,
        parameters={"R": LOGNORMAL},
        mesh=zoned_mesh(tmp_path),
        levels={"count": 2},
        sampler={"kind": "zones", "regions": regions},
        model=FLOW_CELL["model"] | {"source": "R"},
        quantities=MIDDLE | FLOW_CELL["quantities"] | {"R": {"kind": "parameter", "name": "R"}},
        estimator=CHAINS | {"observations": OBSERVED | {"values": [0.85, 0.4], "noise_sd": 0.1} | gauged},
    )
    assert check(tmp_path, plan).inference["gradients"]


def test_a_form(tmp_path):
    (tmp_path / "forms.py").write_text(FORMS)
    model = {"kind": "form", "object": "forms.py:flow"}
    sections = {"levels": {"count": 2}, "sampler": KL, "model": model, "quantities": MIDDLE}
    check(tmp_path, make_plan(tmp_path, estimator=CHAINS | {"observations": OBSERVED}, **sections))


def test_a_field_and_a_storage_from_drawdowns_in_time(tmp_path):
    observed = {"points": 2 * [[0.25, 0.5]], "times": [0.03, 0.2], "values": [0.06, 0.22], "noise_sd": 0.03}
    model = {"kind": "diffusion", "storage": "S", "dirichlet": {"all": 0}, "time_steps": 4}
    plan = make_plan(
        tmp_path,
        parameters={"S": LOGNORMAL},
        mesh=box("quadrilateral", 4),
        levels={"count": 1},
        sampler=KL,
        model=model | {"wells": {"w": {"at": [0.5, 0.5], "rate": -1}}},
        quantities={"s": {"kind": "drawdown", "at": [0.25, 0.75], "time": 0.2}},
        estimator=CHAINS | {"observations": observed | {"of": "drawdown"}},
    )
    check(tmp_path, plan)


def test_a_modflow_model_on_two_levels_from_a_file_of_cells(tmp_path):
    (tmp_path / "heads.csv").write_text("Well,Row,Col,Head (m)\nA,3,3,19.0\nB,5,6,17.3\n")
    plan = models.plan_of(
        models.plain(tmp_path, 8),
        HEAD | {"demand": {"kind": "parameter", "name": "demand"}},
        {"multipliers": {"wel": "demand"}},
        parameters={"demand": LOGNORMAL},
        levels={"count": 2},
        sampler=models.FIELD | {"range": 2400, "variance": 1},
        estimator=CHAINS | {"observations": {"file": "heads.csv", "noise_sd": 0.3}},
    )
    result = check(tmp_path, plan, 1600)
    assert not result.estimate.bias.any()
    assert {row["name"]: row["cell"] for row in result.inference["fit"]} == {"A": [1, 3, 3], "B": [1, 5, 6]}
    assert [mark.name for mark in result.landmarks if mark.kind == "point"] == ["h"]


def test_the_picture_holds_the_coefficients_of_the_states(tmp_path):
    at = [0.625, 0.125]
    sections = {"mesh": box("quadrilateral", 4), "levels": {"count": 1}, "sampler": BLOCKS}
    sections["quantities"] = {"k": {"kind": "coefficient", "at": at}}
    plan = make_plan(tmp_path, estimator=CHAINS | {"observations": OBSERVED}, **sections).settled()
    states = np.random.default_rng(1).standard_normal((16, 4))
    k, found = (
        NestedLevels(plan.simulation(), 1).outputs(0, states)[:, 0],
        picture.picture_of_states(plan.hierarchy, [states]),
    )
    (cell,) = np.flatnonzero(np.isclose(found.points[found.cells].mean(axis=1)[:, :2], at).all(axis=1))
    shown = [found.on_cells[name][cell] for name in ("coefficient", "mean", "deviation")]
    assert shown == pytest.approx([k[0], 10 ** np.log10(k).mean(), np.log10(k).std(ddof=1)])


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    simulation = models.valley(tmp_path_factory.mktemp("valley"), transient=True)
    simulation.write_simulation(silent=True)
    return simulation


def observed_in(valley, observations, quantities=HEAD):
    if isinstance(observations, str):
        (valley.sim_path / "heads.csv").write_text(observations)
        observations = {"file": "heads.csv"} | ({"of": "drawdown"} if "drawdown" in observations else {})
    estimator = CHAINS | {"observations": observations | {"noise_sd": 1}}
    path = models.config_of(
        valley, quantities, written=True, sampler=BLOCKS | {"cells": [2, 2, 1]}, estimator=estimator
    )
    return load_plan(path, ["levels.count=1"]).estimation


def test_a_cell_and_a_time_may_be_written_in_many_ways(valley):
    grid = valley.get_model().modelgrid
    x, y = float(grid.xcellcenters[3, 5]), float(grid.ycellcenters[3, 5])
    for given in (
        "Well,Layer,Row,Column,Time (d),Head\nA,2,4,6,61,30\n",
        "lay;row;col;Stress period;Time step;head\n2;4;6;3;1;30,0\n",
        f"row,x,y,layer,elevation,time,head\n1,{x + 5},{y},2,99,61,30\n",
        f"x,y,z,period,step,head\n{x},{y},12,3,1,30\n",
        {"cells": [[2, 4, 6]], "times": [61], "values": [30]},
        {"points": [[x, y, 12]], "times": [61], "values": [30]},
    ):
        (row,) = observed_in(valley, given).rows
        assert (row["cell"], row["time"], row["observed"]) == ([2, 4, 6], 61, 30)
        assert row["at"] == pytest.approx([x, y, 12.5])
    for of, kind in (("head", "point"), ("drawdown", "drawdown")):
        same = {"same": {"kind": kind, "at": [x, y, 12], "time": 31}}
        posterior = observed_in(valley, f"layer,row,column,period,{of}\n2,4,6,2,1\n", same)
        plan = posterior.plan.settled()
        ((asked, predicted),) = NestedLevels(plan.simulation(), 1).outputs(0, np.ones((1, 4)))
        assert asked == predicted != 0


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("row,column,time,head\n4,6,61,30\n", "row 2: needs a layer"),
        ("x,y,time,head\n500100,4100400,61,30\n", "row 2: needs a layer or z"),
        ("x,y,layer,time,head\n0,0,1,61,30\n", r"row 2: \(0, 0\) is in no active cell"),
        ("layer,row,column,head\n2,4,6,30\n", "no column is named time or period"),
        ("layer,row,column,time,head\n2,4,6,60,30\n", "row 2: no time step ends at 60. The nearest .* 61"),
        ("layer,row,column,period,head\n2,4,6,9,30\n", "row 2: the period is 9, but"),
        ("layer,row,column,time,head\n0,4,6,61,30\n", "row 2: layer must be a whole number from 1"),
        ("layer,row,column,time,head\n1,1,1,61,30\n", r"row 2: the cell \[1, 1, 1\] is not active"),
        ({"cells": [[4, 6]], "times": [61], "values": [30]}, r"must be \[layer, row, column\]"),
        ({"cells": [[2, 4, 6]], "values": [30]}, "times: is missing"),
    ],
)
def test_what_is_not_in_the_model_is_refused(valley, given, cause):
    with pytest.raises(InputError, match=f"case.yaml, line .*{cause}"):
        observed_in(valley, given)
