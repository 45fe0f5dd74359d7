import math

import pytest

from mlmcuq.study.provenance import provenance_of
from tests.support import box, in_process, make_plan, report, solve, write_config

DISC = "hypot(x - 0.41, y - 0.56)"
HEADS = {"xmin": 1, "xmax": 0}
OUTFLOW = {"q": {"kind": "flux", "boundary": "xmax"}}


def plan_with(folder, name="quadrilateral", quantities=OUTFLOW, levels=None, **model):
    model = {"kind": "diffusion", "dirichlet": HEADS} | model
    sections = {"mesh": box(name, 8), "sampler": {"kind": "constant"}, "levels": levels or {"max": 8}}
    return make_plan(folder, model=model, quantities=quantities, **sections)


def resolved(folder, *arguments, **model):
    return plan_with(folder, *arguments, **model).hierarchy.ladder(1).resolved


def cells_across(width, level):
    return width * 8 * 2**level


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("triangle", "x + 0.3*y < 0.437"),
        ("triangle", f"{DISC} < 0.3"),
        ("quadrilateral", "(x - 0.43) * (y - 0.52) > 0"),
        ("quadrilateral", "abs(0.8*x + 0.6*y - 0.7) < 0.25 and abs(0.6*x - 0.8*y + 0.1) < 0.15"),
        ("quadrilateral", "x < 0.5001"),
        ("tetrahedron", "z < 0.4 + 0.1 * sin(5*x)"),
    ],
)
def test_an_ordinary_zone_asks_for_no_level(tmp_path, name, zone):
    assert resolved(tmp_path, name, coefficient=f"1e-6 if {zone} else 1") == 0


def test_smooth_data_and_a_faint_streak_ask_for_no_level(tmp_path):
    point = {"p": {"kind": "point", "at": [0.5, 0.5]}}
    smooth = {"source": "sin(pi*x) * sin(pi*y)", "dirichlet": {"all": "200 + exp(x) * cos(3*y)"}}
    assert resolved(tmp_path, "triangle", point, coefficient=["2 + sin(6*x*y)", "exp(-3*y)"], **smooth) == 0
    assert resolved(tmp_path, coefficient="1.01 if abs(x - 0.437) < 1e-4 else 1") == 0


@pytest.mark.parametrize(
    ("name", "width", "coefficient"),
    [
        ("triangle", 0.004, "1e-3 if 0.437 < x + 0.3*y < 0.441 else 1"),
        ("quadrilateral", 0.003, "1e-3 if x < 0.003 else 1"),
        ("quadrilateral", 0.01, "100 if hypot(x - 0.5, y - 0.5) < 0.005 else 1"),
        ("quadrilateral", 0.006, f"1e-8 if x + y < 0.9 or {DISC} < 0.003 else 1"),
        ("triangle", 0.016, f"1 + 100 * exp(-({DISC} / 0.004)^2)"),
        ("quadrilateral", 1 / 128, "2 + cos(128 * pi * x)"),
        ("hexahedron", 0.01, f"1e-3 if hypot({DISC}, z - 0.3) < 0.005 else 1"),
    ],
)
def test_a_narrow_feature_needs_a_few_cells_across_it(tmp_path, name, width, coefficient):
    assert 1 <= cells_across(width, resolved(tmp_path, name, coefficient=coefficient)) <= 5


def test_a_sheet_far_thinner_than_any_cell_is_found_in_3d(tmp_path):
    ladder = plan_with(
        tmp_path, "hexahedron", coefficient="1e-9 if abs(x + 0.4*y + 0.2*z - 0.8) < 1e-6 else 1"
    ).hierarchy.ladder(3)
    assert ladder.resolved == 8
    assert "model.coefficient near (" in ladder.unresolved


@pytest.mark.parametrize(
    ("name", "patch"), [("triangle", "abs(y - 0.3)"), ("hexahedron", "hypot(y - 0.3, z - 0.7)")]
)
def test_a_small_patch_of_head_needs_resolving(tmp_path, name, patch):
    level = resolved(tmp_path, name, dirichlet={"xmin": f"201 if {patch} < 0.004 else 200", "xmax": 200})
    assert 1 <= cells_across(0.008, level) <= 4


STRIP = "abs(y - 0.3 - 0.2*x) < 0.004"


@pytest.mark.parametrize(
    ("key", "model"),
    [
        ("conductance", {"rivers": {"everywhere": {"head": 2, "conductance": f"50 if {STRIP} else 0"}}}),
        (
            "conductance",
            {"rivers": {"ymin": {"head": 2, "conductance": "50 if abs(x - 0.3) < 0.004 else 0"}}},
        ),
        ("head", {"drains": {"everywhere": {"head": f"0.2 if {STRIP} else 3", "conductance": 50}}}),
        ("bottom", {"unconfined": {"bottom": f"-30 if {STRIP} else -1"}}),
    ],
)
def test_a_narrow_river_ditch_or_buried_channel_needs_resolving(tmp_path, key, model):
    ladder = plan_with(tmp_path, **model).hierarchy.ladder(1)
    assert 1 <= cells_across(0.008, ladder.resolved) <= 5
    assert f".{key} near (" in ladder.unresolved


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
@pytest.mark.parametrize(
    ("place", "where", "size"), [("everywhere", STRIP, 0.008), ("ymin", "abs(x - 0.3) < 0.004", 0.008)]
)
def test_a_narrow_river_has_its_whole_conductance_on_every_level(tmp_path, kind, place, where, size):
    """So weak a river hardly raises the head, and gives its conductance times its stage."""
    river = {place: {"head": 2, "conductance": f"0.01 if {where} else 0"}}
    model = {"kind": kind, "dirichlet": {"xmax": 0}, "rivers": river}
    outflow = {"q": {"kind": "flux", "boundary": "xmax"}}
    found = solve(tmp_path, box("triangle", 3), model, outflow, levels=3)["q"]
    assert found == pytest.approx([2 * 0.01 * size] * 3, rel=1e-3)


def test_a_lake_and_a_sloping_river_ask_for_no_level(tmp_path):
    lake = {"head": 2, "conductance": f"3 if {DISC} < 0.3 else 0"}
    river = {"head": "2 + sin(3*x)", "bottom": "0.5 * x", "conductance": "1 + x"}
    aquifer = {"bottom": "-2 + cos(4*x*y)", "top": "5 + y"}
    assert resolved(tmp_path, rivers={"everywhere": lake, "ymin": river}, unconfined=aquifer) == 0


def test_a_small_source_needs_resolving_only_where_the_head_is_read(tmp_path):
    def read_at(*at):
        return resolved(
            tmp_path, "triangle", {"p": {"kind": "point", "at": list(at)}}, source=f"{DISC} < 0.004"
        )

    assert resolved(tmp_path, source=f"{DISC} < 0.004") == read_at(0.8, 0.2) == 0
    assert 1 <= cells_across(0.008, read_at(0.41, 0.56)) <= 5


def test_each_of_several_meshes_is_judged_by_its_owned_cells(tmp_path):
    levels = {"kind": "meshes", "finer": [box("triangle", 20), box("triangle", 150)]}
    assert resolved(tmp_path, levels=levels, coefficient="1e-3 if 0.437 < x < 0.447 else 1") == 2


@pytest.mark.parametrize(
    ("model", "changed"),
    [
        ({"source": "1 + x*y", "neumann": {"ymin": "0.3 * x"}}, None),
        ({"source": "2 if x < 0.25 else y"}, None),
        ({"source": "2 if x < 0.3 else y"}, "model.source"),
        ({"neumann": {"ymin": "sin(x)"}}, "model.neumann.ymin"),
    ],
)
def test_the_identity_changes_only_where_the_rule_was_not_exact(tmp_path, model, changed):
    identity = provenance_of(plan_with(tmp_path, **model), ["q"]).identity
    assert identity["levels"].get("integrated_exactly") == changed


def test_a_barrier_gives_the_right_flow_or_says_that_it_is_not_resolved(tmp_path):
    model = {
        "kind": "diffusion",
        "dirichlet": HEADS,
        "source": "-1e-6 / (pi * 1e-6) * (hypot(x - 0.9, y - 0.4) < 0.001)",
    }
    model["coefficient"] = "0.001 if abs(x - 0.437) < 0.006 else 1"
    mesh = {"box": {"size": [1, 1], "cells": [8, 1], "cell": "quadrilateral"}}
    sections = {"mesh": mesh, "sampler": {"kind": "constant"}, "model": model, "quantities": OUTFLOW}
    config = write_config(tmp_path, levels={"max": 8}, estimator={"relative_rmse": 0.1}, **sections)
    said = " ".join(in_process(tmp_path, "check", config, "-n", 1).stdout.split())
    assert "The total source is -1e-06. The data are resolved on level 4." in said

    in_process(tmp_path, "run", config, "-n", 1)
    found = report(tmp_path / "case.h5")["quantities"]["q"]
    assert math.isclose(found["mean"], 1 / 12.988, abs_tol=2 * found["rmse"] + 1e-5)
    stopped = in_process(tmp_path, "run", config, "-n", 1, "--set", "levels.max=3", "-o", "few.h5", status=3)
    assert "narrow feature of model.coefficient near (0.43" in " ".join(
        (stopped.stdout + stopped.stderr).split()
    )


@pytest.mark.parametrize("name", ["porosity", "thickness", "variance"])
def test_a_narrow_streak_in_the_pores_or_in_a_fields_variance_needs_cells_across_it(tmp_path, name):
    def ladder(text):
        field = {"kind": "mixed_spde", "smoothness": 1, "range": 1, "variance": 1}
        model = {"kind": "darcy", "dirichlet": HEADS, "porosity": 0.3}
        (field if name == "variance" else model)[name] = text
        sections = {"mesh": box("quadrilateral", 8), "levels": {"max": 8}}
        return make_plan(tmp_path, sampler=field, model=model, **sections).hierarchy.ladder(1)

    found = ladder("0.01 if 0.437 < x < 0.441 else 0.9")
    assert 1 <= cells_across(0.004, found.resolved) <= 4
    assert name in found.unresolved
    assert ladder("0.01 if x < 0.437 else 0.3 + y / 2").resolved == 0
