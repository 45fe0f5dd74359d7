"""Flows through clay that are far below the rounding error of the sand's equations, against exact ones."""

import numpy as np
import pytest

from mlmcuq.arrays import LANES
from mlmcuq.core.costs import Stopwatch
from mlmcuq.flow.solving import refinement
from mlmcuq.store.result import SETUP_PHASES
from tests.support import in_process, make_plan, on_ranks, report, simulation_of, solve, write_config

BOTH = pytest.mark.parametrize("kind", ["darcy", "diffusion"])
ONE_WALL, TWO_WALLS = "400 < x < 500", "200 < x < 250 or 700 < x < 750"
QUANTITIES = {"q": {"kind": "flux", "boundary": "xmax"}, "p": {"kind": "point", "at": [610, 5.1]}}


def section(cell="quadrilateral", cells=40):
    """Its cells are a hundred times as long as they are high."""
    return {"box": {"size": [1000, 10], "cells": [cells] * 2, "cell": cell}}


def walled(kind, walls, contrast=1e10, **keys):
    coefficient = f"where({walls}, {1e-3 / contrast}, 0.001)"
    return {"kind": kind, "coefficient": coefficient, "dirichlet": {"xmin": 212, "xmax": 205}} | keys


def in_series(contrast):
    return 10 * 7e-3 / (900 + 100 * contrast)


def one_level(folder, model, mesh=None):
    sections = {"levels": {"count": 1}, "sampler": {"kind": "constant"}, "quantities": QUANTITIES}
    return make_plan(folder, mesh=mesh or section(), model=model, **sections)


@BOTH
@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
@pytest.mark.parametrize("contrast", [1e7, 1e10, 1e13])
@pytest.mark.parametrize(("walls", "head"), [(ONE_WALL, 205), (TWO_WALLS, 208.5)])
def test_flow_and_head_behind_clay_walls(tmp_path, kind, cell, contrast, walls, head):
    found = solve(tmp_path, section(cell), walled(kind, walls, contrast), QUANTITIES)
    assert found["q"] / in_series(contrast) == pytest.approx(1, rel=1e-6)
    assert found["p"] == pytest.approx(head, abs=1e-5)


def test_hexahedra_by_multigrid(tmp_path):
    mesh = {"box": {"size": [1000, 10, 1], "cells": [20, 16, 8], "cell": "hexahedron"}}
    found = solve(tmp_path, mesh, walled("darcy", TWO_WALLS), {"q": QUANTITIES["q"]})
    assert found["q"] / in_series(1e10) == pytest.approx(1, rel=1e-6)


@BOTH
def test_an_inflow_behind_a_wall_all_comes_out(tmp_path, kind):
    model = walled(kind, TWO_WALLS, dirichlet={"xmax": 205}, neumann={"xmin": 1e-15})
    found = solve(tmp_path, section(), model, QUANTITIES)
    np.testing.assert_allclose([found["q"][0], found["p"][0]], [1e-14, 205.5], rtol=1e-6)


@BOTH
def test_a_shut_in_body_takes_the_head_round_it_beside_a_large_flow(tmp_path, kind):
    """The ring of clay is symmetric about y = 5, as are the heads, which are 210 there."""
    ring = "abs(x - 600) < 300 and abs(y - 5) < 4 and not (abs(x - 600) < 200 and abs(y - 5) < 2)"
    mesh = {"box": {"size": [1200, 10], "cells": [48, 40], "cell": "quadrilateral"}}
    model = walled(kind, ring, 1e12, dirichlet={"ymin": 220, "ymax": 200, "xmax": "220 - 2 * y"})
    assert solve(tmp_path, mesh, model, QUANTITIES)["p"] == pytest.approx(210, abs=1e-4)


@BOTH
def test_only_the_samples_that_need_it_are_refined_each_by_itself(tmp_path, kind):
    """The wall is in the random factor alone."""
    simulation = simulation_of(one_level(tmp_path, walled(kind, ONE_WALL, 1)))
    model, contrasts = simulation.built(0)[0].model, np.array([1, 1e10, 3, 1e8, 1e12, 1, 30, 1e9])
    inside = np.abs(model.mesh.points[model.mesh.cells].mean(axis=1)[:, 0] - 450) < 50
    factor = np.where(inside[None, :, None], 1 / contrasts, 1.0)
    state = model.solve(factor)
    together = model.quantities(state)
    np.testing.assert_array_equal(np.isnan(state.remainder[0, 0]), contrasts < 100)
    np.testing.assert_allclose(together[:, 0], in_series(contrasts), rtol=1e-6)
    for lane in range(3):
        alone = model.quantities(model.solve(factor[..., [lane] * LANES].copy()))
        np.testing.assert_array_equal(alone[0], together[lane])


def test_a_sample_that_refinement_cannot_mend_fails(tmp_path, monkeypatch):
    model = simulation_of(one_level(tmp_path, walled("darcy", TWO_WALLS, 1e15))).built(0)[0].model
    assert not model.solve(np.ones((1, model.width, LANES))).failed.any()
    monkeypatch.setattr(refinement, "MOST_STEPS", 1)
    assert model.solve(np.ones((1, model.width, LANES))).failed.all()


def on_a_group(group, folder, kind):
    folder = folder / str(group.rank)
    folder.mkdir()
    hierarchy = one_level(folder, walled(kind, TWO_WALLS), section(cells=20)).hierarchy
    model = hierarchy.equation.model(hierarchy.levels[0], group, Stopwatch(SETUP_PHASES))[0]
    return model.quantities(model.solve(np.ones((1, model.width, LANES))))[0]


def test_on_two_ranks(tmp_path):
    found = on_ranks(2, tmp_path, on_a_group, tmp_path, "darcy")
    np.testing.assert_allclose(found, [[in_series(1e10), 208.5]] * 2, rtol=1e-6)


def test_a_level_warns_only_if_precision_is_lost(tmp_path):
    assert not simulation_of(one_level(tmp_path, walled("diffusion", TWO_WALLS))).built(0)[0].model.warnings
    sections = {"sampler": {"kind": "constant"}, "estimator": {"kind": "mc", "samples": 2}}
    model = walled("diffusion", TWO_WALLS, 1e30)
    write_config(tmp_path, mesh=section(cells=20), model=model, levels={"count": 1}, **sections)
    in_process(tmp_path, "run", "case.yaml", "-n", 1)
    assert any("Rounding errors" in warning for warning in report(tmp_path / "case.h5")["warnings"])


@pytest.mark.parametrize("contrast", [1e4, 1e6])
def test_the_tolerance_of_multigrid_is_no_error_in_the_flow(tmp_path, contrast):
    mesh = {"box": {"size": [1000, 10, 10], "cells": [20, 16, 16], "cell": "hexahedron"}}
    found = solve(tmp_path, mesh, walled("diffusion", ONE_WALL, contrast), {"q": QUANTITIES["q"]})
    assert found["q"] / in_series(contrast) == pytest.approx(10, rel=1e-5)


@BOTH
def test_the_drawdown_between_two_walls(tmp_path, kind):
    """Each wall conducts 10 · 1e-16 / 50."""
    model = walled(kind, TWO_WALLS, 1e13, wells={"pw": {"at": [510, 5.1], "rate": -8e-17}})
    found = solve(tmp_path, section(), model, {"s": {"kind": "drawdown", "at": [610, 5.1]}})
    assert found["s"] == pytest.approx(2, rel=1e-5)
