import numpy as np
import pytest

PERMX = "PERMX\n1 2 3\n4 5 6 /\n"
EXPORT = """\
-- Generated [
-- Format : ECLIPSE keywords (grid geometry and properties) (ASCII)
NOECHO
MAPUNITS  -- Generated
  METRES /
MAPAXES
  0 -1 0 0 1 0 /
GRIDUNIT
'METRES  ' '  ' /
PINCH
/
SPECGRID
  3 1 2 1 F /
COORD
  48*0.0 /
ZCORN
  48*1.0
/
FAULTS
  END 1 1 1 1 1 2 X /
/
RPTGRID
  PERMX PORO /
permz
  6*1.0D-1/ in mD, from kv/kh
PORO
  6*0.2 /
PermY 3*10 -- top / bottom
  3*20 /
PERMX
-- Property name : K
  1 2 3 4 -999 6
/
ACTNUM
  4*1 0 1 /
MULTZ
  6*0.5 /
ECHO
"""


def blocks(grid):
    return [block.ravel(order="F").tolist() for block in grid.values]


def test_an_export(read):
    grid = read(EXPORT, (3, 1, 2))
    assert (grid.format, grid.values.shape) == ("grdecl", (3, 3, 1, 2))
    assert blocks(grid) == [[1, 2, 3, 4, 0, 6], [10, 10, 10, 20, 0, 20], [0.1, 0.1, 0.1, 0.1, 0, 0.1]]
    assert grid.notes == ()
    assert grid.account[1] == "Keywords passed over: NOECHO, PINCH, FAULTS, RPTGRID, PORO, MULTZ, ECHO."


@pytest.mark.parametrize("cells", [(3, 2), None])
def test_a_deck_knows_its_size(read, cells):
    assert np.array_equal(read(EXPORT, cells).values, read(EXPORT, (3, 1, 2)).values)


@pytest.mark.parametrize(
    ("other", "cells", "first_values", "assumed"),
    [
        ("", (3, 2), [1], None),
        ("PERMY 6*7 /", (3, 2), [1, 7], None),
        ("PERMY 6*7 /", (3, 1, 2), [1, 7, 1], "PERMZ"),
        ("PERMZ 6*7 /", (3, 2), [1, 1, 7], "PERMY"),
    ],
)
def test_missing_axes(read, other, cells, first_values, assumed):
    grid = read(PERMX + other, cells)
    assert [block[0] for block in blocks(grid)] == first_values
    expected = [f"There is no {assumed}, so it is taken to equal PERMX."] * bool(assumed)
    assert [caveat.text for caveat in grid.caveats] == expected


def test_copy_and_multiply(read):
    text = (
        "COPY\n 'PERMX' 'PERMY' /\nPERMX PERMZ 6* /\n/\nMULTIPLY\n permz 0.5 /\n PERMX 10 2 3 2 2 1 1/\n/\n"
    )
    assert blocks(read(PERMX + text)) == [[1, 2, 3, 4, 50, 60], [1, 2, 3, 4, 5, 6], [0.5, 1, 1.5, 2, 2.5, 3]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("EQUALS\nPORO 0.2 1 1 1 2 1 1 /\nPERMX 9 /\n/\nADD\nPERMX 1 /\n/", [10, 3, 4, 10, 6, 7]),
        ("EQUALS\nACTNUM 0 2* 2 2 /\n/", [1, 2, 3, 0, 0, 0]),
        ("BOX\n2 3 1 2 1 1 /\nPERMX\n7 8 9 10 /\nENDBOX\nADD\nPERMX 1 /\n/", [2, 8, 9, 5, 10, 11]),
        ("BOX\n1 1 1 2 1 1 /\nMULTIPLY\nPERMX 2 /\n/", [2, 2, 3, 8, 5, 6]),
        ("MINVALUE\nPERMX 2 /\n/\nMAXVALUE\nPERMX 5 /\n/", [2, 2, 3, 4, 5, 5]),
        ("PERMX\n1.5, 2.5, 4*3 /", [1.5, 2.5, 3, 3, 3, 3]),
    ],
)
def test_edits(read, text, expected):
    assert blocks(read(PERMX + text)) == [expected]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("EQUALS\nMULTX 0 /\n/", "MULTX changes the flow"),
        ("MULTIREG\nPORO 2 1 /\n/", "passed over: PORO"),
        ("CARFIN\nA 1 1 1 1 1 1 2 2 2 /\nPERMX\n8*1 /\nENDFIN", "CARFIN was ignored"),
        ("SKIP\nPERMX\n6*1 /\nENDSKIP", "passed over: SKIP … ENDSKIP"),
        ("TITLE\nCopy of a model", "passed over: TITLE"),
        ("END\nPERMX\n6*1 /", "after END, on line 4"),
        ("PERMYY\n6*1 /", "PERMYY was ignored"),
        ("ADD\nPERMX 0 1 1 1 1 1 1 /\nPERMX 0 2 2 /\n/", "on line 6 are taken from the whole grid"),
    ],
)
def test_what_is_not_applied_is_named(read, text, note):
    grid = read(PERMX + text)
    assert blocks(grid) == [[1, 2, 3, 4, 5, 6]]
    assert note in " ".join([*grid.notes, *grid.account, *(caveat.text for caveat in grid.caveats)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("PERMY\n1 2\n4* /", "line 6, PERMY, cell (3, 1, 1): '4*' asks for default"),
        ("PERMY\n4*1\n-2 1 /\nMULTIPLY\nPERMY 2 /\n/", "line 6, PERMY, cell (2, 2, 1): -4 is negative"),
        ("BOX\n2 3 2 2 1 1 /\nPERMX\n1\nnan\n/", "line 8, PERMX, cell (3, 2, 1): nan is not finite"),
        ("ADD\nPERMX -2 /\n/", "line 5, PERMX, cell (1, 1, 1): -1 is negative"),
        ("ACTNUM\n5*1 0.5 /", "line 5, ACTNUM, cell (3, 2, 1): 0.5 is neither"),
        ("PERMY\n5*1 /", "line 4, PERMY: found 5 values, but 3 × 2 × 1 cells need 6"),
        ("PERMY\n99999999999*1 /", "line 5, PERMY, cell (1, 1, 1): a value is repeated"),
        ("PERMY\n6*1", "line 4, PERMY: the closing / is missing"),
        ("PERMY\n6*1\nPERMZ\n6*1 /", "line 6, PERMY: expected a number or the closing /"),
        ("PERMY 6*1 / PERMZ 6*1 /", "line 4: 'PERMZ 6*1 /' follows a /"),
        ("PORO 6*1 / PERMZ 6*1 /", "line 4: 'PERMZ 6*1 /' follows a /"),
        ("7 8 /", "line 4: expected a keyword"),
        ("DIMENS\n2 3 1 /", "line 5, DIMENS: the file's grid is 2 × 3 × 1, but `cells` is 3 × 2"),
        ("SPECGRID\n3 2 1 1 T /", "line 5, SPECGRID: the grid is radial"),
        ("INCLUDE\n'../more.inc' /", "line 4, INCLUDE ../more.inc: there is no such file"),
        ("INCLUDE\nfield /", "line 4, INCLUDE field: this file includes itself"),
        ("IMPORT\n'k.bin' /", "line 4: IMPORT names a binary file"),
        ("OPERATE\nPERMX 6* MULTA PORO 2 1 /\n/", "line 5: OPERATE changes PERMX"),
        ("COPYREG\nPERMX PERMY 1 /\n/", "line 5: COPYREG changes PERMY"),
        ("COPY\nPORO PERMY /\n/", "line 5, COPY: PORO is not read"),
        ("COPY\nPERMX PERMY /\nMULTIPLY\nPERMY 2 /\n/", "line 6, COPY: the / that ends the list is missing"),
        ("MULTIPLY\nPERMZ 2 /\n/", "line 5, MULTIPLY: PERMZ has no values yet"),
        ("MULTIPLY\nPERMX 0,1 /\n/", "line 5, MULTIPLY: '0,1', given for PERMX, is not a number"),
        ("EQUALS\nPERMX 2 1 4 1 1 1 1 /\n/", "line 5, EQUALS: the box 1 4 1 1 1 1 is empty or outside"),
        (
            "EQUALS\nPERMY 2 1 3 1 1 1 1 /\n/",
            "PERMY has no value in 3 of the active cells, first in cell (1, 2",
        ),
    ],
)
def test_refusals(refusal, text, cause):
    assert refusal(PERMX + text).startswith(cause)


def test_a_file_without_permx_says_what_it_has(refusal):
    assert refusal("PORO\n6*0.2 /\nPERMZ\n6*1 /") == "there is no PERMX, only PERMZ, PORO."
