"""`spde` with `domain: mesh`. The sampler is linear, so its covariances are found exactly."""

from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.core.costs import Stopwatch
from mlmcuq.core.inputs import Sites
from mlmcuq.inputs.matern.on_mesh import equation, noise, surroundings
from mlmcuq.kernels import normals
from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.shapes import HEXAHEDRON, QUADRILATERAL, TRIANGLE
from mlmcuq.meshes.supermesh import overlapping_boxes
from mlmcuq.meshes.topology import submesh
from mlmcuq.rank_group import SERIAL
from tests.support import as_rows, box, distorted, linear_maps, make_plan, mesh_section, simulation_of

ON_MESH = {"kind": "spde", "domain": "mesh", "smoothness": 1, "variance": 1, "range": 0.6}
GAUSSIAN = {"variogram": "gaussian", "smoothness": None, "range": None, "practical_range": 1}
POINTS = np.array([[0, 0], [0.5, 0], [1, 0.3], [0.5, 0.5], [0.62, 0.45], [0.2, 0.9]])
OTHER_MESH = {"kind": "meshes", "finer": [{"box": {"size": [1, 1], "cells": [7, 5]}}]}
LADDERS = {"refine": {"count": 2}, "degree": {"kind": "degree", "count": 2}, "meshes": OTHER_MESH}


def hierarchy(folder, sampler=(), **sections):
    model = {"model": {"kind": "diffusion", "dirichlet": {"all": 0}}, "quantities": {"q": {"kind": "mean"}}}
    return make_plan(folder, sampler=ON_MESH | dict(sampler), **model | sections).hierarchy


def fields_at(found, points):
    """Finest first."""
    theta = found.inputs["theta"]
    return [theta.at(level, Sites(level.mesh, points[:, None]), Stopwatch()) for level in found.levels[::-1]]


def covariance(found, points):
    """On the finest level, and Matérn's. The equation is symmetric, so it takes a solve for each point."""
    field, theta = fields_at(found, points)[0], found.inputs["theta"]
    rows = field.weights.toarray()
    loads = np.vstack([rows, np.zeros((8 - len(rows), rows.shape[1]))]).T[None].copy()
    weights = field.equation.smooth(loads)
    sampled = weights[0].T @ (field.equation.mass @ weights)[0]
    return sampled[: len(points), : len(points)], theta.matern.covariance(points[:, None] - points)


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
@pytest.mark.parametrize(("smoothness", "lengths", "angle"), [(1, 0.6, 0), (2, [1.2, 0.5], 30), (0.75, 5, 0)])
def test_the_covariance_is_materns_up_to_the_corners(tmp_path, shape, smoothness, lengths, angle):
    law = {"smoothness": smoothness, "range": lengths, "variance": 2, "angle": angle}
    mesh = mesh_section(tmp_path, distorted(shape, 4))
    found = hierarchy(tmp_path, law, mesh=mesh, levels={"count": 3})
    sampled, exact = covariance(found, POINTS)
    assert sampled == pytest.approx(exact, abs=0.2)


def test_a_long_range_converges_along_meshes_that_are_not_nested(tmp_path):
    """Most of its variance comes from the cells round the mesh, so those must get finer too."""
    levels = {"kind": "meshes", "finer": [box("triangle", 31)]}
    found = hierarchy(tmp_path, {"range": 10}, mesh=box("triangle", 8), levels=levels)
    errors = [1 - covariance(replace(found, levels=[level]), POINTS)[0][3, 3] for level in found.levels]
    assert abs(errors[1]) < min(0.02, abs(errors[0]) / 4)


def test_the_variance_holds_round_a_hole_in_map_coordinates(tmp_path):
    plate = grid_mesh(TRIANGLE, [np.linspace(0, 1000, 11)] * 2)
    ring = submesh(plate, np.flatnonzero(np.abs(plate.points[plate.cells].mean(axis=1) - 500).max(1) > 200))[
        0
    ]
    origin = np.array([513_000, 5_404_000])
    mesh = mesh_section(tmp_path, replace(ring, points=ring.points + origin))
    found = hierarchy(tmp_path, {"range": 700}, mesh=mesh, levels={"count": 2})
    sampled, exact = covariance(
        found, np.add(origin, [[300.0, 500], [700, 500], [300, 300], [0, 0], [150, 500]])
    )
    assert sampled == pytest.approx(exact, abs=0.05)  # across the hole too


def test_a_thin_layer_keeps_the_variance_and_the_range_of_the_whole_rock(tmp_path):
    layer = grid_mesh(HEXAHEDRON, [np.linspace(0, 900, 4), np.linspace(0, 900, 4), np.array([0, 4, 10])])
    law = {"smoothness": 2.5, "range": 1500}
    found = hierarchy(tmp_path, law, mesh=mesh_section(tmp_path, layer), levels={"count": 2})
    sampled, exact = covariance(found, np.array([[0.0, 0, 0], [450, 450, 5], [450, 900, 10], [900, 300, 4]]))
    assert sampled == pytest.approx(exact, abs=0.1)


def test_the_field_is_fine_where_the_mesh_is(tmp_path):
    ticks = np.sinh(np.linspace(-5, 5, 21)) / np.sinh(5)
    mesh = mesh_section(tmp_path, grid_mesh(QUADRILATERAL, [ticks, ticks]))
    found = hierarchy(tmp_path, {"range": 0.06}, mesh=mesh, levels={"max": 3})
    sampled, exact = covariance(replace(found, levels=found.levels[:2]), np.array([[0.0, 0], [0.01, 0.01]]))
    assert sampled == pytest.approx(exact, abs=0.1)
    assert not found.dropped
    assert found.ladder(3).resolved == 3  # but no run may call the coarse parts converged


@pytest.mark.parametrize("ladder", LADDERS)
def test_each_half_has_exactly_the_law_of_its_level_alone(tmp_path, ladder):
    found = hierarchy(tmp_path, mesh=box("triangle", 4), levels=LADDERS[ladder])
    fields, theta = fields_at(found, POINTS), found.inputs["theta"]
    halves = linear_maps(theta.couple(fields))
    for half, field in zip(halves, fields, strict=True):
        (alone,) = linear_maps(theta.couple([field]))
        assert half.T @ half == pytest.approx(alone.T @ alone, abs=1e-9)
    assert halves[0].T @ halves[0] == pytest.approx(covariance(found, POINTS)[0], abs=1e-9)
    # Halves that shared no noise would differ by twice the variance.
    assert ((halves[0] - halves[1]) ** 2).sum(axis=0).max() < 0.25


def test_tetrahedra_that_are_not_nested_keep_their_laws_too(tmp_path):
    levels = {"kind": "meshes", "finer": [box("tetrahedron", 2)]}
    found = hierarchy(tmp_path, {"smoothness": 0.5, "range": 1}, mesh=box("tetrahedron", 1), levels=levels)
    equations = [field.equation for field in fields_at(found, np.zeros((1, 3)))]
    factors = noise.noise_factors(equations, noise.meeting(equations, False))
    for factor, one in zip(factors, equations, strict=True):
        probe = normals(0, 0, 0, 1, factor.shape[0])
        assert factor @ (factor.T @ probe[0]) == pytest.approx((one.mass @ probe)[0], rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("ladder", ["refine", "degree"])
def test_a_chain_restricts_its_noise_as_the_coupling_does(tmp_path, ladder):
    found = hierarchy(tmp_path, mesh=box("triangle", 3), levels=LADDERS[ladder])
    fields, theta = fields_at(found, POINTS), found.inputs["theta"]
    fine, coarse = (theta.couple([field]) for field in fields)
    restrict, extend = fine.restriction(coarse)
    drawn, fewer = normals(0, 0, 0, 1, fine.noise_size), normals(0, 1, 0, 1, coarse.noise_size)
    assert restrict @ (extend @ fewer) == pytest.approx(fewer, abs=1e-9)
    assert coarse(restrict @ drawn)[0] == pytest.approx(theta.couple(fields)(drawn)[1], abs=1e-9)


def test_the_leading_directions_are_orthonormal_and_hold_most_of_the_field(tmp_path):
    found = hierarchy(tmp_path, mesh=box("triangle", 8), levels={"count": 1})
    sampler = found.inputs["theta"].couple(fields_at(found, POINTS[3:]))
    directions = sampler.directions(SERIAL)
    along = np.zeros((8, sampler.noise_size, 8))
    directions.steer(along, np.eye(64).reshape(8, 8, 64).swapaxes(1, 2).copy())
    rows, (weights,) = as_rows(along), linear_maps(sampler)
    assert rows @ rows.T == pytest.approx(np.eye(64), abs=1e-9)
    assert (((rows @ weights[: sampler.noise_size]) ** 2).sum(axis=0) > 0.7 * (weights**2).sum(axis=0)).all()


def test_kept_factors_give_what_the_solvers_do(tmp_path, monkeypatch):
    def sample():
        found = hierarchy(tmp_path, {"smoothness": 0.5}, mesh=box("triangle", 4), levels={"count": 1})
        sampler = found.inputs["theta"].couple(fields_at(found, POINTS))
        return sampler(normals(0, 0, 0, 2, sampler.noise_size))[0]

    kept = sample()
    monkeypatch.setattr(equation, "KEPT_FILL", 0)
    assert sample() == pytest.approx(kept, abs=1e-8)


@pytest.mark.parametrize(("mean", "right"), [(0, True), (0.2, False)])
def test_the_flow_cells_log_flux_has_the_mean_zero(tmp_path, mean, right):
    flux = {"q": {"kind": "flux", "boundary": "xmax", "transform": "log"}}
    sections = {"sampler": ON_MESH | {"mean": mean}, "levels": {"count": 2}, "mesh": box("triangle", 8)}
    simulation = simulation_of(make_plan(tmp_path, quantities=flux, **sections))
    first, second = simulation.sample(0, 0, 2000), simulation.sample(1, 0, 200)
    terms = first.fine[:, 0], (second.fine - second.coarse)[:, 0]
    error = np.sqrt(sum(term.var() / len(term) for term in terms))
    assert (abs(sum(term.mean() for term in terms)) < 3 * error) == right
    assert terms[1].var() < 0.01 * terms[0].var()


def test_surroundings_that_miss_the_boundary_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(surroundings, "FLAT", {2: np.inf})
    monkeypatch.setattr(surroundings, "CLEARANCE", np.inf)
    with pytest.raises(InputError, match=r"sampler.domain: cells round this mesh touch only 0%"):
        hierarchy(tmp_path).cost(0)


def test_measurements_are_honoured(tmp_path):
    measured = {"points": [[0.3, 0.4], [1, 1]], "values": [5, 0.2]}
    found = hierarchy(tmp_path, {"measured": measured}, levels={"count": 2})
    sampler = found.inputs["theta"].couple(fields_at(found, np.array([[0.3, 0.4001], [0.7, 0.2]])))
    for half in sampler(normals(0, 0, 0, 4, sampler.noise_size)):
        near, far = as_rows(half).T
        assert np.exp(near) == pytest.approx(5, rel=0.01)
        assert far.std() > 0.6


@pytest.mark.parametrize("keys", [{"facies": {"shares": [0.5, 0.5], "values": [1, 2]}}, GAUSSIAN])
def test_what_needs_a_box_is_refused(tmp_path, keys):
    with pytest.raises(InputError, match="needs a box round the mesh"):
        hierarchy(tmp_path, keys)


@pytest.mark.parametrize("kind", ["even", "graded", "slanted"])
def test_check_suggests_it_where_the_grid_is_coarser_than_the_mesh(tmp_path, kind):
    ticks = np.sinh(np.linspace(-4, 4, 21)) / np.sinh(4) if kind == "graded" else np.linspace(-1, 1, 21)
    mesh = grid_mesh(QUADRILATERAL, [ticks, ticks])
    if kind == "slanted":
        strip = grid_mesh(QUADRILATERAL, [np.linspace(0, 4, 201), np.array([0, 0.02])])
        mesh = replace(strip, points=strip.points @ np.array([[0.8, 0.6], [-0.6, 0.8]]))
    found = hierarchy(tmp_path, {"domain": "box", "range": 0.1}, mesh=mesh_section(tmp_path, mesh))
    assert ("`sampler.domain: mesh`" in " ".join(found.inputs["theta"].lines)) == (kind != "even")


def test_the_search_finds_every_pair_of_boxes_however_graded():
    random = np.random.default_rng(3)
    first, second = (
        random.uniform(size=(count, 1, 3))
        + random.normal(size=(count, 4, 3)) * random.lognormal(-4, 1.5, (count, 1, 1))
        for count in (300, 400)
    )
    meet = (first.min(1)[:, None] < second.max(1)) & (second.min(1) < first.max(1)[:, None])
    assert np.array_equal(overlapping_boxes(first, second), np.nonzero(meet.all(axis=2)))
