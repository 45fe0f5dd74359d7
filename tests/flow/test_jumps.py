from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.flow.data import cell_values
from mlmcuq.flow.domain import KEY
from mlmcuq.study.provenance import provenance_of
from tests.support import box, make_plan, solve

SERIES = 1 / (0.37 + 0.63 / 0.05)


def flows(folder, mesh, coefficient, axis="x", levels=2, **model):
    model = {"coefficient": coefficient, "dirichlet": {f"{axis}min": 1, f"{axis}max": 0}} | model
    return solve(folder, mesh, model, {"q": {"kind": "flux", "boundary": f"{axis}max"}}, levels)["q"]


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
@pytest.mark.parametrize("name", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_layers_off_the_nodes_give_the_series_and_the_parallel_flow(tmp_path, name, kind):
    for axis, exact in (("x", SERIES), ("y", 0.37 + 0.63 * 0.05)):
        found = flows(tmp_path, box(name, 2), "1 if x < 0.37 else 0.05", axis, kind=kind)
        assert found == pytest.approx([exact] * 2, rel=1e-7)


def test_a_thin_aquitard_in_map_coordinates_with_a_value_for_each_axis(tmp_path):
    mesh = {"box": {"size": [4000, 30], "origin": [512000, 5403000], "cells": [5, 3]}}
    coefficient = [2, "1e-9 if 5403008.3 < y < 5403011.2 else 1e-3"]
    assert flows(tmp_path, mesh, coefficient, "y") == pytest.approx(4000 / (2.9e9 + 27.1e3), rel=1e-6)
    assert flows(tmp_path, mesh, coefficient, "x") == pytest.approx(2 * 30 / 4000)


def test_the_error_at_a_slanted_jump_halves_with_the_cells(tmp_path):
    across = "(x + 0.3*y - 0.52)"
    heads = {"all": f"-{across} * (1 if {across} < 0 else 20)"}
    found = flows(
        tmp_path, box("quadrilateral", 8), f"1 if {across} < 0 else 0.05", levels=4, dirichlet=heads
    )
    assert (found[:-1] - 1) / (found[1:] - 1) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("coefficient", "levels", "changed"),
    [
        ("1 if x < 0.37 else 0.05", "refine", "model.coefficient"),
        ([1, "9 if hypot(x - 0.41, y - 0.56) < 0.002 else 1"], "refine", "model.coefficient.1"),
        ("1 if x < 0.37 else 0.05", "degree", None),
        ({"principal": ["1 if x < 0.37 else 0.05", 1], "angle": 20}, "refine", None),
        ("exp(y) if x < 0.25 else 0.05", "refine", None),
        ("1 if x < y else 0.05", "refine", None),
        ("1 + x if x < 0.37 else 1.37", "refine", None),
    ],
)
def test_the_identity_changes_only_where_cells_are_upscaled(tmp_path, coefficient, levels, changed):
    model = {"kind": "diffusion", "coefficient": coefficient, "dirichlet": {"xmin": 1}}
    sections = {"mesh": box("triangle", 4), "sampler": {"kind": "constant"}, "model": model}
    quantities = {"q": {"kind": "flux", "boundary": "xmin"}}
    plan = make_plan(tmp_path, levels={"kind": levels, "count": 2}, quantities=quantities, **sections)
    assert provenance_of(plan, ["q"]).identity["levels"].get("upscaled_at_jumps") == changed

    equation = plan.hierarchy.equation
    domain = equation.domain(replace(equation.levels[0], refinements=6))
    centres = domain.mesh.points[domain.mesh.cells].mean(axis=1, keepdims=True)
    at_points = cell_values(domain.mesh, equation.section.coefficient, KEY, centres)
    assert np.array_equal(domain.coefficient(equation.section, centres), at_points) == (changed is None)
