"""The error bar of a head between the nodes, against exact solutions."""

from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.estimators.extrapolation import bias
from mlmcuq.flow.model import SystemModel
from mlmcuq.report.summary import summarise
from tests.support import box, distorted, make_plan, mesh_section, run_here

POINTS = np.random.default_rng(3).uniform(0.05, 0.95, (24, 2))
WELL_NEARBY = {"dirichlet": {"all": "5 + log(hypot(x + 0.3, y - 0.4))"}}
CONSTANT = {"sampler": {"kind": "constant"}}


@pytest.mark.parametrize(("kind", "transform"), [("diffusion", None), ("darcy", "log")])
def test_the_interval_holds_wherever_the_point_falls_in_its_cell(tmp_path, kind, transform):
    quantities = {
        f"p{i}": {"kind": "point", "at": at.tolist(), "transform": transform} for i, at in enumerate(POINTS)
    }
    mesh, model = mesh_section(tmp_path, distorted("triangle")), WELL_NEARBY | {"kind": kind}
    plan = make_plan(tmp_path, mesh=mesh, levels={"count": 4}, model=model, quantities=quantities, **CONSTANT)
    levels = [level.statistics for level in run_here(tmp_path, plan).levels]
    exact = 5 + np.log(np.hypot(*(POINTS - [-0.3, 0.4]).T))
    errors = np.abs([level.fine.mean - (np.log(exact) if transform else exact) for level in levels[2:]])

    ladder, bare = plan.job(1, np.inf).ladder, [replace(level, interpolation=None) for level in levels]
    found = np.array([bias(levels[:count], ladder)[0] for count in (3, 4)])
    by_corrections = np.array([bias(bare[:count], replace(ladder, local=()))[0] for count in (3, 4)])
    assert (errors / found).max() < 1.96 < (errors / by_corrections).max()
    assert found.mean() < by_corrections.mean()


def mound(folder, **sections):
    """The nodes have the exact head x (1 − x), and 0.503 is just past a node of every level."""
    quantities = {
        "head": {"kind": "point", "at": [0.503, 0.3]},
        "node": {"kind": "point", "at": [0.25, 0.5]},
        "out": {"kind": "flux", "boundary": "xmax"},
        "twice": {"kind": "expression", "value": "2 * head"},
    }
    model = {"kind": "diffusion", "source": 2, "dirichlet": {"xmin": 0, "xmax": 0}}
    given = {"mesh": box("quadrilateral", 4), "levels": {"count": 3}} | CONSTANT | sections
    return make_plan(folder, model=model, quantities=quantities, **given)


def test_where_the_nodes_are_exact_the_bias_is_the_error(tmp_path):
    result = run_here(tmp_path, plan := mound(tmp_path))
    error = 0.503 * 0.497 - result.estimate.mean[0]
    assert result.estimate.bias[:2] == pytest.approx([error, 0], rel=1e-3, abs=1e-10)
    assert plan.job(1, np.inf).ladder.local == (0, 1, 3)
    assert list(summarise(result, "")["budget"]) == ["xmin", "xmax", "source"]


def test_a_result_that_lacks_the_interpolation_errors_resumes(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(SystemModel, "watched", lambda *_: {})
        before = run_here(tmp_path, mound(tmp_path, estimator={"samples": [8] * 3}))
    after = run_here(tmp_path, mound(tmp_path, estimator={"samples": [16] * 3}))
    assert after.estimate.mean == pytest.approx(before.estimate.mean)
    assert after.estimate.bias[0] == pytest.approx(0.503 * 0.497 - after.estimate.mean[0], rel=1e-3)
