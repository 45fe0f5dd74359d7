"""Lowest-order mixed elements, condensed onto the pressures λ of their faces.

A cell with pressure p has outflows q = T (p − λ), where T is the inverse of the velocity mass matrix.
Its balance, Σ q + c p = f, gives p = (f + t·λ) / (α + c) with t = T 1 and α = Σ t.
"""

import math
from dataclasses import dataclass

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.meshes.shapes import Shape
from mlmcuq.spaces.faces import Faces, chunks
from mlmcuq.spaces.tensors import as_matrices


@dataclass(frozen=True)
class Condensed:
    """p = compliance · f + shares · λ, and q = shares · f − matrices λ."""

    matrices: Floats
    """(cells, slots, slots)."""
    shares: Floats
    """(cells, slots)."""
    compliance: Floats
    """(cells,)."""


def condense(
    faces: Faces, permeability: Floats, reaction: Floats | None = None, rotation: Floats | None = None
) -> Condensed:
    """From the permeability (cells, 1 or dimension) along `rotation`'s columns, and c (cells,)."""
    cells, slots = faces.of_cell.shape
    result = Condensed(np.empty((cells, slots, slots)), np.empty((cells, slots)), np.empty(cells))
    for part in chunks(cells):
        used = faces.of_cell[part] >= 0
        axes = None if rotation is None else rotation[part]
        mass = _mass(faces, part, as_matrices(1 / permeability[part], axes, faces.mesh.dimension))
        # An empty slot gets an equation of its own, of the others' size.
        inverse = np.linalg.inv(mass + np.eye(slots) * (~used * mass[:, 0, :1])[:, None]) * used[:, None]
        inverse = (inverse + inverse.swapaxes(1, 2)) / 2
        totals = inverse.sum(axis=2)
        result.compliance[part] = 1 / (totals.sum(axis=1) + (0 if reaction is None else reaction[part]))
        result.shares[part] = totals * result.compliance[part, None]
        result.matrices[part] = inverse - totals[:, :, None] * result.shares[part, None]
    return result


def _reference_functions(shape: Shape, points: Floats) -> Floats:
    """(points, facets, dimension): each has an outflow of 1 through its facet, and none through the rest."""
    corners = shape.corners
    if shape.simplex:
        opposite = corners.sum(axis=0) - corners[shape.facets].sum(axis=1)
        return (points[:, None] - opposite) * math.factorial(shape.dimension - 1)
    across = np.ptp(corners[shape.facets], axis=1) == 0
    return (points[:, None] - 1 + corners[shape.facets[:, 0]]) * across


def _mass(faces: Faces, part: slice, resistance: Floats) -> Floats:
    """∫ φ_i · K⁻¹ φ_j, by Piola's map."""
    shape, vertices = faces.mesh.shape, faces.mesh.points[faces.mesh.cells[part]]
    points, weights = shape.gauss
    functions = _reference_functions(shape, points)
    products = np.einsum("q,qia,qjb->qabij", weights, functions, functions)
    products /= math.factorial(shape.dimension) if shape.simplex else 1
    if shape.name != "quadrilateral":  # the map is affine, or is taken so and corrected below
        points, products = points.mean(axis=0, keepdims=True), products.sum(axis=0, keepdims=True)
    jacobians = (vertices - vertices[:, :1]).swapaxes(1, 2)[:, None] @ shape.vertex_functions(points)[1]
    metrics = jacobians.swapaxes(2, 3) @ (resistance[:, None] @ jacobians)
    metrics /= np.abs(np.linalg.det(jacobians))[..., None, None]
    mass = np.tensordot(metrics, products, axes=3)
    return _mimetic(faces, part, resistance, mass) if shape.name == "hexahedron" else mass


def _mimetic(faces: Faces, part: slice, resistance: Floats, mass: Floats) -> Floats:
    """M = R K⁻¹ Rᵀ / V + Πᵀ M̃ Π, with Π = I − N Rᵀ / V, after Brezzi, Lipnikov and Simoncini.

    N holds the area vectors and R the face centroids. The first term makes uniform flow exact,
    which mapped elements on a distorted hexahedron do not. The second only steadies the other
    flows, and since M̃ is Raviart and Thomas's, M is theirs on a parallelepiped.
    """
    normals, offsets, volumes, _ = faces.geometry(part)
    if normals.shape[1] > mass.shape[1]:
        mass = _for_halves(mass, np.linalg.norm(normals, axis=2))
    offsets = offsets / volumes[:, None, None]
    rest = np.eye(normals.shape[1]) - normals @ offsets.swapaxes(1, 2)
    uniform = offsets @ (resistance * volumes[:, None, None]) @ offsets.swapaxes(1, 2)
    return uniform + rest.swapaxes(1, 2) @ mass @ rest


def _for_halves(mass: Floats, areas: Floats) -> Floats:
    """The same for the sum of a warped facet's two fluxes, and a like cost for an uneven split."""
    facets = mass.shape[1]
    first, second = areas[:, :facets], areas[:, facets:]
    uneven = np.hstack([second, -first]) / np.tile(first + second, 2)
    costs = np.tile(mass * np.eye(facets), (2, 2)) * uneven[:, :, None] * uneven[:, None]
    used = areas > 0
    return (np.tile(mass, (2, 2)) + 4 * costs) * used[:, :, None] * used[:, None]
