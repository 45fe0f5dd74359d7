import numpy as np
import pytest
import scipy.sparse as sp

from mlmcuq import kernels
from mlmcuq.inputs.matern import mixed
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.hybridised import HybridisedField
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.projection import Projections
from mlmcuq.inputs.matern.sampler import SpdeSampler
from mlmcuq.inputs.matern.spde import GridField
from mlmcuq.inputs.matern.with_firedrake import FiredrakeMixedField
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.meshes.topology import cell_volumes
from tests.support import (
    ROOT,
    box,
    distorted,
    linear_maps,
    make_plan,
    mesh_section,
    sampler_of,
    simulation_of,
)

SAMPLER = {"kind": "mixed_spde", "smoothness": 1, "variance": 2, "range": 0.4}
DARCY = {"kind": "darcy", "dirichlet": {"xmin": 1, "xmax": 0}}
AXES = [
    CellAxis(np.linspace(0, 3, 7)),
    CellAxis(np.array([0, 0.2, 0.5, 1.5, 4])),
    CellAxis(np.linspace(-1, 1, 4)),
]


def maps(folder, level=0, **sections):
    """The linear maps of a level's halves, and their cells' centres."""
    simulation = simulation_of(
        make_plan(folder, **{"model": DARCY, "levels": {"count": level + 1}} | sections)
    )
    mesh = simulation.built(level)[0].model.mesh
    return linear_maps(sampler_of(simulation, level)), mesh.points[mesh.cells].mean(axis=1)


def variances(folder, cells=32, **sampler):
    (factor,), _ = maps(folder, mesh=box("quadrilateral", cells), sampler=SAMPLER | sampler)
    return np.sum(factor**2, axis=0).reshape(cells, cells)


def on_the_box(kind, dimension, smoothness, *ratios):
    axes = AXES[:dimension]
    size = np.prod([axis.size for axis in axes])
    law = Matern(smoothness, 1.0, 0.0, (1.0,) * dimension)
    field = kind(law, axes, [slice(None)] * dimension, sp.eye_array(size), *(make(size) for make in ratios))
    return SpdeSampler([field])(kernels.normals(0, 0, 0, 1, int(size)))[0]


def test_the_variance_holds_up_to_the_boundary_with_embedding_and_is_inflated_without(tmp_path):
    embedded, bare = variances(tmp_path), variances(tmp_path, padding=0)
    # A cell's mean has a little less variance than a point: 2.4% less at this spacing.
    assert embedded == pytest.approx(2, rel=0.05)
    assert np.abs(embedded - 2).max() < 1.01 * abs(embedded[16, 16] - 2)  # nowhere worse than at the centre
    inflation = bare / embedded
    assert [inflation[16, 16], inflation[0, 16], inflation[0, 0]] == pytest.approx([1, 2, 4], rel=0.07)


@pytest.mark.parametrize(("smoothness", "order"), [(0.5, 0.85), (1, 1.4), (3, 1.8)])
def test_the_variance_converges(tmp_path, smoothness, order):
    errors = [np.abs(variances(tmp_path, cells, smoothness=smoothness) - 2).max() for cells in (16, 32)]
    assert np.log2(errors[0] / errors[1]) > order


def test_the_covariance_on_an_unrelated_mesh_converges_to_the_exponential_in_3d(tmp_path):
    sampler = {"kind": "mixed_spde", "smoothness": 0.5, "variance": 1, "correlation_length": [0.4, 0.4, 0.5]}
    errors = []
    for cells in (5, 10):
        mesh = mesh_section(tmp_path, distorted("hexahedron", cells))
        (factor,), centres = maps(tmp_path, mesh=mesh, sampler=sampler)
        distances = np.linalg.norm((centres[::7, None] - centres) / [0.4, 0.4, 0.5], axis=-1)
        misses = factor[:, ::7].T @ factor - np.exp(-distances)
        errors.append(np.sqrt(np.mean(misses[distances > 1] ** 2)))
    assert errors[1] < errors[0] / 2 < 0.02


@pytest.mark.parametrize(
    "sections",
    [
        {"mesh": box("triangle", 3)},
        {"mesh": box("hexahedron", 2), "sampler": SAMPLER | {"range": 1, "padding": 0.7}},
        {"levels": {"kind": "meshes", "finer": [box("triangle", 7)]}},
        {"sampler": SAMPLER | {"range": "0.4 + x", "variance": "1 + y"}},
    ],
    ids=["nested", "even cells", "non-nested", "varying"],
)
def test_the_coarse_half_has_exactly_the_law_of_the_level_below(tmp_path, sections):
    sections = {"sampler": SAMPLER} | sections
    (fine, coarse), _ = maps(tmp_path, 1, **sections)
    (alone,), _ = maps(tmp_path, 0, **{"levels": {"count": 2}} | sections)
    np.testing.assert_allclose(coarse.T @ coarse, alone.T @ alone, atol=1e-11)
    assert np.corrcoef(fine.mean(axis=1), coarse.mean(axis=1))[0, 1] > 0.8


def test_variance_and_range_follow_their_expressions(tmp_path):
    sampler = SAMPLER | {"variance": "1 if y < 0.5 else 4", "range": "0.3 if x < 1.5 else 0.6"}
    mesh = {"box": {"size": [4, 1], "cells": [64, 16], "cell": "quadrilateral"}}
    (factor,), _ = maps(tmp_path, mesh=mesh, sampler=sampler)
    grid = factor.reshape(-1, 64, 16)
    for column, length in ((6, 0.3), (50, 0.6)):
        (uniform,), _ = maps(tmp_path, mesh=mesh, sampler=SAMPLER | {"variance": 1, "range": length})
        uniform = uniform.reshape(-1, 64, 16)
        for row, variance in ((3, 1), (12, 4)):
            found, wanted = (
                part[:, column, row] @ part[:, column : column + 5, row] for part in (grid, uniform)
            )
            assert found == pytest.approx(variance * wanted, rel=0.02)


def test_variance_by_region(tmp_path):
    sampler = SAMPLER | {
        "variance": {"regions": {"gravel": 1, "silt": 0}},
        "range": {"regions": {"gravel": 900, "silt": 500}},
    }
    (factor,), _ = maps(tmp_path, mesh={"file": str(ROOT / "configs/aquifer.msh")}, sampler=sampler)
    assert (factor.any(axis=0) == 0).sum() == 40


@pytest.mark.parametrize(("dimension", "smoothness"), [(2, 1), (2, 0.5), (2, 3.3), (3, 0.5)])
def test_transforms_agree_with_hybridisation_ours_and_firedrakes(monkeypatch, dimension, smoothness):
    dense = on_the_box(GridField, dimension, smoothness)
    monkeypatch.setattr(mixed, "FAST_FROM", 0)
    np.testing.assert_allclose(on_the_box(GridField, dimension, smoothness), dense, atol=1e-12)
    for kind in (HybridisedField, FiredrakeMixedField):
        np.testing.assert_allclose(on_the_box(kind, dimension, smoothness, np.ones), dense, atol=1e-8)


@pytest.mark.parametrize("solver", ["cholesky", "gamg"], ids=["factorised", "hybridised"])
def test_a_varying_range_agrees_with_firedrake(monkeypatch, solver):
    monkeypatch.setattr("mlmcuq.inputs.matern.with_firedrake.best_solver", lambda *_, **__: solver)
    ours, theirs = (
        on_the_box(kind, 2, 1, lambda n: np.linspace(0.9, 3, n))
        for kind in (HybridisedField, FiredrakeMixedField)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-8)


def test_refined_noise_is_white_and_keeps_the_coarse_realisation():
    coarse = AXES[:2]
    fine = [CellAxis(np.union1d(axis.ticks, axis.ticks[:-1] + 0.3 * axis.widths)) for axis in coarse]
    law, sizes = Matern(1, 1, 0, (1.0, 1.0)), {96: fine, 24: coarse}
    above, below = (
        SpdeSampler([GridField(law, axes, [slice(None)] * 2, sp.eye_array(size))])
        for size, axes in sizes.items()
    )
    restrict, extend = above.restriction(below)

    def refined(normals):
        return [normals[:, 24:] + extend @ (normals[:, :24] - restrict @ normals[:, 24:].copy())]

    refined.noise_size = 24 + 96
    (factor,) = linear_maps(refined)
    np.testing.assert_allclose(factor.T @ factor, np.eye(96), atol=1e-13)
    normals = kernels.normals(0, 0, 0, 1, 120)
    np.testing.assert_allclose(restrict @ refined(normals)[0], normals[:, :24], atol=1e-13)


@pytest.mark.parametrize("name", SHAPES)
def test_the_projection_conserves_integrals_on_every_level(tmp_path, name):
    """The box's cells in the window fill the unit domain evenly, so the integral is the plain mean."""
    mesh = (
        mesh_section(tmp_path, distorted(name))
        if name != "hexahedron"
        else {"box": box(name)["box"] | {"cells": [3, 4, 5]}}
    )
    plan = make_plan(tmp_path, mesh=mesh, sampler=SAMPLER, levels={"count": 2})
    projections = Projections(
        plan.hierarchy.inputs["theta"].embedding, plan.hierarchy.levels, plan.hierarchy.required
    )
    for index, level in enumerate(plan.hierarchy.levels):
        projection = projections(index)[1]
        values = np.random.default_rng(index).normal(size=projection.shape[1])
        assert cell_volumes(level.mesh) @ (projection @ values) == pytest.approx(values.mean(), abs=1e-13)
    direct = Projections(plan.hierarchy.inputs["theta"].embedding, plan.hierarchy.levels, 1)(0)[1]
    assert abs(direct - projections(0)[1]).max() < 1e-12
