"""An expression as a sum of products, each of a function of the parameters and a function of position."""

import ast
from collections.abc import Collection

from mlmcuq.config.expressions import names_in, parse

MOST_TERMS = 64
Terms = list[tuple[str, str]]


class _Mixed(Exception):
    """Parameters and position meet inside a function."""


def split(text: str, names: Collection[str]) -> dict[str, str] | None:
    """Each function of those names, with the function of position that it multiplies; or None."""
    try:
        terms = _terms(parse(text), set(names))
    except _Mixed:
        return None
    found: dict[str, str] = {}
    for weight, shape in terms:
        found[weight] = f"{found[weight]} + ({shape})" if weight in found else shape
    return found


def moves_a_jump(text: str, names: Collection[str]) -> bool:
    """Whether those names may say where it jumps."""

    def switches(node: ast.AST) -> list[ast.expr]:
        match node:
            case ast.Compare() | ast.BinOp(op=ast.Mod()) | ast.Call(ast.Name(id="sign" | "floor" | "atan2")):
                return [node]
            case ast.IfExp(condition) | ast.Call(ast.Name(id="where"), [condition, *_]):
                return [condition]
        return []

    used = (names_in(ast.unparse(part)) for node in ast.walk(parse(text)) for part in switches(node))
    return any(some & set(names) and some & set("xyz") for some in used)


def _terms(node: ast.expr, names: set[str]) -> Terms:
    used = names_in(text := ast.unparse(node))
    if not used & names:
        return [("1", text)]
    if not used & set("xyz") and not _has_fixed_factor(node, names):
        return [(text, "1")]
    match node:
        case ast.UnaryOp(ast.UAdd(), operand):
            return _terms(operand, names)
        case ast.UnaryOp(ast.USub(), operand):
            return _product([("1", "-1")], _terms(operand, names))
        case ast.BinOp(left, ast.Add(), right):
            return _terms(left, names) + _terms(right, names)
        case ast.BinOp(left, ast.Sub(), right):
            return _terms(left, names) + _product([("1", "-1")], _terms(right, names))
        case ast.BinOp(left, ast.Mult(), right):
            return _product(_terms(left, names), _terms(right, names))
        case ast.BinOp(left, ast.Div(), right) if len(below := _terms(right, names)) == 1:
            weight, shape = (part if part == "1" else f"1 / ({part})" for part in below[0])
            return _product(_terms(left, names), [(weight, shape)])
        case ast.IfExp(test, then, otherwise) | ast.Call(ast.Name(id="where"), [test, then, otherwise]):
            return _either(ast.unparse(test), _terms(then, names), _terms(otherwise, names), names)
    raise _Mixed


def _has_fixed_factor(node: ast.expr, names: set[str]) -> bool:
    """It is taken out, so that K and K / 10 have one weight."""
    match node:
        case ast.BinOp(left, ast.Mult(), right):
            return any(not names_in(ast.unparse(side)) & names for side in (left, right))
        case ast.BinOp(_, ast.Div(), right):
            return not names_in(ast.unparse(right)) & names
    return False


def _product(left: Terms, right: Terms) -> Terms:
    def times(first: str, second: str) -> str:
        return second if first == "1" else first if second == "1" else f"({first}) * ({second})"

    if len(left) * len(right) > MOST_TERMS:
        raise _Mixed
    return [(times(a, c), times(b, d)) for a, b in left for c, d in right]


def _either(test: str, then: Terms, otherwise: Terms, names: set[str]) -> Terms:
    by_position = not names_in(test) & names
    if not by_position and names_in(test) & set("xyz"):
        raise _Mixed
    return [
        (weight, choice.format(test, shape)) if by_position else (choice.format(test, weight), shape)
        for choice, terms in (("where({}, {}, 0)", then), ("where({}, 0, {})", otherwise))
        for weight, shape in terms
    ]
