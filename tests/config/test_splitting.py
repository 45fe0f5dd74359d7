import numpy as np
import pytest

from mlmcuq.config.expressions import evaluate_with, names_in, substituted
from mlmcuq.config.splitting import moves_a_jump, split

NAMES = ["R", "K"]
VALUES = dict(zip([*"xyz", *NAMES], np.random.default_rng(1).uniform(-2, 2, (5, 200)), strict=True))


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("R", 1),
        ("-R / 365 * (1 + x) * 3", 1),
        ("R * x + R * y - 2 * R", 1),
        ("(R + x) * (K - y)", 4),
        ("x / (K * (3 + y))", 1),
        ("10^R * exp(-x^2) - sin(y)", 2),
        ("R if x < 0 else K * y if y < 1 else 3", 3),
        ("where(R > K, x, 2 * K)", 2),
    ],
)
def test_the_products_add_up_to_the_expression(text, count):
    terms = split(text, NAMES)
    assert len(terms) == count
    assert not any(
        names_in(weight) & set("xyz") or names_in(shape) & set(NAMES) for weight, shape in terms.items()
    )
    total = sum(evaluate_with(f"({weight}) * ({shape})", VALUES, {}) for weight, shape in terms.items())
    np.testing.assert_allclose(total, evaluate_with(text, VALUES, {}), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "jumps"),
    [("exp(-x / K)", False), ("1 / (K + x)", False), ("1 if x < R else 2", True), ("floor(x * K)", True)],
)
def test_parameters_and_position_inside_one_function_do_not_split(text, jumps):
    assert split(text, NAMES) is None
    assert moves_a_jump(text, NAMES) == jumps


def test_a_negative_number_keeps_its_sign_inside_a_power():
    assert evaluate_with(substituted("x * R^2 - R", {"R": -3.0}), {"x": 2.0}, {}) == 21
