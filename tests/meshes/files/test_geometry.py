import numpy as np
import pytest

from mlmcuq.meshes.files import read_mesh

SQUARE = np.array([(0, 0), (2, 0), (2, 1), (0, 1)], dtype=float)
HALVES = [(2, 0, (0, 1, 2)), (2, 0, (0, 2, 3))]


@pytest.mark.parametrize(("axis", "position", "axes"), [(0, 512000.5, "yz"), (1, 0, "xz"), (2, -35, "xy")])
def test_a_plane_mesh_keeps_its_place(gmsh_file, axis, position, axes):
    points = np.insert(SQUARE, axis, position, axis=1)
    mesh = read_mesh(gmsh_file(points, HALVES))
    assert (mesh.flat, mesh.axes) == ((axis, position), axes)
    assert np.array_equal(mesh.in_space(mesh.points), points)


def test_rounding_error_does_not_bend_a_plane(gmsh_file):
    assert read_mesh(gmsh_file(np.column_stack([SQUARE, [0, 1e-9, 0, 0]]), HALVES)).flat == (2, 0)


@pytest.mark.parametrize(
    ("heights", "cause"), [((0, 0, 0.1, 0.1), "tilted by 5.7°"), ((0, 0, 0.1, 0), "z runs from 0 to 0.1")]
)
def test_other_surfaces_are_refused(gmsh_file, refusal, heights, cause):
    assert cause in refusal(gmsh_file(np.column_stack([SQUARE, heights]), HALVES))


def test_a_mesh_of_lines_is_refused_with_the_usual_reason(gmsh_file, refusal):
    cause = refusal(gmsh_file(SQUARE, [(1, 1, (0, 1))]))
    assert "only lines" in cause
    assert "Physical Surface" in cause


def test_unused_nodes_are_dropped_wherever_they_are(gmsh_file):
    points = [(np.nan, 0, 7), (0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 1, 0), (1e20, 0, 0)]
    mesh = read_mesh(gmsh_file(points, [(2, 0, (1, 2, 3)), (1, 5, (2, 3))]))
    assert mesh.points.tolist() == [[0, 0], [1, 0], [0, 1]]
    assert mesh.boundaries["5"].tolist() == [[1, 2]]
    assert mesh.notes == ()


def test_curved_cells_become_straight_with_a_note(data):
    mesh = read_mesh(data / "sector.msh")
    assert (len(mesh.points), mesh.cells.shape) == (4, (2, 3))
    assert "curved cells" in mesh.notes[0]


def test_coincident_nodes_stay_apart_with_a_note(gmsh_file):
    mesh = read_mesh(gmsh_file([*SQUARE, (0, 1e-12), (2, 1)], [(2, 0, (0, 1, 2)), (2, 0, (4, 5, 3))]))
    assert len(mesh.points) == 6
    assert mesh.notes[0].startswith("4 nodes coincide with another, as at (0, 0, 0).")
