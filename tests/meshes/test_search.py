from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlmcuq.config.errors import InputError
from mlmcuq.meshes import names
from mlmcuq.meshes.locate import locate
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.meshes.supermesh import clip_to_box, interval_supermesh
from mlmcuq.meshes.topology import cell_volumes, cells_with, simplex_volumes
from tests.support import distorted

TWELFTHS = st.integers(0, 12).map(lambda n: n / 12)  # many of them on the mesh's own planes


@pytest.mark.parametrize("name", SHAPES)
def test_points_are_found_and_outsiders_are_not(name):
    mesh = distorted(name)
    for point in [*np.random.default_rng(1).random((20, mesh.dimension)), *mesh.points[:10]]:
        cell, reference = locate(mesh, point)
        assert mesh.shape.vertex_functions(reference[None])[0][0] @ mesh.points[
            mesh.cells[cell]
        ] == pytest.approx(point)
        assert (reference > -1e-9).all()
    assert locate(mesh, np.full(mesh.dimension, 1.001)) is None


@given(st.sets(st.floats(0.001, 0.999), max_size=8), st.sets(st.floats(0.001, 0.999), max_size=8))
def test_the_supermesh_of_intervals_has_the_ends_of_both(first, second):
    meshes = [np.array([0, *sorted(ends), 1.0]) for ends in (first, second)]
    assert interval_supermesh(*meshes).tolist() == sorted({0, 1} | first | second)


@pytest.mark.parametrize("name", ["triangle", "quadrilateral", "tetrahedron"])
@given(st.lists(st.sets(TWELFTHS, min_size=2, max_size=2).map(sorted), min_size=3, max_size=3))
def test_clipped_cells_fill_the_box(name, sides):
    mesh = distorted(name, 2)
    low, high = np.array(sides[: mesh.dimension]).T
    whole, _, pieces = clip_to_box(mesh, low, high)
    volume = cell_volumes(mesh)[whole].sum() + simplex_volumes(pieces).sum()
    assert volume == pytest.approx(np.prod(high - low), rel=1e-10)


def test_a_files_own_names_win_and_numbers_work():
    mesh = distorted("triangle")
    side = mesh.boundaries["ymin"]
    mesh = names.with_builtin_boundaries(
        replace(mesh, boundaries={"xmin": side}, boundary_numbers={"7": "xmin"})
    )
    assert names.boundary(mesh, "xmin", ()) is names.boundary(mesh, "7", ()) is side


def test_a_vertical_section_has_z_sides():
    mesh = names.with_builtin_boundaries(replace(distorted("triangle"), boundaries={}, flat=(1, 0.0)))
    assert list(mesh.boundaries) == ["xmin", "xmax", "zmin", "zmax", "all"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("xmxa", "Did you mean 'xmax'"),
        ("clay", "'clay' is a region"),
        ("well", "'well' is a group of points"),
    ],
)
def test_wrong_boundary_names(name, message):
    mesh = replace(
        distorted("triangle"), regions={"clay": np.array([0])}, unusable={"well": "a group of points"}
    )
    with pytest.raises(InputError, match=message):
        names.boundary(mesh, name, ())


@pytest.mark.parametrize("least", [1, 2, 4])
def test_cells_are_found_by_their_marked_nodes(least):
    random = np.random.default_rng(1)
    nodes, marked = random.integers(-1, 20, (60, 3)), np.arange(20) % 3 == 1
    expected = np.flatnonzero((marked[nodes] & (nodes >= 0)).sum(axis=1) >= least)
    assert cells_with(marked, nodes, least).tolist() == expected.tolist()
