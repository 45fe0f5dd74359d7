"""Firedrake's quadrature rules. Those that linear elements need are written out, since FIAT loads slowly."""

import itertools
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.meshes.shapes import TRIANGLE, Shape


@dataclass(frozen=True)
class Rule:
    points: Floats
    """(points, dimension) on the reference cell."""
    weights: Floats


def quadrature(shape: Shape, degree: int) -> Rule:
    """For polynomials of that degree."""
    if not shape.simplex or shape.dimension == 1:
        points, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
        index = np.indices([len(weights)] * shape.dimension).reshape(shape.dimension, -1).T
        return Rule((points[index] + 1) / 2, (weights[index] / 2).prod(axis=1))
    if degree <= 1:
        return _equal_weights(shape.corners.mean(axis=0)[None])
    if degree == 2:
        return _equal_weights(shape.gauss[0])
    if degree == 3 and shape == TRIANGLE:  # Strang and Fix's
        return _equal_weights(np.array(list(itertools.permutations(np.roots([60, -60, 15, -1]), 2))))
    from FIAT.quadrature_schemes import create_quadrature
    from FIAT.reference_element import ufc_simplex

    rule = create_quadrature(ufc_simplex(shape.dimension), degree)
    return Rule(np.array(rule.get_points()), np.array(rule.get_weights()))


def _equal_weights(points: Floats) -> Rule:
    """On a triangle or a tetrahedron."""
    return Rule(points, np.full(len(points), {2: 1 / 2, 3: 1 / 6}[points.shape[1]] / len(points)))
