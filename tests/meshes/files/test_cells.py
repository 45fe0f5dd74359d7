import numpy as np
import pytest

from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.files import read_mesh
from mlmcuq.meshes.shapes import HEXAHEDRON
from mlmcuq.meshes.topology import exterior_facets, find

TRIANGLE, QUAD, TETRA, HEXA, PRISM = 2, 3, 4, 5, 6
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CUBE = [(x, y, z) for z in (0, 1) for x, y in SQUARE]


@pytest.mark.parametrize(("code", "points"), [(QUAD, SQUARE), (HEXA, CUBE)])
def test_cubes_are_in_tensor_order(gmsh_file, code, points):
    mesh = read_mesh(gmsh_file(points, [(code, 0, range(len(points)))]))
    assert np.array_equal(mesh.points[mesh.cells[0]], mesh.shape.corners)


def test_facets_of_hexahedra_are_in_tensor_order(gmsh_file):
    mesh = read_mesh(gmsh_file(CUBE, [(HEXA, 0, range(8)), (QUAD, 1, (5, 6, 7, 4))]))
    first, second, third, fourth = mesh.points[mesh.boundaries["1"][0]]
    assert first[2] == 1
    assert np.array_equal(first + fourth, second + third)


@pytest.mark.parametrize("name", ["block_41.msh", "block_22_quadratic.msh"])
def test_mixed_solids_become_conforming_tetrahedra(data, volume, name):
    mesh = read_mesh(data / name)
    assert volume(mesh, "lower") == 1
    assert volume(mesh, "upper") == 1
    exterior = exterior_facets(mesh)
    assert sorted(find(mesh.boundaries["skin"], exterior)) == list(range(len(exterior)))
    assert (mesh.points[mesh.boundaries["contact"], 2] == 1).all()
    assert mesh.unusable == {"borehole": "a group of lines"}
    assert mesh.notes == (
        "The mesh mixes hexahedron, prism, pyramid and tetrahedron cells, "
        "so it was split into 81 tetrahedra.",
    )


@pytest.mark.parametrize("seed", range(8))
def test_splitting_conforms_whatever_the_numbering(gmsh_file, volume, seed):
    random = np.random.default_rng(seed)
    box = box_mesh(HEXAHEDRON, (3, 3, 3), (3, 3, 3), (0, 0, 0))
    inside = ((box.points > 0) & (box.points < 3)).all(axis=1, keepdims=True)
    points = box.points + inside * random.uniform(-0.4, 0.4, box.points.shape)
    numbers = random.permutation(len(points))
    cells = numbers[box.cells[:, [0, 4, 6, 2, 1, 5, 7, 3]]]
    elements = [(HEXA, 0, cell) for cell in cells[3:]]
    # The first column of cells is cut into prisms from bottom to top.
    elements += [
        (PRISM, 0, cell[half]) for cell in cells[:3] for half in ([0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7])
    ]
    west = [facet for facet in exterior_facets(box) if (box.points[facet, 0] == 0).all()]
    elements += [(QUAD, 1, numbers[facet[[0, 1, 3, 2]]]) for facet in west]
    mesh = read_mesh(gmsh_file(points[np.argsort(numbers)], elements))
    assert volume(mesh) == 27
    assert len(exterior_facets(mesh)) == 6 * 9 * 2
    assert len(mesh.boundaries["1"]) == 9 * 2


def test_triangles_with_quadrilaterals(gmsh_file, volume):
    mesh = read_mesh(gmsh_file([*SQUARE, (2, 0)], [(QUAD, 1, range(4)), (TRIANGLE, 2, (1, 4, 2))]))
    assert mesh.cells.shape == (3, 3)
    assert volume(mesh, "1") == 1
    assert volume(mesh, "2") == 0.5


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_is_split_at_its_inner_corner(gmsh_file, volume, turn):
    points = np.roll([(0, 0), (4, 0), (1, 1), (0, 4)], turn, axis=0)
    mesh = read_mesh(gmsh_file(points, [(QUAD, 0, range(4))]))
    assert volume(mesh) == 4
    assert "not convex, such as element 1" in mesh.notes[0]


def test_a_dented_hexahedron_is_split_about_its_centre(gmsh_file):
    points = np.array(CUBE, dtype=float)
    points[1] = (0.25, 0.25, 0.25)
    mesh = read_mesh(gmsh_file(points, [(HEXA, 0, range(8))]))
    assert (mesh.shape.name, len(mesh.points)) == ("tetrahedron", 9)
    assert len(exterior_facets(mesh)) == 12


@pytest.mark.parametrize(
    ("code", "points", "nodes"), [(QUAD, SQUARE, (0, 1, 2, 2)), (HEXA, CUBE, (0, 1, 2, 2, 4, 5, 6, 6))]
)
def test_collapsed_edges(gmsh_file, volume, code, points, nodes):
    assert volume(read_mesh(gmsh_file(points, [(code, 0, nodes)]))) == 0.5


def test_either_handedness(gmsh_file, volume):
    assert volume(read_mesh(gmsh_file(SQUARE, [(TRIANGLE, 0, (0, 1, 2)), (TRIANGLE, 0, (0, 3, 2))]))) == 1
    mirrored = read_mesh(gmsh_file(CUBE, [(HEXA, 0, (4, 5, 6, 7, 0, 1, 2, 3))]))
    assert (mirrored.shape.name, mirrored.notes) == ("hexahedron", ())


@pytest.mark.parametrize(
    ("points", "element", "cause"),
    [
        (
            [(0, 0), (1, 1), (3, 3), (0, 5)],
            (TRIANGLE, 0, (0, 1, 2)),
            "a triangle at (1.333333333, 1.333333333, 0), has no area",
        ),
        (SQUARE, (QUAD, 0, (0, 1, 3, 2)), "is twisted"),
        ([(0, 0), (3, 0), (1, 1), (2, 1)], (QUAD, 0, range(4)), "is twisted"),
        (CUBE, (TETRA, 0, range(4)), "has no volume"),
        (CUBE, (HEXA, 0, (0, 1, 3, 2, 4, 5, 7, 6)), "is twisted"),
        (CUBE, (HEXA, 0, (0, 1, 2, 3, 6, 7, 4, 5)), "is twisted"),
        (CUBE, (PRISM, 0, (0, 1, 2, 0, 1, 2)), "has no volume"),
    ],
)
def test_invalid_cells_are_named(gmsh_file, refusal, points, element, cause):
    message = refusal(gmsh_file(points, [(15, 0, [0]), element]))
    assert message.startswith("element 2, ")
    assert cause in message


def test_a_fold_is_refused(gmsh_file, refusal):
    fan = [(TRIANGLE, 0, (side, (side + 1) % 4, 4)) for side in range(4)]
    assert "element 2 overlap" in refusal(gmsh_file([*SQUARE, (1.2, 0.5)], fan))


def test_map_coordinates_keep_small_cells_and_still_show_flat_ones(gmsh_file, refusal):
    corner = np.array([512000.1, 5403000.1])
    points = corner + 1e-3 * np.array(SQUARE[:3])
    assert np.array_equal(read_mesh(gmsh_file(points, [(TRIANGLE, 0, range(3))])).points, points)
    in_line = corner + np.outer([0, 1, 3], [0.1, 0.7])
    assert "no area" in refusal(gmsh_file(in_line, [(TRIANGLE, 0, range(3))]))
