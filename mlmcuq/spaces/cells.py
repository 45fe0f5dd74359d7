"""Integrals over cells."""

import numpy as np

from mlmcuq.arrays import Floats, Ints, Sparse
from mlmcuq.kernels.calling import Record, function
from mlmcuq.kernels.small import inverted
from mlmcuq.meshes.locate import pull_back
from mlmcuq.meshes.shapes import SIMPLICES
from mlmcuq.meshes.supermesh import clip_to_box
from mlmcuq.meshes.topology import simplex_volumes
from mlmcuq.spaces.lagrange import Space
from mlmcuq.spaces.quadrature import quadrature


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
    mesh, (count, nodes), points = space.mesh, space.nodes.shape, len(coefficient_points(space))
    tensors, axes = np.zeros((count, points, nodes, nodes)), coefficient.shape[-1]
    if axes not in (1, mesh.dimension):
        raise ValueError(f"a coefficient in {mesh.dimension}D cannot have {axes} values")

    def whole(array: Floats, *shape: int) -> Floats:
        return np.ascontiguousarray(np.broadcast_to(array, shape or array.shape), dtype=np.float64)

    job = Record(
        *(*mesh.cells.shape, nodes, len(rule.weights), points, axes),
        whole(mesh.points),
        np.ascontiguousarray(mesh.cells, dtype=np.int64),
        whole(rule.weights),
        whole(mesh.shape.vertex_functions(rule.points)[1]),
        whole(space.tabulate(rule.points)[1]),
        whole(coefficient, count, points, axes),
        0 if rotation is None else whole(rotation, count, points, mesh.dimension, mesh.dimension),
        tensors,
    )
    function("stiffness_tensors", "ip")(mesh.dimension, job.address)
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
