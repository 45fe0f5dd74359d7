from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.flow.data import cell_values
from mlmcuq.flow.domain import KEY
from mlmcuq.study.provenance import provenance_of
from tests.support import box, make_plan, run_here, solve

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
        (
            {"principal": ["1 if x < 0.37 else 0.05", 1], "angle": 20},
            "refine",
            "model.coefficient.principal.0",
        ),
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
    assert np.array_equal(domain.coefficient(equation.section, centres)[0], at_points) == (changed is None)


def turned(along, across, degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    axes = np.array([[cosine, -sine], [sine, cosine]])
    return axes @ np.diag([along, across]) @ axes.T


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
@pytest.mark.parametrize("name", ["triangle", "quadrilateral", "hexahedron"])
def test_turned_tensors_either_side_of_a_contact_off_the_nodes(tmp_path, name, kind):
    """The head falls by y, and along x by as much as carries a flow of 1 through each rock."""
    first, second = ((1 - k[0, 1]) / k[0, 0] for k in (turned(4, 1, 30), turned(0.3, 0.1, -50)))
    principal = ["4 if x < 0.37 else 0.3", "1 if x < 0.37 else 0.1", *[1] * (name == "hexahedron")]
    coefficient = {"principal": principal, "angle": "30 if x < 0.37 else -50"}
    # Within a cell that the contact cuts, elements can only follow a head that is linear.
    ticks = np.array([0.25, 0.5])
    low, high = np.where(ticks < 0.37, first, second) * (ticks - 0.37)
    across = f"{low} + {(high - low) / 0.25} * (x - 0.25)"
    drop = f"({across} if 0.25 < x < 0.5 else ({first} if x < 0.37 else {second}) * (x - 0.37))"
    found = flows(tmp_path, box(name, 4), coefficient, levels=1, kind=kind, dirichlet={"all": f"-y - {drop}"})
    assert found == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
def test_water_that_is_stored_either_side_of_a_contact(tmp_path, kind):
    """In a closed aquifer, the head settles where the same water is held."""

    def settled(**model):
        mean = {"h": {"kind": "mean", "time": 1e3}}
        return solve(tmp_path, box("quadrilateral", 2), {"kind": kind} | model, mean, 2)["h"]

    held = 0.37 * 0.2 + 0.13 * 0.01
    found = settled(storage="0.2 if x < 0.37 else 0.01", initial="1 if x < 0.5 else 0")
    assert found == pytest.approx(held / (held + 0.005), rel=1e-6)
    assert settled(storage=0.1, initial="200.1 if x < 0.37 else 200") == pytest.approx(200.037, abs=1e-6)


@pytest.mark.parametrize("name", ["porosity", "thickness"])
def test_the_time_to_cross_a_contact(tmp_path, name):
    model = {"porosity": 1, "dirichlet": {"xmin": 1, "xmax": 0}, name: "0.3 if x < 0.37 else 0.05"}
    found = solve(
        tmp_path, box("quadrilateral", 2), model, {"t": {"kind": "travel_time", "from": [0, 0.4]}}, 2
    )
    assert found["t"] == pytest.approx(0.37 * 0.3 + 0.63 * 0.05, rel=1e-5)


def test_and_with_an_uncertain_porosity_on_one_side(tmp_path):
    model = {"kind": "diffusion", "porosity": "n if x < 0.37 else 0.05", "dirichlet": {"xmin": 1, "xmax": 0}}
    quantities = {"t": {"kind": "travel_time", "from": [0, 0.4]}, "n": {"kind": "parameter", "name": "n"}}
    sections = {"sampler": {"kind": "constant"}, "levels": {"count": 1}, "estimator": {"samples": [4]}}
    law = {"n": {"distribution": "uniform", "min": 0.1, "max": 0.4}}
    plan = make_plan(tmp_path, model=model, quantities=quantities, parameters=law, **sections)
    time, porosity = run_here(tmp_path, plan).estimate.mean
    assert time == pytest.approx(0.37 * porosity + 0.63 * 0.05, rel=1e-5)


@pytest.mark.parametrize(("contact", "inside"), [(0.37, True), (0.25, False)])
def test_higher_degrees_do_not_resolve_a_jump_inside_cells(tmp_path, contact, inside):
    model = {"kind": "diffusion", "dirichlet": {"xmin": 1}, "coefficient": f"1 if x < {contact} else 0.05"}
    plan = make_plan(
        tmp_path,
        mesh=box("triangle", 2) | {"refine": 1},
        sampler={"kind": "constant"},
        levels={"kind": "degree", "max": 3},
        model=model,
    )
    blindness = plan.hierarchy.ladder(3).blindness(3)
    assert ("a jump in model.coefficient, which needs" in blindness) == inside


def test_a_step_in_an_aquifers_top_shows_in_every_correction(tmp_path):
    """The aquifer is full. Taken at points, the step would lie at 0.5 on each of these levels."""
    aquifer = {"bottom": -100, "top": "-80 if x < 0.47 else -95"}
    found = flows(tmp_path, box("quadrilateral", 2), 1, levels=3, unconfined=aquifer)
    exact, misplaced = (1 / (step / 20 + (1 - step) / 5) for step in (0.47, 0.5))
    assert exact < found[-1] < misplaced
    assert (np.diff(found) < -1e-3).all()
