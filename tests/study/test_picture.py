"""The realisation that a result keeps, on problems whose solutions are known."""

import io
import json
import sys
from unittest.mock import Mock

import h5py
import numpy as np
import pytest

from mlmcuq.config.errors import RunError
from mlmcuq.levels import meshes
from mlmcuq.report.figures.raster import Raster
from mlmcuq.store import hdf5
from mlmcuq.store.picture import read_picture, section, write_picture
from mlmcuq.study import picture
from mlmcuq.study.plan import load_plan
from mlmcuq.study.sparing import sparing
from tests.support import (
    FLOW_CELL,
    ROOT,
    box,
    distorted,
    in_process,
    make_plan,
    mesh_section,
    on_ranks,
    write_config,
)

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
CONSTANT = {"sampler": {"kind": "constant"}, "levels": {"count": 1}}


def stored(made):
    with h5py.File(io.BytesIO(), "w") as file:
        write_picture(file, made)
        return read_picture(file)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_linear_field_is_exact_at_every_pixel_of_a_distorted_mesh(shape):
    mesh = distorted(shape)
    points = mesh.in_space(mesh.points) * [3, 2, 1] + [5e5, 5e6, 0]
    made = section(points, mesh.cells, mesh.dimension, {"p": (points - [5e5, 5e6, 0]) @ [1, 10, 100]}, {})
    x, y = np.meshgrid((np.arange(30) + 0.5) / 10, (np.arange(20) + 0.5) / 10)
    assert made.axis == 2
    assert Raster(stored(made), (30, 20)).image("p") == pytest.approx(x + 10 * y + 100 * made.position)


def test_cells_keep_their_values_and_a_hole_stays_empty():
    points = np.array([[x, 7, z] for x in range(4) for z in range(2)], dtype=float)
    made = section(points, np.array([[0, 1, 2, 3], [4, 5, 6, 7]]), 2, {}, {"k": np.array([5.0, 8.0])})
    assert (made.axis, made.position) == (1, 7)
    np.testing.assert_array_equal(Raster(made, (6, 2)).image("k"), [[5, 5, np.nan, np.nan, 8, 8]] * 2)


@pytest.mark.parametrize(("kind", "shape"), [("diffusion", "tetrahedron"), ("darcy", "hexahedron")])
def test_a_section_lies_along_the_flow(tmp_path, kind, shape):
    model = {"kind": kind, "coefficient": 4, "dirichlet": {"zmin": 1, "zmax": 0}}
    made = picture.picture_of(make_plan(tmp_path, mesh=box(shape), model=model, **CONSTANT).hierarchy)
    heights = made.points[:, 2] if made.at_points else made.points[made.cells, 2].mean(axis=1)
    assert (made.axis, len(made.cells)) == (1, made.mesh_cells // 3)
    assert (made.at_points | made.on_cells)["pressure"] == pytest.approx(1 - heights)
    assert made.on_cells["coefficient"] == pytest.approx(4)


@pytest.mark.parametrize(
    "sections",
    [
        {"mesh": box("quadrilateral", 500), "levels": {"count": 2}},
        {"mesh": box("quadrilateral", 4), "levels": {"count": 7}, "estimator": {"kind": "mc", "samples": 8}},
        {"mesh": box("quadrilateral", 64), "levels": {"kind": "agglomerate", "count": 2}},
    ],
    ids=["large box", "mc", "agglomerates"],
)
def test_the_mesh_is_small_whatever_the_levels_and_the_field_has_its_law(tmp_path, sections):
    sampler = {"kind": "mixed_spde", "smoothness": 1, "variance": 2, "range": 0.1, "mean": 3}
    plan = make_plan(tmp_path, sampler=sampler, **sections)
    levels, made = list(plan.hierarchy.levels), picture.picture_of(plan.hierarchy)
    theta = np.log(made.on_cells["coefficient"])
    assert 3000 < len(made.points) <= meshes.VERTICES
    # The mean over the square has a standard deviation of 0.18, and the variance one of 0.18 too.
    assert (theta.mean(), theta.var()) == pytest.approx((3, 2), abs=0.7)
    assert (plan.hierarchy.levels, plan.names) == (levels, ["outflow"])


def test_a_random_shape_is_cut_out(tmp_path):
    plan = make_plan(
        tmp_path,
        mesh=box("quadrilateral", 8),
        sampler={
            "kind": "geometry",
            "parameters": {"r": {"distribution": "uniform", "min": 0.3, "max": 0.31}},
            "level_set": "sqrt((x - 0.5)**2 + (y - 0.5)**2) - r",
        },
        model={"kind": "embedded", "dirichlet": {"embedded": "x"}},
        quantities={"whole": {"kind": "mean"}},
    )
    made = picture.picture_of(plan.hierarchy)
    assert np.isfinite(Raster(made, (200, 200)).image("pressure")).mean() == pytest.approx(
        np.pi / 4, abs=0.01
    )
    assert made.at_points["pressure"] == pytest.approx(made.points[:, 0], abs=1e-6)


def test_there_is_none_of_a_large_file(tmp_path, monkeypatch):
    plan = make_plan(tmp_path, mesh=mesh_section(tmp_path, distorted("triangle")), **CONSTANT)
    assert picture.picture_of(plan.hierarchy).mesh_cells == 18
    with monkeypatch.context() as patch:
        patch.setattr(meshes, "VERTICES", 3)
        assert picture.picture_of(plan.hierarchy).mesh_cells == 18
        patch.setattr(meshes, "FILE_CELLS", 17)
        assert picture.picture_of(plan.hierarchy) is None


def run_with_a_picture_that_raises(folder, monkeypatch, error):
    monkeypatch.setattr("mlmcuq.flow.viewing.solved", Mock(side_effect=error))
    shown = in_process(folder, "run", write_config(folder, estimator={"samples": [8]}), "-n", 1).stdout
    result = hdf5.read(folder / "case.h5")
    assert (result.status, result.picture) == ("finished", None)
    assert f"Note: {result.notes[-1]}" in " ".join(shown.split())
    return result.notes[-1]


def test_a_run_goes_on_without_a_picture_that_cannot_be_solved_and_says_why(tmp_path, monkeypatch):
    note = run_with_a_picture_that_raises(tmp_path, monkeypatch, RunError("it ran dry"))
    assert note == "The report lacks the picture of one possible case: it ran dry"


def test_a_fault_in_a_picture_is_a_warning_to_users_and_an_error_in_tests(tmp_path, monkeypatch):
    with pytest.warns(RuntimeWarning, match=r"fault in mlmcuq: KeyError\('k'\)"):
        assert "KeyError" in run_with_a_picture_that_raises(tmp_path, monkeypatch, KeyError("k"))
    with pytest.raises(RuntimeWarning), sparing(hdf5.read(tmp_path / "case.h5"), "a map"):
        raise KeyError


def test_an_equation_of_the_user_shows_its_field_and_is_not_run(tmp_path):
    (tmp_path / "flow.py").write_text("raise SystemExit")
    sections = {name: FLOW_CELL[name] for name in ("mesh", "estimator")}
    sections["sampler"] = {"kind": "spde", "smoothness": 1, "variance": 1e-4, "range": 0.5, "mean": -3}
    sections["model"] = {"kind": "firedrake", "object": "flow.py:flow"}
    (tmp_path / "own.yaml").write_text(json.dumps(sections))
    theta = picture.picture_of(load_plan(tmp_path / "own.yaml").hierarchy).on_cells["theta"]
    assert (theta.mean(), theta.std()) == (pytest.approx(-3, abs=0.02), pytest.approx(0.01, rel=0.5))


def _draws_without_firedrake(group, paths):
    made = [picture.picture_of(load_plan(path).hierarchy) for path in paths]
    return all(made), "firedrake" in sys.modules


def test_a_picture_imports_no_firedrake_which_rank_0_could_not_do_alone(tmp_path):
    darcy = {"model": FLOW_CELL["model"] | {"kind": "darcy"}, "levels": {"kind": "agglomerate", "count": 2}}
    cases = [{"mesh": box(shape, 2), "levels": {"count": 1}} for shape in SHAPES] + [darcy]
    paths = [write_config(tmp_path, f"{index}.yaml", **sections) for index, sections in enumerate(cases)]
    paths += [ROOT / f"configs/{name}.yaml" for name in ("badia-circle", "efendiev-isotropic")]
    assert on_ranks(1, tmp_path, _draws_without_firedrake, paths) == [(True, False)]
