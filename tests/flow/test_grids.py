"""Coefficient grids on meshes, through both models."""

from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.study.provenance import provenance_of
from tests.support import ROOT, box, distorted, make_plan, mesh_section, solve

OUTFLOW = {"q": {"kind": "flux", "boundary": "xmax"}}
SPE10 = ROOT.parent / "shared/data/permeability/spe10_model2_perm.dat.gz"
BOTH = pytest.mark.parametrize("kind", ["darcy", "diffusion"])


def model(folder, text, kind="darcy", dirichlet=None, **grid):
    (folder / "k.txt").write_text(text)
    return {
        "kind": kind,
        "coefficient": {"file": "k.txt", **grid},
        "dirichlet": dirichlet or {"xmin": 1, "xmax": 0},
    }


@BOTH
def test_a_cell_that_spans_several_carries_their_flow(tmp_path, kind):
    found = solve(
        tmp_path, box("quadrilateral", 1), model(tmp_path, "1 4 1 4", kind, cells=[2, 2]), OUTFLOW, 3
    )
    assert found["q"] == pytest.approx([1.6, 1.6, 1.6])


def test_blocks_layers_and_z(tmp_path):
    text = "1 2 10 20 100 200"  # kx, ky and kz of two layers
    assert solve(tmp_path, box("triangle", 2), model(tmp_path, text, cells=[1, 1, 2], layer=2), OUTFLOW)[
        "q"
    ] == pytest.approx(2)
    upwards, top = {"zmin": 1, "zmax": 0}, {"q": {"kind": "flux", "boundary": "zmax"}}
    section = mesh_section(tmp_path, replace(distorted("triangle", 1), flat=(1, 0.0))) | {"refine": 1}
    assert solve(tmp_path, section, model(tmp_path, text, "darcy", upwards, cells=[1, 1, 2]), top)[
        "q"
    ] == pytest.approx(400 / 3)
    middle = {"p": {"kind": "point", "at": [0.5] * 3}}
    for z, exact in (("up", 1 / 3), ("down", 2 / 3)):
        given = model(tmp_path, text, "darcy", upwards, cells=[1, 1, 2], z=z)
        assert solve(tmp_path, box("hexahedron", 2), given, middle)["p"] == pytest.approx(exact)


@BOTH
@pytest.mark.parametrize("name", ["triangle", "quadrilateral"])
def test_zero_cells_and_islands_are_left_out(tmp_path, kind, name):
    rows = "2 2 2 2 2\n0 0 0 0 0\n0 0 9 0 0\n0 0 0 0 0\n5 5 0 0 0"  # a channel, an island and a dead end
    quantities = OUTFLOW | {"density": OUTFLOW["q"] | {"per_area": True}, "mean": {"kind": "mean"}}
    found = solve(tmp_path, box(name, 5), model(tmp_path, rows, kind, cells=[5, 5]), quantities, 2)
    np.testing.assert_allclose([*found.values()], [[0.4] * 2, [0.4] * 2, [4.5 / 7] * 2])


@BOTH
def test_inactive_cells_on_a_level_that_takes_multigrid(tmp_path, kind):
    given = model(tmp_path, "1 0 1 0", kind, cells=[1, 2, 2])
    assert solve(tmp_path, box("hexahedron", 6) | {"refine": 2}, given, OUTFLOW)["q"] == pytest.approx(0.5)


def test_no_vertical_permeability_parts_the_layers(tmp_path):
    given = model(tmp_path, "1 9 9 1   4*1   4*0", cells=[2, 1, 2])
    assert solve(tmp_path, box("hexahedron", 2), given, OUTFLOW)["q"] == pytest.approx(1.8)


@pytest.mark.parametrize(
    ("text", "grid", "message"),
    [
        ("1 2 3", {"cells": [2, 2]}, r"model.coefficient.file: .*k.txt.*3"),
        ("1 2\n-3 4", {"cells": [2, 2]}, r"model.coefficient.file: .*k.txt.*line 2"),
        ("8*1", {"cells": [2, 2, 2]}, "model.coefficient.layer: is missing"),
        ("1 2", {"cells": [1, 1, 2], "layer": 3}, "model.coefficient.layer: is 3"),
        ("4*0", {"cells": [2, 2]}, "model.coefficient: leaves no active cell"),
        ("1 1 0 0", {"cells": [2, 2]}, "quantities.p.at: .* is in an inactive cell"),
    ],
)
def test_refusals(tmp_path, text, grid, message):
    with pytest.raises(InputError, match=rf"case.yaml, line \d+: {message}"):
        solve(
            tmp_path,
            box("triangle", 2),
            model(tmp_path, text, **grid),
            {"p": {"kind": "point", "at": [0.5, 0.9]}},
        )


@BOTH
def test_uneven_layers_in_series_on_a_part_of_a_map(tmp_path, kind):
    rows = [
        f"{x},{y},{k}"
        for y, k in ((6100016, 50), (6100004, 2), (6100010, 8))
        for x in (511990, 512010, 512030)
    ]
    mesh = {"box": {"size": [30, 20], "cells": [3, 5], "origin": [512000, 6100000], "cell": "quadrilateral"}}
    text = (
        "\n".join(["Easting,Northing,K", *rows]).replace("6100016", "6100018").replace("6100010", "6100012")
    )
    given = model(tmp_path, text, kind, {"ymin": 1, "ymax": 0})
    found = solve(tmp_path, mesh, given, {"q": {"kind": "flux", "boundary": "ymax"}})
    assert found["q"] == pytest.approx(30 / (8 / 2 + 8 / 8 + 4 / 50))


@pytest.mark.parametrize(
    ("text", "grid", "moved"),
    [
        ("1 2 3 4", {"cells": [2, 2]}, False),
        ("x,y,k,poro\n.25,.25,1,.3\n.75,.25,2,.3\n.25,.75,3,.3\n.75,.75,4,.3", {"cells": [2, 2]}, False),
        ("x y k\n0 0 1\n1 0 2\n0 1 3\n1 1 4", {"cells": [2, 2]}, False),
        ("DIMENS\n2 1 2 /\nDZ\n4*0.5 /\nPERMX\n1 2 3 4 /", {"cells": [2, 2], "z": "down"}, False),
        ("DIMENS\n2 1 2 /\nDZ\n2*0.25 2*0.75 /\nPERMX\n1 2 3 4 /", {"cells": [2, 2]}, True),
        ("DIMENS\n2 1 2 /\nPERMX\n4*1 /\nPERMZ\n4*2 /", {"cells": [2, 2]}, True),
        ("1 2 3 4", {"cells": [1, 2, 2], "layer": 1, "z": "down"}, True),
        ("# x y k\n.25 .25 1\n.75 .25 2\n.25 .75 3\n.75 .75 4", {"cells": [2, 2]}, True),
        ("i j k value\n1 1 1 5\n2 1 1 6", {"cells": [2, 1]}, True),
    ],
)
def test_the_identity_gains_an_entry_only_if_the_file_moves_its_values(tmp_path, text, grid, moved):
    plan = make_plan(tmp_path, mesh=box("triangle"), model=model(tmp_path, text, **grid))
    identity = provenance_of(plan, plan.names).identity
    assert identity["model"]["coefficient"].keys() == {"file", *grid}
    assert ("grid as placed" in identity["levels"]) == moved


def test_an_included_file_is_part_of_the_identity(tmp_path):
    identities = []
    for value in (1, 2, 1):
        (tmp_path / "k.inc").write_text(f"PERMX\n{value} /")
        given = model(tmp_path, "INCLUDE\nk.inc /", cells=[1, 1])
        plan = make_plan(tmp_path, mesh=box("triangle"), model=given)
        identities.append(provenance_of(plan, plan.names).identity)
    assert identities[0] == identities[2] != identities[1]
    assert plan.input_files == {"k.txt": tmp_path / "k.txt", "k.inc": tmp_path / "k.inc"}


def test_grdecl_in_3d_gets_a_note_on_z(tmp_path):
    given = model(tmp_path, "PERMX\n1 2 /", cells=[1, 1, 2])
    assert any(
        "z: down" in note for note in make_plan(tmp_path, mesh=box("hexahedron"), model=given).hierarchy.notes
    )


@pytest.mark.skipif(not SPE10.exists(), reason="needs the SPE10 data")
def test_an_spe10_layer_in_the_channels(tmp_path):
    mesh = {"box": {"size": [1200, 2200], "cells": [60, 220], "cell": "quadrilateral"}}
    given = {"kind": "darcy", "coefficient": {"file": str(SPE10), "cells": [60, 220, 85], "layer": 36}}
    found = solve(tmp_path, mesh, given | {"dirichlet": {"xmin": 1, "xmax": 0}}, OUTFLOW)
    assert found["q"] == pytest.approx(0.85213529, rel=1e-6)
