"""Tables, from their text to their place over a mesh. Each is written from a function of position."""

import itertools

import numpy as np
import pytest

from mlmcuq.config.errors import InputError

LOW, HIGH = (512000, 6100000), (512060, 6100020)
XS, YS = (512010, 512030, 512050), (6100005, 6100015)
FIELD = [[1.5, 11.5], [2.5, 12.5], [3.5, 13.5]]
ROWS = [(x, y, FIELD[i][j]) for j, y in enumerate(YS) for i, x in enumerate(XS)]


def table(heading, row="{x},{y},{k}", rows=ROWS):
    lines = [
        row.format(x=x, y=y, k=k, n=n, i=XS.index(x), j=YS.index(y), log=np.log10(k), tenth=k / 10)
        for n, (x, y, k) in enumerate(rows, 1)
    ]
    return "\n".join([heading, *lines, ""])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("cells", [None, [3, 2]])
def test_rows_may_come_in_any_order(lay, seed, cells):
    rows = [ROWS[at] for at in np.random.default_rng(seed).permutation(6)]
    grid, notes = lay(table("x,y,k", rows=rows), LOW, HIGH, cells=cells)
    assert (grid.values.tolist(), notes) == ([FIELD], "")
    assert grid.ticks[1].tolist() == [6100000, 6100010, 6100020]


@pytest.mark.parametrize(
    "text",
    [
        table("Northing (m),Easting (m),K (m/d)", "{y},{x},{k}"),
        table("X_COORD\tY_COORD\tKsat_m_d\tporosity", "{x}\t{y}\t{k}\t0.3"),
        table("x,y,unit,k,remark", '{x},{y},"sand, fine",{k},'),
        table("name,x,y,k", "#{n},{x},{y},{k}"),
        table(",x,y,value", "{n},{x},{y},{k}"),
        table('"","x","y","perm"', '"{n}",{x},{y},{k}'),
        table('"x" "y" "perm"', '"{n}" {x} {y} {k}'),
        table("x,y,k\n-,-,-"),
        table("FID,POINT_X,POINT_Y,hk", "{n},{x},{y},{k}"),
        table("# from the site model\n# x y k", "{x} {y} {k}"),
        table("# x,y,k,facies", "{x},{y},{k},silt"),
        table("# x y k facies", "{x} {y} {k} silt"),
        table("Permeability;;\n;;\nx;y;k\nm;m;mD", "{x};{y};{k}").replace(".", ","),
        table("x,y,log10_k,k,k_sd", "{x},{y},{log},{k},0.1"),
        table("x,y,z,k", "{x},{y},1{n},{k}"),
        table("i,j,k,perm", "{i},{j},1,{k}", ROWS[::-1]),
        table("i,j,k", "{i},{j},{k}", ROWS[::-1]),
        table("site\n3\nEasting\nNorthing\nperm", "{x} {y} {k}", ROWS[::-1]),
        table("site (3x2x1)\n1\nperm", "{k}"),
        table("site\n1 3 2 1 512010 6100005 0.5 20 10 1 1\nperm", "{k}"),
    ],
)
def test_spellings_need_neither_cells_nor_a_note(lay, text):
    grid, notes = lay(text, LOW, HIGH)
    assert (grid.values.tolist(), notes) == ([FIELD], "")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (table("", "{x} {y} {k}", ROWS[::-1]), "no heading, and were taken as x, y, k"),
        (table("X Y Z", "{x} {y} {k}"), "'Z' was taken as the permeability"),
        (table("x,y,k", "{i},{j},{k}"), "only count the cells"),
        (table("row,col,k", "{j},{i},{k}"), "MODFLOW counts from the highest"),
        (table("x,y,k").replace("5120", "").replace("61000", ""), "moved onto the mesh"),
        ("x,y,k\n" + "".join(f"{x - 10},{y - 5},{k}\n" for x, y, k in ROWS), "taken as corners"),
    ],
)
def test_a_guess_gets_a_note(lay, text, note):
    grid, notes = lay(text, LOW, HIGH, cells=[3, 2])
    assert grid.values.tolist() == [FIELD]
    assert note in notes


def test_numbered_rows_may_run_south(lay):
    grid, notes = lay(table("row,col,k", "{j},{i},{k}"), LOW, HIGH, y="down")
    assert (grid.values[0, :, ::-1].tolist(), notes) == (FIELD, "")


def test_each_column_is_accounted_for(lay):
    text = table(",x,y,facies,Kv,Kh,porosity", "{n},{x},{y},silt,{tenth},{k},0.3")
    assert lay(text, LOW, HIGH)[0].account[:2] == (
        "Columns used: 'x' as x, 'y' as y, 'Kv' as k along z, 'Kh' as k along x.",
        "Columns passed over: number 1, which has no heading, 'facies', 'porosity'.",
    )


def test_a_wider_table_is_cut_and_not_squeezed(lay):
    grid, notes = lay(table("x,y,k"), (512025, 6100000), HIGH)
    assert (grid.values.tolist(), notes) == ([FIELD[1:]], "")
    assert grid.ticks[0].tolist() == [512020, 512040, 512060]
    assert lay(table("x,y,k"), (512025, 6100000), HIGH, uniform=True)[0].values.tolist() == [FIELD]
    assert "lies in one cell" in lay(table("x,y,k"), LOW, (512001, 6100001))[1]


def test_rounded_coordinates_give_even_cells(lay):
    text = "x y k\n" + "".join(f"{x} {y} 1\n" for x in (0.17, 0.5, 0.83) for y in (0.25, 0.75))
    assert np.array_equal(lay(text, (0, 0), (1, 1))[0].ticks[0], np.linspace(0, 1, 4))


@pytest.mark.parametrize("ends", [(100, 102, 105, 120), (100, 100.5, 120), (100, 110, 110.1, 110.2, 120)])
@pytest.mark.parametrize("heading", ["z", "Elevation", "depth"])
@pytest.mark.parametrize("step", [1, -1])
def test_uneven_layers_are_found_from_their_centres(lay, ends, heading, step):
    centres = np.add(ends[1:], ends[:-1]) / 2
    rows = [
        f"{x},{y},{120 - z if heading == 'depth' else z},{z}"
        for z in centres[::step]
        for x in (1, 3)
        for y in (1, 3)
    ]
    keys = {"z": "down"} if heading == "depth" else {}
    grid, notes = lay("\n".join([f"x,y,{heading},k", *rows]), (0, 0, 100), (4, 4, 120), **keys)
    assert (grid.ticks[2], grid.values[0, 0, 0], notes) == (pytest.approx(ends), pytest.approx(centres), "")


def test_two_cells_are_not_bent_to_fit_the_mesh(lay):
    assert lay("x,k\n50,1\n150,2\n", (60, 0), (80, 1))[0].values.ravel().tolist() == [1]
    with pytest.raises(InputError, match="x = 0 to 200"):
        lay(None, (60, 0), (240, 1))


def test_uneven_points_meet_halfway(lay):
    grid, notes = lay("x,k\n0,1\n1,2\n10,3\n", (0, 0), (10, 1))
    assert grid.ticks[0].tolist() == [-0.5, 0.5, 5.5, 14.5]
    assert "halfway" in notes


@pytest.mark.parametrize("flat", [1, 2])
def test_a_section_takes_the_vertical_column(lay, flat):
    grid, notes = lay(table("x,z,kx,ky,kz", "{x},{y},{k},7,{tenth}"), LOW, HIGH, flat=flat, cells=[3, 2])
    assert (grid.values.tolist(), notes) == ([FIELD, (np.array(FIELD) / 10).tolist()], "")


def test_z_down_makes_a_rising_z_a_depth_unless_it_is_the_meshs(lay):
    assert lay("z,k\n1,5\n3,7\n", (0, 0, 0), (1, 1, 4), z="down")[0].values.ravel().tolist() == [7, 5]
    with pytest.raises(InputError, match="own coordinates run from low to high"):
        lay("z,k\n11,5\n13,7\n", (0, 0, 10), (1, 1, 14), z="down")


def test_layers_by_number_and_rows_in_order(lay):
    cells = list(itertools.product(range(2), range(2), range(3)))
    expected = np.fromfunction(lambda i, j, k: 1 + i + 10 * j + 100 * k, (3, 2, 2))
    for heading, row in (("i,j,k,perm", "{2},{1},{0},"), ("layer,perm", "{0},")):
        text = heading + "".join(f"\n{row.format(k, j, i)}{expected[i, j, k]}" for k, j, i in cells)
        grid, notes = lay(text, (0, 0, 0), (9, 9, 9), cells=[3, 2, 2], z="down")
        assert (grid.values[0].tolist(), notes) == (expected[..., ::-1].tolist(), "")


@pytest.mark.parametrize("header", ["title\n4\nKZ\nporosity\nkx\nky\n", "KZ,porosity,kx (mD),ky\n"])
def test_columns_are_chosen_by_name(read, header):
    grid = read(header + "".join(f"{20 + row} -1 {row} {10 + row}\n" for row in range(6)))
    block, i, j = np.indices((3, 3, 2))
    assert np.array_equal(grid.values, 10 * block + i + 3 * j)


def test_a_missing_column_is_noted_where_it_is_used(lay):
    text = "kz kx\n" + "1 5\n" * 6
    assert "no column for y" in lay(text, LOW, HIGH, cells=[3, 2, 1])[1]
    assert lay(text, LOW, HIGH, cells=[3, 1, 2])[1] == ""


def test_a_column_may_be_named(lay):
    text = table("x,y,real1,real2 (mD)", "{x},{y},7,{k}")
    assert lay(text, LOW, HIGH, column="Real2")[0].values.tolist() == [FIELD]
    assert lay(text, LOW, HIGH, column=["real2", "real1"])[0].values.tolist() == [FIELD, [[7, 7]] * 3]


@pytest.mark.parametrize(
    "heading", ["log10(K)", "logK", "LogPerm", "perm_log10", "lg k", "K (log10 m/s)", "log"]
)
def test_logarithms_are_converted_only_on_request(lay, heading):
    text = table(f"x,y,{heading}", "{x},{y},{log}")
    with pytest.raises(InputError, match=r"headed as a logarithm\. Give `logarithm: log10`"):
        lay(text, LOW, HIGH)
    np.testing.assert_allclose(lay(text, LOW, HIGH, logarithm="log10")[0].values, [FIELD])


@pytest.mark.parametrize("heading", ["k_lognormal", "perm_geology", "KLOGH"])
def test_other_words_are_no_logarithms(lay, heading):
    assert lay(table(f"x,y,{heading}"), LOW, HIGH)[0].values.tolist() == [FIELD]


def test_missing_rows_and_blanks_are_inactive_on_request_or_unseen(lay):
    for text in (table("x,y,k", rows=ROWS[1:]), table("x,y,k").replace(",1.5", ",")):
        assert lay(text, LOW, HIGH, no_data="blank")[0].values[0, 0].tolist() == [0, 11.5]
    assert lay(table("x,y,k", rows=ROWS[1:]), (512020, 6100000), HIGH)[1] == ""


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (table("x,y,k", rows=ROWS[:3]), {"cells": [3, 2]}, "grid is 3 × 1 × 1, but `cells` is 3 × 2"),
        (table("x,y,k"), {"cells": [2, 3]}, "grid is 3 × 2 × 1, but `cells` is 2 × 3"),
        (
            table("x,y,k", rows=ROWS[1:]),
            {},
            r"no row for 1 of the cells.*\(512010, 6100005\).*no_data: blank",
        ),
        (table("x,y,k", rows=ROWS + ROWS[1:2]), {}, "lines 3 and 8 give the same cell"),
        (table("x,y,k").replace(",2.5", ","), {}, r"line 3, column 'k', cell \(2, 1\): nan"),
        (table("x,y,k").replace(",2.5", ",dry"), {}, "row 3: 'k' is 'dry'"),
        (table("x,y,k").replace("5120", "5121"), {}, "x = 512100 to 512160, but.* 512000 to 512060.*uniform"),
        (table("x,y,k", "{x}.{n},{y},{k}"), {"cells": [3, 2]}, "not those of 3 × 2 cells.*uniform: true"),
        (table("x,y,k"), {"y": "down"}, "own coordinates run from low to high"),
        (table("", "{n} {k}"), {"cells": [3, 2]}, "first column numbers the rows"),
        (table("x,y,k,depth_to_water", "{x},{y},,3"), {}, "'k' holds no permeabilities"),
        (table("x,y,porosity"), {}, "cannot tell which"),
        (table("x,y,a,b", "{x},{y},1,2"), {}, "cannot tell which.*`column`"),
        (table("x,y,perm"), {"column": "prem"}, "Did you mean 'perm'"),
        (table("x,y,lnK"), {"logarithm": "log10"}, "headed as ln, but `logarithm` is log10"),
        (table("", "{x} {y} {k} {k}"), {}, "first 2 columns are coordinates"),
        (table("2 3 1\n1\nperm", "{k}"), {"cells": [3, 2]}, "line 1: the file's grid is 2 × 3 × 1"),
        (table("run 7 (2x3)\n1\nperm", "{k}"), {"cells": [3, 2]}, "line 1: the file's grid is 2 × 3 × 1"),
        (table("title\n1 2 3 1\nperm", "{k}"), {"cells": [3, 2]}, "line 2: the file's grid is 2 × 3 × 1"),
        ("two realisations\n1\nperm\n" + "1\n" * 12, {"cells": [3, 2]}, "found 12 values under 'perm'"),
        (
            "title\n2\nkx\nky\n" + "1 2\n" * 5 + "1 -2\n",
            {"cells": [3, 2]},
            r"line 10, column 'ky', cell \(3, 2",
        ),
        ("Permeability field\n" + "1 2 3\n" * 4, {"cells": [3, 2]}, "line 2: expected one value for each"),
    ],
)
def test_refusals(lay, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        lay(text, LOW, HIGH, **keys)


def test_a_date_in_the_title_is_no_size(read):
    assert read(table("12 3 2024\n1\nperm", "{k}")).values.tolist() == [FIELD]
