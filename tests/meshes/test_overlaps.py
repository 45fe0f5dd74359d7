import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

from mlmcuq.meshes.box import grid_mesh
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.meshes.overlaps import coarsened, overlaps
from mlmcuq.meshes.refine import refine
from mlmcuq.meshes.shapes import HEXAHEDRON, QUADRILATERAL, SHAPES
from mlmcuq.meshes.supermesh import clip_to_unit_box, intersect
from mlmcuq.meshes.topology import simplex_volumes
from tests.support import distorted

every_shape = pytest.mark.parametrize("name", SHAPES)
MAP_ORIGIN = np.array([512345.678, 6123456.789, -1234.5])


def uneven(counts, low=0.0, high=1.0):
    random = np.random.default_rng(3)
    sums = [np.cumsum([0, *random.uniform(0.3, 1, count)]) for count in counts]
    return [low + (high - low) * axis / axis[-1] for axis in sums]


def grid_volumes(ticks):
    return functools.reduce(np.multiply.outer, map(np.diff, ticks)).ravel()


def volumes(mesh):
    """By the divergence theorem, with square faces cut through their smallest vertex number."""
    dimension, result = mesh.dimension, np.zeros(len(mesh.cells))
    for number, cell in enumerate(mesh.cells):
        centre = mesh.points[cell].mean(axis=0)
        for facet in cell[mesh.shape.facets]:
            first = facet.argmin()
            halves = (
                [[first, first ^ side, first ^ 3] for side in (1, 2)] if len(facet) == 4 else [slice(None)]
            )
            result[number] += sum(abs(np.linalg.det(mesh.points[facet[half]] - centre)) for half in halves)
    return result / (2 if dimension == 2 else 6)


def with_planar_faces(name):
    """Projective maps keep planes, and this one leaves no two faces parallel."""
    mesh = distorted(name, 2)
    points = np.round(2 * mesh.points) / 2 if name == "hexahedron" else mesh.points
    return replace(mesh, points=points / (1 + points @ [0.3, 0.1, 0.2][: mesh.dimension])[:, None])


def convex_overlap(first, second):
    planes = np.vstack([ConvexHull(first).equations, ConvexHull(second).equations])
    dimension = first.shape[1]
    rows = np.column_stack([planes[:, :-1], np.ones(len(planes))])
    *centre, radius = linprog([0] * dimension + [-1], rows, -planes[:, -1], bounds=(None, None)).x
    if radius < 1e-7:
        return 0
    return ConvexHull(HalfspaceIntersection(planes, np.array(centre)).intersections).volume


@every_shape
@pytest.mark.parametrize("counts", [(1, 1, 1), (2, 1, 3), (4, 5, 3), (23, 17, 19)])
def test_rows_sum_to_cells_and_columns_to_grid_cells(name, counts):
    mesh = distorted(name)
    ticks = uneven(counts[: mesh.dimension])
    matrix = overlaps(mesh, ticks)
    assert matrix.format == "csr"
    assert matrix.has_canonical_format
    assert matrix.data.min() > 0
    np.testing.assert_allclose(matrix.sum(axis=1), volumes(mesh), rtol=1e-12)
    np.testing.assert_allclose(matrix.sum(axis=0), grid_volumes(ticks), rtol=1e-12)


@every_shape
def test_entries_are_those_of_half_space_intersection(name):
    mesh = with_planar_faces(name)
    ticks = uneven((5, 3, 2)[: mesh.dimension], 0.05, 0.7)
    grid = grid_mesh(QUADRILATERAL if mesh.dimension == 2 else HEXAHEDRON, ticks)
    chosen = [0, len(mesh.cells) // 2 + 1, -1]
    expected = [
        [convex_overlap(cell, box) for box in grid.points[grid.cells]]
        for cell in mesh.points[mesh.cells[chosen]]
    ]
    assert np.count_nonzero(expected) > 6
    np.testing.assert_allclose(overlaps(mesh, ticks).toarray()[chosen], expected, atol=1e-13)


@every_shape
def test_a_grid_may_cover_more_or_less_than_the_mesh(name):
    mesh = distorted(name)
    ticks = uneven((7, 8, 6)[: mesh.dimension], -0.4, 1.7)
    wide = overlaps(mesh, ticks)
    np.testing.assert_allclose(wide.sum(axis=1), volumes(mesh), rtol=1e-12)
    np.testing.assert_allclose(wide.sum(axis=0), grid_volumes([t.clip(0, 1) for t in ticks]), rtol=1e-12)

    part = overlaps(mesh, [axis[2:5] for axis in ticks])
    blocks = wide.toarray().reshape(-1, *(len(axis) - 1 for axis in ticks))
    expected = blocks[:, *[slice(2, 4)] * mesh.dimension].reshape(part.shape)
    np.testing.assert_allclose(part.toarray(), expected, atol=1e-15)
    for beside in ([1, 2], [-1, 0], [5, 6]):
        assert overlaps(mesh, [np.array(beside), *ticks[1:]]).nnz == 0


@every_shape
@pytest.mark.parametrize("cells", [2, 6, 18])
@pytest.mark.parametrize("origin", [np.zeros(3), MAP_ORIGIN], ids=["local", "map"])
def test_faces_on_grid_planes_leave_no_slivers(name, cells, origin):
    shape = SHAPES[name]
    sides = list(zip(origin, [700.1, 300.7, 1.3], strict=True))[: shape.dimension]
    mesh = grid_mesh(shape, [np.linspace(start, start + length, 7) for start, length in sides])
    noise = np.random.default_rng(1).uniform(-0.5, 0.5, mesh.points.shape) * mesh.tolerance
    ticks = [np.linspace(start, start + length, cells + 1) for start, length in sides]
    # Only points on grid planes are moved, which on the coarse grid is every third.
    on_planes = np.column_stack(
        [np.abs(x[:, None] - t).min(axis=1) < 1e-6 for x, t in zip(mesh.points.T, ticks, strict=True)]
    )
    matrix = overlaps(replace(mesh, points=mesh.points + noise * on_planes), ticks)
    assert matrix.data.min() > 0.99 * min(volumes(mesh).min(), grid_volumes(ticks).min() / 6)
    np.testing.assert_allclose(matrix.sum(axis=0), grid_volumes(ticks), rtol=1e-12)


@every_shape
@pytest.mark.parametrize(
    ("scale", "shift"), [([2048, 1024, 1], 1), ([2, 2048, 2048], 1), ([2.0**-30] * 3, 0)]
)
def test_map_coordinates_stretching_and_units_cost_no_digits(name, scale, shift):
    mesh = distorted(name)
    scale, origin = np.array(scale[: mesh.dimension]), shift * MAP_ORIGIN[: mesh.dimension]
    points = origin + scale * mesh.points
    ticks = [a + b * axis for a, b, axis in zip(origin, scale, uneven([5] * mesh.dimension), strict=True)]
    expected = overlaps(
        replace(mesh, points=(points - origin) / scale),
        [(axis - a) / b for a, b, axis in zip(origin, scale, ticks, strict=True)],
    )
    matrix = overlaps(replace(mesh, points=points), ticks)
    np.testing.assert_allclose(matrix.toarray() / scale.prod(), expected.toarray(), rtol=0, atol=1e-15)


def test_thin_warped_layers_keep_the_sums_of_columns():
    mesh = distorted("hexahedron", 4)
    x, y, z = np.round(4 * mesh.points.T) / 4
    folded = replace(mesh, points=np.column_stack([x, y, z / 1000 + 0.1 * np.sin(3 * x) * np.sin(4 * y)]))
    ticks = [*uneven([3, 5]), np.linspace(-0.2, 0.2, 9)]
    matrix = overlaps(folded, ticks)
    # Inner faces cancel, so the sums depend on the outer faces alone.
    inner = ((mesh.points > 0) & (mesh.points < 1)).all(axis=1)
    moved = replace(folded, points=folded.points + np.outer(inner, [0, 0, 5e-5]))
    other = overlaps(moved, ticks)
    assert matrix.data.min() < 0, "the triangles of some cell's top and bottom should cross"
    assert abs(other - matrix).max() > 1e-7
    np.testing.assert_allclose(other.sum(axis=0), matrix.sum(axis=0), rtol=0, atol=1e-15)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 3, 0, 2], [1, 0, 3, 2]])
def test_a_concave_quadrilateral_has_nothing_in_its_notch(order):
    dart = Mesh(QUADRILATERAL, np.array([[0, 0], [0, 4], [4, 0], [1, 1.0]]), np.array([order]))
    matrix = overlaps(dart, [np.array([0, 1, 4])] * 2)
    np.testing.assert_allclose(matrix.toarray(), [[1, 1.5, 1.5, 0]])


@every_shape
def test_refined_grids_in_map_coordinates_fill_the_grid(name):
    shape = SHAPES[name]
    axes = [start + axis for start, axis in zip(MAP_ORIGIN, uneven([3] * shape.dimension), strict=False)]
    mesh = refine(refine(grid_mesh(shape, axes))[0])[0]
    ticks = axes if shape.simplex else [np.linspace(axis[0], axis[-1], 18) for axis in axes]
    np.testing.assert_allclose(overlaps(mesh, ticks).sum(axis=0), grid_volumes(ticks), rtol=1e-6)


@pytest.mark.parametrize("name", ["triangle", "tetrahedron"])
def test_entries_are_those_of_libsupermesh(name):
    mesh = distorted(name, 2)
    ticks = uneven((4, 3, 2)[: mesh.dimension], 0.05, 1.2)
    grid = grid_mesh(mesh.shape, ticks)
    cell, cutter = np.indices((len(mesh.cells), len(grid.cells))).reshape(2, -1)
    pairs, pieces = intersect(mesh.points[mesh.cells][cell], grid.points[grid.cells][cutter])
    places = [np.searchsorted(axis, x) - 1 for axis, x in zip(ticks, pieces.mean(axis=1).T, strict=True)]
    expected = np.zeros((len(mesh.cells), *(len(axis) - 1 for axis in ticks)))
    np.add.at(expected, (cell[pairs], *places), simplex_volumes(pieces))
    np.testing.assert_allclose(overlaps(mesh, ticks).toarray().ravel(), expected.ravel(), rtol=0, atol=1e-15)


@pytest.mark.parametrize("name", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("ties", [False, True], ids=["anywhere", "on the sides"])
def test_clipped_simplices_have_the_volumes_and_centroids_of_libsupermeshs(name, ties):
    dimension, random = SHAPES[name].dimension, np.random.default_rng(2)
    simplices = random.uniform(-1.5, 2.5, (400, dimension + 1, dimension))
    simplices = np.round(2 * simplices) / 2 if ties else simplices
    simplices = simplices[simplex_volumes(simplices) > 1e-3]
    unit = grid_mesh(SHAPES[name], [np.array([0.0, 1.0])] * dimension)
    simplex, cutter = np.indices((len(simplices), len(unit.cells))).reshape(2, -1)
    pairs, pieces = intersect(simplices[simplex], unit.points[unit.cells][cutter])

    def moments(parents, pieces):
        weighted = simplex_volumes(pieces) * np.vstack([np.ones(len(pieces)), pieces.mean(axis=1).T])
        return np.array([np.bincount(parents, row, len(simplices)) for row in weighted])

    expected = moments(simplex[pairs], pieces)
    assert np.count_nonzero(expected[0]) > 200
    np.testing.assert_allclose(moments(*clip_to_unit_box(simplices)), expected, rtol=0, atol=1e-13)


@every_shape
def test_coarsening_gives_the_overlaps_of_the_coarse_pair(name):
    mesh = with_planar_faces(name)
    counts = (6, 4, 8)[: mesh.dimension]
    ticks = uneven(counts, 0.1, 0.9)
    fine = overlaps(refine(mesh)[0], ticks)
    before = fine.toarray()
    coarse = coarsened(fine, counts, mesh.dimension)
    assert coarse.has_canonical_format
    expected = overlaps(mesh, [axis[::2] for axis in ticks])
    np.testing.assert_allclose(coarse.toarray(), expected.toarray(), rtol=0, atol=1e-15)
    np.testing.assert_array_equal(fine.toarray(), before)


@pytest.mark.parametrize("second", [[], [[0]], [[0, 0, 1]], [[1, 0]], [[0, np.inf]], [[0, 1], [0, 1]]])
def test_bad_ticks_are_refused(second):
    with pytest.raises(ValueError, match="increasing ticks"):
        overlaps(distorted("triangle"), [[0, 1], *second])


@pytest.mark.parametrize(("cells", "grid"), [(2, (3, 4)), (2, (12,)), (2, (2, 2)), (3, (2, 6))])
def test_only_refined_pairs_are_coarsened(cells, grid):
    with pytest.raises(ValueError, match="grid"):
        coarsened(overlaps(distorted("quadrilateral", cells), uneven([2, 6])), grid, 2)
