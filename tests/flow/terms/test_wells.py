"""Wells, against Thiem's solution and the series for a rectangle."""

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from tests.support import distorted, make_plan, mesh_section, simulation_of, solve

MODELS = ["diffusion", "darcy"]
QUANTITIES = {
    "inside": {"kind": "well_head", "well": "pw"},
    "near": {"kind": "point", "at": [0.8, 0.3]},
    "drawdown": {"kind": "drawdown", "at": [0.8, 0.3]},
    "out": {"kind": "flux", "boundary": "all"},
}


def thiem(x, y, kx=2, ky=2):
    """The head round a well that pumps 3."""
    return f"3 / (4 * pi * sqrt({kx * ky})) * log((x - {x})**2 / {kx} + (y - {y})**2 / {ky})"


def head(radius, kx=2, ky=2):
    return 3 / (2 * np.pi * np.sqrt(kx * ky)) * np.log(radius * (kx**-0.5 + ky**-0.5) / 2)


def square(shape, cells=8):
    return {"box": {"size": [1, 1], "cells": [cells, cells], "cell": shape}}


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
@pytest.mark.parametrize(("at", "k"), [((0.5, 0.5), (2, 2)), ((0.43, 0.58), (2, 2)), ((0.43, 0.58), (8, 1))])
def test_the_head_in_a_well_is_thiems(tmp_path, kind, shape, at, k):
    model = {
        "kind": kind,
        "coefficient": list(k),
        "dirichlet": {"all": thiem(*at, *k)},
        "wells": {"pw": {"at": list(at), "rate": -3, "radius": 1e-3}},
    }
    found = solve(tmp_path, mesh_section(tmp_path, distorted(shape, 16)), model, QUANTITIES, levels=2)
    near = 3 / (4 * np.pi * np.sqrt(np.prod(k))) * np.log((np.subtract([0.8, 0.3], at) ** 2 / k).sum())
    assert found["inside"] == pytest.approx(head(1e-3, *k), abs=1e-3)
    assert found["near"][1] == pytest.approx(near, abs=1e-3)
    assert found["out"] == pytest.approx(-3, rel=1e-9)


def test_higher_degrees_take_wells(tmp_path):
    wells = {"pw": {"at": [0.43, 0.58], "rate": -3, "radius": 1e-3}}
    model = {"degree": 2, "coefficient": 2, "dirichlet": {"all": thiem(0.43, 0.58)}, "wells": wells}
    found = solve(tmp_path, square("triangle"), model, QUANTITIES)
    assert found["inside"] == pytest.approx(head(1e-3), abs=2e-4)


@pytest.mark.parametrize("kind", MODELS)
def test_a_well_in_a_corner_draws_from_a_quarter(tmp_path, kind):
    wells = {"pw": {"at": [0, 0], "rate": -0.75, "radius": 1e-3}}
    model = {"kind": kind, "coefficient": 2, "dirichlet": dict.fromkeys(["xmax", "ymax"], thiem(0, 0))}
    found = solve(tmp_path, square("triangle"), model | {"wells": wells}, QUANTITIES, levels=2)
    assert found["inside"] == pytest.approx(head(1e-3), abs=5e-4)


@pytest.mark.parametrize("kind", MODELS)
def test_a_well_between_two_rocks_sees_their_mean(tmp_path, kind):
    wells = {"pw": {"at": [0.5, 0.5], "rate": -3, "radius": 1e-3}}
    model = {"kind": kind, "coefficient": "2 + 1.8 * (x - 0.5) / (abs(x - 0.5) + 1e-12)", "wells": wells}
    found = solve(
        tmp_path, square("quadrilateral", 16), model | {"dirichlet": {"all": thiem(0.5, 0.5)}}, QUANTITIES
    )
    assert found["inside"] == pytest.approx(head(1e-3), abs=1e-3)


@pytest.mark.parametrize("kind", MODELS)
def test_drawdown_is_the_same_samples_head_without_wells_less_that_with(tmp_path, kind):
    def sample(wells, quantity):
        model = {"kind": kind, "source": 2, "dirichlet": {"xmin": 1, "xmax": 0}, "wells": wells}
        plan = make_plan(tmp_path, model=model, quantities={"q": QUANTITIES[quantity]}, levels={"count": 1})
        return simulation_of(plan).sample(0, 0, 11).fine[:, 0]

    wells = {"a": {"at": [0.3, 0.4], "rate": -3}, "b": {"at": [0.6, 0.7], "rate": 1}}
    assert sample(wells, "drawdown") == pytest.approx(sample({}, "near") - sample(wells, "near"), abs=1e-12)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_a_screen_through_layers_draws_on_each_by_its_conductivity(tmp_path, kind, shape):
    """Then the head is level along it, and Thiem's for the sum of the transmissivities."""
    mesh = {"box": {"size": [1, 1, 0.1], "cells": [10, 10, 2], "cell": shape}}
    model = {
        "kind": kind,
        "coefficient": "20 + 15 * (z - 0.05) / (abs(z - 0.05) + 1e-12)",
        "dirichlet": dict.fromkeys(["xmin", "xmax", "ymin", "ymax"], thiem(0.43, 0.58)),
        "wells": {"pw": {"at": [0.43, 0.58], "screen": [-1, 0.1], "rate": -3, "radius": 1e-3}},
    }
    points = {f"at {z}": {"kind": "point", "at": [0.8, 0.3, z]} for z in (0.01, 0.09)}
    found = solve(tmp_path, mesh, model, points | {key: QUANTITIES[key] for key in ("inside", "out")})
    assert found["inside"] == pytest.approx(head(1e-3), abs=5e-3)
    assert [found[name][0] for name in points] == pytest.approx([head(np.hypot(0.37, 0.28))] * 2, abs=5e-3)
    assert found["out"] == pytest.approx(-3, rel=1e-8)


@pytest.mark.parametrize("kind", MODELS)
def test_a_boundary_or_a_region_takes_a_total_rate(tmp_path, kind):
    quantities = {name: {"kind": "flux", "boundary": name} for name in ("xmin", "xmax")}
    quantities["inside"] = {"kind": "well_head", "well": "xmin"}
    wells = {"xmin": {"rate": 6}, "everywhere": {"rate": 2}}
    mesh = {"box": {"size": [4, 3], "cells": [4, 3], "cell": "quadrilateral"}}
    found = solve(tmp_path, mesh, {"kind": kind, "dirichlet": {"xmax": 0}, "wells": wells}, quantities)
    assert np.ravel(list(found.values())) == pytest.approx([-6, 8, (6 + 1) / 3 * 4])


MESH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
0 1 "pw"
2 2 "sand"
$EndPhysicalNames
$Nodes
5
1 500000 5400000 0
2 500100 5400000 0
3 500100 5400100 0
4 500000 5400100 0
5 500043 5400058 0
$EndNodes
$Elements
3
1 15 2 1 1 5
2 2 2 2 1 1 2 3
3 2 2 2 1 1 3 4
$EndElements
"""


def test_a_named_point_need_not_be_a_vertex(tmp_path):
    (tmp_path / "site.msh").write_text(MESH)
    model = {"coefficient": 2, "dirichlet": {"all": thiem(500043, 5400058)}}
    model["wells"] = {"pw": {"rate": -3, "radius": 0.1}}
    found = solve(tmp_path, {"file": "site.msh"}, model, {"inside": QUANTITIES["inside"]}, levels=6)
    assert found["inside"][-1] == pytest.approx(head(0.1), abs=2e-4)


def test_a_file_gives_the_same_wells_and_is_an_input(tmp_path):
    path, model = tmp_path / "wells.csv", {"dirichlet": {"all": 0}}
    text = (
        "Well ID;Easting;Northing;Elevation;Rate (m3/d);Radius\npw;0,43;0,58;12;-3;0,001\nB;0,2;0,2;9;1,5;\n"
    )
    path.write_text(text, encoding="utf-8-sig")
    wells = {"pw": {"at": [0.43, 0.58], "rate": -3, "radius": 1e-3}, "B": {"at": [0.2, 0.2], "rate": 1.5}}
    written, read = (
        solve(tmp_path, square("triangle"), model | {"wells": given}, QUANTITIES)
        for given in (wells, {"file": path.name})
    )
    assert read == written
    assert (
        path
        in make_plan(
            tmp_path, model=model | {"kind": "darcy", "wells": {"file": path.name}}
        ).input_files.values()
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n0.5,0.5\n", "no column is named rate"),
        ("x,y,pumping rate\n0.5,0.5,30\n", "row 2: 'pumping rate' is positive.*write pumping as negative"),
        ("name,x,y,rate\nA,0.5,0.5,-1\nA,0.2,0.5,-1\n", "row 3: a second well is named 'A'"),
        ("x,y,rate,radius (mm)\n0.5,0.5,-1,150\n", "in the mesh's unit"),
        ("name,x,y,rate\nA,7,0.5,-1\n", r"wells\.A.*outside the mesh"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, cause):
    (tmp_path / "wells.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        make_plan(
            tmp_path, model={"kind": "diffusion", "dirichlet": {"all": 0}, "wells": {"file": "wells.csv"}}
        )


@pytest.mark.parametrize(
    ("wells", "cause"),
    [
        ({"pw": {"at": [2, 0.5], "rate": -1}}, r"wells\.pw\.at.*outside the mesh.*mesh's coordinates"),
        ({"pw": {"rate": -1}}, r"wells\.pw.*as `at`"),
        ({"pw": {"at": [0.5, 0.5], "rate": -1}}, r"wells\.pw\.radius.*is needed"),
        ({"pw": {"at": [0.5, 0.5], "rate": -1, "screen": [0, 1]}}, r"screen.*needs a 3D mesh"),
        ({"pw": {"at": [0.5, 0.5], "rate": {0: -1, 2: 0}}}, r"rate.*model\.storage"),
        ({"pv": {"at": [0.5, 0.5], "rate": -1}}, r"inside\.well.*pv"),
        ({"at": [0.5, 0.5], "rate": -1}, "each well needs a name"),
        ({}, "has no wells"),
    ],
)
def test_a_bad_well_is_refused(tmp_path, wells, cause):
    with pytest.raises(InputError, match=cause):
        solve(tmp_path, square("triangle"), {"dirichlet": {"all": 0}, "wells": wells}, QUANTITIES)
