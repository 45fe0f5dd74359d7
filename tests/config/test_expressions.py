import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlmcuq.config.expressions import check, evaluate, evaluate_with, names_in


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x + 2*y - z/4", 7),
        ("1 + x^3 * 2", 17),
        ("-x**2", -4),
        ("sin(pi/x) + log(e)", 2),
        ("min(x, y, 1.5) + max(x, z)", 5.5),
        ("10 if 1 < x < y else 20", 10),
        ("where(x > y or not z > 0, 1, 2)", 2),
        ("(x > 1) + (y > 1) - (z > 1 and z > 5)", 2),
        ("9**9**9", math.inf),
    ],
)
def test_values(text, value):
    assert evaluate(text, np.array([[2.0, 3.0, 4.0]] * 2)) == pytest.approx([value] * 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('math').pi", "__import__.*not allowed"),
        ("open('f')", "unknown function 'open'"),
        ("x.real", "not allowed"),
        ("[x][0]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("'a'", "not allowed"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("X", "Did you mean 'x'"),
        ("sin(x, y)", "takes 1 argument, not 2"),
        ("1,5", "decimals with a point"),
        ("min(x", "put quotes"),
        ("-" * 5000 + "1", "too long"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        check(text)


@given(
    st.lists(st.sampled_from([*"xy12.+-*/^(),<e ", "sin", "min", " if ", " else "]), max_size=8).map("".join)
)
def test_any_text_is_refused_or_gives_one_number_for_each_point(text):
    with contextlib.suppress(ValueError):
        check(text)
        assert evaluate(text, np.ones((4, 3))).shape == (4,)


def test_further_names_and_functions_hold_only_where_they_are_given():
    functions = {"twice": (lambda value, offset=0: 2 * value + offset, (1, 2))}
    assert evaluate_with("twice(R) + twice(x, 1)", {"R": np.array([1, 2]), "x": 3}, functions).tolist() == [
        9,
        11,
    ]
    assert names_in("twice(R) + pi") == {"twice", "R", "pi"}
    check("twice(R)", ["R"], functions)
    check("anything + x", None)
    for text, names, known, message in [
        ("twice(x)", [], None, "unknown function 'twice'"),
        ("r", ["R"], None, "Did you mean 'R'"),
        ("twice()", [], functions, "takes 1 or 2 arguments, not 0"),
        ("R.real", None, functions, "not allowed"),
    ]:
        with pytest.raises(ValueError, match=message):
            check(text, names, known)


def test_the_middle_of_a_chained_comparison_is_evaluated_once():
    calls = []
    functions = {"counted": (lambda value: calls.append(value) or value, (1,))}
    text = "counted(x)"
    for _ in range(10):
        text = f"(0.5 < {text} < 2)"
    values = evaluate_with(text, {"x": np.array([0.0, 1.0, 3.0])}, functions)
    assert values.tolist() == [0, 1, 0]
    assert len(calls) == 1
