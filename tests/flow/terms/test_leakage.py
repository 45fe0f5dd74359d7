"""Rivers, leakage and drains, against exact solutions."""

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from tests.support import solve

MODELS = [{"kind": "diffusion"}, {"kind": "darcy"}]
STRIP = {"box": {"size": [100, 10], "cells": [20, 2]}}
FLOWS = {name: {"kind": "flux", "boundary": name} for name in ("xmin", "xmax")}


def at(x, *rest):
    return {"kind": "point", "at": [x, 5, *rest]}


@pytest.mark.parametrize("model", [*MODELS, {"degree": 2}])
@pytest.mark.parametrize(
    ("term", "outflow"),
    [
        ({"rivers": {"xmax": {"head": 10, "conductance": 0.1}}}, 2 / 3),
        ({"rivers": {"xmax": {"head": 10, "conductance": 0.1, "bottom": 9}}}, 2 / 3),
        ({"rivers": {"xmax": {"head": 20, "conductance": 0.1, "bottom": 19}}}, -1),
        ({"drains": {"xmax": {"head": 10, "conductance": 0.1}}}, 2 / 3),
        ({"drains": {"xmax": {"head": 13, "conductance": 1e9}}}, 0),
    ],
)
def test_resistances_add_until_the_cut_off(tmp_path, model, term, outflow):
    found = solve(
        tmp_path, STRIP, model | term | {"coefficient": 5, "dirichlet": {"xmin": 12}}, FLOWS | {"h": at(50)}
    )
    assert np.ravel(list(found.values())) == pytest.approx([-outflow, outflow, 12 - outflow], abs=1e-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_rivers_alone_set_the_level(tmp_path, model, shape):
    mesh = {"box": {"size": [100, 10, 2], "cells": [3, 2, 2], "cell": shape}}
    rivers = {
        "xmin": {"head": 312, "conductance": 0.1},
        "xmax": {"head": 310, "conductance": 0.1, "bottom": 0},
    }
    found = solve(tmp_path, mesh, model | {"coefficient": 5, "rivers": rivers}, FLOWS | {"h": at(50, 1)})
    assert np.ravel(list(found.values())) == pytest.approx([-1, 1, 311], abs=1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_leakage_through_an_aquitard_converges_at_second_order(tmp_path, model):
    """The head falls as a cosh, with a leakage factor of √(T / c) = 25."""
    leaky = {
        "coefficient": 5,
        "dirichlet": {"xmin": 12},
        "rivers": {"everywhere": {"head": 10, "conductance": 0.008}},
    }
    found = solve(tmp_path, STRIP, model | leaky, FLOWS | {"h": {"kind": "mean"}}, levels=3)
    for errors in (found["xmin"] + 4 * np.tanh(4), found["h"] - 10 - np.tanh(4) / 2):
        assert abs(errors[2]) < 2e-3
        assert abs(errors[2]) <= abs(errors[0]) / 12


@pytest.mark.parametrize("model", MODELS)
def test_a_field_of_drains_takes_water_only_where_the_head_is_above_it(tmp_path, model):
    """Beyond a point s the head is below 10 and linear. Before it, it is 10 + a sinh((s − x) / 25)."""
    from scipy.optimize import brentq

    front = brentq(lambda s: 2 / np.sinh(s / 25) / 25 - 1 / (100 - s), 1, 99)
    drained = {
        "dirichlet": {"xmin": 12, "xmax": 9},
        "drains": {"everywhere": {"head": 10, "conductance": 0.008}},
    }
    found = solve(tmp_path, STRIP, model | drained | {"coefficient": 5}, FLOWS, levels=3)
    assert found["xmax"][2] == pytest.approx(50 / (100 - front), rel=1e-3)
    assert found["xmin"][2] == pytest.approx(-4 / np.tanh(front / 25), rel=1e-3)


LINE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "brook"
2 2 "west"
2 3 "east"
$EndPhysicalNames
$Nodes
6
1 0 0 0
2 40 0 0
3 100 0 0
4 0 10 0
5 40 10 0
6 100 10 0
$EndNodes
$Elements
3
1 1 2 1 1 2 5
2 3 2 2 1 1 2 5 4
3 3 2 3 2 2 3 6 5
$EndElements
"""


@pytest.mark.parametrize("model", MODELS)
def test_a_brook_inside_the_mesh_takes_the_recharge(tmp_path, model):
    (tmp_path / "brook.msh").write_text(LINE)
    brook = {"source": {"regions": {"east": 0.01}}, "drains": {"brook": {"head": 7, "conductance": 0.3}}}
    quantities = {"q": {"kind": "flux", "boundary": "brook"}, "h": at(10)}
    found = solve(tmp_path, {"file": "brook.msh"}, model | brook, quantities, levels=2)
    assert np.ravel(list(found.values())) == pytest.approx([6, 6, 9, 9])


def test_all_yields_to_a_river(tmp_path):
    model = {"dirichlet": {"all": 10}, "rivers": {"xmax": {"head": 20, "conductance": 0.1, "bottom": 19}}}
    assert solve(tmp_path, STRIP, model | {"kind": "darcy"}, FLOWS)["xmax"] == pytest.approx(-1)


RIVER = {"head": 10, "conductance": 0.1}


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"rivers": {"xmax": RIVER | {"conductance": -1}}}, r"xmax\.conductance.*cannot be negative"),
        ({"drains": {"xmax": RIVER | {"conductance": "y - 5"}}}, r"xmax\.conductance.*must be non-negative"),
        ({"rivers": {"xmax": RIVER | {"conductance": 0}}}, "nothing sets the level"),
        ({"rivers": {"xmax": RIVER | {"bottom": 11}}}, r"xmax\.bottom.*above the river's head"),
        ({"rivers": {"xmas": RIVER}}, r"rivers\.xmas.*xmax"),
        ({"rivers": {"xmax": RIVER}, "dirichlet": {"xmax": 1}}, "shares facets with model.dirichlet.xmax"),
        ({"drains": {"xmax": RIVER}}, "nothing brings water in"),
        (
            {"rivers": {"xmax": RIVER | {"bottom": 9}}, "wells": {"pw": {"at": [50, 5], "rate": -3}}},
            r"model\.wells.*take out 3, but rivers and drains bring in at most 1, ",
        ),
        ({"rivers": {"xmax": RIVER}, "solver": "firedrake"}, r"model\.rivers"),
    ],
)
def test_bad_input_is_refused(tmp_path, model, cause):
    with pytest.raises(InputError, match=cause):
        solve(tmp_path, STRIP, model, FLOWS)
