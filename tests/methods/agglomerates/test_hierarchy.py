"""Whole studies on agglomerates."""

import itertools
from contextlib import closing
from dataclasses import replace

import meshio
import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.moments import Statistics
from mlmcuq.methods.agglomerates import agglomeration as agglomerates
from mlmcuq.store.result import LevelResult
from mlmcuq.study.convergence import convergence_plan
from mlmcuq.study.output import open_store
from mlmcuq.study.realisations import realisations
from tests.support import (
    box,
    distorted,
    in_process,
    make_plan,
    mesh_section,
    mlmc,
    report,
    simulation_of,
    write_config,
)

QUANTITIES = {
    "outflow": {"kind": "flux", "boundary": "xmax"},
    "inflow": {"kind": "flux", "boundary": "ymin", "per_area": True},
    "point": {"kind": "point", "at": [0.33, 0.61]},
    "mean": {"kind": "mean"},
    "in_box": {"kind": "mean", "box": {"origin": [0.1, 0.15], "size": [0.33, 0.4]}},
    "l2": {"kind": "l2_squared"},
    "pressure": {"kind": "field"},
}
DATA = {"dirichlet": {"xmin": "301 + y", "xmax": 300}, "neumann": {"ymin": "2*x"}, "source": "5*sin(4*x) + y"}
MODELS = [{"kind": "darcy"}, {"kind": "diffusion"}, {"kind": "diffusion", "degree": 2}]
THREE = {"kind": "agglomerate", "count": 3}


def with_inactive_cells(folder):
    values = np.exp(2 * np.random.default_rng(0).normal(size=(12, 12)))
    values[2:9, 7], values[10:, 2], values[9, 3:5], values[10:, 5] = 0, 0, 0, 0
    np.savetxt(folder / "grid.txt", values)
    return {"coefficient": {"file": "grid.txt", "cells": [12, 12]}}


@pytest.mark.parametrize("model", MODELS)
def test_every_level_gives_the_meshs_answers_for_the_median_field(tmp_path, model):
    """With a coefficient of the size that SI units give, since nothing may depend on the scale."""
    plan = make_plan(
        tmp_path,
        mesh=box("triangle", 24),
        levels={"kind": "agglomerate", "count": 4},
        sampler={"kind": "spde", "smoothness": 1, "variance": 0, "mean": -25, "range": 1},
        model=model
        | DATA
        | with_inactive_cells(tmp_path)
        | {"source": 3e-11, "neumann": {"ymin": "1e-11*x"}},
        quantities=QUANTITIES,
    )
    simulation = simulation_of(plan)
    assert simulation.built(3)[0].model.cells <= 24 * 24 * 2 - 13 * 8
    values = np.array([simulation.sample(level, 0, 1).fine[0] for level in range(4)])
    assert values[:3] == pytest.approx(np.tile(values[3], (3, 1)), rel=1e-7, abs=0)


@pytest.mark.parametrize("model", MODELS)
def test_corrections_shrink_for_every_quantity_and_the_sum_telescopes(tmp_path, model):
    data = DATA | {"dirichlet": {"xmin": "1 + y", "xmax": 0}}
    mesh = mesh_section(tmp_path, distorted("quadrilateral", 32))
    sampler = {"kind": "spde", "smoothness": 2, "variance": 0.5, "range": 0.8}
    plan = make_plan(
        tmp_path, mesh=mesh, levels=THREE, sampler=sampler, model=model | data, quantities=QUANTITIES
    )
    simulation = simulation_of(plan)
    batches = [simulation.sample(level, 0, count) for level, count in enumerate([4000, 400, 64])]
    varies = np.array(list(QUANTITIES)) != "inflow"
    shares = [
        ((b.fine - b.coarse).var(axis=0) / np.maximum(b.fine.var(axis=0), 1e-300))[varies] for b in batches
    ]
    assert (shares[2] < 0.01).all()
    assert (shares[2] < shares[1] / 4).all()
    for below, above in itertools.pairwise(batches):
        error = np.hypot(*(half.std(axis=0) / np.sqrt(len(half)) for half in (below.fine, above.coarse)))
        assert (np.abs(below.fine.mean(axis=0) - above.coarse.mean(axis=0)) <= 4 * error + 1e-12).all()


def test_with_no_count_the_levels_pay_and_depend_on_the_problem_alone(tmp_path):
    def chosen(**sections):
        plan = make_plan(
            tmp_path, **{"mesh": box("triangle", 64), "levels": {"kind": "agglomerate"}} | sections
        )
        assert len(plan.hierarchy.levels) == 6
        return plan.settled()

    plan = chosen()
    assert 3 <= len(plan.hierarchy.levels) < 6
    assert chosen(seed=7, estimator={"rmse": 0.3}).hierarchy.depths == plan.hierarchy.depths
    assert len(chosen(levels={"kind": "agglomerate", "max": 2}).hierarchy.levels) == 2
    assert chosen(sampler={"kind": "constant"}).hierarchy.depths == [0]
    # One agglomerate knows nothing of the pressure at a point.
    point = chosen(quantities={"p": QUANTITIES["point"]})
    assert point.hierarchy.levels[0].cells > 1

    simulation = simulation_of(make_plan(tmp_path, mesh=box("triangle", 64), levels={"kind": "agglomerate"}))
    batches = [simulation.sample(level, 0, 64) for level in range(plan.hierarchy.required)]
    work = plan.job(1, np.inf).ladder.work
    root = sum(
        np.sqrt((batch.fine - batch.coarse).var() * cost) for batch, cost in zip(batches, work, strict=True)
    )
    assert batches[-1].fine.var() * plan.hierarchy.cost(-1).seconds > 10 * root**2


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"levels": {"kind": "agglomerate", "count": 5}}, "levels.count.*3 only, of 32, 4, 1 cells"),
        ({"levels": {"kind": "agglomerate", "factor": 1}}, "levels.factor"),
        ({"levels": {"factor": 8}}, "levels.factor.*belongs to kind agglomerate"),
        ({"levels": {"kind": "agglomerate", "redistribute": 3}}, "levels.redistribute.*must be true, false"),
        ({"levels": {"kind": "agglomerate", "redistribute": {"factor": 1}}}, "levels.redistribute.factor"),
        (
            {"sampler": {"kind": "mixed_spde", "smoothness": 1, "variance": 1, "range": 1, "domain": "mesh"}},
            "sampler.domain",
        ),
    ],
)
def test_bad_input_is_named(tmp_path, sections, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, **sections)


@pytest.mark.parametrize("kind", ["darcy", "diffusion"])
def test_realisations_show_each_level_on_the_mesh(tmp_path, kind):
    model = {"kind": kind, "dirichlet": {"xmin": 1, "xmax": 0}}
    plan = make_plan(
        tmp_path, mesh=box("triangle", 16), levels=THREE, model=model, sampler={"kind": "constant"}
    )
    for one in list(realisations(plan.hierarchy, plan.hierarchy.views(), 1))[:2]:
        centres = one.mesh.points[one.mesh.cells].mean(axis=1)
        assert one.on_cells["pressure"] == pytest.approx(1 - centres[:, 0])
        assert one.on_cells["velocity"] == pytest.approx(np.tile([1, 0, 0], (512, 1)), abs=1e-9)
        assert len(np.unique(one.on_cells["agglomerate"])) == plan.hierarchy.levels[one.level].cells


def test_a_run_finds_the_flow_cells_exact_answers_and_resumes_on_more_ranks(tmp_path):
    """The logarithm of the outflow has the mean 0, and the pressure's mean is ½ on the middle line."""
    quantities = {"log": QUANTITIES["outflow"] | {"transform": "log"}, "p": {"kind": "field"}}
    model = {"kind": "darcy", "dirichlet": {"xmin": 1, "xmax": 0}}
    sections = {"mesh": box("triangle", 32), "levels": {"kind": "agglomerate"}, "quantities": quantities}
    config = write_config(tmp_path, model=model, estimator={"rmse": 0.02}, **sections)
    assert "if it pays" in in_process(tmp_path, "check", config).stdout
    in_process(tmp_path, "run", config, "-n", 1)
    first = report(tmp_path / "case.h5")
    mlmc(tmp_path, "run", config, "-n", 2, "--set", "estimator.rmse=0.004")
    found = report(tmp_path / "case.h5")
    assert [level["cells"] for level in found["levels"]] == [level["cells"] for level in first["levels"]]
    assert len(found["levels"]) > 2
    log = found["quantities"]["log"]
    assert found["status"] == "converged"
    assert abs(log["mean"]) < 4 * log["standard_error"] <= 0.016
    field = meshio.read(tmp_path / "case-fields.vtu")
    middle = field.points[:, 0] == 0.5
    assert (np.abs(field.point_data["p_mean"] - 0.5) < 4 * field.point_data["p_standard_error"])[middle].all()
    assert (
        "factor" in in_process(tmp_path, "run", config, "--set", "levels.factor=5", "-n", 1, status=2).stderr
    )


def test_a_gap_among_the_levels_leaves_the_bias_unknown(tmp_path):
    plan = make_plan(tmp_path, mesh=box("triangle", 16), levels={"kind": "agglomerate"})
    even, uneven = (
        replace(plan.hierarchy, depths=depths, levels=[plan.hierarchy.levels[-1 - depth] for depth in depths])
        for depths in ([2, 1, 0], [3, 2, 0])
    )
    assert not even.warnings
    assert even.ladder(3).expected_rates[-1] > 0
    assert "left out" in uneven.warnings[0]
    statistics = [Statistics.of(np.eye(2, 1) + i, np.ones((2, 1))) for i in range(3)]
    assert np.isnan(estimate(statistics, uneven.ladder(3)).bias)


def test_a_convergence_study_keeps_the_finest_levels(tmp_path):
    plan = make_plan(tmp_path, mesh=box("triangle", 16), levels={"kind": "agglomerate"})
    study = convergence_plan(plan, 3, None)
    assert [level.cells for level in study.hierarchy.levels] == [
        level.cells for level in plan.hierarchy.levels[-3:]
    ]
    assert study.config.estimator.samples == sorted(study.config.estimator.samples, reverse=True)
    assert study.settled().simulation(probed=True).names == ["outflow"]


def test_a_result_from_other_agglomerates_is_refused(tmp_path, monkeypatch):
    def store():
        plan = make_plan(tmp_path, mesh=box("triangle", 16), levels=THREE).settled()
        return closing(open_store(plan, tmp_path / "case.h5", False, plan.names))

    with store() as first:
        first.add_level(LevelResult(8, 8, 1, Statistics.empty(1)))
        first.save()
    with store() as again:
        assert again.result.levels
    monkeypatch.setattr(agglomerates, "BLOCK", 100)  # as if METIS had changed
    with pytest.raises(InputError, match="made on other agglomerates"):
        store()


def test_a_large_mesh_is_planned_without_being_made(tmp_path):
    plan = make_plan(tmp_path, mesh=box("hexahedron", 8) | {"refine": 5}, levels={"kind": "agglomerate"})
    assert [level.cells for level in plan.hierarchy.levels] == [8**power for power in range(9)]
    assert "agglomeration" not in vars(plan.hierarchy.coarsening)
