"""Arithmetic in x, y and z. The text is parsed to a tree and walked against a whitelist, never run."""

import ast
import copy
import functools
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import unknown
from mlmcuq.config.intervals import Interval

Functions = Mapping[str, tuple[Callable[..., Any], tuple[int, ...] | None]]
"""Name to function and the numbers of arguments that it takes; None stands for two or more."""

PARAMETERS: ContextVar[Collection[str] | None] = ContextVar("parameters", default=())
"""The names that values may use while a model is read. None allows any."""

CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY = ["sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "sign", "floor"]
FUNCTIONS: Functions = {
    **{name: (getattr(np, name), (1,)) for name in _UNARY},
    "asin": (np.arcsin, (1,)),
    "acos": (np.arccos, (1,)),
    "atan": (np.arctan, (1,)),
    "atan2": (np.arctan2, (2,)),
    "hypot": (np.hypot, (2,)),
    "min": (lambda *values: functools.reduce(np.minimum, values), None),
    "max": (lambda *values: functools.reduce(np.maximum, values), None),
    "where": (np.where, (3,)),
}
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
        names = {axis: points[..., i] for i, axis in enumerate("xyz")}
        return np.broadcast_to(evaluate_with(value, names, {}), points.shape[:-1])
    return np.full(points.shape[:-1], float(value))


def evaluate_with(text: str, names: Mapping[str, Any], functions: Functions) -> Any:
    """With those names, x, y and z among them, and further functions. The names' arrays broadcast.

    A name may be an `Interval`, and then so is the result if it uses that name.
    """
    with np.errstate(all="ignore"):
        return _walk(parse(text), {**CONSTANTS, **names}, {**FUNCTIONS, **functions})


def check(text: str, names: Iterable[str] | None = (), functions: Functions | None = None) -> None:
    """Raises ValueError, with the cause, unless the text is an expression.

    It may use those further names, or any if they are None, and those further functions.
    """
    try:
        known = [*"xyz", *(names_in(text) if names is None else names)]
        evaluate_with(text, dict.fromkeys(known, 0.0), functions or {})
    except (RecursionError, MemoryError, OverflowError):
        raise ValueError("the expression is too long, or a number in it is too large") from None


def names_in(text: str) -> set[str]:
    """Those of functions too."""
    return {node.id for node in ast.walk(parse(text)) if isinstance(node, ast.Name)}


def depends_on(value: Any, names: Collection[str]) -> bool:
    """Whether it is an expression with any of those names."""
    try:
        return isinstance(value, str) and not names_in(value).isdisjoint(names)
    except ValueError:
        return False


def substituted(text: str, values: Mapping[str, float]) -> float | str:
    """With those numbers in place of their names. If no position is left in it, it is a number."""
    if not depends_on(text, "xyz"):
        return float(evaluate_with(text, values, {}))
    tree = copy.deepcopy(parse(text))
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in values:
            node.id = f"({float(values[node.id])!r})"
    return ast.unparse(tree)


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> ast.expr:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
    except (SyntaxError, ValueError):
        hint = " Inside { }, put quotes round one that has a comma." * (text.count("(") > text.count(")"))
        raise ValueError(f"'{text}' is neither a number nor an expression in x, y and z.{hint}") from None


def _walk(node: ast.expr, names: dict[str, Any], functions: Functions) -> Any:
    def apply(function: Any, *operands: ast.expr) -> Any:
        return _number(function(*(_walk(operand, names, functions) for operand in operands)))

    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return np.asarray(float(number))
        case ast.Name(id=name):
            if name not in names:
                raise ValueError(unknown("name", name, names))
            return _number(names[name])
        case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
            return apply(OPERATORS[type(operator)], left, right)
        case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
            return apply(OPERATORS[type(sign)], operand)
        case ast.BoolOp(joint, operands):
            return apply(lambda *values: functools.reduce(OPERATORS[type(joint)], values), *operands)
        case ast.Compare(first, tests, rest) if all(type(test) in OPERATORS for test in tests):
            return apply(functools.partial(_chain, [OPERATORS[type(test)] for test in tests]), first, *rest)
        case ast.IfExp(condition, then, otherwise):
            return apply(np.where, condition, then, otherwise)
        case ast.Call(ast.Name(id=name), arguments, []):
            return apply(_function(name, len(arguments), functions), *arguments)
        case ast.Tuple():
            raise ValueError("a comma cannot stand here; write decimals with a point")
    raise ValueError(f"'{ast.unparse(node)}' is not allowed: expressions are arithmetic in x, y and z")


def _number(value: Any) -> Floats | Interval:
    """Truth values become 0 and 1, so that they add and subtract like numbers."""
    return value if isinstance(value, Interval) else np.asarray(value, dtype=float)


def _chain(tests: list[Callable[..., Any]], *values: Any) -> Any:
    links = zip(tests, values, values[1:], strict=False)
    return functools.reduce(np.logical_and, (test(left, right) for test, left, right in links))


def _function(name: str, given: int, functions: Functions) -> Callable[..., Any]:
    if name not in functions:
        raise ValueError(unknown("function", name, functions))
    function, wanted = functions[name]
    if given not in wanted if wanted else given < 2:
        counts = " or ".join(map(str, wanted or ["two", "more"]))
        raise ValueError(f"{name} takes {counts} argument{'s' * (wanted != (1,))}, not {given}")
    return function
