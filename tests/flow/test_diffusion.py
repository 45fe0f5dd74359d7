"""Against exact solutions."""

import math
from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.meshes.shapes import SHAPES
from tests.support import ROOT, box, distorted, mesh_section, solve


def flux(boundary, **keys):
    return {"kind": "flux", "boundary": boundary, **keys}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("name", SHAPES)
def test_every_quantity_is_exact_for_a_linear_pressure(tmp_path, name, degree):
    dimension = SHAPES[name].dimension
    model = {
        "degree": degree,
        "coefficient": 3,
        "dirichlet": {"all": "300 + x + 2*y"},
        "neumann": {"ymax": 6},
    }
    quantities = {
        **{side: flux(side) for side in ("xmin", "xmax", "ymin", "ymax", "all")},
        "point": {"kind": "point", "at": [0.3, 0.6, 0.1][:dimension]},
        "mean": {"kind": "mean"},
        "norm": {"kind": "l2_squared"},
    }
    found = solve(tmp_path, mesh_section(tmp_path, distorted(name)), model, quantities)
    exact = [3, -3, 6, -6, 0, 301.5, 301.5, 301.5**2 + 5 / 12]
    assert [values[0] for values in found.values()] == pytest.approx(exact, rel=1e-10, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "degree", "cells"),
    [("triangle", 1, 8), ("quadrilateral", 2, 4), ("tetrahedron", 1, 6), ("hexahedron", 1, 6)],
)
def test_quantities_converge_at_twice_the_degree(tmp_path, name, degree, cells):
    """p = e^(−x) cos πy and k = e^x, so the outflow through xmax is ∫ (cos πy + 1) = 1."""
    pressure = "exp(-x) * (cos(pi*y) + 1)"
    model = {"degree": degree, "coefficient": "exp(x)", "source": "pi^2 * cos(pi*y)"}
    model["dirichlet"] = {"xmin": pressure, "xmax": pressure}
    quantities = {"flux": flux("xmax"), "norm": {"kind": "l2_squared"}}
    found = solve(tmp_path, box(name, cells), model, quantities, levels=2)
    for values, exact in zip(found.values(), (1, 0.75 * (1 - math.exp(-2))), strict=True):
        assert math.log2(abs((values[0] - exact) / (values[1] - exact))) > 2 * degree - 0.25


def test_outflows_add_up_to_the_source_and_a_closed_side_has_none(tmp_path):
    model = {"coefficient": "1 + 9*x*y", "source": "4*x", "dirichlet": {"xmin": 1, "ymin": "1 - x"}}
    quantities = {side: flux(side) for side in ("xmin", "ymin", "xmax", "ymax")}
    found = solve(
        tmp_path,
        mesh_section(tmp_path, distorted("triangle")),
        model | {"neumann": {"xmax": "y"}},
        quantities,
    )
    assert (found["xmax"], found["ymax"]) == pytest.approx((-0.5, 0))
    assert sum(found.values()) == pytest.approx(2)


def test_per_area_boxes_logarithms_and_tiny_coefficients(tmp_path):
    mesh = {"box": {"origin": [512000, 5403000], "size": [200, 50], "cells": [7, 3]}}
    quantities = {
        "density": flux("xmax", per_area=True),
        "log": flux("xmax", transform="log"),
        "box": {"kind": "mean", "box": {"origin": [512010, 5402000], "size": [80, 1030]}},
    }
    found = solve(tmp_path, mesh, {"coefficient": 1e-15, "dirichlet": {"xmin": 200, "xmax": 0}}, quantities)
    assert np.ravel([*found.values()]) == pytest.approx([1e-15, math.log(5e-14), 150], rel=1e-9, abs=0)


def test_a_vertical_section_speaks_of_z(tmp_path):
    mesh = mesh_section(tmp_path, replace(distorted("triangle"), flat=(1, 5.0)))
    quantities = {"top": flux("zmax"), "two": {"kind": "point", "at": [0.5, 0.25]}}
    quantities["three"] = {"kind": "point", "at": [0.5, 5, 0.25]}
    found = solve(tmp_path, mesh, {"dirichlet": {"all": "y - z"}}, quantities)
    assert np.ravel([*found.values()]) == pytest.approx([1, 4.75, 4.75])


STRIP = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n4\n1 1 "drain"\n2 2 "sand"\n2 3 "clay"\n2 4 "both"\n$EndPhysicalNames
$Nodes\n6\n1 0 0 0\n2 1 0 0\n3 3 0 0\n4 0 1 0\n5 1 1 0\n6 3 1 0\n$EndNodes
$Elements\n5\n1 1 2 1 1 2 5
2 3 2 2 1 1 2 5 4\n3 3 2 3 2 2 3 6 5\n4 3 2 4 1 1 2 5 4\n5 3 2 4 2 2 3 6 5\n$EndElements
"""


@pytest.mark.parametrize("regions", [{"sand": 4, "clay": 1}, {2: 4, "both": 1}])
def test_layers_in_series(tmp_path, regions):
    (tmp_path / "strip.msh").write_text(STRIP)
    model = {"coefficient": {"regions": regions}, "dirichlet": {"xmin": 9, "xmax": 0}}
    found = solve(
        tmp_path,
        {"file": "strip.msh"},
        model,
        {"out": flux("xmax"), "clay": {"kind": "mean", "region": "clay"}},
        2,
    )
    assert np.ravel([*found.values()]) == pytest.approx([4, 4, 4, 4])


def test_a_drain_inside_the_mesh_collects_from_both_sides(tmp_path):
    (tmp_path / "strip.msh").write_text(STRIP)
    model = {"dirichlet": {"drain": 0, "all": "abs(x - 1)"}}
    found = solve(
        tmp_path, {"file": "strip.msh", "refine": 1}, model, {"drain": flux("drain"), "side": flux("ymin")}
    )
    assert np.ravel([*found.values()]) == pytest.approx([2, 0], abs=1e-10)


def test_a_mesh_with_no_unknowns(tmp_path):
    assert solve(tmp_path, box("triangle", 1), {"dirichlet": {"xmin": 1, "xmax": 0}}, {"q": flux("xmax")})[
        "q"
    ] == pytest.approx(1)


def test_rain_on_one_region_of_the_aquifer_all_reaches_the_river(tmp_path):
    mesh, model = {"file": str(ROOT / "configs/aquifer.msh")}, {"dirichlet": {"river": 0}}
    outflows = [
        solve(tmp_path, mesh, model | {"source": source}, {"q": flux("river")})["q"]
        for source in ({"regions": {"silt": 1}}, {"regions": {"gravel": 1}}, 1)
    ]
    assert 0 < outflows[0] < outflows[1]
    assert outflows[0] + outflows[1] == pytest.approx(outflows[2])
