import io

import numpy as np
import pytest

FIELD = np.arange(120.0).reshape(3, 2, 4, 5)
X_LAST = FIELD.transpose(0, 3, 2, 1)


def saved(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize("blocks", [1, 3])
@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        np.squeeze,
        np.ravel,
        np.asfortranarray,
        lambda array: array.reshape(len(array), -1),
        lambda array: array.astype(">f4"),
        lambda array: array.astype("u1"),
    ],
)
def test_x_last(read, blocks, form):
    grid = read(saved(form(X_LAST[:blocks])), (2, 4, 5))
    assert np.array_equal(grid.values, FIELD[:blocks])
    assert (grid.format, grid.notes, grid.values.dtype) == ("npy", (), float)


@pytest.mark.parametrize("array", [FIELD, FIELD[0]])
def test_x_first_where_nothing_else_fits(read, array):
    grid = read(saved(array), (2, 4, 5))
    assert np.array_equal(grid.values.squeeze(), array)
    assert "taken as (x, y, z)" in grid.account[0]


def test_x_is_last_where_both_fit(read):
    grid = read(saved([[1, 2], [3, 4]]), (2, 2))
    assert grid.values.tolist() == [[[1, 3], [2, 4]]]
    assert "taken as (y, x)" in grid.notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(np.ones(7)), "found 7 values"),
        (saved(np.ones((2, 3, 3))), "shape is (2, 3, 3)"),
        (saved([[1, 2, 3], [-4, 5, 6]]), "block 1, cell (1, 2): -4 is negative"),
        (saved([[1, 2], [np.nan, 4], [5, 6]]), "block 1, cell (2, 1): nan is not finite"),
        (saved(np.ones(6, dtype=object)), "pickled objects"),
        (saved(np.ones(6, dtype=complex)), "complex128"),
        (saved(np.ones(6))[:-1], "cut short"),
        (saved(np.ones(6))[:20], "header is damaged"),
        (saved(np.ones(6)).replace(b"(6,), }" + b" " * 12, b"(6000000000000,), }"), "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(refusal, content, cause):
    assert cause in refusal(content)
