"""Geometry that breaks plain cut cells."""

from unittest import mock

import numpy as np
import pytest

from mlmcuq import kernels
from mlmcuq.arrays import LANES
from mlmcuq.config.errors import RunError
from mlmcuq.meshes.topology import cell_volumes
from mlmcuq.methods.cut_cells import nitsche
from mlmcuq.methods.cut_cells.aggregation import Aggregates
from mlmcuq.methods.cut_cells.section import Geometry
from mlmcuq.methods.cut_cells.shapes import ShapeInput, Shapes
from mlmcuq.methods.cut_cells.solve import by_cholesky, skyline
from tests.methods.cut_cells.cases import (
    CIRCLE,
    FIELD,
    MEAN,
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
SOLVERS = pytest.mark.parametrize("solver", ["auto", "firedrake"])
POISSON = {"source": 1, "dirichlet": {"embedded": 0}}
CHANNEL = {"dirichlet": {"xmin": 1, "xmax": 0}}
SHIFTS = np.array([0, 1e-17, -1e-17, 1e-15, 1e-12 / 8, -1e-12 / 8, 1e-9])


def condition_number(model, a):
    values = np.linalg.eigvalsh(model.system(np.array([[a]])).matrix.toarray())
    return values[-1] / abs(values).min()


def popcorns(dimension, blocks):
    sampler = ShapeInput(Geometry(level_set="popcorn()"), dimension)
    return sampler.at_points(kernels.normals(1, 0, 0, blocks, sampler.noise_size))


@BOTH
@SOLVERS
@pytest.mark.parametrize(
    ("level_set", "cells", "volume", "area"),
    [
        ("box(.25, .25, .75, .75) - a", [8, 8], 1 / 4, 2),
        ("box(.2, .2, .7, .7) - a", [10, 10], 1 / 4, 2),
        ("abs(x - .5) + abs(y - .5) - .375 - a", [8, 8], 9 / 32, None),
        ("box(.25, .25, .25, .75, .75, .75) - a", [8, 8, 8], 1 / 8, 1.5),
    ],
)
def test_a_boundary_through_nodes_or_a_sliver_away_keeps_a_linear_pressure(
    level_set, cells, volume, area, aggregation, solver
):
    model = {"aggregation": aggregation, "solver": solver}
    quantities = [MEAN, point(*[0.45] * len(cells))]
    found = solve(level_set, cells, quantities, SHIFTS, dirichlet={"embedded": "x - y"}, **model)
    np.testing.assert_allclose(found, 0, atol=1e-5 if solver == "firedrake" and not aggregation else 1e-8)
    if area:  # the corners are whole
        total, per_area = solve(
            level_set, cells, [flux("embedded"), flux("embedded", True)], **POISSON, **model
        )
        assert (total, total / per_area) == pytest.approx((volume, area))


@BOTH
@DIMENSIONS
@pytest.mark.parametrize("condition", ["dirichlet", "neumann"])
def test_a_sliver_changes_the_answer_little(dimension, condition, aggregation):
    """p = y (1 − y) / 2 below y = 1/2, which the elements get right at the nodes."""
    model = {"source": 1, "dirichlet": {"ymin": 0}, "neumann": {}, "aggregation": aggregation}
    model[condition]["embedded"] = 0.125 if condition == "dirichlet" else 0
    quantities = [point(*[0.25] * dimension), flux("ymin")]
    found = solve("y - 0.5 - a", [8] * dimension, quantities, SHIFTS, **model)
    np.testing.assert_allclose(found / [3 / 32, 0.5], 1, atol=2e-2 if condition == "dirichlet" else 1e-8)


@pytest.mark.parametrize(
    ("level_set", "cells"), [("circle(.5, .5, .25 + a)", [16, 16]), ("x + y + z - 1.5 - a", [6] * 3)]
)
def test_aggregation_makes_the_condition_number_independent_of_the_cut(level_set, cells):
    joined, plain = (half(level_set, cells, aggregation=on, **POISSON) for on in (True, False))
    numbers = [condition_number(joined, a) for a in (1e-2, 1e-4, 1e-8, 1e-13)]
    assert max(numbers) < 3 * min(numbers)
    assert condition_number(plain, 1e-4) > 1e4 * max(numbers)


@pytest.mark.parametrize(("cells", "blocks"), [([8, 8], 25), ([16, 16], 25), ([48, 6], 10), ([12] * 3, 6)])
def test_the_matrix_is_positive_definite_on_popcorn_with_a_rough_field(cells, blocks):
    model = half("popcorn()", cells, names="", **POISSON)
    factors = np.random.default_rng(0).lognormal(0, 2, (LANES * blocks, model.cells))
    for parameters, factor in zip(popcorns(len(cells), blocks), factors, strict=True):
        matrix = model.system(parameters[None], factor[None]).matrix.toarray()
        np.testing.assert_allclose(matrix, matrix.T, atol=1e-12 * np.abs(matrix).max(initial=0))
        np.linalg.cholesky(matrix)


def test_thousands_of_coarse_popcorns_are_positive_definite():
    system = half("popcorn()", [16, 16], names="", **POISSON).system(popcorns(2, 800))
    bounds = np.searchsorted(system.node_samples[system.space.free], np.arange(system.cut.count + 1))
    assert not skyline(system.matrix, bounds, system.load).any()


def test_a_piece_smaller_than_a_cell_is_one_aggregate():
    model = half("sphere(0.51, 0.52, 0.49, a)", [8] * 3, **POISSON)
    assert model.system(np.array([[0.04]])).matrix.shape == (8, 8)


def test_roots_are_near_whole_and_reached_through_the_domain():
    """A bar too thin for a whole cell runs from a block, and beside another block that it does not touch."""
    model = half(
        "union(x - 0.1, y - 0.28, abs(y - 0.39) - 0.035, box(0.8, 0.6, 0.9, 0.7))", [16, 16], **POISSON
    )
    cut = model.system(np.zeros((1, 1))).cut
    cells = np.flatnonzero(cut.is_active)
    roots = Aggregates(cut).roots(cells)
    (_, x, y), (_, root_x, root_y) = cut.slab.indices(cells), cut.slab.indices(roots)
    assert (roots >= 0).all()
    assert (abs(root_x - x) + abs(root_y - y)).max() == 3
    assert cut.is_whole[roots[y <= 4]].all()
    assert (root_y[(y == 5) & (x > 5)] == 6).all()


@BOTH
def test_pieces_with_no_whole_cell_have_a_pressure_of_the_right_size(aggregation):
    radii = np.array([0.12, 0.08, 0.03, 1e-3, 1e-7, 1e-13])
    found = solve(CIRCLE, [8, 8], [MEAN], radii, aggregation=aggregation, **POISSON)[:, 0]
    assert (found > 0).all()
    assert (found < radii**2 / 8).all()
    linear = solve(CIRCLE, [8, 8], [MEAN], radii, aggregation=aggregation, dirichlet={"embedded": "x + y"})
    np.testing.assert_allclose(linear, 1)


@BOTH
@SOLVERS
@DIMENSIONS
def test_a_channel_thinner_than_a_cell_carries_its_flow(dimension, aggregation, solver):
    widths, model = np.array([0.1, 1e-3, 1e-8]), {"aggregation": aggregation, "solver": solver}
    found = solve("abs(y - 0.5) - a", [8] * dimension, [flux("xmax")], widths, **CHANNEL, **model)
    np.testing.assert_allclose(found[:, 0], 2 * widths, rtol=1e-5)


@SOLVERS
def test_a_piece_that_no_pressure_reaches_is_left_out(solver):
    quantities = [flux("xmax"), MEAN, SQUARE]
    found = solve(
        "union(y - 0.3, circle(0.3, 0.75, a))", [16, 16], quantities, 0.15, solver=solver, **CHANNEL
    )
    assert found == pytest.approx([0.3, 0.5, 0.1])


@pytest.mark.parametrize(
    "supply", [{"source": "y > 0.5"}, {"neumann": {"embedded": 1}}, {"neumann": {"ymax": 1}}]
)
def test_such_a_piece_with_a_supply_has_no_answer(supply):
    with pytest.raises(
        RunError, match=r"on 16 × 16 cells, with a = 0\.25, a piece .* no steady state"
    ) as caught:
        solve("union(y - 0.3, circle(0.3, 0.9, a))", [16, 16], a=[0.7, 0.25], **CHANNEL, **supply)
    assert caught.value.row == 1


def test_a_supply_elsewhere_or_on_a_crumb_is_no_obstacle():
    shape, quantities = "union(y - 0.25, circle(0.5, 0.75, a))", [flux("xmin")]
    model = {"dirichlet": {"xmin": 0}}
    assert solve(shape, [16, 16], quantities, 0.15, source="y < 0.5", **model) == pytest.approx(0.25)
    assert solve(shape, [16, 16], quantities, 0.01, source=1, **model) == pytest.approx(0.25)


@pytest.mark.parametrize("a", [0.02, 0.0])
def test_a_hole_that_falls_between_the_nodes_holds_no_pressure(a):
    with pytest.raises(RunError, match=f"with a = {a}, the domain fills the box"):
        solve("-circle(0.5 + 2*a, 0.5, a)", [8, 8], a=[0.2, a], **POISSON)


def test_a_matrix_that_cholesky_refuses_is_solved_by_lu(monkeypatch):
    monkeypatch.setattr(nitsche, "PENALTY", 0.01)
    model = half(CIRCLE, [8, 8], [point(0.4, 0.5)], dirichlet={"embedded": "x"})
    assert np.linalg.eigvalsh(model.system(np.array([[0.3]])).matrix.toarray())[0] < 0
    np.testing.assert_allclose(model.sample(np.array([[0.3], [0.4]])).values, 0.4)


def test_the_topology_may_change_between_samples():
    gaps = np.array([0.2, -0.2])
    found = solve("union(0.2 - abs(x - 0.5), abs(y - 0.5) - a)", [16, 16], [flux("xmax")], gaps, **CHANNEL)[
        :, 0
    ]
    assert 0.4 < found[0] < 1 / (0.6 + 0.4 / 0.4)
    assert abs(found[1]) < 1e-12


@SOLVERS
@pytest.mark.parametrize("model", [POISSON, CHANNEL])
def test_an_empty_domain_has_no_flow(model, solver):
    quantities = [flux("embedded"), flux("xmax"), SQUARE, FIELD]
    assert not solve(CIRCLE, [8, 8], quantities, -0.1, solver=solver, **model).any()
    mesh, at_points, _ = half(CIRCLE, [8, 8], **model).realisation(np.array([-0.1]))
    assert len(mesh.cells) == len(at_points["pressure"]) == 0


@pytest.mark.parametrize(
    ("quantity", "a", "message"),
    [
        (MEAN, -0.1, "the domain is empty"),
        (mean_on("embedded"), -0.1, "the domain is empty"),
        (flux("embedded", per_area=True), 0.9, "the domain has no boundary 'embedded'"),
        (point(0.5, 0.7), 0.1, r"\(0.5, 0.7\) is outside the domain"),
        (mean_over([0.7, 0.4], [0.2, 0.2]), 0.1, "the domain has no part in the box"),
    ],
)
def test_a_quantity_with_no_value_names_the_parameters(quantity, a, message):
    with pytest.raises(RunError, match=rf"with a = {a}, {message}.*q0 has no value"):
        solve(CIRCLE, [8, 8], [quantity], [0.3, a], source=1, dirichlet={"all": 0})


def test_a_domain_between_the_nodes_takes_the_pressure_on_its_boundary():
    quantities = [MEAN, point(0.56, 0.56), mean_on("embedded")]
    found = solve(
        "circle(0.56, 0.56, a)", [8, 8], quantities, 0.03, source=1, dirichlet={"embedded": "x + y"}
    )
    assert found == pytest.approx([1.12] * 3, abs=0.02)


@pytest.mark.parametrize(
    ("level_set", "data", "message"),
    [
        ("sqrt(a - x) - 1", {}, r"sampler.level_set must be finite, but is nan at \(0.625, 0\)"),
        (CIRCLE, {"coefficient": "a - x"}, "model.coefficient must be positive, but is -"),
        (CIRCLE, {"source": "log(a - x)"}, "model.source must be finite"),
    ],
)
def test_data_that_fail_for_a_sample_name_it(level_set, data, message):
    with pytest.raises(RunError, match=f"with a = 0.5, {message}"):
        solve(level_set, [8, 8], a=[1.5, 0.5], **{"dirichlet": {"all": 0}} | data)


def test_data_need_no_value_outside_the_domain():
    found = solve(CIRCLE, [32, 32], [flux("embedded")], 0.3, **POISSON | {"source": f"sqrt(-{CIRCLE})"})
    assert found == pytest.approx(2 * np.pi * 4 / 15 * 0.3**2.5, rel=0.02)


def test_a_boundary_on_a_side_takes_the_sides_condition_if_it_has_one():
    shape = "box(0, 0, 1, 0.5)"
    assert solve(shape, [8, 8], [flux("xmax"), MEAN], **CHANNEL) == pytest.approx([0.5, 0.5])
    assert solve(shape, [8, 8], [flux("embedded", per_area=True)], **POISSON) == pytest.approx(0.5 / 3)


def test_a_hole_near_a_side_does_not_take_the_sides_pressure():
    assert solve("0.01 - x", [8, 8], dirichlet={"xmin": 5, "xmax": 1}) == pytest.approx(1)


@DIMENSIONS
def test_the_picture_fills_the_domain(dimension):
    model = half("popcorn()", [16] * dimension, [flux("embedded")], names="", **POISSON)
    parameters = popcorns(dimension, 1)[:1]
    mesh, _, on_cells = model.realisation(parameters[0], model.points[:, 0])
    assert cell_volumes(mesh).sum() == pytest.approx(model.sample(parameters).values[0, 0])
    assert len(np.unique(mesh.cells)) == len(mesh.points)
    assert np.abs(on_cells["theta"] - mesh.points[mesh.cells, 0].mean(axis=1)).max() <= 1 / 32
    np.testing.assert_allclose(on_cells["coefficient"], np.exp(on_cells["theta"]))


@BOTH
@pytest.mark.parametrize("cells", [[6, 5], [4, 3, 4]])
def test_any_pattern_of_signs_zeros_and_slivers_keeps_a_linear_pressure(cells, aggregation):
    """Only a boundary with no gap and no overlap does."""
    random, slope = np.random.default_rng(2), np.array([1, -2, 3])[: len(cells)]
    model = half("x", cells, dirichlet={"all": "x - 2*y + 3*z"}, aggregation=aggregation)
    nodes = np.stack(np.meshgrid(*model.background.ticks, indexing="ij"), axis=-1).reshape(-1, len(cells))
    for choices in [
        (-1, 0),
        (-1, 0, 0, 0),
        (-1, 0, 1),
        (-1, -1, -0.3, 0, 0, 1),
        (-1, 1e-12, 1),
        (-1, -1e-12, 1),
    ] * 8:
        values = random.choice(choices, len(nodes)).astype(float)
        with mock.patch.object(Shapes, "evaluate", _with_level_set(values)):
            system = model.system(np.zeros((1, 1)))
        exact = (nodes @ slope)[system.space.places[system.space.free]] - system.datum
        residual = system.matrix @ exact - system.load
        assert np.abs(residual).max(initial=0) <= 1e-12 * max(1, np.abs(system.matrix.data).max(initial=0))
        inside = values[system.space.places[system.space.free]] < -0.1
        # Without aggregation a sliver's penalty is 1e13, and rounding errors grow by as much.
        np.testing.assert_allclose(
            by_cholesky(system)[0][inside], exact[inside], atol=1e-6 if aggregation else 1e-3
        )


def _with_level_set(values, evaluate=Shapes.evaluate):
    def replaced(self, value, position, samples):
        found = evaluate(self, value, position, samples)
        return values.reshape(found.shape) if value == "x" else found

    return replaced
