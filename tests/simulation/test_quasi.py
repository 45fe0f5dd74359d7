"""Whole runs of mlqmc."""

import numpy as np
import pytest

from mlmcuq.estimators.moments import Tally
from mlmcuq.rank_group import SERIAL
from mlmcuq.study.plan import load_plan
from tests.inputs.test_directions import CASES, MIXED, SPDE
from tests.support import FLOW_CELL, ROOT, box, make_plan, mlmc, on_ranks, report, write_config

QUASI = {"kind": "mlqmc", "rmse": 0.004}
SHAPES = load_plan(ROOT / "configs/badia-circle.yaml").document.data
GEOMETRY = {key: SHAPES[key] for key in ("mesh", "sampler", "model")} | {
    "quantities": {"p": {"kind": "mean"}}
}
EVERY_SAMPLER = {name: CASES[name] for name in ("spde", "mixed", "kl", "on the mesh")} | {
    "geometry": GEOMETRY,
    "geometry and a field": GEOMETRY | {"sampler": GEOMETRY["sampler"] | {"field": SPDE | {"variance": 0.2}}},
    "basis": {
        "mesh": box("quadrilateral", 12),
        "levels": {"kind": "basis", "blocks": 3, "sizes": [2, "fine"]},
        "model": {"kind": "gmsfem", "dirichlet": {"xmin": 1, "xmax": 0}},
    },
}


def samples(group, plan, level, count):

    worker = plan.settled(group).simulation()
    worker.prepare(level, group)
    return worker.sample(level, 0, count).fine


@pytest.mark.parametrize("name", EVERY_SAMPLER)
def test_every_sampler_keeps_its_mean_and_gains(tmp_path, name):
    found = []
    for kind in ("mlmc", "mlqmc"):
        sections = {"levels": {"count": 2}, "estimator": QUASI | {"kind": kind}} | EVERY_SAMPLER[name]
        values, tally = samples(SERIAL, make_plan(tmp_path, **sections), 0, 4096), Tally(1, True)
        tally.add(values, 0 * values)
        found.append(tally.statistics.correction)
    plain, quasi = found
    assert abs(plain.mean - quasi.mean) < 4 * np.hypot(plain.standard_error, quasi.standard_error)
    assert plain.gain < 3 < 10 < quasi.gain


def fine_samples(group, paths):
    return [samples(group, load_plan(path), 1, 40) for path in paths]


def test_a_group_draws_the_samples_of_a_lone_rank(tmp_path):
    cases = [CASES["spde"], {"sampler": MIXED | {"range": "0.4 + x"}}, EVERY_SAMPLER["geometry and a field"]]
    uncertain = FLOW_CELL["model"] | {"source": "r"}
    cases += [
        CASES["kl"]
        | {"model": uncertain, "parameters": {"r": {"distribution": "uniform", "min": 0, "max": 1}}}
    ]
    common = {"levels": {"count": 2}, "estimator": QUASI}
    paths = [write_config(tmp_path, f"{i}.yaml", **common, **case) for i, case in enumerate(cases)]
    shared = on_ranks(2, tmp_path, fine_samples, paths)[0]
    assert np.array(shared) == pytest.approx(np.array(fine_samples(SERIAL, paths)), rel=1e-7)


def test_a_run_meets_its_tolerance_with_few_samples_and_is_the_same_on_two_ranks(tmp_path):
    quantities = {"log": {"kind": "flux", "boundary": "xmax", "transform": "log"}}
    config = write_config(tmp_path, mesh=box("triangle", 8), quantities=quantities, estimator=QUASI)
    for ranks in (1, 2):
        mlmc(tmp_path, "run", config, "-n", ranks, "-o", f"{ranks}.h5")
    one, two = report(tmp_path / "1.h5"), report(tmp_path / "2.h5")
    log, coarsest = one["quantities"]["log"], one["levels"][0]
    assert (log["mean"], log["rmse"]) == (two["quantities"]["log"]["mean"], two["quantities"]["log"]["rmse"])
    assert abs(log["mean"]) < 3 * log["rmse"] <= 3 * 0.004
    assert coarsest["samples"] < log["variance"] / 0.004**2 / 4
    assert coarsest["quantities"]["log"]["gain"] > 10
    assert (
        "points"
        in mlmc(tmp_path, "run", config, "-o", "1.h5", "--set", "estimator.kind=mlmc", status=2).stderr
    )
