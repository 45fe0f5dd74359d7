"""Arithmetic in x, y and z. The text is parsed to a tree and walked against a whitelist, never run."""

import ast
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import unknown

CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY = ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "sign", "floor"]
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY},
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "min": (lambda *values: functools.reduce(np.minimum, values), None),
    "max": (lambda *values: functools.reduce(np.maximum, values), None),
    "where": (np.where, 3),
}
"""Name to function and number of arguments; None stands for two or more."""
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


def evaluate(value: float | str, points: Floats) -> Floats:
    """A number or an expression at points (..., 3). Where it is undefined the result is not finite."""
    if isinstance(value, str):
        names = CONSTANTS | {axis: points[..., i] for i, axis in enumerate("xyz")}
        with np.errstate(all="ignore"):
            return np.broadcast_to(_walk(_parse(value), names), points.shape[:-1])
    return np.full(points.shape[:-1], float(value))


def check(text: str) -> None:
    """Raises ValueError, with the cause, unless the text is an expression."""
    try:
        evaluate(text, np.zeros((1, 3)))
    except (RecursionError, MemoryError, OverflowError):
        raise ValueError("the expression is too long, or a number in it is too large") from None


def _parse(text: str) -> ast.expr:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
    except (SyntaxError, ValueError):
        hint = " Inside { }, put quotes round one that has a comma." * (text.count("(") > text.count(")"))
        raise ValueError(f"'{text}' is neither a number nor an expression in x, y and z.{hint}") from None


def _walk(node: ast.expr, names: dict[str, Any]) -> Floats:
    def apply(function: Callable[..., Any], *operands: ast.expr) -> Floats:
        # Truth values become 0 and 1, so that they add and subtract like numbers.
        return np.asarray(function(*(_walk(operand, names) for operand in operands)), dtype=float)

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return np.asarray(float(number))
        case ast.Name(id=name):
            if name not in names:
                raise ValueError(unknown("name", name, names))
            return np.asarray(names[name])
        case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
            return apply(OPERATORS[type(operator)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
            return apply(OPERATORS[type(sign)], operand)
        case ast.BoolOp(joint, operands):
            return apply(lambda *values: functools.reduce(OPERATORS[type(joint)], values), *operands)
        case ast.Compare(first, tests, rest) if all(type(test) in OPERATORS for test in tests):
            links = zip(tests, [first, *rest], rest, strict=False)
            return functools.reduce(np.multiply, (apply(OPERATORS[type(t)], a, b) for t, a, b in links))
        case ast.IfExp(condition, then, otherwise):
            return apply(np.where, condition, then, otherwise)
        case ast.Call(ast.Name(id=name), arguments, []):
            return apply(_function(name, len(arguments)), *arguments)
        case ast.Tuple():
            raise ValueError("a comma cannot stand here; write decimals with a point")
    raise ValueError(f"'{ast.unparse(node)}' is not allowed: expressions are arithmetic in x, y and z")


def _function(name: str, given: int) -> Callable[..., Any]:
    if name not in FUNCTIONS:
        raise ValueError(unknown("function", name, FUNCTIONS))
    function, wanted = FUNCTIONS[name]
    if given != wanted and (wanted is not None or given < 2):
        raise ValueError(f"{name} takes {wanted or 'two or more'} argument{'s' * (wanted != 1)}, not {given}")
    return function
