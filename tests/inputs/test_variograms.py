"""Variograms by name and turned ranges, against GSTools. Unit normals give each covariance exactly."""

import math
import re
from dataclasses import replace

import gstools
import numpy as np
import pytest
import scipy.stats
from scipy.spatial.transform import Rotation

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.shapes import QUADRILATERAL
from mlmcuq.methods.agglomerates.coarse_grids import CoarseGrid
from mlmcuq.study.plan import load_plan
from tests.inputs.support import covariances, hierarchy_of, offsets
from tests.support import FLOW_CELL, box, make_plan, mesh_section, simulation_of, write_config

MODELS = {
    "exponential": ({"variogram": "exponential"}, gstools.Exponential, {}),
    "gaussian": ({"variogram": "gaussian"}, gstools.Gaussian, {}),
    "matern": ({"variogram": "matern", "smoothness": 2.5}, gstools.Matern, {"nu": 2.5}),
}
TURNED = {
    2: {"sill": 2, "practical_range": [2.4, 0.9], "angle": 30},
    3: {"sill": 2, "practical_range": [5, 3, 2], "angle": 125, "dip": 25, "roll": -40},
}
KINDS = {"spde": {}, "mixed_spde": {}, "kl": {"terms": 20}}


def sampler_for(kind, model, dimension=2):
    return {"kind": kind} | KINDS[kind] | MODELS[model][0] | TURNED[dimension]


def peer(model, dimension, **changes):
    """From lags to GSTools's covariance, with 95% of the sill at the practical ranges along turned axes."""
    keys, (_, family, options) = TURNED[dimension] | changes, MODELS[model]
    ranges = np.divide(keys["practical_range"], family(**options).percentile_scale(1 - math.exp(-3)))
    angles = [keys.get(name, 0) for name in ("angle", "dip", "roll")]
    axes = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()[:dimension, :dimension]
    return lambda lags: covariance_of(family(dim=dimension, var=2, len_scale=ranges, **options), lags @ axes)


def covariance_of(model, lags):
    return model.cov_spatial(lags.reshape(-1, model.dim).T).reshape(lags.shape[:-1])


def line_of(folder, sampler, dimension, start):
    hierarchy = hierarchy_of(folder, box("triangle" if dimension == 2 else "tetrahedron", 2), sampler)
    return next(line for line in hierarchy.overview(1, 1e10) if str(line).startswith(start))


@pytest.mark.parametrize(
    ("kind", "model", "shape", "cells", "limit"),
    [
        ("spde", "gaussian", "triangle", 20, 0.02),
        ("spde", "matern", "quadrilateral", 20, 0.02),
        ("spde", "exponential", "quadrilateral", 24, 0.1),
        ("mixed_spde", "gaussian", "quadrilateral", 20, 0.02),
        ("kl", "gaussian", "triangle", 6, 0.001),
        ("kl", "matern", "quadrilateral", 6, 0.01),
        ("spde", "gaussian", "hexahedron", 6, 0.04),
        ("mixed_spde", "gaussian", "hexahedron", 4, 0.04),
        ("kl", "gaussian", "hexahedron", 3, 0.002),
    ],
)
def test_the_covariance_is_that_of_gstools(tmp_path, kind, model, shape, cells, limit):
    dimension = 3 if shape == "hexahedron" else 2
    hierarchy = hierarchy_of(tmp_path, box(shape, cells), sampler_for(kind, model, dimension))
    (found,), lags = covariances(hierarchy.inputs["theta"], hierarchy.levels), offsets(hierarchy.levels[0])
    found, lags = found[::7], lags[::7]
    assert np.abs(found - peer(model, dimension)(lags)).max() / 2 < limit
    for name in TURNED[dimension].keys() & {"angle", "dip", "roll"}:
        mirrored = peer(model, dimension, **{name: -TURNED[dimension][name]})
        assert np.abs(found - mirrored(lags)).max() / 2 > 2 * limit


@pytest.mark.parametrize(("kind", "model"), [("spde", "gaussian"), ("mixed_spde", "matern")])
def test_it_converges_at_second_order(tmp_path, kind, model):
    errors = []
    for cells in (12, 24):
        hierarchy = hierarchy_of(tmp_path, box("quadrilateral", cells), sampler_for(kind, model))
        (found,) = covariances(hierarchy.inputs["theta"], hierarchy.levels)
        errors.append(np.abs(found[::7] - peer(model, 2)(offsets(hierarchy.levels[0])[::7])).max())
    assert errors[0] / errors[1] > 3.3


@pytest.mark.parametrize("kind", ["spde", "mixed_spde"])
@pytest.mark.parametrize("levels", [{"count": 2}, {"kind": "meshes", "finer": [box("quadrilateral", 7)]}])
def test_a_turned_level_has_the_same_law_as_either_half(tmp_path, kind, levels):
    hierarchy = hierarchy_of(tmp_path, box("triangle"), sampler_for(kind, "matern"), **levels)
    theta = hierarchy.inputs["theta"]
    np.testing.assert_allclose(
        covariances(theta, hierarchy.levels)[1], covariances(theta, hierarchy.levels[:1])[0], atol=1e-11
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_right_angle_swaps_the_ranges(tmp_path, kind):
    found = []
    for turn in ({"angle": 90}, {"angle": 0, "practical_range": [0.9, 2.4]}):
        hierarchy = hierarchy_of(tmp_path, box("triangle"), sampler_for(kind, "gaussian") | turn)
        found += covariances(hierarchy.inputs["theta"], hierarchy.levels)
    np.testing.assert_allclose(*found, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_map_coordinates_change_nothing(tmp_path, kind):
    found = []
    for origin in ([0, 0], [612_345, 5_712_345]):
        mesh = {"box": {"size": [1, 1], "cells": [3, 3], "origin": origin}}
        hierarchy = hierarchy_of(tmp_path, mesh, sampler_for(kind, "gaussian"))
        found += covariances(hierarchy.inputs["theta"], hierarchy.levels)
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize(
    ("dimension", "turn"), [(2, {}), (3, {}), (3, {"dip": 0, "roll": 0}), (3, {"angle": 0, "dip": 90})]
)
@pytest.mark.parametrize("model", MODELS)
def test_check_gives_the_model_as_gstools_takes_it(tmp_path, model, dimension, turn):
    line = line_of(tmp_path, sampler_for("spde", model, dimension) | turn, dimension, "In GSTools")
    printed = eval(line.removeprefix("In GSTools: ").removesuffix("."), vars(gstools).copy())
    lags = np.random.default_rng(1).uniform(-1, 1, (50, dimension))
    expected = peer(model, dimension, **turn)(lags)
    np.testing.assert_allclose(covariance_of(printed, lags), expected, atol=2e-3)


@pytest.mark.parametrize(("model", "kind", "power"), [("exponential", 2, 1), ("gaussian", 3, 2)])
def test_and_as_gslib_does(tmp_path, model, kind, power):
    """Its ang1 is a compass bearing, ang2 counts upwards, and the covariance is cc exp(−3 (h/a)^p)."""
    line = line_of(tmp_path, sampler_for("spde", model, 3), 3, "In GSLIB")
    keys = {key: float(value) for key, value in re.findall(r"(\w+)=(-?\d+(?:\.\d+)?)", line)}
    bearing, rise, rake = np.radians([keys["ang1"], keys["ang2"], keys["ang3"]])
    major = np.array([np.sin(bearing) * np.cos(rise), np.cos(bearing) * np.cos(rise), np.sin(rise)])
    left = np.array([-np.cos(bearing), np.sin(bearing), 0])
    minor = np.cos(rake) * left + np.sin(rake) * np.cross(major, left)
    axes = np.array([major / keys["a_hmax"], minor / keys["a_hmin"], np.cross(major, minor) / keys["a_vert"]])
    lags = np.random.default_rng(1).uniform(-1, 1, (50, 3))
    found = keys["cc"] * np.exp(-3 * np.linalg.norm(lags @ axes.T, axis=1) ** power)
    assert keys["it"] == kind
    np.testing.assert_allclose(found, peer(model, 3)(lags), atol=1e-6)


@pytest.mark.parametrize(
    "spread", [{"log10_sd": 0.5}, {"log10_sill": 0.25}, {"sill": 1.32547}, {"variance": 1.32547}]
)
def test_each_key_of_the_spread_gives_the_factor_that_holds_90_percent(tmp_path, spread):
    line = line_of(tmp_path, {"kind": "spde", "smoothness": 1, "range": 1} | spread, 2, "90%")
    factor = 10 ** scipy.stats.norm(0, 0.5).ppf(0.95)
    assert line == f"90% of k lies within a factor of {factor:.3g} of its median: log10_sd is 0.5."


def test_a_setting_replaces_the_key_that_says_the_same(tmp_path):
    settings = ["sampler.log10_sd=1", "sampler.practical_range=2"]
    sampler = load_plan(write_config(tmp_path), settings).config.sampler
    assert (sampler.variance, sampler.range) == (None, None)


def section_of(folder, degrees, mesh_degrees=0):
    """1000 long and 20 thick in cells of 10 by 0.5, with beds whose ranges are 100 and 2."""
    mesh, turn = box_mesh(QUADRILATERAL, [1000, 20], [100, 40], [0, 0]), np.radians(mesh_degrees)
    mesh = replace(mesh, points=mesh.points @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    sampler = {"kind": "spde", "smoothness": 1, "variance": 1, "range": [100, 2], "angle": degrees}
    return hierarchy_of(folder, mesh_section(folder, mesh), sampler, count=4)


@pytest.mark.parametrize(
    ("degrees", "mesh_degrees", "level"), [(0, 0, 0), (20, 0, 2), (90, 0, 4), (20, 20, 0)]
)
def test_the_range_that_counts_is_that_along_the_cells(tmp_path, degrees, mesh_degrees, level):
    """Beds that dip by 20° cross a level line every 5.8, unless the mesh dips with them."""
    assert section_of(tmp_path, degrees, mesh_degrees).ladder(4).resolved == level


def test_dipping_beds_keep_the_grid_of_a_thin_aquifer_small(tmp_path):
    """In the beds' own axes, its bounding box would be 18 times as large."""
    embedding = (hierarchy := section_of(tmp_path, 20)).inputs["theta"].embedding
    assert math.prod(inside for inside, _, _ in embedding.cell_counts(hierarchy.levels[0])) < 1.1 * 4000


def test_the_grids_of_agglomerates_are_turned_alike(tmp_path):
    """A cell's mean of the grid's positions is its own centre, to within half a cell of the grid."""
    hierarchy = hierarchy_of(tmp_path, box("quadrilateral", 16), sampler_for("mixed_spde", "gaussian"))
    embedding, (level,) = hierarchy.inputs["theta"].embedding, hierarchy.levels
    grid = CoarseGrid(embedding, level, 16)
    window, matrix = grid.to_cells(level.mesh)
    centres = [axis.centres[part] for axis, part in zip(grid.axes, window, strict=True)]
    found = matrix @ np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, 2)
    errors = np.abs(found - embedding.scaled(level.mesh.points[level.mesh.cells].mean(axis=1)))
    assert (errors < [np.diff(along).max() / 2 for along in centres]).all()


@pytest.mark.parametrize("facies", [None, {"shares": [0.5, 0.5], "values": [1, 10]}])
def test_cut_cells_take_an_expansion_as_a_plain_mesh_does(tmp_path, facies):
    field, flows = sampler_for("kl", "gaussian") | {"terms": 5, "facies": facies}, []
    for kind, sampler in {
        "diffusion": field,
        "embedded": {"kind": "geometry", "level_set": -1, "field": field},
    }.items():
        model, mesh = FLOW_CELL["model"] | {"kind": kind}, box("quadrilateral", 4)
        plan = make_plan(tmp_path, mesh=mesh, levels={"count": 1}, sampler=sampler, model=model)
        flows.append(simulation_of(plan).sample(0, 0, 8).fine[:, 0])
    assert np.ptp(flows[0]) > 1
    np.testing.assert_allclose(*flows, rtol=1e-6)


def test_an_angle_that_turns_nothing_gets_a_note(tmp_path):
    sampler = sampler_for("spde", "gaussian") | {"practical_range": 1}
    assert "angle changes nothing" in make_plan(tmp_path, sampler=sampler).hierarchy.notes[0]


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("spde", {"dip": 5}, "sampler.dip: is for a 3D mesh"),
        ("kl", {"practical_range": [1, 2, 3]}, "sampler.practical_range: has 3 lengths"),
        ("spde", {"practical_range": None, "range": 1}, "sampler.range: .*give practical_range"),
        ("spde", {"log10_sd": 1}, "log10_sd and sill exclude each other"),
        ("spde", {"sill": None, "log10_sd": 1e300}, "sampler.log10_sd: is too large"),
        ("spde", {"smoothness": 1}, "sampler.smoothness: belongs to the matern"),
        ("spde", {"variogram": "matern"}, "sampler.smoothness: is missing"),
        ("spde", {"variogram": "spherical"}, "sampler.variogram: .*exponential"),
        ("kl", {"covariance": "gaussian"}, "covariance and variogram exclude each other"),
        ("mixed_spde", {"practical_range": "1 + x"}, "sampler.variogram: gaussian needs one practical_range"),
        ("mixed_spde", {"domain": "mesh"}, "sampler.variogram: gaussian needs a box"),
    ],
)
def test_bad_input_is_refused(tmp_path, kind, change, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, sampler=sampler_for(kind, "gaussian") | change)
