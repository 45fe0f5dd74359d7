import math

import numpy as np
import pytest

from mlmcuq.meshes.levels import Level
from mlmcuq.methods.cut_cells import resolution
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from mlmcuq.rank_group import SERIAL
from tests.methods.cut_cells.cases import UNIT, flux, half, level, solve
from tests.support import on_ranks

DISC = "circle(0.5, 0.5, 0.35 + 0.1*a)"
DIAMOND = "abs(x - 0.5) + abs(y - 0.5) - 0.43"
DRAINED = {"dirichlet": {"embedded": 0}}


def sections(level_set, dimension=2, **model):
    first = level([8] * dimension)
    geometry = Geometry(parameters={"a": UNIT, "b": UNIT}, level_set=level_set)
    return geometry, Embedded(**DRAINED | model), [Level(first.meshes, index, 1) for index in range(8)]


@pytest.mark.parametrize(
    "level_set",
    [DISC, DIAMOND, "popcorn()", "-union(circle(0.25 + 0.1*a, 0.5, 0.2), circle(0.7, 0.4 + 0.2*b, 0.2))"],
)
def test_ordinary_shapes_ask_for_no_level_though_their_gaps_may_close(level_set):
    assert resolution.resolution(*sections(level_set)).level == 0


@pytest.mark.parametrize(
    ("level_set", "dimension", "width"),
    [
        (f"difference({DISC}, circle(0.485, 0.485, 0.015))", 2, 0.03),
        (f"difference({DISC}, circle(0.3 + 0.4*b, 0.45, 0.002))", 2, 0.004),
        (f"difference({DIAMOND}, circle(0.8, 0.52, 0.004))", 2, 0.008),
        (f"difference({DISC}, box(0.44, 0.3, 0.443, 0.6 + 0.1*b))", 2, 0.003),
        (f"union({DISC}, circle(0.92, 0.92, 0.005))", 2, 0.01),
        ("-sphere(0.3 + 0.4*a, 0.45, 0.55, 0.01)", 3, 0.02),
    ],
)
def test_a_hole_a_slit_or_an_island_needs_a_few_cells_across_it(level_set, dimension, width):
    found = resolution.resolution(*sections(level_set, dimension))
    assert 1 <= width * 8 * 2**found.level <= 4
    assert "sampler.level_set" in found.reason


def test_a_barrier_counts_only_inside_the_domain():
    def needed(place):
        return resolution.resolution(
            *sections(DISC, coefficient=f"1e-3 if abs(x - {place}) < 0.002 else 1")
        ).level

    assert (needed(0.44), needed(0.02)) == (6, 0)


@pytest.mark.parametrize(
    ("source", "error"),
    [
        ("(circle(0.41, 0.56, 0.003) < 0) / 0.003^2", 2e-5),
        ("(circle(0.3 + a, 0.56, 0.003) < 0) / 0.003^2", 3e-3),
        ("exp(-(circle(0.79, 0.53, 0) / 0.001)^2) / 0.001^2", 3e-3),  # in a cut cell
        ("(circle(0.8, 0.53, 0.003) < 0) * 2 / 0.003^2", 3e-3),  # half outside
    ],
)
def test_a_small_source_drains_through_the_boundary(source, error):
    found = solve("x - 0.8", [8, 8], [flux("embedded")], a=[0.1, 0.23], source=source, **DRAINED)
    np.testing.assert_allclose(found, math.pi, rtol=error)


def test_a_small_source_in_3d():
    source = "(sphere(0.41, 0.56, 0.3 + a, 0.01) < 0) / 0.01^3"
    found = solve("x - 0.8", [4, 4, 4], [flux("embedded")], a=0.1, source=source, **DRAINED)
    np.testing.assert_allclose(found, 4 / 3 * math.pi, rtol=5e-3)


@pytest.mark.parametrize(
    ("source", "changed"), [(4, False), ("a*x", False), ("sin(3*x)", False), ("x < 0.3", True)]
)
def test_the_identity_changes_only_with_the_rule(source, changed):
    assert bool(resolution.identity(*sections(DISC, source=source))) == changed


def outflows(group, rows=(0.1, 0.23)):
    source = "(circle(0.5, 0.3 + a, 0.02) < 0) + (circle(0.79, 0.5, 0.02) < 0)"
    model = half("x - 0.8", [24, 8], [flux("embedded")], group=group, source=source, **DRAINED)
    return model.sample(np.array(rows)[:, None]).values


def test_a_sample_has_the_same_source_in_any_batch_and_on_any_ranks(tmp_path):
    alone = outflows(SERIAL)
    np.testing.assert_allclose(outflows(SERIAL, [0.23]), alone[1:], rtol=1e-12)
    np.testing.assert_allclose(on_ranks(2, tmp_path, outflows)[0], alone, rtol=1e-6)
