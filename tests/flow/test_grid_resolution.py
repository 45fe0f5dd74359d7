"""The first level that resolves a grid, and runs that must go on to it."""

import numpy as np
import pytest

from mlmcuq.flow.upscaling.grid_resolution import first_resolving, grid_identity
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.shapes import SHAPES
from tests.flow.test_upscaling import grid_model, on_unit_box
from tests.support import box, distorted, in_process, make_plan, report, write_config

X, Y = np.meshgrid(*[(np.arange(500) + 0.5) / 500] * 2, indexing="ij")
NOISE = np.random.default_rng(1).normal(size=X.shape)


def ladder(name="quadrilateral", cells=4, count=10):
    dimension = SHAPES[name].dimension
    meshes = RefinedMeshes.of_box(SHAPES[name], [1] * dimension, [cells] * dimension, [0] * dimension)
    return [Level(meshes, refinements, 1) for refinements in range(count)]


def first(values, levels=None, tolerance=None):
    return first_resolving(on_unit_box(values), levels or ladder(), tolerance)[0]


@pytest.mark.parametrize("name", SHAPES)
def test_rough_data_need_cells_that_line_up_with_them_or_are_much_smaller(name):
    values = np.random.default_rng(2).lognormal(0, 3, [16] * SHAPES[name].dimension)
    assert first(values, ladder(name, 4)) == 2
    assert first(values, ladder(name, 5)) == 3
    assert first_resolving(on_unit_box(values), ladder(name, 5), adaptive=True)[0] == 2
    assert first(values, ladder(name, 4, count=2)) == 2


def test_an_unstructured_mesh_is_judged_by_its_widest_cells():
    meshes = RefinedMeshes.of_mesh(distorted("triangle", 4))
    levels = [Level(meshes, refinements, 1) for refinements in range(8)]
    assert first(np.random.default_rng(2).lognormal(0, 3, (16, 16)), levels) == 4


def test_a_higher_degree_resolves_nothing():
    levels = [Level(ladder()[0].meshes, 0, degree) for degree in (1, 2, 3)]
    assert first(np.exp(NOISE[:8, :8]), levels) == 3


@pytest.mark.parametrize("contrast", [1e-4, 1e4, 0])
@pytest.mark.parametrize("slope", [0, 0.4])
def test_one_thin_wall_or_channel_must_hold_whole_cells(contrast, slope):
    width = 1 / 4 / 2 ** first(np.where(np.abs(X - 0.33 - slope * Y) < 0.005, contrast, 1))
    assert 0.002 < width < 0.01


def test_a_skin_on_the_boundary_counts():
    assert first(np.where(X < 0.01, 1e-4, 1)) == 5


@pytest.mark.parametrize(
    "values",
    [
        np.exp(2 * np.sin(7 * X) * np.cos(5 * Y)),
        np.exp(0.05 * NOISE),
        np.where(np.hypot(X - 0.45, Y - 0.52) < 0.3, 1e-5, 1),
        np.where(np.hypot(X - 0.5, Y - 0.5) < 0.37, 1.0, 0),
        np.where(NOISE < -3.5, 0, 1.0),
    ],
    ids=["smooth", "nearly uniform", "zones", "outline", "specks"],
)
def test_a_fine_raster_with_no_fine_features_needs_no_fine_mesh(values):
    assert first(values) <= 3


def test_a_tighter_tolerance_lets_less_be_hidden():
    assert first(np.exp(0.05 * NOISE), tolerance=1e-4) >= 7


def test_only_the_part_of_an_uneven_grid_under_the_mesh_counts():
    ticks = [np.array([-5, -0.001, 0, 0.25, 0.3125, 1, 1.001, 9]), np.array([-1.0, 2])]
    values = np.array([1, 1e-6, 1, 1e-6, 1, 1e-6, 1]).reshape(1, 7, 1)
    assert first_resolving(PlacedGrid(values, ticks), ladder())[0] == 2


@pytest.mark.parametrize(
    ("values", "side", "rules"),
    [
        ([1, 2, 3, 4], "xmin", []),
        ([1, 1, 2, 2, 0, 0, 4, 4], "xmin", []),
        ([1, 2, 3], "xmin", ["upscaling"]),
        ([1, 2, 3, 4], "all", []),
        ([1, 2, 3, 0], "all", ["all"]),
    ],
)
def test_the_identity_names_only_the_rules_that_apply(tmp_path, values, side, rules):
    plan = make_plan(tmp_path, model=grid_model(tmp_path, np.array(values)[:, None], dirichlet={side: 1}))
    assert list(grid_identity(plan.config, plan.hierarchy.equation.grid, plan.hierarchy.levels)) == rules


def test_a_run_goes_on_until_it_has_seen_a_slanted_wall(tmp_path):
    """On the grid's own cells refined fourfold, mixed and continuous elements give −8.59 and −8.56."""
    x, y = X[12::25, 12::25], Y[12::25, 12::25]
    model = grid_model(tmp_path, np.where(np.abs(x - 0.3 - 0.4 * y) < 0.036, 1e-5, 1))
    quantities = {"q": {"kind": "flux", "boundary": "xmax", "transform": "log"}}
    sections = {"mesh": box("quadrilateral", 3), "sampler": {"kind": "constant"}, "estimator": {"rmse": 0.3}}
    write_config(tmp_path, model=model, quantities=quantities, **sections)
    stopped = in_process(tmp_path, "run", "case.yaml", "-n", 1, "--set", "levels.max=3", status=3)
    assert "too coarse for the coefficient's grid" in " ".join((stopped.stdout + stopped.stderr).split())
    in_process(tmp_path, "run", "case.yaml", "-n", 1)
    assert report(tmp_path / "case.h5")["quantities"]["q"]["mean"] == pytest.approx(-8.575, abs=0.3)
