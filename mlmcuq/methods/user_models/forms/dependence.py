"""How the forms depend on k and on the parameters, read from their expressions.

A form is a sum of terms, each a product of factors and of something that all samples share.
A factor is k, or a scalar that depends on the parameters alone, such as ν / (1 − 2ν).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
from ufl import classes as nodes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from mlmcuq.methods.user_models.code import ModelError
from mlmcuq.methods.user_models.forms import uniform
from mlmcuq.methods.user_models.forms.problem import Problem

Products = frozenset[tuple[int, ...]]
"""Each lists its factors' numbers, in rising order."""
TANGLED, K = -2, -1
"""The first stands for any function of both the position and a parameter."""
SHARED: Products = frozenset({()})
MOST_PRODUCTS = 100
LINEAR = (
    *(nodes.Sum, nodes.ListTensor, nodes.Indexed, nodes.IndexSum, nodes.ComponentTensor, nodes.Restricted),
    *(nodes.Grad, nodes.Variable, nodes.Conj, nodes.Real),
)
NOT_AFFINE = (
    "{what} is not affine in k, since k is {how}. Each term of a form may hold k once, as a factor. "
    "For any other equation, use `kind: firedrake`"
)
HOW = {
    nodes.Product: "multiplied by itself",
    nodes.Division: "in a denominator",
    nodes.Power: "in a power",
    nodes.Conditional: "in a condition",
}


class Dependence:
    """Making one refuses a form that is not affine in k."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._numbers = problem, dict[Any, int]()
        self._held: set[Any] = set()
        self.across_facets = False
        """Whether a cell's k reaches its neighbours' unknowns."""
        self.a, self.load = self._of_form(problem.a, "`a`"), self._of_form(problem.load, "`L`")
        self.quantities = {
            name: self._of_form(form, f"the quantity '{name}'") for name, form in problem.quantities.items()
        }
        given = (condition._original_arg for condition in problem.bcs)
        self.bcs = SHARED.union(*(self._of(_as_expression(value), "a boundary value") for value in given))
        if has_k(self.bcs):
            raise ModelError("a DirichletBC's value holds k, which has no one value at a node")
        self.products = self.a.union(self.load, self.bcs, *self.quantities.values())
        self.factors = list(self._numbers)

    @property
    def separable(self) -> bool:
        return not any(TANGLED in product for product in self.products)

    @property
    def unused(self) -> list[str]:
        """The names of the parameters that no form or boundary value holds."""
        return [constant.name for constant in self._problem.constants if constant not in self._held]

    def _of_form(self, form: Any, what: str) -> Products:
        found = SHARED
        for kind, expression in _integrands(form):
            products = self._of(expression, what)
            self.across_facets |= kind.startswith("interior_facet") and has_k(products)
            found |= products
        return found

    def _of(self, expression: Any, what: str) -> Products:
        found: dict[Any, Products] = {}
        everywhere: set[Any] = set()
        for node in unique_post_traversal(expand_derivatives(expression)):
            parts = [found[operand] for operand in node.ufl_operands]
            if uniform.is_known(node) and everywhere.issuperset(node.ufl_operands):
                everywhere.add(node)
            if node is self._problem.k:
                found[node] = frozenset({(K,)})
            elif all(part == SHARED for part in parts) and not self._is_parameter(node):
                found[node] = SHARED
            elif node in everywhere and not node.ufl_shape and not node.ufl_free_indices:
                found[node] = frozenset({(self._numbers.setdefault(node, len(self._numbers)),)})
            else:
                found[node] = _combined(node, parts, what)
        self._held.update(constant for constant in self._problem.constants if constant in found)
        return found[node]

    def _is_parameter(self, node: Any) -> bool:
        return any(node is constant for constant in self._problem.constants)


def has_k(products: Products) -> bool:
    return any(K in product for product in products)


def _combined(node: Any, parts: list[Products], what: str) -> Products:
    """Of a node, from those of its operands."""
    linear = tuple(range(len(parts))) if isinstance(node, LINEAR) else ()
    linear = {nodes.Division: (0,), nodes.Conditional: (1, 2)}.get(type(node), linear)
    if isinstance(node, nodes.Product) and not all(map(has_k, parts)):
        return _times(*parts)
    others = [part for place, part in enumerate(parts) if place not in linear]
    if any(map(has_k, others)):
        how = (
            "in a condition" if isinstance(node, nodes.Condition) else f"inside {type(node).__name__.lower()}"
        )
        raise ModelError(NOT_AFFINE.format(what=what, how=HOW.get(type(node), how)))
    indices = (nodes.MultiIndex, nodes.Label, nodes.Zero)
    terms = [parts[place] for place in linear if not isinstance(node.ufl_operands[place], indices)]
    found = frozenset().union(*terms) or SHARED
    return found if all(part == SHARED for part in others) else _times(found, frozenset({(TANGLED,)}))


def _times(left: Products, right: Products) -> Products:
    found = frozenset(tuple(sorted(one + other)) for one in left for other in right)
    return found if len(found) <= MOST_PRODUCTS else frozenset({(TANGLED, K) if has_k(found) else (TANGLED,)})


def _integrands(form: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(form, ufl.FormSum):
        for part, weight in zip(form.components(), form.weights(), strict=True):
            yield from ((kind, weight * integrand) for kind, integrand in _integrands(part))
    elif isinstance(form, ufl.Form):
        yield from ((integral.integral_type(), integral.integrand()) for integral in form.integrals())
    elif isinstance(form, ufl.Cofunction):
        yield "cell", ufl.as_ufl(1.0)
    else:
        raise ModelError(f"a form must be made of integrals and Cofunctions, not of {type(form).__name__}")


def _as_expression(value: Any) -> Any:
    return ufl.as_tensor(value) if isinstance(value, list | tuple | np.ndarray) else ufl.as_ufl(value)
