"""Sources, inflows and conductances, integrated over a level's cells and facets to their true totals.

The elements' own rule serves wherever it is exact or good enough, and the other cells are divided.
"""

import functools
from collections.abc import Iterator

import numpy as np

from mlmcuq.arrays import Bools, Floats, Ints
from mlmcuq.config.errors import Key
from mlmcuq.config.values import Varying
from mlmcuq.flow.data import Condition, Formula, cell_values, expressions
from mlmcuq.flow.exchanges import is_boundary, named_cells
from mlmcuq.meshes import names
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.shapes import Shape
from mlmcuq.meshes.topology import facet_sides
from mlmcuq.resolution.integrals import Masses, Survey, doubtful, integrate, survey
from mlmcuq.resolution.parts import Parts
from mlmcuq.spaces import cells as integrals
from mlmcuq.spaces.faces import Faces, chunks
from mlmcuq.spaces.facets import Sides
from mlmcuq.spaces.lagrange import Space
from mlmcuq.spaces.quadrature import quadrature

KEY = ("model", "source")
VALUES_AT_ONCE = 2**20


def nodal_loads(space: Space, source: Varying) -> Floats:
    """∫ f φ_i, for continuous elements."""
    loads, mesh = np.zeros(space.size), space.mesh
    if source == 0:
        return loads
    density = cell_values(mesh, source, KEY, space.positions(space.rule.points))[..., 0].copy()
    for formula, cells in expressions(mesh, source, KEY):
        cells = cells[_need_dividing(formula, mesh.shape, mesh.cells[cells], space.degree)]
        density[cells] = 0
        for masses in _masses(formula, Parts.of(mesh.shape, mesh.points[mesh.cells[cells]]), space.degree):
            loads += _at_nodes(space, cells, masses)
    return loads + integrals.load_vector(space, density)


def cell_totals(mesh: Mesh, volumes: Floats, source: Varying) -> Floats:
    """∫ f over each cell, for mixed elements."""
    if source == 0:
        return np.zeros(len(volumes))
    shape, vertices = mesh.shape, mesh.points[mesh.cells]
    values, gradients = shape.vertex_functions(shape.gauss[0])
    weights = np.abs(np.linalg.det((vertices - vertices[:, :1]).swapaxes(1, 2)[:, None] @ gradients))
    density = cell_values(mesh, source, KEY, values @ vertices)[..., 0]
    totals = np.average(density, axis=1, weights=weights) * volumes
    for formula, cells in expressions(mesh, source, KEY):
        cells = cells[_need_dividing(formula, shape, mesh.cells[cells])]
        totals[cells] = _totals(formula, Parts.of(shape, vertices[cells]))
    return totals


def nodal_inflows(space: Space, facets: Ints, condition: Condition) -> Floats:
    """∫ g φ_i over some of the condition's facets, for continuous elements."""
    mesh, shape, formula = space.mesh, space.mesh.shape, condition.formula
    divided = _need_dividing(formula, shape.facet, facets, space.degree)
    loads = Sides(space, facets[~divided]).load_vector(formula)
    if divided.any():
        rows, cells, local = facet_sides(mesh, facets[divided])
        first = np.unique(rows, return_index=True)[1]
        cells, corners = cells[first], shape.facets[local[first]]
        vertices = mesh.points[np.take_along_axis(mesh.cells[cells], corners, axis=1)]
        for masses in _masses(
            formula, Parts.of(shape.facet, vertices, 1.0 * shape.corners[corners]), space.degree
        ):
            loads += _at_nodes(space, cells, masses)
    return loads


def face_inflows(faces: Faces, chosen: Ints, condition: Condition) -> Floats:
    """∫ g over each of some of the condition's faces, for mixed elements."""
    mesh, facets, totals = faces.mesh, faces.vertices(chosen), faces.integrals(chosen, condition.formula)
    if (divided := _need_dividing(condition.formula, mesh.shape.facet, facets)).any():
        parts = Parts.of(mesh.shape.facet, mesh.points[facets[divided]])
        # The two faces of a warped facet share its total by area.
        areas = faces.integrals(chosen[divided], lambda points: np.ones(points.shape[:-1]))
        facet = np.unique(facets[divided], axis=0, return_inverse=True)[1]
        totals[divided] = _totals(condition.formula, parts) * areas / np.bincount(facet, areas)[facet]
    return totals


def true_means(formula: Formula, shape: Shape, members: Ints) -> Floats:
    """Over those cells or facets, which may repeat. NaN where the elements' own rule is good enough."""
    if is_polynomial(formula):
        return np.full(len(members), np.nan)
    members, places = np.unique(members, axis=0, return_inverse=True)
    means, divided = np.full(len(members), np.nan), _need_dividing(formula, shape, members)
    parts = Parts.of(shape, formula.mesh.points[members[divided]])
    means[divided] = _totals(formula, parts) / parts.volumes
    return means[places.ravel()]


def survey_of(formula: Formula) -> Survey:
    """Of a source, an inflow or a conductance, on the unrefined mesh, which all ranks have alike."""
    whole = formula.mesh.whole or formula.mesh
    return _survey(whole.unrefined or whole, formula.value, formula.key)


def is_polynomial(formula: Formula, degree: int = 1) -> bool:
    """In each cell, and such that the rule of elements of that degree gives its total."""
    return not isinstance(formula.value, str) or survey_of(formula).degree <= 2 * degree


@functools.lru_cache(maxsize=32)
def _survey(mesh: Mesh, text: str, key: Key) -> Survey:
    shape, members = mesh.shape, mesh.cells
    bed = key[1] in ("rivers", "drains")
    if key[1] == "neumann" or (bed and is_boundary(mesh, str(key[2]), key)):
        shape, members = shape.facet, names.boundary(mesh, str(key[2]), key)
    elif bed:
        members = members[named_cells(mesh, key[:3])]
    elif key != KEY:
        members = members[names.region(mesh, str(key[-1]), key)]
    return survey(Formula(mesh, text, key).datum, Parts.of(shape, mesh.points[members]))


def _need_dividing(formula: Formula, shape: Shape, members: Ints, degree: int = 1) -> Bools:
    found = np.zeros(len(members), dtype=bool)
    if not is_polynomial(formula, degree):
        for some in chunks(len(members)):
            parts = Parts.of(shape, formula.mesh.points[members[some]])
            found[some] = doubtful(formula.datum, parts, survey_of(formula))
    return found


def _masses(formula: Formula, parts: Parts, degree: int = 1) -> Iterator[Masses]:
    if isinstance(formula.value, str):
        for masses in integrate(
            formula.datum, parts, survey_of(formula), quadrature(parts.shape, min(2 * degree, 4))
        ):
            formula(masses.positions[~np.isfinite(masses.values)])  # which says where it has no value
            yield masses


def _totals(formula: Formula, parts: Parts) -> Floats:
    sums = (np.bincount(part.cells, part.values.sum(axis=1), len(parts)) for part in _masses(formula, parts))
    return sum(sums, np.zeros(len(parts)))


def _at_nodes(space: Space, cells: Ints, masses: Masses) -> Floats:
    loads, points, nodes = np.zeros(space.size), masses.values.shape[1], space.nodes.shape[1]
    step = max(1, VALUES_AT_ONCE // (points * nodes))
    for some in (slice(first, first + step) for first in range(0, len(masses.cells), step)):
        values = space.tabulate(masses.reference[some].reshape(-1, space.mesh.dimension))[0]
        local = masses.values[some, None] @ values.reshape(-1, points, nodes)
        loads += space.gather(local, cells[masses.cells[some]])
    return loads
