import numpy as np
import pytest

FIELD = [[[1.5, 100], [0.25, 0], [0.25, 7]]]
VALUES = "1.5 0.25 0.25\n100 0 7\n"


def test_x_runs_fastest_then_y_then_z_then_the_block(read):
    grid = read(" ".join(map(str, range(72))), (2, 3, 4))
    block, i, j, k = np.indices((3, 2, 3, 4))
    assert np.array_equal(grid.values, i + 2 * j + 6 * k + 24 * block)
    assert (grid.format, grid.notes) == ("numbers", ())


@pytest.mark.parametrize("blocks", [1, 2, 3])
def test_a_plane_grid_takes_up_to_three_blocks(read, blocks):
    assert read(VALUES * blocks).values.tolist() == FIELD * blocks


@pytest.mark.parametrize(
    "text",
    [
        "\n 1.5\t.25\n\n+0.25 1e2 0. 7",
        "# 3 2\n1.5 0.25 0.25 -- 9\n% 9\n100 0 7# end\n",
        "-- PERMX\n1.5 2*0.25 1.0D+02 0.1-999 1*7d0",
        "1.5,0.25,0.25\n100,0,7\n,,\n",
        "1.5, 0.25, 0.25,\n100, 0, 7,\n",
        "1.5;0.25;0.25\n100;0;7\n",
        '"1.5","0.25","0.25"\n"100","0","7"\n',
        "k (m/s)\n" + VALUES,
        "PERMX of a test\n1\npermeability\n" + VALUES,
        "3 2 1\n1 3 2 1\nperm\n" + VALUES,
    ],
)
def test_spellings(read, text):
    grid = read(text)
    assert (grid.values.reshape(1, 3, 2).tolist(), grid.notes) == (FIELD, ())


def test_a_table_of_integers_with_commas(read):
    assert read("100,200,300\n400,500,600\n").values[0].T.tolist() == [[100, 200, 300], [400, 500, 600]]


@pytest.mark.parametrize("separator", [";", "\t", " "])
def test_decimal_commas_beside_another_separator(read, separator):
    grid = read(VALUES.replace(".", ",").replace(" ", separator))
    assert grid.values.tolist() == FIELD
    assert "decimal marks" in grid.notes[0]


@pytest.mark.parametrize(
    "text", ["1,5\n" * 6, "1,5, " * 6, "1,250 2,500 3\n" * 2, "1,250.5\n" * 6, "1,5 2.5 3\n" * 2]
)
def test_doubtful_commas_are_refused_even_where_the_count_would_fit(refusal, text):
    assert refusal("# mD\n" + text).startswith("line 2: a comma in '1,")


@pytest.mark.parametrize(
    ("word", "fault"),
    [
        ("-999", "-999 is negative"),
        ("nan", "nan is not finite"),
        ("1e999", "inf is not finite"),
        ("1_0", "'1_0' is not a number"),
        ("1.#INF", "'1.#INF' is not a number"),
        ("#N/A", "'#N/A' is not a number"),
        ("5%", "'5%' is not a number"),
        ("2*", "'2*' asks for default values"),
        ("0*1", "'0*1' has an impossible repeat count"),
        ("9" * 30 + "*1", "impossible repeat count"),
        ("999999999999*1", "repeated 999,999,999,999 times"),
    ],
)
def test_a_bad_value_is_placed(refusal, word, fault):
    cause = refusal(f"# title\n6*1\n\n2*1 3 4 {word} 6\n")
    assert cause.startswith("line 4, block 2, cell (2, 2): ")
    assert fault in cause


@pytest.mark.parametrize("word", ["-1", "x"])
def test_a_bad_value_is_placed_far_into_a_long_file(refusal, word):
    text = "2*1\n" + "1.25\n" * 99_996 + f"{word}\n1\n"
    assert refusal(text, (100, 100, 10)).startswith("line 99998, block 1, cell (99, 100, 10): ")


def test_a_wrong_count_says_which_would_fit(refusal):
    assert "found 7 values, but 3 × 2 cells need 6 (one block) or 12 or 18" in refusal("7*1")
    assert "found 16 values, but 2 × 2 × 2 cells need 8 (one block) or 24" in refusal("16*1", (2, 2, 2))


def test_an_empty_field_is_refused(refusal):
    assert refusal("1;2;3\n4;;5;6\n").startswith("line 2: a value is missing")


def test_lines_that_suggest_another_order_get_a_note(read):
    assert "`kx ky kz`" in read("1 2 3\n" * 8, (4, 2)).notes[0]
    assert "ny = 2" in read("1 2\n" * 3).notes[0]


def test_a_missing_size_is_asked_for(refusal):
    assert "Give `cells" in refusal(VALUES, None)


def test_a_comment_may_give_the_size_or_name_a_logarithm(read, refusal):
    assert "the file's grid is 2 × 3 × 1, but `cells` is 3 × 2" in refusal("# nx = 2, ny = 3\n" + VALUES)
    assert "headed as a logarithm" in refusal("# log10 K (mD)\n" + VALUES)
    for comment in (
        "nx=3 ny=2",
        "log-normal permeability",
        "k from a well log of 2 x 3 m",
        "permeability in mD",
    ):
        assert read(f"# {comment}\n{VALUES}").values.tolist() == FIELD


@pytest.mark.parametrize("mark", ["1e30", "3.4028235e38", "1.70141e38", "1e21", "9999", "-9999", "-999.25"])
def test_no_data_marks_are_refused_until_they_are_named(read, refusal, mark):
    text = VALUES.replace(" 0 ", f" {mark} ")
    cause = refusal(text)
    assert cause.startswith("line 2, block 1, cell (2, 2): ")
    assert read(text, no_data=cause.split("`no_data: ")[1].split("`")[0]).values.tolist() == FIELD


def test_nines_may_be_a_value(read):
    assert read("9999 5000 1 1 1 1").values.max() == read("9999 5*1", no_data="none").values.max() == 9999


def test_logarithms_are_converted_but_their_marks_are_not(read, refusal):
    assert read("-12 5*2", logarithm="log10").values[0, :2, 0] == pytest.approx([1e-12, 100], abs=0)
    assert read("1 5*-99", logarithm="ln", no_data=-99).values[0, :2, 0] == pytest.approx([np.e, 0])
    assert "cell (2, 1): -99 is no logarithm" in refusal("1 5*-99", logarithm="ln")
