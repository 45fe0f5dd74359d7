"""Rivers and leakage on agglomerates and multiscale levels, against the plain model; and on groups."""

import numpy as np
import pytest

from mlmcuq.methods.agglomerates import ragged
from mlmcuq.rank_group import SERIAL
from mlmcuq.study.plan import load_plan
from tests.support import make_plan, on_ranks, simulation_of, write_config

RIVERS = {
    "xmax": {"head": 218, "conductance": 0.5},
    "everywhere": {"head": "219 + y / 800", "conductance": 1e-4},
}
MODEL = {
    "coefficient": 7,
    "source": 5e-4,
    "wells": {"pw": {"at": [500, 400], "rate": -200}},
    "rivers": RIVERS,
}
HELD = {"dirichlet": {"xmin": 220}}
AGGLOMERATES = {"kind": "agglomerate", "count": 2}
BASIS = {"kind": "basis", "blocks": 4, "sizes": [3, "fine"]}
CASES = {
    "diffusion": ({"kind": "diffusion"} | HELD, AGGLOMERATES),
    "darcy": ({"kind": "darcy"} | HELD, AGGLOMERATES),
    "darcy with rivers alone": ({"kind": "darcy"}, AGGLOMERATES),
    "offline with rivers alone": ({"kind": "gmsfem"}, BASIS),
    "online": ({"kind": "gmsfem", "space": "online"} | HELD, BASIS),
}


def sections(model, levels, variance=1):
    return {
        "mesh": {"box": {"size": [1000, 800], "cells": [20, 16], "cell": "quadrilateral"}},
        "sampler": {"kind": "spde", "smoothness": 1, "mean": 1.5, "variance": variance, "range": 500},
        "levels": levels,
        "model": MODEL | model,
        "quantities": {"q": {"kind": "flux", "boundary": "xmax"}, "h": {"kind": "point", "at": [710, 320]}},
    }


def samples(folder, model, levels, variance, count):
    simulation = simulation_of(make_plan(folder, **sections(model, levels, variance)))
    return simulation.sample(len(simulation.ready) - 1, 0, count)


@pytest.mark.parametrize(("model", "levels"), CASES.values(), ids=CASES)
def test_coarse_levels_hold_the_median_fields_solution_and_follow_the_others(tmp_path, model, levels):
    alone = {"kind": model["kind"].replace("gmsfem", "diffusion"), "dirichlet": model.get("dirichlet")}
    plain, median = (samples(tmp_path, *case, 1e-20, 1) for case in ((alone, {"count": 1}), (model, levels)))
    for half in ("fine", "coarse"):
        assert getattr(median, half) == pytest.approx(plain.fine, rel=1e-6)
        water = plain.budget.fine.mean[:-1]  # the last is the point's error between the nodes
        assert getattr(median.budget, half).mean == pytest.approx(water, rel=1e-6)
    batch = samples(tmp_path, model, levels, 1, 32)
    assert ((batch.fine - batch.coarse).var(axis=0) < 0.1 * batch.fine.var(axis=0)).all()
    assert batch.budget.coarse.mean.sum() == pytest.approx(0, abs=1e-7)


def test_multigrid_on_agglomerates_takes_the_leakage_too(tmp_path, monkeypatch):
    direct = samples(tmp_path, *CASES["darcy with rivers alone"], 1, 3)
    monkeypatch.setattr(ragged, "DIRECT_SIZE", 0)
    assert samples(tmp_path, *CASES["darcy with rivers alone"], 1, 3).coarse == pytest.approx(direct.coarse)


def shared(group, paths):
    found = []
    for path in paths:
        settings = [f"parallel.group_size={group.size}"]
        simulation = load_plan(path, settings).settled(group).simulation()
        simulation.prepare(1, group)
        batch = simulation.sample(1, 0, 2)
        found.append(np.concatenate([*batch.fine, *batch.coarse, batch.budget.coarse.mean]))
    return found


def test_a_group_of_ranks_gives_the_same_samples_and_budget(tmp_path):
    """With cut cells too, and the quantities that read round a point, since starting ranks is slow."""
    places = [[500, 400], [100, 130], [930, 700]]
    read = {f"{kind} {at}": {"kind": kind, "at": at} for at in places for kind in ("gradient", "coefficient")}
    island = {"sampler": {"kind": "geometry", "level_set": "circle(520, 400, 370)"}}
    shore = {"kind": "embedded", "rivers": RIVERS | {"embedded": RIVERS["xmax"]}}
    configs = [
        sections({"kind": "darcy"} | HELD, AGGLOMERATES | {"redistribute": False}),
        sections(shore, {"count": 2}) | island,
        sections({"kind": "diffusion"}, {"count": 2}) | {"quantities": read},
    ]
    paths = [write_config(tmp_path, f"{index}.yaml", **config) for index, config in enumerate(configs)]
    for found in on_ranks(2, tmp_path, shared, paths):
        for together, alone in zip(found, shared(SERIAL, paths), strict=True):
            assert together == pytest.approx(alone, rel=1e-5, abs=1e-9)
