"""The water budget in a run's report."""

import pytest

import mlmcuq
from mlmcuq.store.journal import Journal
from mlmcuq.store.result import summarised
from tests.support import in_process, make_plan, report, simulation_of, write_config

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
    assert "Water budget" in in_process(tmp_path, "run", config, "-n", 1).stdout
    found = report(tmp_path / "case.h5")
    budget, errors, west = found["budget"], found["budget_rmse"], found["quantities"]["west"]
    assert list(found["quantities"]) == mlmcuq.load(tmp_path / "case.h5").names == ["west"]
    assert budget == pytest.approx(
        {"xmin": -west["mean"], "pw": -200, "xmax": west["mean"] - 200, "source": 400}, rel=1e-8
    )
    assert errors["xmin"] == pytest.approx(west["rmse"])
    assert not any("budget" in warning for warning in found["warnings"])

    in_process(tmp_path, "run", config, "-n", 1, "--set", "estimator.rmse=1")
    resumed = report(tmp_path / "case.h5")
    assert resumed["budget_rmse"]["xmax"] < errors["xmax"]
    assert resumed["budget"]["xmin"] == pytest.approx(-resumed["quantities"]["west"]["mean"], rel=1e-10)


def test_many_wells_or_boundaries_are_one_term(tmp_path, monkeypatch):
    monkeypatch.setattr("mlmcuq.flow.reading.budget.MOST_NAMES", 1)
    wells = {f"w{n}": {"at": [300 * n + 50, 300], "rate": -n} for n in range(3)}
    model = MODEL | {"wells": wells, "rivers": {}, "dirichlet": {"xmin": 20, "xmax": 19}}
    simulation = simulation_of(make_plan(tmp_path, model=model, levels={"count": 1}, **SECTIONS))
    assert list(simulation.ready[0].info.budget) == ["dirichlet", "wells", "source"]
    assert simulation.sample(0, 0, 2).budget.fine.mean == pytest.approx([-397, -3, 400])


AGGLOMERATES = {"kind": "agglomerate", "count": 3, "factor": 4}


@pytest.mark.parametrize(
    ("kind", "levels"),
    [
        ("diffusion", {"count": 2}),
        ("darcy", {"count": 2}),
        ("diffusion", AGGLOMERATES),
        ("darcy", AGGLOMERATES),
        ("gmsfem", {"kind": "basis", "blocks": 2, "sizes": [2, "fine"]}),
    ],
)
def test_each_half_of_each_level_balances(tmp_path, kind, levels):
    model = MODEL | {
        "kind": kind,
        "rivers": {},
        "dirichlet": {"xmin": 20, "ymin": 19},
        "neumann": {"xmax": 0.1},
    }
    sections = SECTIONS | {"mesh": {"box": {"size": [1000, 800], "cells": [10, 8]}}}
    simulation = simulation_of(make_plan(tmp_path, model=model, levels=levels, **sections))
    for level, ready in simulation.ready.items():
        batch = simulation.sample(level, 3, 7)
        assert list(ready.info.budget) == ["xmin", "ymin", "xmax", "pw", "source"]
        for half in ("fine", "coarse")[: 1 + bool(level)]:
            west, terms = getattr(batch, half)[:, 0], getattr(batch.budget, half)
            assert terms.mean == pytest.approx([-west.mean(), west.mean() - 280, 80, -200, 400], rel=1e-7)
            assert terms.variance[:2] == pytest.approx(west.var(ddof=1), rel=1e-6)


def test_the_journal_keeps_it(tmp_path):
    batch = simulation_of(make_plan(tmp_path, levels={"count": 2})).sample(1, 0, 5)
    journal = Journal(tmp_path / "case.h5")
    for written in (batch, summarised([batch, batch])):
        journal.append("0" * 32, written)
        *_, read = journal.batches("0" * 32)
        assert (read.count, read.budget.count) == (written.count, written.count)
        assert (read.budget.correction.table == written.budget.correction.table).all()
    journal.close()
