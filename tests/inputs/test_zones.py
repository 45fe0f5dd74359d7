"""Zones and blocks: each has its own law, exactly, and is independent of the others."""

import meshio
import numpy as np
import pytest

from mlmcuq import kernels
from mlmcuq.config.errors import InputError
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Sites
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.shapes import TRIANGLE
from mlmcuq.rank_group import SERIAL
from mlmcuq.simulation.noise import Noise
from mlmcuq.study.provenance import provenance_of
from tests.support import (
    FLOW_CELL,
    as_rows,
    box,
    in_process,
    linear_maps,
    make_plan,
    on_ranks,
    sampler_of,
    simulation_of,
    write_config,
)

SPDE = {"kind": "spde", "smoothness": 2, "variance": 0.5, "range": [0.9, 0.6]}
MIXED = {"kind": "mixed_spde", "smoothness": 1, "variance": 1, "range": 0.5}
KL = {"kind": "kl", "covariance": "gaussian", "variance": 2, "lengths": 0.3, "terms": 30}
BLOCKS = {"kind": "blocks", "cells": [2, 2], "variance": 0.3, "mean": -1}
MEASURED = {"points": [[0.1, 0.3], [0.11, 0.3], [0.4, 0.9]], "values": [2, 2.1, 0.5], "noise_sd": 0.05}


def zoned_mesh(folder, cells=4):
    """The unit square: sand where x < 0.5, clay beside it, and a lens in the clay's upper corner."""
    mesh = box_mesh(TRIANGLE, [1, 1], [cells, cells], [0, 0])
    x, y = mesh.points[mesh.cells].mean(axis=1).T
    tags = [1 + (x > 0.5) + ((x > 0.75) & (y > 0.75))]
    written = meshio.Mesh(
        mesh.in_space(mesh.points),
        [("triangle", mesh.cells)],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={name: np.array([tag, 2]) for tag, name in enumerate(["sand", "clay", "lens"], 1)},
    )
    meshio.write(folder / "zones.msh", written, "gmsh22", binary=False)
    return {"file": "zones.msh"}


def zones(sand=SPDE, clay=KL, lens=None):
    return {"kind": "zones", "regions": {"sand": sand, "clay": clay, "lens": lens or {"kind": "constant"}}}


def law(sampler):
    """For each half, the mean and B with θ = mean + Bᵀ z."""
    means = [half[0, :, 0] for half in sampler(np.zeros((1, sampler.noise_size, 8)))]
    return [(mean, half - mean) for mean, half in zip(means, linear_maps(sampler), strict=True)]


def alone(plan, *indices):
    """The sampler at the cells' centres of those levels, finest first, and the first one's centres."""
    theta, levels = plan.hierarchy.inputs["theta"], [plan.hierarchy.levels[index] for index in indices]
    sites = [Sites.at_centres(level.mesh) for level in levels]
    fields = [theta.at(level, where, Stopwatch()) for level, where in zip(levels, sites, strict=True)]
    return theta.couple(fields), sites[0].positions


def test_each_zone_has_its_own_covariance_and_none_with_another(tmp_path):
    plan = make_plan(tmp_path, mesh=zoned_mesh(tmp_path), sampler=zones(lens=BLOCKS), levels={"count": 3})
    sampler, points = alone(plan, 2)
    ((mean, factor),), (x, y) = law(sampler), points.T
    sand, lens, found = x < 0.5, (x > 0.75) & (y > 0.75), factor.T @ factor
    clay, offsets = ~sand & ~lens, points[:, None] - points
    matern = Matern(2, 0.5, 0, (4 / 0.9, 4 / 0.6)).covariance(offsets)
    gaussian = 2 * np.exp(-np.square(offsets).sum(axis=2) / 2 / 0.3**2)
    same_block = (np.floor(8 * points)[:, None] == np.floor(8 * points)).all(axis=2)
    for zone, exact, error in [(sand, matern, 0.02), (clay, gaussian, 2e-3), (lens, 0.3 * same_block, 1e-14)]:
        assert np.abs(found - exact)[np.ix_(zone, zone)].max() < error
        assert not found[np.ix_(zone, ~zone)].any()
    assert (mean == -1.0 * lens).all()


def test_a_level_has_one_law_in_both_its_pairs(tmp_path):
    sampler = zones(SPDE | {"measured": MEASURED}, MIXED, BLOCKS)
    plan = make_plan(tmp_path, mesh=zoned_mesh(tmp_path), sampler=sampler, levels={"count": 3})
    (mean, factor), (other_mean, other) = law(alone(plan, 2, 1)[0])[1], law(alone(plan, 1, 0)[0])[0]
    assert mean == pytest.approx(other_mean, abs=1e-12)
    assert np.abs(factor.T @ factor - other.T @ other).max() < 1e-10


def test_zones_and_errors_draw_normals_of_their_own(tmp_path):
    sampler = zones(
        SPDE | {"measured": MEASURED}, SPDE | {"measured": MEASURED | {"points": [[0.6, 0.5]] * 3}}
    )
    plan = make_plan(tmp_path, mesh=zoned_mesh(tmp_path), sampler=sampler)
    joint = alone(plan, 1, 0)[0]
    (normals,) = Noise(1).draw(1, 0, 2, [joint])
    assert len(joint.spans) == 5
    assert len(np.unique(normals)) == normals.size == 16 * joint.noise_size


@pytest.mark.parametrize(
    "sampler", [zones(lens=BLOCKS), BLOCKS | {"cells": [12, 9]}], ids=["zones", "blocks"]
)
def test_directions_are_orthonormal_and_lead_with_the_large_scales(tmp_path, sampler):
    joint = alone(make_plan(tmp_path, mesh=zoned_mesh(tmp_path), sampler=sampler), 1)[0]
    directions = joint.directions(SERIAL)
    units = np.eye(8 * -(-directions.count // 8), directions.count).reshape(-1, 8, directions.count)
    normals = np.zeros((len(units), joint.noise_size, 8))
    directions.steer(normals, units.swapaxes(1, 2).copy())
    basis = as_rows(normals)[: directions.count]
    assert np.abs(basis @ basis.T - np.eye(len(basis))).max() < 1e-10
    factor = law(joint)[0][1][: joint.noise_size]
    variance_of_the_mean = np.square(factor.mean(axis=1)).sum()
    assert np.square(basis[:3] @ factor.mean(axis=1)).sum() > 0.85 * variance_of_the_mean


def test_a_chain_restricts_each_zone_s_noise(tmp_path):
    plan = make_plan(tmp_path, mesh=zoned_mesh(tmp_path), sampler=zones(SPDE | {"measured": MEASURED}))
    fine, coarse = alone(plan, 2)[0], alone(plan, 1)[0]
    down, up = fine.restriction(coarse)
    normals = kernels.normals(1, 0, 0, 1, coarse.noise_size)
    assert down @ (up @ normals) == pytest.approx(normals, abs=1e-10)
    normals = kernels.normals(1, 0, 0, 1, fine.noise_size)
    children = fine(normals)[0].reshape(1, -1, 4, 8).mean(axis=2)
    assert (children - coarse(down @ normals)[0]).std() < 0.15 * children.std()


def test_agglomerates_take_means_of_the_zones(tmp_path):
    sampler, levels = zones(SPDE | {"measured": MEASURED}, MIXED), {"kind": "agglomerate", "count": 2}
    model = FLOW_CELL["model"] | {"kind": "darcy"}
    plan = make_plan(tmp_path, mesh=zoned_mesh(tmp_path, 12), sampler=sampler, levels=levels, model=model)
    simulation = simulation_of(plan)
    pairs, coarse = simulation.sample(1, 0, 16), sampler_of(simulation, 0)
    assert np.corrcoef(pairs.fine[:, 0], pairs.coarse[:, 0])[0, 1] > 0.98
    (_, factor), (_, other) = law(sampler_of(simulation, 1))[1], law(coarse)[0]
    assert np.abs(factor.T @ factor - other.T @ other).max() < 1e-10


def outflows(group, folder, sampler):
    plan = make_plan(folder / str(group.rank), mesh={"file": "../zones.msh"}, sampler=sampler, **QUASI)
    simulation = plan.settled(group).simulation()
    simulation.prepare(1, group)
    batch = simulation.sample(1, 0, 3)
    return np.hstack([batch.fine, batch.coarse])


QUASI = {"estimator": {"kind": "mlqmc", "rmse": 0.1}}


def test_a_group_of_ranks_draws_the_same_samples(tmp_path):
    """One of the two ranks holds no sand, and the other no lens."""
    zoned_mesh(tmp_path, 8)
    close = {"points": [[0.6, 0.1], [0.601, 0.1], [0.9, 0.6]], "values": [2, 2.001, 0.5]}
    sampler = zones(SPDE | {"measured": MEASURED}, MIXED | {"measured": close}, SPDE)
    for rank in "01":
        (tmp_path / rank).mkdir()
    for found in on_ranks(2, tmp_path, outflows, tmp_path, sampler):
        assert found == pytest.approx(outflows(SERIAL, tmp_path, sampler), rel=1e-6)


def test_blocks_in_layers_give_the_harmonic_mean(tmp_path):
    sampler = {"kind": "blocks", "cells": [4, 1, 1], "log10_sd": 0.5, "mean": 1}
    simulation = simulation_of(
        make_plan(tmp_path, mesh=box("hexahedron", 4), sampler=sampler, levels={"count": 1})
    )
    k = np.exp(1 + 0.5 * np.log(10) * as_rows(kernels.normals(1, 0, 0, 1, 4)))
    assert simulation.sample(0, 0, 8).fine[:, 0] == pytest.approx(1 / (1 / k).mean(axis=1), rel=1e-8)


def test_mlmc_sample_writes_every_input(tmp_path):
    sampler = zones(
        SPDE | {"measured": {"points": [[5 / 12, 1 / 12]], "values": [7]}},
        BLOCKS,
        SPDE | {"facies": {"shares": [0.5, 0.5], "values": [1, 2]}},
    )
    parameters = {"head": {"distribution": "uniform", "min": 1, "max": 2}}
    model = {"kind": "diffusion", "dirichlet": {"xmin": "head", "xmax": 0}}
    config = write_config(
        tmp_path, mesh=zoned_mesh(tmp_path), sampler=sampler, parameters=parameters, model=model
    )
    in_process(tmp_path, "sample", config, "--levels", 1, "--samples", 2)
    written = meshio.read(tmp_path / "case-samples/level-0-sample-1.vtu")
    x, y, _ = written.points[written.cells[0].data].mean(axis=1).T
    zone, block, kriged, k = (
        written.cell_data[name][0] for name in ("zone", "block", "kriged_theta", "coefficient")
    )
    assert (zone == 1 + (x > 0.5) + ((x > 0.75) & (y > 0.75))).all()
    assert (np.isnan(block) == (zone != 2)).all()
    assert len(set(zip(block[zone == 2], k[zone == 2], strict=True))) == 4
    assert written.cell_data["facies"][0][zone == 3] == pytest.approx(k[zone == 3])
    assert written.cell_data["parameter_head"][0] == pytest.approx(written.point_data["pressure"].max())
    borehole = np.hypot(x - 5 / 12, y - 1 / 12).argmin()
    assert [k[borehole], np.exp(kriged[borehole])] == pytest.approx([7, 7])


def test_a_zone_s_kind_and_place_are_part_of_the_identity(tmp_path):
    mesh, swapped = zoned_mesh(tmp_path), zones()
    swapped["regions"] = dict(reversed(swapped["regions"].items()))
    samplers = [zones(), swapped, zones(SPDE | {"kind": "mixed_spde"})]
    plans = [make_plan(tmp_path, mesh=mesh, sampler=sampler) for sampler in samplers]
    first, *others = (provenance_of(plan, plan.names).identity for plan in plans)
    assert first not in others


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {"sampler": {"kind": "zones", "regions": {"sand": SPDE}}},
            r"16 cells without a sampler \(those of: clay, lens",
        ),
        ({"sampler": {"kind": "zones", "regions": {"snad": SPDE}}}, "regions.snad: unknown region.*'sand'"),
        ({"sampler": zones(), "mesh": box("triangle")}, "needs a mesh file that names regions"),
        ({"sampler": zones(zones())}, "regions.sand.kind: zones do not nest"),
        (
            {"sampler": zones({"kind": "geometry", "level_set": "x"})},
            "regions.sand.kind: unknown kind 'geometry'",
        ),
        ({"sampler": zones(MIXED | {"domain": "mesh"})}, "regions.sand.domain"),
        ({"sampler": zones(SPDE | {"range": [1, 2, 3]})}, "regions.sand.range: has 3 lengths"),
        (
            {"sampler": zones(MIXED), "levels": {"kind": "degree"}},
            "higher degrees, unlike mixed_spde.*with sampler.regions.sand.kind spde",
        ),
        ({"sampler": BLOCKS | {"cells": [2, 2, 2]}}, "sampler.cells: has 3 numbers, but the mesh is 2D"),
    ],
)
def test_refusals(tmp_path, sections, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, **{"mesh": zoned_mesh(tmp_path)} | sections)
