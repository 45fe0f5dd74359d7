"""Integrals on arrays against the same integrals as UFL forms, on distorted and mirrored cells."""

import firedrake as fd
import numpy as np
import pytest
from FIAT.quadrature_schemes import create_quadrature
from FIAT.reference_element import ufc_simplex

from mlmcuq.meshes.levels import RefinedMeshes
from mlmcuq.meshes.shapes import INTERVAL, SHAPES, TETRAHEDRON, TRIANGLE
from mlmcuq.spaces import cells
from mlmcuq.spaces.facets import Sides
from mlmcuq.spaces.lagrange import Space
from mlmcuq.spaces.quadrature import quadrature
from mlmcuq.spaces.transfer import prolongations
from tests.support import distorted


def node_positions(space):
    positions = np.empty((space.size, space.mesh.dimension))
    positions[space.nodes] = space.positions(space.reference_nodes)
    return positions


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("name", SHAPES)
def test_integrals(name, degree):
    space = Space(distorted(name, 2), degree)
    values = np.random.default_rng(0).normal(size=space.size)
    u, local = fd.Function(space.function_space), values[space.nodes]
    u.dat.data_wo[space.firedrake_nodes] = values
    dx, ds = fd.dx(degree=2 * degree), fd.ds(degree=2 * degree + 1)
    sides = Sides(space, space.mesh.boundaries["all"])
    domain = space.function_space.mesh()
    x, normal = fd.SpatialCoordinate(domain), fd.FacetNormal(domain)

    energy = np.einsum(
        "ci,cqij,cj->", local, cells.stiffness_tensors(space, np.ones((len(local), 1, 1))), local
    )
    assert energy == pytest.approx(fd.assemble(fd.inner(fd.grad(u), fd.grad(u)) * dx), rel=1e-11)
    assert values @ cells.mass_matrix(space) @ values == pytest.approx(fd.assemble(u * u * dx), rel=1e-11)
    on_boundary = values @ sides.load_vector(lambda points: points[..., 0])
    unit = np.eye(space.mesh.dimension)[None, None]
    on_boundary += np.sum(sides.outflows(local[sides.cells], unit)[:, 0] * local[sides.cells])
    assert on_boundary == pytest.approx(fd.assemble(u * (x[0] - fd.dot(fd.grad(u), normal)) * ds), rel=1e-10)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_weights_are_positive_so_that_any_coefficient_gives_a_definite_matrix(shape):
    assert all((quadrature(shape, 2 * degree).weights > 0).all() for degree in range(1, 7))


@pytest.mark.parametrize("degree", range(6))
@pytest.mark.parametrize("shape", [INTERVAL, TRIANGLE, TETRAHEDRON], ids=lambda shape: shape.name)
def test_rules_are_those_of_firedrake(shape, degree):
    ours, theirs = quadrature(shape, degree), create_quadrature(ufc_simplex(shape.dimension), degree)
    rows = np.column_stack([ours.points, ours.weights])
    expected = np.column_stack([theirs.get_points(), theirs.get_weights()])
    assert rows.shape == expected.shape
    assert np.abs(rows[:, None] - expected).max(axis=2).min(axis=0).max() < 1e-13


@pytest.mark.parametrize("name", SHAPES)
def test_box_integrals_are_exact_for_a_quadratic(name):
    shape = SHAPES[name]
    ones = [1] * shape.dimension
    mesh = (
        distorted(name)
        if shape.simplex
        else RefinedMeshes.of_box(shape, ones, [3] * len(ones), [0] * len(ones)).mesh(0)
    )
    space, low, high = Space(mesh, 2), np.full(len(ones), 0.1), np.full(len(ones), 0.75)
    integral = cells.box_integrals(space, low, high) @ node_positions(space)[:, 0] ** 2
    assert integral == pytest.approx((0.75**3 - 0.1**3) / 3 * 0.65 ** (len(ones) - 1), rel=1e-11)


@pytest.mark.parametrize(("name", "degree"), [("triangle", 1), ("quadrilateral", 3), ("tetrahedron", 2)])
def test_prolongations_carry_a_linear_function(name, degree):
    refined = RefinedMeshes.of_mesh(distorted(name, 2))
    space = Space(refined.mesh(2), degree)
    x = node_positions(space)[:, 0]
    free = np.flatnonzero(x > 1e-9)
    matrices = prolongations([space.from_vertices(), *refined.prolongations(2)], free)
    assert len(matrices) == 2 + (degree > 1)
    values = x[free]
    for matrix in matrices:
        coarse = values[matrix.toarray().argmax(axis=0)]
        assert matrix @ coarse == pytest.approx(values)
        values = coarse
