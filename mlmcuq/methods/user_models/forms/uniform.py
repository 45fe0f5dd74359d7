"""UFL expressions that are the same everywhere, evaluated for many samples at once."""

from collections.abc import Callable, Mapping
from typing import Any

import firedrake as fd
import numpy as np
import scipy.special
from ufl import classes as nodes

OPERATIONS: dict[type, Callable[..., Any]] = {
    nodes.Sum: np.add,
    nodes.Product: np.multiply,
    nodes.Division: np.divide,
    nodes.Power: np.power,
    nodes.Abs: np.abs,
    nodes.Conj: np.conj,
    nodes.Sqrt: np.sqrt,
    nodes.Exp: np.exp,
    nodes.Ln: np.log,
    nodes.Sin: np.sin,
    nodes.Cos: np.cos,
    nodes.Tan: np.tan,
    nodes.Tanh: np.tanh,
    nodes.Atan: np.arctan,
    nodes.Erf: scipy.special.erf,
    nodes.MinValue: np.minimum,
    nodes.MaxValue: np.maximum,
    nodes.LT: np.less,
    nodes.LE: np.less_equal,
    nodes.GT: np.greater,
    nodes.GE: np.greater_equal,
}
STRUCTURES = (nodes.Indexed, nodes.IndexSum, nodes.ComponentTensor, nodes.ListTensor, nodes.Conditional)
LEAVES = (fd.Constant, nodes.RealValue, nodes.Zero, nodes.Identity, nodes.MultiIndex)


def is_known(node: Any) -> bool:
    """Whether `value` can evaluate it, if it can evaluate its operands."""
    return type(node) in OPERATIONS or isinstance(node, STRUCTURES + LEAVES)


def value(expression: Any, given: Mapping[Any, Any]) -> Any:
    """Of a scalar, where some of its Constants stand for the `given` arrays."""

    def at(node: Any, component: tuple[int, ...], indices: dict[Any, int]) -> Any:
        operands = node.ufl_operands
        if type(node) in OPERATIONS:
            return OPERATIONS[type(node)](*(at(part, component, indices) for part in operands))
        match node:
            case fd.Constant():
                return given[node] if node in given else node.values().reshape(node.ufl_shape)[component]
            case nodes.Indexed():
                fixed = (int(i) if isinstance(i, nodes.FixedIndex) else indices[i] for i in operands[1])
                return at(operands[0], tuple(fixed), indices)
            case nodes.IndexSum():
                places = ({node.index(): place} for place in range(node.dimension()))
                return sum(at(operands[0], component, indices | place) for place in places)
            case nodes.ComponentTensor():
                return at(operands[0], (), indices | dict(zip(operands[1], component, strict=True)))
            case nodes.ListTensor():
                return at(operands[component[0]], component[1:], indices)
            case nodes.Conditional():
                branches = (at(part, component, indices) for part in operands[1:])
                return np.where(at(operands[0], (), indices), *branches)
            case nodes.Identity():
                return float(component[0] == component[1])
        return 0.0 if isinstance(node, nodes.Zero) else float(node)

    with np.errstate(all="ignore"):
        return at(expression, (), {})
