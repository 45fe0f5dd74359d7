"""Cells that hold many of a grid's: against exact flows, and against flows on the grid itself."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from mlmcuq.flow.domain import active_domain
from mlmcuq.flow.section import Darcy
from mlmcuq.flow.upscaling.boxes import Boxes, flow_bounds, upscaled
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.pieces import piece_of
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.meshes.topology import facet_sides
from mlmcuq.rank_group import SERIAL
from tests.support import ROOT, box, distorted, on_ranks, solve

OUTFLOW = {"q": {"kind": "flux", "boundary": "xmax"}}
SPE10 = ROOT.parent / "shared/data/permeability/spe10_model2_perm.dat.gz"
BOTH = pytest.mark.parametrize("kind", ["darcy", "diffusion"])


def on_unit_box(values):
    return PlacedGrid(values[None], [np.linspace(0, 1, count + 1) for count in values.shape])


def grid_model(folder, values, kind="darcy", **keys):
    """`values` is indexed by x, y and z."""
    np.savetxt(folder / "k.txt", values.T.ravel())
    grid = {"file": "k.txt", "cells": list(values.shape)}
    return {"kind": kind, "coefficient": grid, "dirichlet": {"xmin": 1, "xmax": 0}} | keys


@pytest.mark.parametrize("counts", [(5, 7), (4, 6, 5)])
def test_the_kernel_agrees_with_plain_means_on_an_uneven_grid(counts):
    random, dimension = np.random.default_rng(1), len(counts)
    values = random.lognormal(0, 3, (dimension, *counts))
    ticks = [np.concatenate([[-1], np.sort(random.random(count - 1)), [3]]) for count in counts]
    low, high = np.sort(random.random((2, 20, dimension)), axis=0)
    lower, upper, _ = flow_bounds(values, ticks, Boxes(low, high, 0))
    for number, axis in np.ndindex(20, dimension):
        lengths = [np.diff(np.clip(*parts)) for parts in zip(ticks, low[number], high[number], strict=True)]
        along, block = lengths.pop(axis), np.moveaxis(values[axis], axis, 0).reshape(counts[axis], -1)
        across = np.outer(lengths[0], lengths[1] if lengths[1:] else 1).ravel()
        lines, slices = 1 / np.average(1 / block, 0, along), np.average(block, 1, across)
        assert lower[number, axis] == pytest.approx(np.average(lines, weights=across))
        assert upper[number, axis] == pytest.approx(1 / np.average(1 / slices, weights=along))


@BOTH
@pytest.mark.parametrize("name", SHAPES)
def test_every_level_has_the_flow_along_and_across_layers(tmp_path, kind, name):
    layers, rest = np.random.default_rng(2).lognormal(0, 3, 23), [1] * (SHAPES[name].dimension - 2)
    for shape, exact in (((1, 23), layers.mean()), ((23, 1), 1 / (1 / layers).mean())):
        model = grid_model(tmp_path, layers.reshape(*shape, *rest), kind)
        assert solve(tmp_path, box(name, 2), model, OUTFLOW, 2)["q"] == pytest.approx([exact] * 2)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_corner_of_a_chequerboard_gets_dykhnes_value(mixed):
    whole = Boxes(np.zeros((1, 2)), np.ones((1, 2)), 0)
    assert upscaled(on_unit_box(np.array([[1e-6, 1], [1, 1e-6]])), whole, mixed) == pytest.approx(1e-3)


@pytest.mark.parametrize("cells", [(24, 24), (12, 12, 12)])
def test_the_bounds_hold_the_flow_on_the_grid_itself(tmp_path, cells):
    values = np.exp(gaussian_filter(np.random.default_rng(3).normal(0, 6, cells), 1))
    mesh = box("quadrilateral" if len(cells) == 2 else "hexahedron", cells[0])
    flow = solve(tmp_path, mesh, grid_model(tmp_path, values), OUTFLOW)["q"][0]
    grid = on_unit_box(values)
    lower, upper, _ = flow_bounds(grid.values, grid.ticks, Boxes.between([np.arange(2.0)] * len(cells), 0))
    assert lower[0, 0] < flow < upper[0, 0]


def test_cells_within_one_of_the_grid_take_its_value_in_map_coordinates():
    values = np.random.default_rng(4).lognormal(0, 9, (7, 3))
    ticks = [6e6 + 0.1 * np.arange(8), 5e5 + 0.7 * np.arange(4)]
    mesh = RefinedMeshes.of_box(SHAPES["triangle"], [0.7, 2.1], [7, 3], [6e6, 5e5]).mesh(1)
    holders = tuple(((mesh.points[mesh.cells].mean(axis=1) - [6e6, 5e5]) // [0.1, 0.7]).astype(int).T)
    found = upscaled(PlacedGrid(values[None], ticks), Boxes.round_cells(mesh), mixed=True)
    np.testing.assert_allclose(found, values[holders][:, None], rtol=1e-14)


@BOTH
def test_scattered_inactive_cells_leave_coarse_levels_open(tmp_path, kind):
    values = np.ones((16, 16))
    values[1::4, 2::4] = 0
    flows = solve(tmp_path, box("quadrilateral", 2), grid_model(tmp_path, values, kind), OUTFLOW, 4)["q"]
    assert flows == pytest.approx([0.872] * 4, rel=0.07)  # Rayleigh's array of square holes


def test_inactive_cells_that_meet_at_corners_bar_the_way():
    whole = Boxes(np.zeros((1, 2)), np.ones((1, 2)), 0)
    assert not upscaled(on_unit_box(np.eye(2)), whole, mixed=True).any()


@pytest.mark.skipif(not SPE10.exists(), reason="needs the SPE10 data")
def test_coarse_levels_keep_the_channels_of_spe10_open(tmp_path):
    """Mixed and continuous elements on 120 × 440 cells put the log flow between 3.47 and 3.55."""
    mesh = {"box": {"size": [1200, 2200], "cells": [12, 22], "cell": "quadrilateral"}}
    grid = {"file": str(SPE10), "cells": [60, 220, 85], "layer": 68}
    model = {"coefficient": grid, "dirichlet": {"xmin": 1, "xmax": 0}}
    assert np.log(solve(tmp_path, mesh, model, OUTFLOW, 3)["q"]) == pytest.approx([3.51] * 3, abs=0.25)


@BOTH
@pytest.mark.parametrize("name", ["triangle", "quadrilateral"])
def test_all_is_the_outline_of_the_active_cells(tmp_path, kind, name):
    values = np.zeros((6, 6))
    values[:4, 1:4] = values[5, 5] = 3  # one body meets a side of the box, and the other a corner
    model = grid_model(tmp_path, values, kind, dirichlet={"all": 0}, source=36)
    total = {"kind": "flux", "boundary": "all"}
    found = solve(tmp_path, box(name, 6), model, {"total": total, "mean": total | {"per_area": True}}, 2)
    np.testing.assert_allclose([*found.values()], [[13] * 2, [13 / 3] * 2])
    model = grid_model(tmp_path, values, kind, dirichlet={"all": "x - 2 * y"})
    head = {"p": {"kind": "point", "at": [0.4, 0.3]}}
    assert solve(tmp_path, box(name, 6), model, head)["p"] == pytest.approx(-0.2)


def owned_values_and_outline(group):
    values = np.random.default_rng(6).lognormal(0, 2, (31, 29))
    values[:9, 5:] = values[20:25, 11:19] = 0
    mesh, piece = piece_of(Level(RefinedMeshes.of_mesh(distorted("triangle", 6)), 1, 1, True), group)
    domain = active_domain(mesh, Darcy(kind="darcy", dirichlet={"all": 0}), on_unit_box(values), piece)
    sides = np.bincount(
        facet_sides(domain.mesh, domain.mesh.boundaries["all"])[1], minlength=len(domain.mesh.cells)
    )
    return np.column_stack([domain.piece.numbers, domain.from_grid, sides])[domain.piece.owned]


def test_ranks_find_the_same_values_and_outline(tmp_path):
    rows = np.vstack(on_ranks(2, tmp_path, owned_values_and_outline))
    np.testing.assert_array_equal(rows[rows[:, 0].argsort()], owned_values_and_outline(SERIAL))
