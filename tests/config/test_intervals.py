import numpy as np
import pytest

from mlmcuq.config.expressions import FUNCTIONS, OPERATORS, evaluate_with
from mlmcuq.config.intervals import RULES, Interval

OF_ONE = [f"{name}(x)" for name, (_, counts) in FUNCTIONS.items() if counts == (1,)]
OF_TWO = [f"x {sign} y" for sign in ["+", "-", "*", "/", "%", "^", "<", "<=", ">", ">="]]
OF_TWO += [f"{name}(x, y)" for name in ("atan2", "hypot", "min", "max")]
OTHERS = ["-x", "x^2", "x^3", "x^-1", "x^-2", "x^0.5", "2^x", "x % -0.7", "1 / abs(x)", "-1 < x < 1"]
OTHERS += ["x > 0 and y > 0", "x > 0 or y > 0", "not floor(x)", "where(floor(x), y, 2)"]
NESTED = ["x^floor(y)", "exp(-1/x^2) * (y > 0)", "sqrt(x) if x > 0 else y", "sin(1/x) * tan(x*y) - x % y"]


def bounds(text, low, high):
    names = {name: Interval.coordinate(axis, low[axis], high[axis]) for axis, name in enumerate("xy")}
    return evaluate_with(text, names, {})


def test_every_operator_has_a_rule():
    assert set(OPERATORS.values()) <= RULES.keys()


@pytest.mark.parametrize("text", OF_ONE + OF_TWO + OTHERS + NESTED)
def test_bounds_hold_every_value_and_are_reached_where_each_name_stands_once(text):
    random = np.random.default_rng(1)
    low = random.uniform(-4, 4, (2, 300))
    low[:, :100] = low[:, :100].round()
    high = low + 10 ** random.uniform(-2, 0.7, low.shape)
    high[:, 50:150] = np.ceil(high[:, 50:150])
    shares = np.stack(np.meshgrid(*[np.linspace(0, 1, 25)] * 2)).reshape(2, -1, 1)
    x, y = np.clip(low[:, None] + shares * (high - low)[:, None], low[:, None], high[:, None])
    values, found = evaluate_with(text, {"x": x, "y": y}, {}), bounds(text, low, high)
    slack = 1e-12 * (1 + np.abs(np.nan_to_num(values)))
    defined = np.isfinite(values)
    assert ((values >= found.low - slack) & (values <= found.high + slack))[defined].all()
    if text not in NESTED:
        finite = (np.abs(values) < 10).all(axis=0)  # away from poles
        assert np.mean(found.width[finite] <= 1.2 * np.ptp(values[:, finite], axis=0) + 1e-12) > 0.8


@pytest.mark.parametrize(
    ("text", "degree", "jumps", "axes"),
    [
        ("3*x*y - x/2", 2, False, "xy"),
        ("x^3 if y > 0 else sin(y)", 3, False, "x"),
        ("abs(y - 5) + x * (x > 7)", 1, False, "y"),
        ("abs(y - 1.5)", np.inf, False, "y"),
        ("4 if x < 1.5 and y < 9 else 2", np.inf, True, "x"),
        ("floor(x / 3) + exp(-1e6 * y^2)", 0, False, ""),
    ],
)
def test_what_else_is_known_on_a_box(text, degree, jumps, axes):
    found = bounds(text, np.ones((2, 1)), np.full((2, 1), 2.0))
    assert (found.degree, found.jumps) == (degree, jumps)
    assert [axis for axis, share in zip("xyz", found.spread, strict=True) if share] == list(axes)
