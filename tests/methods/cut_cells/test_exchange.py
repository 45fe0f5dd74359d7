"""Wells, leakage and the water budget on cut cells, against exact solutions."""

import numpy as np
import pytest
from scipy.special import i0, i1

from mlmcuq.config.errors import InputError
from mlmcuq.core.models import SampleError
from tests.methods.cut_cells.cases import CIRCLE, SPHERE, UNIT, flux, point, solve
from tests.support import box, make_plan, simulation_of

R, AT = 0.41, (0.7, 0.6)
DISTANCE = np.hypot(0.2, 0.1)
WELL = {"pw": {"at": [0.5, 0.5], "rate": -2}}


def assert_second_order(model, quantities, exact, constant, cells=(16, 32, 64), shape=CIRCLE):
    for count in cells:
        found = solve(shape, (count,) * (2 + (shape == SPHERE)), quantities, a=R, **model)
        assert found == pytest.approx(exact, abs=constant / count**2)


def test_a_well_off_the_centre_of_an_island_has_its_image():
    """With a rate that is a parameter, and between the nodes."""
    well, at = np.array([-0.11, 0.033]), np.subtract(AT, 0.5)
    image = well * R**2 / (well @ well)
    ratio = np.linalg.norm(at - image) * np.linalg.norm(well) / (R * np.linalg.norm(at - well))
    wells = {"pw": {"at": list(well + 0.5), "rate": "-5 * a"}}
    model = {"coefficient": 3, "dirichlet": {"embedded": 200}, "wells": wells}
    exact = [200 - 5 * R / (6 * np.pi) * np.log(ratio), -5 * R]
    assert_second_order(model, [point(*AT), flux("embedded")], exact, 0.3)


def test_a_river_round_an_island_supplies_its_well_through_the_bed():
    model = {"rivers": {"embedded": {"head": 200, "conductance": 4}}, "wells": WELL}
    exact = 200 - (1 / (4 * R) + np.log(R / DISTANCE)) / np.pi
    assert_second_order(model, [point(*AT), flux("embedded")], [exact, -2], 1)


def test_leakage_into_an_island_follows_bessels_function():
    model = {"dirichlet": {"embedded": 5}, "rivers": {"everywhere": {"head": 7, "conductance": 25}}}
    exact = [7 - 2 * i0(5 * DISTANCE) / i0(5 * R), 20 * np.pi * R * i1(5 * R) / i0(5 * R)]
    assert_second_order(model, [point(*AT)], exact[:1], 5)
    assert_second_order(model, [flux("embedded")], exact[1:], 100)


def test_a_ball_with_a_source_and_a_bed():
    model = {"source": 6, "rivers": {"all": {"head": "1 + x", "conductance": 2}}}
    exact = 1.5 + R + R**2 - 0.05 + 0.2 * 2 * R / (1 + 2 * R)
    assert_second_order(model, [point(*AT, 0.5)], [exact], 2, (8, 16), SPHERE)


def test_a_bed_on_a_side_is_exact_for_a_uniform_flow():
    model = {"dirichlet": {"xmin": 3}, "rivers": {"xmax": {"head": 1, "conductance": 4}}}
    found = solve("y - 0.63", (5, 5), [point(0.5, 0.2), flux("xmax"), flux("xmin")], **model)
    assert found == pytest.approx([3 - 0.8, 1.6 * 0.63, -1.6 * 0.63], rel=1e-10)


def sections(**model):
    shape = {"parameters": {"a": UNIT}, "level_set": "0.1 + 0.1 * a - hypot(x - 0.3, y - 0.3)"}
    return {
        "mesh": box("quadrilateral", 8),
        "levels": {"count": 2},
        "sampler": {"kind": "geometry"} | shape,
        "model": {"kind": "embedded", "dirichlet": {"xmin": 1}} | model,
    }


@pytest.mark.parametrize("hole", ["dirichlet", "rivers"])
def test_the_water_budget_adds_up(tmp_path, hole):
    bed = {"head": "2 + a * y", "conductance": "1 + x"}
    model = {"dirichlet": {"xmin": 1, "ymin": 0}, "rivers": {"xmax": bed, "everywhere": bed}}
    model[hole]["embedded"] = bed if hole == "rivers" else 3
    plan = make_plan(tmp_path, **sections(source=1, neumann={"all": 0.5}, wells=WELL, **model))
    simulation = simulation_of(plan)
    batch = simulation.sample(1, 2, 5)
    terms = dict(zip(simulation.ready[1].info.budget, batch.budget.fine.mean, strict=True))
    assert terms.keys() == {"xmin", "ymin", "embedded", "all", "xmax", "everywhere", "pw", "source"}
    assert min(map(abs, terms.values())) > 0.1
    assert sum(terms.values()) == pytest.approx(0, abs=1e-10)
    assert [terms["all"], terms["pw"], terms["xmax"]] == pytest.approx([0.5, -2, -batch.fine.mean()])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"wells": {"w": {"at": [2, 0], "rate": 1}}}, "wells.w.at: .* outside the mesh.* Give the well in"),
        ({"wells": {"w": {"at": [0.3, 0.3], "rate": 1}}}, "wells.w.at: .* outside the domain. Place it"),
        ({"wells": {"w": {"at": [1, 1], "rate": 1, "screen": [0, 1]}}}, "wells.w.screen: on cut cells"),
        ({"wells": {"w": {"at": [1, 1], "rate": {0: 1}}}}, "wells.w.rate: changes in time"),
        ({"wells": {"file": "w.csv"}}, "wells.file: cut cells take no file"),
        ({"rivers": {"xmax": {"head": 1, "conductance": -1}}}, "conductance: must be positive"),
        ({"rivers": {"xmax": {"head": 1, "conductance": "y - 0.5"}}}, "conductance must be positive, but"),
        ({"rivers": {"xmax": {"head": 1, "conductance": 1, "bottom": 0}}}, "bottom: cut cells take no cut"),
        ({"rivers": {"xmin": {"head": 1, "conductance": 1}}}, "rivers.xmin: is in model.dirichlet too"),
        ({"rivers": {"zmax": {"head": 1, "conductance": 1}}}, "rivers.zmax: unknown boundary"),
        ({"drains": {"xmax": {"head": 1, "conductance": 1}}}, "cut cells, unlike model.drains"),
        ({"unconfined": {"bottom": 0}}, "cut cells, unlike model.unconfined"),
    ],
)
def test_refusals(tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, **sections(**model))


@pytest.mark.parametrize(("radius", "message"), [(0.3, "reaches no given pressure"), (0.01, "finer mesh")])
def test_the_rate_of_a_well_on_an_island_that_nothing_feeds_is_not_lost(radius, message):
    model = {"dirichlet": {"xmin": 1}, "wells": {"w": {"at": [0.64, 0.56], "rate": -1}}}
    with pytest.raises(SampleError, match=message):
        solve("min(x - 0.15, circle(0.64, 0.56, a))", (10, 10), a=radius, **model)
