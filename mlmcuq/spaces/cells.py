"""Integrals over cells."""

import numpy as np

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.kernels.small import inverted
from mlmcuq.meshes.locate import pull_back
from mlmcuq.meshes.shapes import SIMPLICES
from mlmcuq.meshes.supermesh import clip_to_box
from mlmcuq.meshes.topology import simplex_volumes
from mlmcuq.spaces.lagrange import Space
from mlmcuq.spaces.quadrature import quadrature

VALUES_AT_ONCE = 2**17


def measures(space: Space, cells: Ints | slice = slice(None)) -> Floats:
    """The volume that each quadrature point stands for: (cells, points)."""
    return np.abs(inverted(space.jacobians(space.rule.points, cells))[1]) * space.rule.weights


def coefficient_points(space: Space) -> Floats:
    """Where in the reference cell a coefficient is taken: the centre at degree 1, else the rule's points."""
    return space.mesh.shape.corners.mean(axis=0)[None] if space.degree == 1 else space.rule.points


def coefficient_measures(space: Space, cells: Ints | slice = slice(None)) -> Floats:
    """The volume that each of the coefficient's points stands for."""
    volumes = measures(space, cells)
    return volumes.sum(axis=1, keepdims=True) if space.degree == 1 else volumes


def stiffness_tensors(space: Space, coefficient: Floats, rotation: Floats | None = None) -> Floats:
    """∫ ∇φ_i · k ∇φ_j over the share of each of the coefficient's points: (cells, points, nodes, nodes).

    The coefficient is (cells, points, 1 or dimension), along the columns of `rotation` if there is one.
    """
    linear = space.degree == 1 and space.mesh.shape.simplex
    rule = quadrature(space.mesh.shape, 0) if linear else space.rule
    reference_gradients = space.tabulate(rule.points)[1]
    count, nodes = space.nodes.shape
    tensors = np.empty((count, len(coefficient_points(space)), nodes, nodes))
    step = max(1, VALUES_AT_ONCE // (len(rule.weights) * nodes**2))
    for first in range(0, count, step):
        cells = slice(first, first + step)
        inverses, determinants = inverted(space.jacobians(rule.points, cells))
        if rotation is not None:
            inverses = inverses @ rotation[cells]
        roots = np.sqrt((np.abs(determinants) * rule.weights)[..., None] * coefficient[cells])
        gradients = reference_gradients @ inverses * roots[:, :, None]
        if space.degree == 1:  # one coefficient for all the points, so the product sums over them too
            gradients = gradients.transpose(0, 2, 1, 3).reshape(len(gradients), 1, nodes, -1)
        tensors[cells] = gradients @ gradients.swapaxes(2, 3).copy()  # or NumPy calls BLAS for each cell
    return tensors


def load_vector(space: Space, density: Floats | float, cells: Ints | slice = slice(None)) -> Floats:
    """∫ f φ_i over those cells, from f at the rule's points (cells, points)."""
    return space.gather((density * measures(space, cells)) @ space.tabulate(space.rule.points)[0], cells)


def mass_matrix(space: Space) -> Sparse:
    values = space.tabulate(space.rule.points)[0]
    local = measures(space) @ (values[:, :, None] * values[:, None]).reshape(len(values), -1)
    return space.assembled(local)


def box_integrals(space: Space, low: Floats, high: Floats) -> Floats:
    """∫ φ_i over the part of the mesh that is inside a box, with cut cells intersected exactly."""
    mesh = space.mesh
    whole, owners, pieces = clip_to_box(mesh, low, high)
    integrals = load_vector(space, 1.0, whole)
    if not len(pieces):
        return integrals
    simplex = SIMPLICES[mesh.dimension]
    rule = quadrature(simplex, space.degree * (1 if mesh.shape.simplex else mesh.dimension))
    volumes, vertices = simplex_volumes(pieces), mesh.points[mesh.cells[owners]]
    for corners, weight in zip(simplex.vertex_functions(rule.points)[0], rule.weights, strict=True):
        values = space.tabulate(pull_back(mesh.shape, vertices, corners @ pieces))[0]
        integrals += space.gather(values * (volumes * weight / rule.weights.sum())[:, None], owners)
    return integrals
