"""The gradient against exact heads."""

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from tests.support import box, distorted, make_plan, mesh_section, solve

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def asked(at):
    return {axis: {"kind": "gradient", "at": at, "component": axis} for axis in "xyz"[: len(at)]} | {
        "size": {"kind": "gradient", "at": at}
    }


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_uniform_slope_is_exact_even_in_a_corner(tmp_path, shape, kind):
    mesh = distorted(shape)
    slopes = [3, -4, 12][: mesh.dimension]
    model = {"kind": kind, "dirichlet": {"all": "200 + 3 * x - 4 * y + 12 * z"}}
    for at in ([0.43, 0.58, 0.31], [0, 1, 0]):
        found = solve(tmp_path, mesh_section(tmp_path, mesh), model, asked(at[: mesh.dimension]))
        assert np.ravel(list(found.values())) == pytest.approx([*slopes, np.linalg.norm(slopes)], rel=1e-8)


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
@pytest.mark.parametrize("shape", SHAPES[:2])
@pytest.mark.parametrize("at", [[0.43, 0.58], [0.5, 0.5], [1, 0.3]])
def test_it_converges_at_second_order(tmp_path, shape, kind, at):
    model = {"kind": kind, "dirichlet": {"all": "exp(x) * sin(y)"}}
    found = solve(tmp_path, box(shape, 4), model, asked(at), levels=4)
    errors = np.hypot(found["x"] - np.exp(at[0]) * np.sin(at[1]), found["y"] - np.exp(at[0]) * np.cos(at[1]))
    widths = 0.25 / 2 ** np.arange(4)
    # The error of a mixed triangle's face pressures depends on the way that each face lies.
    first_order = 0.1 * widths * ((kind, shape) == ("darcy", "triangle"))
    assert (errors < (1.5 * widths**2 + first_order) * np.exp(at[0])).all()


def test_a_higher_degree_has_its_own_gradient(tmp_path):
    model = {"degree": 3, "dirichlet": {"all": "x^3 - 3 * x * y^2"}}
    found = solve(tmp_path, mesh_section(tmp_path, distorted("triangle")), model, asked([0.4, 0.7]))
    assert [*found["x"], *found["y"]] == pytest.approx([3 * 0.16 - 3 * 0.49, -6 * 0.28], rel=1e-8)


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
def test_thin_layers_in_map_coordinates_keep_their_own_gradients(tmp_path, kind):
    """Water sinks through a metre of clay between two of sand, each one cell thick."""
    corner = [512000, 5403000, 0]
    mesh = {"box": {"size": [3000, 2000, 3], "origin": corner, "cells": [3, 3, 3], "cell": "hexahedron"}}
    model = {
        "kind": kind,
        "coefficient": "0.01 if 1 < z < 2 else 10",
        "dirichlet": {"zmax": 212, "zmin": 210},
    }
    places = {"clay": [513400, 5404100, 1.9], "sand": [513400, 5404100, 2.1]}
    found = solve(tmp_path, mesh, model, {name: asked(at)["z"] for name, at in places.items()}, levels=2)
    flux = 2 / (1 / 0.01 + 2 / 10)
    assert [*found["clay"], *found["sand"]] == pytest.approx([flux / 0.01] * 2 + [flux / 10] * 2, rel=1e-5)


def test_under_a_water_table_it_is_dupuits(tmp_path):
    model = {"dirichlet": {"xmin": 10, "xmax": 6}, "unconfined": {"bottom": 0, "top": 20}}
    found = solve(tmp_path, box("quadrilateral", 16), model, asked([0.4, 0.5]))
    assert found["x"] == pytest.approx(-32 / np.sqrt(100 - 64 * 0.4), rel=1e-3)


def test_an_axis_that_the_mesh_lacks_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"quantities.i.component: the mesh has only the axes x and y"):
        make_plan(tmp_path, quantities={"i": {"kind": "gradient", "at": [0, 0], "component": "z"}})
