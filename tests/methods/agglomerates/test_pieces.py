"""Agglomerates that follow the refinement: built on ranks' pieces, against one rank that holds it all."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.study.plan import load_plan
from mlmcuq.study.provenance import provenance_of
from tests.support import (
    ROOT,
    box,
    distorted,
    make_plan,
    mesh_section,
    on_ranks,
    simulation_of,
    solve,
    write_config,
)

FOLLOWING = {"kind": "agglomerate", "follow_refinement": True}
FIELD = {"smoothness": 1, "variance": 1, "range": 0.5}
FLOW_CELL = {"kind": "darcy", "dirichlet": {"xmin": 1, "xmax": 0}}
DATA = {"kind": "darcy", "dirichlet": {"xmin": "1 + y", "xmax": 0}, "neumann": {"ymin": 1}, "source": "x"}
CORNER = np.array([512_000, 6_100_000, 40])


def quantities(point):
    return {
        "outflow": {"kind": "flux", "boundary": "xmax", "per_area": True},
        "point": {"kind": "point", "at": point},
        "mean": {"kind": "mean"},
        "square": {"kind": "l2_squared"},
    }


def triangles(folder):
    """The mesh is cut after one refinement. The level above that has two copies, of two ranks each."""
    return {
        "mesh": mesh_section(folder, distorted("triangle", 4)) | {"refine": 3},
        "levels": FOLLOWING | {"count": 5},
        "model": DATA | {"coefficient": "exp(3*x*y)", "wells": {"pump": {"at": [0.52, 0.47], "rate": -2}}},
        "sampler": {"kind": "spde"} | FIELD,
        "quantities": quantities([0.33, 0.61]),
        "parallel": {"group_size": [1, 1, 1, 2, 4]},
    }


def layers(folder):
    """Thin, warped hexahedra in map coordinates, with a tight layer."""
    mesh = distorted("hexahedron", 6)
    mesh = replace(mesh, points=CORNER + mesh.points * [3000, 2000, 60])
    return {
        "mesh": mesh_section(folder, mesh) | {"refine": 1},
        "levels": FOLLOWING | {"count": 3, "redistribute": False},
        "model": FLOW_CELL | {"coefficient": "10 * exp(-9 * exp(-((z - 70) / 8)**2))", "source": 1e-6},
        "sampler": {"kind": "mixed_spde", "smoothness": 0.5, "variance": 1, "range": [1500, 1500, 30]},
        "quantities": quantities([513_010, 6_101_210, 55]),
        "parallel": {"group_size": 2},
    }


def chosen(folder):
    """The pilot chooses the levels."""
    return {
        "mesh": box("quadrilateral", 28) | {"refine": 2},
        "levels": FOLLOWING,
        "model": FLOW_CELL,
        "sampler": {"kind": "mixed_spde"} | FIELD | {"variance": "1 + x"},
        "parallel": {"group_size": 2},
    }


def outcome(world, path):
    """A sample of each level, the result's hashes, and the most cells that any whole mesh had."""
    with patch("mlmcuq.flow.checks.CHECKED_CELLS", 0):  # as for a large mesh
        simulation = load_plan(path).settled(world).simulation()
    hierarchy, samples = simulation.hierarchy, []
    for level, size in enumerate(hierarchy.groups(hierarchy.required, world.size).sizes):
        simulation.prepare(level, RankGroup(world.comm.Split(world.rank // size)) if size > 1 else SERIAL)
        batch = simulation.sample(level, 3, 1)
        samples.append(np.hstack([batch.fine[0], batch.coarse[0], batch.budget.correction.mean]))
    largest = max(len(mesh.cells) for mesh in hierarchy.levels[-1].meshes._meshes)
    return np.array(samples), dict(hierarchy.hashes), largest


def outcomes(world, paths):
    return [outcome(world, path) for path in paths]


CUT_CELLS = {triangles: 128, layers: 216, chosen: 784}


@pytest.fixture(scope="module")
def on_four(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("pieces") for _ in CUT_CELLS]
    paths = [write_config(folder, **study(folder)) for study, folder in zip(CUT_CELLS, folders, strict=True)]
    by_study = zip(*on_ranks(4, folders[0], outcomes, paths), strict=True)
    return dict(zip(CUT_CELLS, zip(paths, by_study, strict=True), strict=True))


@pytest.mark.parametrize("study", CUT_CELLS)
def test_four_ranks_never_make_the_whole_mesh_and_take_the_samples_of_one(on_four, study):
    path, ranks = on_four[study]
    expected, hashes, _ = outcome(SERIAL, path)
    assert len(expected) > 1
    for samples, their_hashes, largest in ranks:
        assert (their_hashes, largest) == (hashes, CUT_CELLS[study])
        assert (np.abs(samples - expected) <= 2e-6 * np.abs(expected).max(axis=0) + 1e-7).all()


@pytest.mark.parametrize("shape", ["quadrilateral", "tetrahedron"])
def test_every_level_has_the_answer_of_the_mesh_for_the_median_field(tmp_path, shape):
    mesh, model = box(shape, 2) | {"refine": 2}, DATA | {"coefficient": "exp(3*x*y)"}
    asked = {"outflow": {"kind": "flux", "boundary": "xmax"}}
    sampler, levels = {"kind": "spde"} | FIELD | {"variance": 1e-14}, FOLLOWING | {"count": 4}
    plan = make_plan(tmp_path, mesh=mesh, model=model, quantities=asked, sampler=sampler, levels=levels)
    simulation, expected = simulation_of(plan), solve(tmp_path, mesh, model, asked)["outflow"][0]
    assert [level.cells for level in simulation.hierarchy.levels[1:]] == (
        [4, 16, 64] if shape == "quadrilateral" else [48, 384, 3072]
    )
    assert [simulation.sample(level, 0, 1).fine[0, 0] for level in range(4)] == pytest.approx(
        [expected] * 4, rel=1e-5
    )


def cube(*settings):
    return load_plan(ROOT / "configs/fairbanks-cube.yaml", settings)


def test_the_largest_cube_fits_on_512_ranks_only_in_pieces():
    cube("mesh.refine=3").check_memory(512, 4e9)
    with pytest.raises(InputError, match="too large for memory"):
        cube("mesh.refine=3").check_memory(32, 4e9)
    with pytest.raises(InputError, match=r"whole mesh, unless levels.follow_refinement is true\.$"):
        cube("mesh.refine=3", "levels.follow_refinement=false").check_memory(512, 4e9)
    with pytest.raises(InputError, match="which needs the model darcy"):
        cube("mesh.refine=3", "model.kind=diffusion").check_memory(512, 4e9)


def test_only_agglomerates_that_follow_the_refinement_say_so_in_the_identity():
    def identity(*settings):
        return provenance_of(cube(*settings), ["outflow"]).identity

    assert identity("mesh.refine=3")["levels"]["follow_refinement"]
    assert "follow_refinement" not in identity("mesh.refine=3", "levels.follow_refinement=false")["levels"]
    assert identity("mesh.refine=2") == identity("mesh.refine=2", "levels.follow_refinement=false")


@pytest.mark.parametrize(
    ("change", "need"),
    [
        ({"mesh": box("triangle")}, "mesh.refine"),
        ({"model": FLOW_CELL | {"kind": "diffusion"}}, "darcy"),
        ({"levels": FOLLOWING | {"factor": 8}}, "factor of 4"),
        ({"sampler": {"kind": "mixed_spde", "domain": "mesh"} | FIELD}, "on its box"),
        ({"model": FLOW_CELL | {"rivers": {"ymin": {"head": 1, "conductance": 1}}}}, "rivers"),
        ({"model": FLOW_CELL | {"coefficient": {"file": "k.npy", "cells": [3, 3]}}}, "no zeros"),
        ({"quantities": {"head": {"kind": "field"}}}, "maps"),
    ],
)
def test_what_pieces_cannot_do_is_refused_by_name(tmp_path, change, need):
    np.save(tmp_path / "k.npy", 1.0 - np.pad([[1]], 1).ravel())
    sections = {"mesh": box("triangle") | {"refine": 1}, "levels": FOLLOWING, "model": FLOW_CELL}
    with pytest.raises(InputError, match=f"levels.follow_refinement: needs .*{need}"):
        make_plan(tmp_path, **sections | change)
