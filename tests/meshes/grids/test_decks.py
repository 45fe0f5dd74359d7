"""Decks over meshes: their geometry, their barriers and their included files."""

import numpy as np
import pytest

from mlmcuq.config.errors import InputError

K = np.fromfunction(lambda i, j, k: 1 + i + 10 * j + 100 * k, (3, 2, 2))
X, Y, DEPTHS = [0, 10, 30, 70], [0, 5, 20], [1500, 1502, 1510]
LOW, HIGH = (0, 0, -1510), (70, 20, -1500)


def keyword(name, values):
    return f"{name}\n{' '.join(f'{value:.12g}' for value in np.ravel(values))} /\n"


ARRAYS = "DIMENS\n3 2 2 /\n" + "".join(
    keyword(f"PERM{axis}", K.T * by) for axis, by in zip("XYZ", (1, 2, 3), strict=True)
)
SIZES = "DX\n10 20 40 10 20 40 /\nDY\n3*5 3*15 /\nDZ\n6*2 6*8 /\nTOPS\n6*1500 /\n"


def corner_points(move=lambda x, y: (x, y), sink=lambda i, x: 0, lean=0):
    pillars = [(*move(x, y), 1500, *move(x + lean, y), 1510) for y in Y for x in X]
    corners = [
        DEPTHS[k + below] + sink(i, X[i + east]) for k, below, _, _, i, east in np.ndindex(2, 2, 2, 2, 3, 2)
    ]
    return keyword("COORD", pillars) + keyword("ZCORN", corners)


@pytest.mark.parametrize(
    "geometry",
    [
        SIZES,
        corner_points(),
        "DXV\n10 20 40 /\nDYV\n5 15 /\nDZV\n2 8 /\nDEPTHZ\n12*1500 /\n",
        SIZES[: SIZES.index("DZ")] + "EQUALS\nDZ 8 /\nDZ 2 1 3 1 2 1 1 /\nTOPS 1500 /\n/\n",
        SIZES + "MULTZ\n6*1.0 6* /\nNTG\n12*1 /\nFAULTS\nF 1 1 1 2 1 2 X /\n/\nMULTFLT\nF 1 /\n/\nNNC\n/\n",
    ],
)
def test_spacings_and_depths_place_the_cells_without_a_note(lay, geometry):
    grid, notes = lay(ARRAYS + geometry, LOW, HIGH)
    assert [ticks.tolist() for ticks in grid.ticks] == [X, Y, [-1510, -1502, -1500]]
    assert (grid.values.tolist(), notes) == ([(K[..., ::-1] * by).tolist() for by in (1, 2, 3)], "")


@pytest.mark.parametrize(
    ("low", "z", "inner", "noted"),
    [(1500, None, 2, False), (0, None, 2, True), (0, "down", 8, False), (0, "up", 2, False)],
)
def test_the_meshs_z_may_be_a_depth_or_start_anywhere(lay, low, z, inner, noted):
    grid, notes = lay(ARRAYS + SIZES, (900, 50, low), (970, 70, low + 10), z=z)
    assert (grid.ticks[2][1] - low, grid.values[0, 0, 0, 0], "z: down" in notes) == (
        inner,
        1 if inner == 2 else 101,
        noted,
    )


def test_rounded_pillars_give_even_cells(lay):
    pillars = [(round(3.048 * i, 2), y, z) for y in (0, 1) for i in range(8) for z in (0, 1)]
    grid, notes = lay("DIMENS\n7 1 1 /\nPERMX\n7*1 /\n" + keyword("COORD", pillars), (0, 0), (21.336, 1))
    assert (grid.ticks[0].tolist(), notes) == (np.linspace(0, 21.336, 8).tolist(), "")


def test_a_deck_in_feet_fits_a_mesh_in_metres(lay):
    grid, notes = lay(ARRAYS + corner_points(), (0, 0), (70 * 0.3048, 20 * 0.3048), layer=1)
    assert grid.ticks[0] == pytest.approx(np.multiply(X, 0.3048))
    assert "in feet" in notes


@pytest.mark.parametrize(
    "geometry",
    [
        corner_points(lambda x, y: (402000 + x, 5710020 - y)),
        corner_points() + "MAPAXES\n402000 5710000 402000 5710020 403000 5710020 /\n",
        SIZES + "MAPAXES\n402000 5710000 402000 5710020 403000 5710020 /\n",
        corner_points(lambda x, y: (402000 + x, y - 5710020)) + "MAPAXES\n0 -1 0 0 1 0 /\n",
    ],
)
def test_j_may_run_south(lay, geometry):
    grid, notes = lay(ARRAYS + geometry, (402000, 5710000), (402070, 5710020), layer=2, z="down")
    assert (grid.values[0].tolist(), notes) == (K[:, ::-1, 1].tolist(), "")
    assert grid.ticks[1].tolist() == [5710000, 5710015, 5710020]


def test_i_may_run_north_and_takes_permx_along(lay):
    grid, _ = lay(ARRAYS + corner_points(lambda x, y: (-y, x)), (-20, 0), (0, 70), layer=1)
    assert grid.values.tolist() == [(K[:, ::-1, 0].T * by).tolist() for by in (2, 1)]
    assert [ticks.tolist() for ticks in grid.ticks] == [[-20, -5, 0], X]


def test_a_mesh_in_a_turned_decks_own_axes(lay):
    grid, notes = lay(ARRAYS + corner_points() + "MAPAXES\n4994 7008 5000 7000 5008 7006 /\n", LOW, HIGH)
    assert grid.ticks[0].tolist() == X
    assert "deck's own axes" in notes


@pytest.mark.parametrize(
    ("geometry", "cause", "in_plan"),
    [
        (corner_points(lambda x, y: (0.8 * x - 0.6 * y, 0.6 * x + 0.8 * y)), "turned by 36.9°", True),
        (corner_points(lambda x, y: (x + y / 9, y)), "do not run straight", True),
        (corner_points(lean=2), "pillars of COORD lean", True),
        (corner_points(sink=lambda i, x: 3 * (i > 0)), "faults, with a throw of up to 3", True),
        (corner_points(sink=lambda i, x: x / 10), "not level: the depth of one varies by 7", False),
        (SIZES.replace("6*1500", "3*1500 3*1501"), "not level", False),
        (SIZES.replace("6*1500", "6*1500 6*1505"), "gaps", False),
        (SIZES.replace("10 20 40 /", "40 20 10 /"), "DX varies", True),
        (SIZES.replace("3*15", "3*35"), "add up to 40 along y, but the mesh spans 20", True),
        ("COORD\n6*0 /\n", "found 6 values, but 3 × 2 × 2 cells need 72", True),
        ("FAULTS\nF1 1 1 1 2 1 2 I /\n/\nMULTFLT\n'F*' 0.01 /\n/\n", "across the fault F", True),
        ("MULTX\n1 0 10*1 /\n", "MULTX changes the flow", True),
        ("EQUALS\nMULTZ 0 /\n/\n", "MULTZ changes the flow", False),
        ("EDIT\nMULTIPLY\nTRANY 0.1 /\n/\n", "TRANY changes the flow", True),
        ("GDFILE\n'grids/a.EGRID' /\n", "GDFILE", True),
    ],
)
def test_what_boxes_cannot_follow_is_refused_where_it_matters(lay, geometry, cause, in_plan):
    with pytest.raises(InputError, match=f"{cause}.*`uniform: true`"):
        lay(ARRAYS + geometry, LOW, HIGH)
    grid, notes = lay(None, LOW, HIGH, uniform=True, z="up")
    assert (grid.values[0].tolist(), grid.ticks[1].tolist(), notes) == (K.tolist(), [0, 10, 20], "")
    if in_plan:
        with pytest.raises(InputError, match=cause):
            lay(None, LOW[:2], HIGH[:2], layer=1)
    else:
        assert lay(None, LOW[:2], HIGH[:2], layer=1)[1] == ""


def test_uniform_keeps_north_up(lay):
    deck = ARRAYS + corner_points(lambda x, y: (x + y / 9, -y), lean=1)
    assert lay(deck, (0, 0), (1, 1), layer=1, uniform=True)[0].values[0].tolist() == K[:, ::-1, 0].tolist()


def test_inactive_cells_may_lie_anywhere(lay):
    deck = ARRAYS + corner_points(sink=lambda i, x: -1500 * (i == 2)) + keyword("ACTNUM", [1, 1, 0] * 4)
    assert lay(deck, LOW, HIGH)[0].ticks[2].tolist() == [-1510, -1502, -1500]


def test_a_map_is_told_of_varying_thickness_and_net_to_gross(lay):
    notes = lay(ARRAYS + "DZ\n3*2 3*5 /\nNTG\n12*0.5 /\n", (0, 0), (1, 1), layer=1)[1]
    assert "thickness runs from 2 to 5" in notes
    assert "NTG was ignored" in notes


@pytest.mark.parametrize(
    ("size", "cells", "first"), [("2 1 2", [2, 2], 1), ("2 1 2", None, 1), ("1 2 2", [2, 2], 7)]
)
def test_a_vertical_section_takes_permz_and_dz(lay, size, cells, first):
    deck = f"DIMENS\n{size} /\nDZ\n2*1 2*3 /\nPERMX\n4*1 /\nPERMY\n4*7 /\nPERMZ\n2*5 2*6 /\n"
    grid, notes = lay(deck, (0, 0), (9, 4), cells=cells, z="down")
    assert (grid.values[:, 0].tolist(), grid.ticks[1].tolist(), notes) == (
        [[first] * 2, [6, 5]],
        [0, 3, 4],
        "",
    )


def test_a_plane_that_may_be_a_map_or_a_section(lay):
    deck = "PERMX\n1 2 /\nPERMY\n1 2 /\nPERMZ\n3 4 /\n"
    assert "For a vertical section give `cells: [1, 1, 2]`" in lay(deck, (0, 0), (1, 1), cells=[1, 2])[1]
    with pytest.raises(InputError, match=r"speaks of layers.*`y: down`"):
        lay(deck, (0, 0), (1, 1), cells=[1, 2], z="down")
    grid, notes = lay(deck, (0, 0), (1, 1), cells=[1, 2, 1], z="down")
    assert grid.values[0, 0].tolist() == [1, 2]
    assert "does nothing to a map" in notes


def test_includes_are_followed_up_to_the_end_of_the_grid(lay, tmp_path):
    files = {
        "Include/grid--1.inc": "DIMENS\n2 1 1 /\nINCLUDE\n'$P/k.inc' /\nENDINC\nPERMX\n2*9 /",
        "Include/k.inc": "PERMX\n1 2 /\nINCLUDE\nbeside.inc/",
        "Include/beside.inc": "MULTIPLY\nPERMX 10 /\n/",
    }
    (tmp_path / "Include").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    deck = "RUNSPEC\nPATHS\n'P' './Include' /\n/\nGRID ====\nINCLUDE\n 'INCLUDE\\Grid--1.INC' / it's here\n"
    deck += "PROPS\nINCLUDE\n'absent.inc' /\n"
    grid, notes = lay(deck, (0, 0), (1, 1))
    assert (grid.values.ravel().tolist(), notes) == ([10, 20], "")
    assert grid.companions == tuple(tmp_path / name for name in files)
    for text, cause in (
        ("PERMX\n1\n-2 /", r"\$P/k.inc, line 3, PERMX"),
        ("PERMX\n1 /", r"\$P/k.inc: line 1, PERMX"),
    ):
        (tmp_path / "Include/k.inc").write_text(text)
        with pytest.raises(InputError, match=cause):
            lay(None, (0, 0), (1, 1))
