"""Wells, rivers, drains and the water table in one model: its budget, its lanes and its levels."""

import numpy as np
import pytest

from mlmcuq.arrays import LANES
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.flow.model import SystemModel
from mlmcuq.flow.reading.budget import budget
from mlmcuq.flow.solving import newton, picard
from mlmcuq.rank_group import SERIAL
from tests.support import make_plan, on_ranks, simulation_of, solve

MESH = {"box": {"size": [1000, 800], "cells": [10, 8]}}
WELLS = {"pw": {"at": [500, 400], "rate": -200, "radius": 0.2}, "b": {"at": [212, 633], "rate": 30}}
LINEAR = {
    "coefficient": 30,
    "source": 5e-4,
    "neumann": {"ymax": 0.05},
    "wells": WELLS | {"xmax": {"rate": 40}},
    "rivers": {
        "ymin": {"head": "18 + x / 500", "conductance": 0.5},
        "everywhere": {"head": 19, "conductance": 1e-5},
    },
}
NONLINEAR = LINEAR | {
    "dirichlet": {"xmin": 20},
    "rivers": {"ymin": {"head": "18 + x / 200", "bottom": "17 + x / 200", "conductance": 0.5}},
    "drains": {
        "everywhere": {"head": "19.5 + y / 800", "conductance": 1e-3},
        "ymax": {"head": 20, "conductance": 1},
    },
    "unconfined": {"bottom": "x / 200"},
}
SOLID = {
    "coefficient": [5, 5, 0.5],
    "neumann": {"zmax": 5e-4},
    "drains": {"zmax": {"head": "x / 100", "conductance": 0.01}},
    "rivers": {"xmin": {"head": 2, "conductance": 0.1}},
    "wells": {"pw": {"at": [500, 400], "screen": [3, 14], "rate": -200, "radius": 0.2}},
}


def everything(group, folder, model):
    """The quantities and the budget, by name, for a field that differs from lane to lane."""
    folder, solid = folder / str(group.rank), model["coefficient"] == SOLID["coefficient"]
    folder.mkdir(exist_ok=True)
    quantities = {
        name: {"kind": "flux", "boundary": name} for name in ("xmin", "xmax", "ymin", "ymax", "all")
    }
    quantities["inside"] = {"kind": "well_head", "well": "pw"}
    quantities["drawdown"] = {"kind": "drawdown", "at": [640, 420, *[9] * solid]}
    mesh = {"box": {"size": [1000, 800, 20], "cells": [5, 4, 2], "cell": "hexahedron"}} if solid else MESH
    sections = {"sampler": {"kind": "constant"}, "levels": {"count": 1}}
    hierarchy = make_plan(folder, mesh=mesh, model=model, quantities=quantities, **sections).hierarchy
    equation, level = hierarchy.equation, hierarchy.levels[0]
    system = equation.system(level, equation.domain(level, group))
    built = SystemModel(system, equation.config.quantities, equation.flow(system, level))
    waves = np.sin(system.points[..., :2].reshape(-1, 2) @ [[0.011], [0.007]] + np.arange(LANES))
    factor = np.exp(waves * np.arange(LANES) / 5)[None]
    factor[..., 3:] = factor[..., 2:3]  # a group solves lanes that are alike only once
    state = built.solve(factor)
    inflows = {name: measure(state)[0] for name, measure in budget(system).items()}
    alone = group.size == 1 and built.quantities(built.solve(np.repeat(factor[..., 1:2], LANES, axis=2)))[0]
    return dict(zip(quantities, built.quantities(state).T, strict=True)), inflows, alone


def models():
    return [model | {"kind": kind} for kind in ("diffusion", "darcy") for model in (LINEAR, NONLINEAR, SOLID)]


@pytest.mark.parametrize("model", models())
def test_the_budget_adds_up_and_a_sample_depends_on_no_other(tmp_path, model):
    found, inflows, alone = everything(SERIAL, tmp_path, model)
    assert sum(inflows.values()) == pytest.approx(0, abs=1e-4)
    assert inflows["pw"].tolist() == [-200] * LANES
    inner = sum(inflows.get(name, 0) for name in ("pw", "b", "source", "everywhere"))
    assert found["all"] == pytest.approx(inner, abs=1e-4)
    assert found["xmin"] == pytest.approx(-inflows.get("xmin", 0), abs=1e-6)
    assert alone.tolist() == [values[1] for values in found.values()]


def all_models(group, folder):
    return [everything(group, folder, model)[:2] for model in models()]


def test_a_group_of_ranks_gets_what_one_does(tmp_path):
    for shared, alone in zip(
        on_ranks(2, tmp_path, all_models, tmp_path)[1], all_models(SERIAL, tmp_path), strict=True
    ):
        for got, wanted in zip(shared, alone, strict=True):
            assert list(got) == list(wanted)
            np.testing.assert_allclose(list(got.values()), list(wanted.values()), rtol=1e-5, atol=1e-4)


def test_newtons_method_agrees_with_picards(tmp_path, monkeypatch):
    model = NONLINEAR | {"kind": "diffusion"}
    by_picard = everything(SERIAL, tmp_path, model)[0]
    monkeypatch.setattr(picard, "PICARD_STEPS", 1)
    by_newton = everything(SERIAL, tmp_path, model)[0]
    np.testing.assert_allclose(list(by_newton.values()), list(by_picard.values()), rtol=1e-5, atol=1e-4)


def test_a_sample_that_does_not_settle_stops_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(picard, "PICARD_STEPS", 2)
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    with pytest.raises(RunError, match="sample 0 of level 0 failed: its heads did not settle"):
        solve(tmp_path, MESH, NONLINEAR, {"h": {"kind": "mean"}})


HELD = {"coefficient": 30, "dirichlet": {"xmin": 20, "xmax": 19}}
READ = {"h": {"kind": "point", "at": [740, 420]}, "q": {"kind": "flux", "boundary": "xmin"}}
OTHER_LEVELS = [
    ("diffusion", {"kind": "agglomerate", "count": 2}),
    ("darcy", {"kind": "agglomerate", "count": 2}),
    ("gmsfem", {"kind": "basis", "blocks": 4, "sizes": [4, "fine"]}),
]


@pytest.mark.parametrize(("kind", "levels"), OTHER_LEVELS)
def test_coarse_spaces_take_wells_and_refuse_the_rest(tmp_path, kind, levels):
    mesh = {"box": {"size": [1000, 800], "cells": [20, 16]}}
    model, sections = (
        HELD | {"kind": kind, "wells": WELLS},
        {"mesh": mesh, "levels": levels, "quantities": READ},
    )
    sampler = {"kind": "spde", "smoothness": 1, "variance": 1e-8, "range": 500}
    batch = simulation_of(make_plan(tmp_path, model=model, sampler=sampler, **sections)).sample(1, 0, 2)
    plain = solve(tmp_path, mesh, model | {"kind": kind.replace("gmsfem", "diffusion")}, READ)
    assert batch.fine[0] == pytest.approx(np.ravel(list(plain.values())), rel=1e-3)
    assert batch.coarse[0] == pytest.approx(batch.fine[0], rel=1e-2)
    with pytest.raises(InputError, match=r"model\.rivers"):
        make_plan(tmp_path, model=model | {"rivers": NONLINEAR["rivers"]}, **sections)
    with pytest.raises(InputError, match=r"quantities\.s"):
        make_plan(
            tmp_path, model=model, **sections | {"quantities": {"s": {"kind": "drawdown", "at": [9, 9]}}}
        )
