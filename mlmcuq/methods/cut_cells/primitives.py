"""The functions with which expressions describe shapes. Each is negative inside its shape."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.expressions import Functions


def helpers(
    position: Sequence[Any], dimensions: Sequence[int], popcorn: Callable[[Sequence[Any]], Floats]
) -> Functions:
    """At `position`, which is x, y and z, for a mesh that has one of those dimensions."""

    def ball(*numbers: Floats) -> Floats:
        *centre, radius = numbers
        return np.sqrt(sum((at - middle) ** 2 for at, middle in zip(position, centre, strict=False))) - radius

    def box(*corners: Floats) -> Floats:
        sides = zip(position, corners, corners[len(corners) // 2 :], strict=False)
        return intersection(*(np.maximum(low - at, at - high) for at, low, high in sides))

    functions: dict[str, Any] = {
        "circle": (ball, (3,)),
        "box": (box, (4, 6) if 3 in dimensions else (4,)),
        "union": (union, None),
        "intersection": (intersection, None),
        "difference": (lambda whole, *holes: intersection(whole, -union(*holes)), None),
        "popcorn": (lambda *at: popcorn(at or position), (0, *dimensions)),
    }
    if 3 in dimensions:
        functions["sphere"] = (ball, (4,))
    return functions


def union(*shapes: Floats) -> Floats:
    return functools.reduce(np.minimum, shapes)


def intersection(*shapes: Floats) -> Floats:
    return functools.reduce(np.maximum, shapes)


def stand_ins(dimensions: Sequence[int] = (2, 3)) -> Functions:
    """The same names and arguments, for checking an expression."""
    return helpers([0.0] * 3, dimensions, lambda at: np.zeros(()))
