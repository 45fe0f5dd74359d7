"""Levels that are solved by groups of real ranks, against the same samples in serial."""

import numpy as np
import pytest

from mlmcuq.config.errors import InputError, RunError
from mlmcuq.core.costs import Cost
from mlmcuq.core.groups import choose_groups
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.rank_group import SERIAL, attempt
from mlmcuq.study.plan import load_plan
from tests.support import FLOW_CELL, ROOT, box, distorted, mesh_section, on_ranks, sampler_of, write_config

SPDE = FLOW_CELL["sampler"]
MIXED = SPDE | {"kind": "mixed_spde"}
TURNED = {"range": [0.9, 0.6, 0.5], "angle": 30, "dip": 20, "roll": 10}
FACIES = {"range": [0.9, 0.4], "angle": 60, "facies": {"shares": [0.7, 0.3], "values": [1, 10]}}
GAUSSIAN = {"kind": "spde", "variogram": "gaussian", "sill": 1, "practical_range": [1, 0.5], "angle": -20}
MODEL = {"coefficient": "1 + x", "source": "y", "neumann": {"ymax": 1}}
MODEL["dirichlet"] = {"xmin": "301 + y", "ymin": 300}
AQUIFER = {"file": str(ROOT / "configs/aquifer.msh")}


def quantities(dimension):
    return {
        "out": {"kind": "flux", "boundary": "xmin", "per_area": True},
        "all": {"kind": "flux", "boundary": "all"},
        "vertex": {"kind": "point", "at": [0.5] * dimension},
        "box": {"kind": "mean", "box": {"origin": [0.1] * dimension, "size": [0.2] * dimension}},
        "norm": {"kind": "l2_squared"},
        "k": {"kind": "field", "of": "log10_coefficient"},
        "field": {"kind": "field"},
        "high": {"kind": "field", "of": "head", "above": 0.43},
    }


def case(shape, kind, sampler, model=(), **sections):
    return lambda folder: (
        {
            "mesh": mesh_section(folder, distorted(shape, 5 - SHAPES[shape].dimension)) | {"refine": 1},
            "levels": {"count": 2},
            "sampler": sampler,
            "model": MODEL | {"kind": kind} | dict(model),
            "quantities": quantities(SHAPES[shape].dimension),
        }
        | sections
    )


def maze(folder):
    """A path that winds through all ranks, an island, and a half that is inactive throughout."""
    values = np.zeros((16, 16))
    values[:8, ::2] = values[0, 1::4] = values[7, 3::4] = 1.5
    values[10, 3] = 3
    np.savetxt(folder / "maze.txt", values.T)
    return {"coefficient": {"file": "maze.txt", "cells": [16, 16]}, "dirichlet": {"ymin": 1}, "source": 1}


def in_a_maze(kind):
    outflow = {"kind": "flux", "boundary": "ymin", "per_area": True}
    return lambda folder: {
        "mesh": box("quadrilateral", 16),
        "levels": {"count": 2},
        "sampler": MIXED,
        "model": maze(folder) | {"kind": kind},
        "quantities": {
            "field": {"kind": "field"},
            "out": outflow,
            "k": {"kind": "field", "of": "coefficient"},
        },
    }


def aquifer(folder):
    config = load_plan(ROOT / "configs/aquifer.yaml").config.model_dump(mode="json", exclude_none=True)
    ranges = {"regions": {"gravel": 900, "silt": 400}}
    return {
        "mesh": AQUIFER,
        "levels": {"count": 2},
        "sampler": MIXED | {"range": ranges, "variance": {"regions": {"gravel": 1, "silt": 0.2}}},
        "model": config["model"],
        "quantities": config["quantities"] | {"silt": {"kind": "mean", "region": "silt"}},
    }


CASES = {
    **{f"{shape} diffusion": case(shape, "diffusion", SPDE) for shape in SHAPES},
    **{f"{shape} darcy": case(shape, "darcy", MIXED) for shape in SHAPES},
    **{
        f"{shape} by degree": case(
            shape,
            "diffusion",
            SPDE,
            {"degree": 2},
            mesh=box(shape, 4 if shape == "tetrahedron" else 3),
            levels={"kind": "degree", "count": 2},
        )
        for shape in SHAPES
    },
    "a point on a vertex": case("triangle", "darcy", SPDE, mesh=box("triangle", 4)),
    "unrelated meshes": case(
        "triangle", "diffusion", SPDE, levels={"kind": "meshes", "finer": [box("quadrilateral", 11)]}
    ),
    "unrelated mixed": case(
        "triangle", "darcy", MIXED, levels={"kind": "meshes", "finer": [box("triangle", 11)]}
    ),
    "turned ranges": case("hexahedron", "darcy", MIXED | TURNED),
    "facies": case("triangle", "diffusion", SPDE | FACIES),
    "mixed facies": case("quadrilateral", "darcy", MIXED | FACIES),
    "gaussian variogram": case("triangle", "diffusion", GAUSSIAN),
    "varying range": case("triangle", "darcy", MIXED | {"range": "0.3 + x", "smoothness": 0.5}),
    "fewer cells than ranks": case(
        "quadrilateral", "darcy", MIXED | {"padding": 0}, mesh=box("quadrilateral", 1)
    ),
    "and a varying range": case(
        "quadrilateral", "diffusion", MIXED | {"padding": 0, "range": "1 + x"}, mesh=box("quadrilateral", 1)
    ),
    "maps in time": case(
        "quadrilateral",
        "darcy",
        SPDE,
        {"storage": 1, "wells": {"w": {"at": [0.43, 0.61], "rate": -1}}},
        quantities={
            "cone": {"kind": "field", "of": "drawdown", "time": [0.1, 0.3]},
            "deep": {"kind": "field", "of": "drawdown", "above": 0.05},
        },
    ),
    "no randomness": case("triangle", "diffusion", {"kind": "constant"}),
    "maze darcy": in_a_maze("darcy"),
    "maze diffusion": in_a_maze("diffusion"),
    "aquifer": aquifer,
}
ON_THREE = [
    "tetrahedron diffusion",
    "hexahedron darcy",
    "unrelated meshes",
    "and a varying range",
    "maze darcy",
]


def samples(group, path):

    simulation = load_plan(path).settled().simulation()
    simulation.prepare(1, group)
    batch, half = simulation.sample(1, 6, 3), simulation.built(1, group)[0].model
    field = batch.maps and batch.maps.correction.mean
    return {"halves": np.array([batch.fine, batch.coarse]), "field": field, "sizes": (half.cells, half.dofs)}


def every_case(group, paths):
    return {
        name: attempt(lambda path=path: group.run(lambda: samples(group, path)))
        for name, path in paths.items()
    }


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    folders = {name: tmp_path_factory.mktemp("case") for name in CASES}
    return {name: write_config(folder, **CASES[name](folder)) for name, folder in folders.items()}


@pytest.fixture(scope="module")
def shared(paths, tmp_path_factory):
    chosen = {2: paths, 3: {name: paths[name] for name in ON_THREE}}
    folder = tmp_path_factory.mktemp("ranks")
    return {count: on_ranks(count, folder, every_case, paths)[0] for count, paths in chosen.items()}


@pytest.mark.parametrize(
    ("ranks", "name"), [*((2, name) for name in CASES), *((3, name) for name in ON_THREE)]
)
def test_a_group_gives_the_serial_samples(paths, shared, ranks, name):
    (found, error), serial = shared[ranks][name], samples(SERIAL, paths[name])
    assert error is None, str(error)
    assert found["sizes"] == serial["sizes"]
    np.testing.assert_allclose(found["halves"], serial["halves"], rtol=1e-7, atol=1e-7)
    if serial["field"] is not None:
        np.testing.assert_allclose(
            found["field"], serial["field"], atol=1e-7 * np.abs(serial["halves"]).max()
        )


def holdings(group, path):

    plan, parcels, exchange = load_plan(path), [], group.exchange
    simulation = plan.settled().simulation()
    simulation.prepare(3, group)
    group.exchange = lambda out: parcels.append(exchange(out)) or parcels[-1]
    simulation.sample(3, 0, 1)
    level, half = plan.hierarchy.levels[3], simulation.built(3, group)[0]
    grid, window = (
        np.prod(plan.hierarchy.inputs["theta"].embedding.nodes(level)),
        np.prod([part.stop - part.start for part in half.fields["theta"].window]),
    )
    received = [sum(part.size for part in parcel if part is not None) // 8 for parcel in parcels]
    return {
        "cells": len(half.model.mesh.cells) / level.cells,
        "noise": sampler_of(simulation, 3).noise_size / grid,
        "received": max(received) / grid,
        "unwanted": received[2] - window,
        "largest whole mesh": max(len(mesh.cells) for mesh in level.meshes._meshes) / level.cells,
    }


@pytest.mark.parametrize("sampler", [SPDE, MIXED], ids=["spde", "mixed_spde"])
def test_no_rank_holds_the_whole_mesh_or_field(tmp_path, sampler):
    path = write_config(tmp_path, mesh=box("triangle", 8), levels={"count": 4}, sampler=sampler)
    for found in on_ranks(4, tmp_path, holdings, path):
        assert found.pop("unwanted") == 0
        assert found.pop("largest whole mesh") == 1 / 64
        assert 0.2 < min(found.values()) <= max(found.values()) < 0.3


def failures(group, paths):
    return [attempt(lambda path=path: group.run(lambda: samples(group, path)))[1] for path in paths]


def test_a_fault_in_one_piece_is_raised_on_all(tmp_path):
    """The first shows only on the fine level, in one corner. No solver can take the second."""
    corner = FLOW_CELL["model"] | {"source": "sqrt(abs(x - 1/24) + abs(y - 1/48) - 0.001)"}
    wild = SPDE | {"variance": 1000}
    paths = [
        write_config(tmp_path, "a.yaml", model=corner, levels={"count": 2}),
        write_config(tmp_path, "b.yaml", model=FLOW_CELL["model"] | {"coefficient": 1e280}, sampler=wild),
    ]
    for source, contrast in on_ranks(2, tmp_path, failures, paths):
        assert isinstance(source, InputError)
        assert str(source).count("a.yaml, line") == 1
        assert isinstance(contrast, RunError)
        assert "of level 1 failed" in str(contrast)


def sizes(unknowns, ranks, memory, given=None):
    return choose_groups(
        unknowns, lambda level, size: Cost(0, 1000 * unknowns[level] / size), given, ranks, memory
    )


def test_groups_are_the_smallest_that_fit():
    ladder = [8**level * 1000 for level in range(5)]
    assert sizes(ladder, 1024, 6e9).sizes == (1, 1, 1, 1, 1)
    tight = sizes(ladder, 1024, 2e9)
    assert tight.sizes == (1, 1, 1, 1, 8)
    assert tight.bytes <= 2e9 < sizes(ladder, 1024, 2e9, [1, 1, 1, 1, 4]).bytes
    assert sizes(ladder, 2, 2e9).bytes > 2e9


def test_a_level_too_large_for_the_lanes_is_split_whatever_the_memory():
    assert sizes([10**5, 3 * 10**7], 1000, 1e15).sizes == (1, 32)


def test_given_sizes_hold_for_finer_levels_and_yield_to_the_rank_count():
    assert sizes([10] * 4, 3, 1e9, [1, 2, 8]).sizes == (1, 2, 3, 3)


def test_a_group_grows_rather_than_leave_many_ranks_over():
    assert sizes([6 * 10**7], 128, 1e15).sizes == (127,)
