from mlmcuq.meshes.files import read_mesh

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
HALVES = [(2, 0, (0, 1, 2)), (2, 0, (0, 2, 3))]


def test_no_groups(gmsh_file):
    mesh = read_mesh(gmsh_file(SQUARE, [*HALVES, (1, 0, (0, 1))]))
    assert (mesh.boundaries, mesh.regions, mesh.unusable) == ({}, {}, {})


def test_a_cell_in_several_groups_stands_once(gmsh_file):
    mesh = read_mesh(gmsh_file(SQUARE, [(2, 1, (0, 1, 2)), (2, 2, (0, 2, 3)), (2, 2, (2, 1, 0))]))
    assert len(mesh.cells) == 2
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {"1": [0], "2": [0, 1]}


def test_signs_and_repeats_do_not_matter(gmsh_file):
    lines = [(1, 3, (0, 1)), (1, -3, (1, 0)), (1, -3, (1, 2))]
    mesh = read_mesh(gmsh_file(SQUARE, HALVES + lines, ['1 3 "river bank"']))
    assert sorted(mesh.boundaries["river bank"].tolist()) == [[0, 1], [1, 2]]


def test_groups_merge_by_name_but_never_by_a_number_that_looks_like_one(gmsh_file):
    lines = [(1, 1, (0, 1)), (1, 2, (1, 2)), (1, 3, (2, 3))]
    mesh = read_mesh(gmsh_file(SQUARE, HALVES + lines, ['1 1 "3"', '1 2 "3"']))
    assert {name: len(facets) for name, facets in mesh.boundaries.items()} == {"3": 2, "number 3": 1}
    assert mesh.boundary_numbers == {"1": "3", "2": "3", "3": "number 3"}


def test_a_point_group_does_not_hide_a_boundary_of_the_same_number(gmsh_file):
    mesh = read_mesh(gmsh_file(SQUARE, [*HALVES, (15, 1, [0]), (1, 1, (0, 1))]))
    assert (list(mesh.boundaries), mesh.unusable) == (["1"], {})


def test_lines_that_are_not_facets_spoil_only_their_own_group(gmsh_file):
    lines = [(1, 1, (0, 1)), (1, 1, (1, 3)), (1, 2, (0, 2)), (1, 3, (0, 4))]
    mesh = read_mesh(gmsh_file([*SQUARE, (5, 5)], HALVES + lines))
    assert mesh.boundary_numbers == {"2": "2"}
    assert sorted(mesh.unusable) == ["1", "3"]
    assert "1 of 2 lie elsewhere or have nodes of their own, such as element 4" in mesh.unusable["1"]


def test_triangles_are_not_facets_of_hexahedra(gmsh_file):
    cube = [(x, y, z) for z in (0, 1) for x, y in SQUARE]
    mesh = read_mesh(gmsh_file(cube, [(5, 0, range(8)), (2, 1, (0, 1, 2))]))
    assert "not all sides of cells" in mesh.unusable["1"]
