"""Against exact solutions, rates and plain Firedrake."""

import itertools
import math

import numpy as np
import pytest

from mlmcuq.arrays import LANES
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.methods.cut_cells.simplices import clip
from tests.methods.cut_cells.cases import (
    CIRCLE,
    FIELD,
    MEAN,
    SPHERE,
    SQUARE,
    flux,
    half,
    mean_on,
    mean_over,
    point,
    solve,
)

BOTH = pytest.mark.parametrize("aggregation", [True, False])
DIMENSIONS = pytest.mark.parametrize("dimension", [2, 3])


def rates(errors):
    return -np.diff(np.log2(np.abs(errors)), axis=0)


@DIMENSIONS
def test_clipping_and_quadrature_give_a_corner_simplex_its_exact_moments(dimension):
    """Over Σ x < t, the integral of Π x^a is t^(d + Σ a) Π a! / (d + Σ a)!."""
    cube, t = half("x", [1] * dimension, dirichlet={"all": 0}).background.cube, 0.7
    vertices = cube.corners[cube.simplices]
    pieces, facets = clip(vertices, vertices.sum(axis=2)[None] - t, np.zeros(1, int))
    moments = pieces.moments(1, 2, pieces.sizes[:, None]).reshape([3] * dimension)
    from_bernstein = np.array([[1, 2, 1], [0, 1, 1], [0, 0, 1]])
    for powers in itertools.product(range(3), repeat=dimension):
        found, degree = moments, dimension + sum(powers)
        for power in powers:
            found = np.tensordot(from_bernstein[power], found, 1)
        if sum(powers) <= 5:
            exact = t**degree * math.prod(map(math.factorial, powers)) / math.factorial(degree)
            assert found == pytest.approx(exact, rel=1e-12)
    assert facets.sizes.sum(axis=0) == pytest.approx(t ** (dimension - 1) / math.factorial(dimension - 1))


@BOTH
@pytest.mark.parametrize(
    ("level_set", "cells"), [("union(circle(.3, .4, a), box(.2, .3, .83, .5))", [13, 9]), (SPHERE, [7, 9, 8])]
)
def test_a_linear_pressure_is_exact_on_any_shape(level_set, cells, aggregation):
    dimension = len(cells)
    model = half(
        level_set,
        cells,
        [flux("embedded"), FIELD],
        coefficient=[1, 3, 2][:dimension],
        dirichlet={"embedded": "a + x - 2*y + 3*z"},
        aggregation=aggregation,
    )
    mesh, at_points, on_cells = model.realisation(np.array([0.27]))
    slope = np.array([1, -2, 3])[:dimension]
    np.testing.assert_allclose(at_points["pressure"], 0.27 + mesh.points @ slope, atol=1e-9)
    np.testing.assert_allclose(on_cells["velocity"] - [-1, 6, -6 * (dimension - 2)], 0, atol=1e-6)
    outcome = model.sample(np.array([[0.27]]))
    nodes = np.stack(np.meshgrid(*model.background.ticks, indexing="ij"), axis=-1).reshape(-1, dimension)
    np.testing.assert_allclose(outcome.pressures[0], 0.27 + nodes @ slope, atol=1e-9)
    assert outcome.values[0, 0] == 0


@BOTH
@DIMENSIONS
@pytest.mark.parametrize("condition", ["dirichlet", "neumann"])
def test_every_quantity_is_exact_for_a_linear_pressure_under_a_sloping_plane(
    dimension, condition, aggregation
):
    """The domain is y < 0.3 + 0.4 x, and p = x + 2 y. Pressures are given on sides that meet."""
    slant, depth = math.sqrt(1.16), [0.2] * (dimension - 2)
    model = {"dirichlet": {"xmin": "2*y", "ymin": "x"}, "neumann": {"xmax": 1}}
    model[condition]["embedded"] = "x + 2*y" if condition == "dirichlet" else 1.6 / slant
    expected = [
        (flux("xmin"), 0.3),
        (flux("xmin", per_area=True), 1),
        (flux("xmax"), -0.7),
        (flux("ymin"), 2),
        (flux("ymax"), 0),
        (flux("embedded"), -1.6),
        (flux("embedded", per_area=True), -1.6 / slant),
        (flux("all"), 0),
        (point(0.5, 0.5, *depth), 1.5),
        (point(0.21, 0.13, *depth), 0.47),
        (MEAN, (0.15 + 0.4 / 3 + 0.09 + 0.12 + 0.16 / 3) / 0.5),
        (mean_over([0.25, 0.4, *depth], [0.5, 0.9, *depth]), 1.75 / 3 + 2 * 1.4 / 3),
        (mean_on("embedded"), 1.5),
        (mean_on("xmax"), 1.7),
        (SQUARE, ((2.4**4 - 0.6**4) / 7.2 - 1 / 4) / 6),
    ]
    quantities, values = zip(*expected, strict=True)
    found = solve("y - 0.3 - 0.4*x", [7, 9, 3][:dimension], quantities, aggregation=aggregation, **model)
    np.testing.assert_allclose(found, values, atol=1e-9)


@BOTH
@pytest.mark.parametrize(("dimension", "sizes"), [(2, [32, 64, 128]), (3, [16, 32])])
def test_a_ball_converges_at_second_order(dimension, sizes, aggregation):
    radii, d = np.array([0.37, 0.41]), dimension
    sphere = 2 * (d - 1) * np.pi
    quantities = [MEAN, point(*[0.5] * d), flux("embedded"), flux("embedded", per_area=True), SQUARE]
    squares = 8 * sphere * radii ** (d + 4) / (d * (d + 2) * (d + 4))
    exact = np.transpose([2 * radii**2 / (d + 2), radii**2, 2 * sphere * radii**d, 2 * radii, squares])
    model = {"source": 2 * d, "dirichlet": {"embedded": 0}, "aggregation": aggregation}
    errors = [
        (solve(CIRCLE if d == 2 else SPHERE, [n] * d, quantities, radii, **model) / exact - 1).mean(axis=0)
        for n in sizes
    ]
    assert np.abs(errors[-1]).max() < 20 / sizes[-1] ** 2
    np.testing.assert_allclose(rates(errors)[:, [0, 2, 3, 4]], 2, atol=0.3)


@pytest.mark.parametrize("condition", ["dirichlet", "neumann"])
def test_a_hole_with_varying_data_converges_at_second_order(condition):
    """p = r² and k = 1 + r, outside a circle of radius a."""
    r, radii = "hypot(x - 0.5, y - 0.5)", np.linspace(0.2, 0.24, 6)
    model = {
        "coefficient": f"1 + {r}",
        "source": f"-4 - 6*{r}",
        "dirichlet": {"all": f"{r}^2"},
        "neumann": {},
    }
    model[condition]["embedded"] = "a^2" if condition == "dirichlet" else "-2*a*(1 + a)"
    volume = 1 - np.pi * radii**2
    exact = np.transpose([(1 / 6 - np.pi * radii**4 / 2) / volume, 4 * np.pi * radii**2 * (1 + radii)])
    errors = [
        (solve(f"-{CIRCLE}", [n, n], [MEAN, flux("embedded")], radii, **model) - exact).mean(axis=0)
        for n in (32, 64, 128)
    ]
    np.testing.assert_allclose(rates(errors), 2, atol=0.35)
    assert solve(f"-{CIRCLE}", [64, 64], [mean_on("embedded")], 0.2, **model) == pytest.approx(0.04, abs=2e-4)


@pytest.mark.parametrize(
    ("level_set", "cells"), [("-1", [4, 3]), ("x - 1", [8, 3]), ("box(-1, -1, -1, 1, 2, 2)", [6, 3, 2])]
)
def test_a_domain_along_the_grid_agrees_with_firedrake(level_set, cells):
    import firedrake as fd

    dimension, length = len(cells), 1.0 if level_set == "-1" else 2.0
    counts = [round(cells[0] / length), *cells[1:]]
    inflow = {"xmax" if level_set == "-1" else "embedded": "1 + y"}
    model = half(
        level_set,
        cells,
        [MEAN, SQUARE, flux("xmin"), point(*[0.37] * dimension)],
        box={"size": [length, *[1.0] * (dimension - 1)]},
        coefficient="1 + x*y",
        source="sin(3*x) + y",
        dirichlet={"xmin": "y^2"},
        neumann=inflow | {"ymax": "x"},
    )
    factor = np.exp(np.sin(7 * model.points[:, 0] + 5 * model.points[:, 1]))
    found = model.sample(np.zeros((1, 1)), np.tile(factor[None, :, None], LANES)).values[0]

    mesh = (
        fd.UnitSquareMesh(*counts, quadrilateral=True)
        if dimension == 2
        else fd.UnitCubeMesh(*counts, hexahedral=True)
    )
    space, constants = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "DG", 0)
    nodes, k, f = mesh.coordinates.dat.data_ro, fd.Function(constants), fd.Function(constants)
    cells, (x, y, *_) = constants.cell_node_list[:, 0], nodes[space.cell_node_list].mean(axis=1).T
    k.dat.data[cells], f.dat.data[cells] = (1 + x * y) * np.exp(np.sin(7 * x + 5 * y)), np.sin(3 * x) + y
    u, v, at = fd.TrialFunction(space), fd.TestFunction(space), fd.SpatialCoordinate(mesh)
    dx, ds = fd.dx(degree=2), fd.ds(degree=2)
    load = fd.assemble(f * v * dx + (1 + at[1]) * v * ds(2) + at[0] * v * ds(4)).dat.data_ro
    stiffness, mass = (
        fd.assemble(form * dx).M.values for form in (k * fd.dot(fd.grad(u), fd.grad(v)), u * v)
    )
    free, values = nodes[:, 0] > 0, np.where(nodes[:, 0] > 0, 0, nodes[:, 1] ** 2)
    values[free] = np.linalg.solve(stiffness[free][:, free], (load - stiffness @ values)[free])
    at_point = np.maximum(1 - np.abs(nodes - 0.37) * counts, 0).prod(axis=1) @ values
    expected = [(mass @ values).sum(), values @ mass @ values, load.sum(), at_point]
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_layers_from_a_file_give_their_harmonic_mean_on_fine_and_coarse_cells():
    grid, model = np.array([[[1.0], [4.0], [9.0], [16.0]]]), {"dirichlet": {"xmin": 1, "xmax": 0}}
    model["coefficient"] = {"file": "layers.txt", "cells": [4, 1]}
    grid = PlacedGrid(grid, [np.linspace(0, 1, count + 1) for count in grid.shape[1:]])
    fine, coarse = (solve("y - a", [n, 4], [flux("xmax")], 0.6, grid=grid, **model) for n in (8, 2))
    assert fine == pytest.approx(0.6 / (1 / grid.values).mean())
    assert coarse == pytest.approx(0.6 / (1 / grid.values).mean())


def test_map_coordinates_small_coefficients_and_a_high_head_cost_no_digits():
    quantities = [flux("xmax"), flux("embedded")]
    plain = solve("-circle(.4, .5, .2)", [16, 16], quantities, dirichlet={"xmax": 0, "embedded": 1})
    far = solve(
        "-circle(500400, 6000500, 200)",
        [16, 16],
        quantities,
        box={"size": [1e3, 1e3], "origin": [5e5, 6e6]},
        coefficient=1e-15,
        dirichlet={"xmax": 1e8, "embedded": 1e8 + 1},
        solver="firedrake",
    )
    np.testing.assert_allclose(far, 1e-15 * plain, rtol=1e-8)


def test_a_box_of_triangles_gives_the_answer_of_its_squares():
    model = {"source": 1, "dirichlet": {"embedded": 0}, "a": 0.3}
    assert solve(CIRCLE, [8, 12], box={"shape": "triangle"}, **model) == solve(CIRCLE, [8, 12], **model)


@DIMENSIONS
@pytest.mark.parametrize("condition", ["dirichlet", "neumann"])
def test_a_sample_does_not_depend_on_its_batch(dimension, condition):
    data = {"source": "exp(x)", "dirichlet": {"xmin": "a*y", "ymin": 0}, "neumann": {"xmax": "y"}}
    data[condition]["embedded"] = "sin(x)"
    corner = [0.1] * dimension
    quantities = [MEAN, SQUARE, FIELD, flux("embedded"), flux("xmin"), mean_on("all"), point(*corner)]
    model = half(f"-{CIRCLE}", [6] * dimension, [*quantities, mean_over(corner, [0.47] * dimension)], **data)
    random = np.random.default_rng(1)
    radii, factor = random.uniform(0.1, 0.48, (16, 1)), random.lognormal(size=(2, model.cells, LANES))
    together = model.sample(radii, factor)
    for first, stop in [(0, 1), (3, 4), (5, 11), (15, 16)]:
        alone = model.sample(radii, factor, slice(first, stop))
        assert np.array_equal(alone.values, together.values[first:stop])
        assert np.array_equal(alone.pressures, together.pressures[first:stop])
    moved = model.sample(radii[8:], factor[1:])
    assert np.array_equal(moved.values, together.values[8:])
