from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.config.load import load_config
from mlmcuq.study.plan import load_plan
from tests.support import FLOW_CELL, ROOT, box, distorted, make_plan, mesh_section

AQUIFER = {"file": str(ROOT / "configs/aquifer.msh")}
MIXED = FLOW_CELL["sampler"] | {"kind": "mixed_spde"}
SHORT_RANGE = FLOW_CELL["sampler"] | {"range": 0.1}


def model(**keys):
    return {"model": FLOW_CELL["model"] | keys}


def quantity(**keys):
    return {"quantities": {"q": keys}}


def finer(*meshes):
    return {"levels": {"kind": "meshes", "finer": list(meshes)}}


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_the_examples_are_valid_and_fit_a_laptop(path):
    """Those at a paper's size are cut down, and files that users must fetch or make are stood in for."""
    settings = ["model.coefficient=1"] if "spe10" in path.stem else []
    if "paper" in path.stem:
        settings += ["levels.count=1"] + ["mesh={file: crooked-pipe.msh}"] * ("pipe" in path.stem)
    load_config(path)
    plan = load_plan(path, settings)
    assert plan.hierarchy.groups(plan.hierarchy.required).bytes < 4e9
    assert not plan.hierarchy.warnings or "paper" in path.stem


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {"mesh": {"file": AQUIFER["file"].replace("aquifer", "aquifr")}},
            "mesh.file: .*Did you mean 'aquifer.msh'",
        ),
        ({"mesh": {"file": "case.yaml"}}, "mesh.file: .*case.yaml"),
        ({"mesh": box("triangle", 10**6)}, "mesh: too large for memory: .* 600 TB on every rank"),
        ({"mesh": box("tetrahedron") | {"refine": 20}}, "mesh: too large for memory"),
        (
            {"mesh": box("triangle", 10**6), "sampler": MIXED | {"range": "1 + x"}},
            "mesh: too large for memory",
        ),
        ({"levels": {"count": 18}}, "levels: too large for memory: level 17"),
        ({"parallel": {"memory": 4}}, "parallel.memory: '4' is not an amount of memory"),
        ({"parallel": {"group_size": [1, 0]}}, "parallel.group_size.1: "),
        (finer(box("tetrahedron")), "levels.finer.0: is 3D"),
        (finer(box("triangle", 4)), "levels.finer.0: .*no finer"),
        (finer({"box": {"size": [2, 1], "cells": 9}}), "levels.finer.0: .*another domain"),
        ({"sampler": FLOW_CELL["sampler"] | {"range": [1, 1, 1]}}, "sampler.range: has 3 lengths"),
        (model(dirichlet={"left": 1}), "model.dirichlet.left: unknown boundary 'left'.*xmin, xmax"),
        (model(dirichlet={"xmin": "1/x"}), r"model.dirichlet.xmin: must be finite, but is inf at \(0, "),
        (model(neumann={"xmin": 1}), "model.neumann.xmin: shares facets with model.dirichlet.xmin"),
        (model(coefficient=0), "model.coefficient: must be positive"),
        (model(coefficient="x - 0.01"), "model.coefficient: must be positive"),
        (model(source="log(x - 0.5)"), "model.source: must be finite"),
        (
            {"mesh": AQUIFER} | model(coefficient={"regions": {"silt": 1}}),
            "model.coefficient.regions: .*gravel",
        ),
        (
            {"mesh": AQUIFER} | quantity(kind="mean", region="slit"),
            "quantities.q.region: .*Did you mean 'silt'",
        ),
        ({"mesh": AQUIFER} | quantity(kind="point", at=[512050, 5403050]), "quantities.q.at: .*outside"),
        ({"mesh": AQUIFER} | quantity(kind="flux", boundary="ymax"), "quantities.q.boundary: no facet"),
        (model(coefficient=[1, 2, 3]), "model.coefficient: has 3 values"),
        (model(kind="darcy") | {"levels": {"kind": "degree"}}, "levels.kind: .*higher degrees, unlike darcy"),
        ({"sampler": MIXED | {"variance": "x - 0.5"}}, "sampler.variance: must be non-negative"),
        ({"sampler": MIXED | {"range": "x - 0.5"}}, "sampler.range: must be positive"),
        (quantity(kind="field", transform="log"), "quantities.q.transform: applies to single numbers"),
        (quantity(kind="point", at=[0.5, 0.5, 1]), "quantities.q.at: .*plane z = 0"),
        (quantity(kind="mean", box={"origin": [2, 2], "size": [1, 1]}), "quantities.q.box: is outside"),
    ],
)
def test_refusals(tmp_path, sections, message):
    with pytest.raises(InputError, match=rf"case.yaml, line \d+: {message}"):
        make_plan(tmp_path, **sections).check_memory(1, 8e9)


def test_a_piece_with_no_pressure_is_refused(tmp_path):
    one = distorted("triangle")
    two = replace(
        one, points=np.vstack([one.points, one.points + 2]), cells=np.vstack([one.cells, one.cells + 16])
    )
    with pytest.raises(InputError, match=r"model.dirichlet: no pressure .* holds \([23]"):
        make_plan(tmp_path, mesh=mesh_section(tmp_path, two), **model(dirichlet={"xmin": 1}))


def test_levels_wider_than_the_range_are_dropped_unless_fixed(tmp_path):
    plan = make_plan(tmp_path, sampler=SHORT_RANGE)
    assert plan.hierarchy.levels[0].cells == 2 * 16**2
    assert "refined 2 times" in plan.hierarchy.notes[0]
    assert make_plan(tmp_path, sampler=SHORT_RANGE, levels={"count": 5}).hierarchy.dropped == 0
    assert make_plan(tmp_path, sampler=SHORT_RANGE, estimator={"samples": [8] * 5}).hierarchy.dropped == 0


def test_mc_uses_the_finest_level_alone(tmp_path):
    plan = make_plan(tmp_path, levels={"count": 3}, estimator={"kind": "mc", "rmse": 0.1})
    assert [level.cells for level in plan.hierarchy.levels] == [2 * 16**2]


def test_an_optional_level_that_does_not_fit_shortens_the_ladder(tmp_path):
    plan = make_plan(tmp_path, levels={"max": 20})
    ladder = plan.job(1, plan.hierarchy.groups(5).bytes).ladder
    assert len(ladder.work) == 5
    assert "level 5 does not fit in memory" in ladder.limit


def test_what_one_rank_cannot_hold_a_group_can(tmp_path):
    plan = make_plan(tmp_path, mesh=box("tetrahedron", 8), levels={"count": 6}, parallel={"memory": "4GB"})
    with pytest.raises(InputError, match=r"levels: too large for memory: .* on each of 8 ranks, but 4 GB"):
        plan.check_memory(8, plan.memory(8))
    plan.check_memory(512, 4e9)
    sizes = plan.job(512, 4e9).groups[-1]
    assert sizes[0] == 1 < sizes[-2] < sizes[-1] <= 512


def test_a_small_padding_is_warned_of(tmp_path):
    assert (
        "padding is small"
        in make_plan(tmp_path, sampler=FLOW_CELL["sampler"] | {"padding": 0.1}).hierarchy.warnings[0]
    )


def test_observations_are_an_input_file_that_nothing_may_replace(tmp_path):
    (wells := tmp_path / "wells.csv").write_text("x,y,value\n0.5,0.5,0.4\n")
    observations = {"file": "wells.csv", "noise_sd": 0.1}
    plan = make_plan(tmp_path, estimator={"kind": "mlmcmc", "rmse": 0.1, "observations": observations})
    assert plan.input_files == {"wells.csv": wells}
