import subprocess
import sys

import meshio
import numpy as np
import pytest

from mlmcuq.meshes.files import read_mesh

POINTS = np.array([(0, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0)], dtype=float)
CELLS = [("line", np.array([[3, 0]])), ("triangle", np.array([[0, 1, 2], [0, 2, 3]]))]
TAGS = [np.array([5]), np.array([1, 2])]


@pytest.fixture
def save(tmp_path, capfd):
    def save(name, mesh, **options):
        path = tmp_path / name
        mesh.write(path, **options)
        capfd.readouterr()
        return path

    return save


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "mesh", "meshb", "avs", "vol"])
def test_integer_tags_are_groups(save, capfd, volume, suffix):
    mesh = read_mesh(save(f"square.v1.{suffix}", meshio.Mesh(POINTS, CELLS, cell_data={"unit": TAGS})))
    assert volume(mesh, "1") == 1
    assert mesh.points[mesh.cells[mesh.regions["2"]]].tolist() == [[[0, 0], [2, 1], [0, 1]]]
    assert mesh.points[mesh.boundaries["5"], 0].tolist() == [[0, 0]]
    assert capfd.readouterr() == ("", "")


def test_the_likeliest_array_is_chosen_with_a_note(save):
    arrays = {
        "colour": [[9], [9, 9]],
        "porosity": [[0.1], [0.2, 0.3]],
        "MaterialIDs": [[4], [0, 1]],
        "vtkOriginalCellIds": [[0], [1, 2]],
    }
    mesh = read_mesh(save("square.vtu", meshio.Mesh(POINTS, CELLS, cell_data=arrays)))
    assert list(mesh.regions) == ["0", "1"]
    assert mesh.notes == ("Groups were taken from the cell data 'MaterialIDs', not from 'colour'.",)


def test_gmsh_tags_keep_their_meaning_in_other_formats(save):
    mesh = read_mesh(
        save("square.vtu", meshio.Mesh(POINTS, CELLS, cell_data={"gmsh:physical": [[-5], [0, 2]]}))
    )
    assert (list(mesh.boundaries), list(mesh.regions)) == (["5"], ["2"])


def test_flac3d_groups_in_a_later_block(write, volume):
    corners = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 1, 1)]
    lines = [f"G {row + 1} {x} {y} {z}" for row, (x, y, z) in enumerate(corners)]
    lines += ["Z P5 1 1 2 3 4 5", "Z T4 2 2 5 4 6", 'ZGROUP "clay" SLOT 1', " 2", "* end", ""]
    assert volume(read_mesh(write("\n".join(lines), "mesh.f3grid")), "zone:clay:1") == 1 / 6


def test_med_families_give_their_names(save):
    source = meshio.Mesh(POINTS, CELLS, cell_data={"cell_tags": [[-1], [-2, -3]]})
    source.cell_tags = {-1: ["inlet"], -2: ["sand", "aquifer"], -3: ["aquifer"]}
    mesh = read_mesh(save("square.med", source))
    assert {name: len(cells) for name, cells in mesh.regions.items()} == {"sand": 1, "aquifer": 2}
    assert list(mesh.boundaries) == ["inlet"]


def test_abaqus_file_from_gmsh(data, volume):
    mesh = read_mesh(data / "plate.inp")
    assert volume(mesh, "sand") == 1
    assert (mesh.points[mesh.boundaries["fault"], 0] == 1).all()


ABAQUS = """*NODE
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
5, 2, 0
*ELEMENT, TYPE=CPS3
10, 1, 2, 3
*ELEMENT, TYPE=CPS3, ELSET=clay
20, 1, 3, 4
** a comment
*ELEMENT, TYPE=CPS3, ELSET=clay
30, 2, 5, 3
*ELSET, ELSET=square, GENERATE
10, 20, 10
*ELSET, ELSET=both
clay, square
*NSET, NSET=well
1
"""


def test_abaqus_sets_hold_the_right_cells(write):
    mesh = read_mesh(write(ABAQUS, "mesh.inp"))
    regions = {name: cells.tolist() for name, cells in mesh.regions.items()}
    assert regions == {"clay": [1, 2], "square": [0, 1], "both": [0, 1, 2]}
    assert mesh.unusable == {"well": "a group of points"}


def test_abaqus_parts_that_would_be_misplaced_are_refused(write, refusal):
    assert "several parts" in refusal(write(ABAQUS + ABAQUS, "mesh.inp"))
    instance = "*Instance, name=dam-1, part=dam\n{}*End Instance\n"
    assert "moves the part" in refusal(write(ABAQUS + instance.format("0., 25., 0.\n"), "mesh.inp"))
    assert len(read_mesh(write(ABAQUS + instance.format(""), "mesh.inp")).cells) == 3


def test_abaqus_includes_are_read_and_reported(write, refusal):
    nodes, rest = ABAQUS.removeprefix("*NODE\n").replace("CPS3", "CPE3H").split("5, 2, 0\n")
    companions = (
        write(rest.replace("1, 2, 3", "1, 2,\n** a comment\n3"), "cells.inp"),
        write(nodes, "nodes.txt"),
    )
    text = "*Node\n5, 2, 0\n*Node, input=nodes.txt\n*Include, Input=cells.inp\n"
    mesh = read_mesh(write(text, "mesh.inp"))
    assert mesh.points[mesh.cells[mesh.regions["clay"]]].sum(axis=1).tolist() == [[1, 2], [4, 1]]
    assert mesh.companions == companions[::-1]
    assert "includes itself" in refusal(write("*INCLUDE, INPUT=mesh.inp\n", "mesh.inp"))
    assert "includes lost.inp, and there is no" in refusal(write("*INCLUDE, INPUT=lost.inp\n", "mesh.inp"))


def test_tetgen_and_dolfin_files_report_their_companions(save, write, tmp_path):
    cells = [("tetra", [[0, 1, 2, 3]])]
    solid = meshio.Mesh(np.eye(4, 3), cells)
    assert read_mesh(save("solid.node", solid)).companions == (tmp_path / "solid.ele",)
    values = '<mesh_function type="uint" dim="3" size="1"><entity index="0" value="7"/></mesh_function>'
    regions = write(f"<dolfin>{values}</dolfin>", "solid_region.xml")
    mesh = read_mesh(save("solid.xml", solid))
    assert (mesh.companions, list(mesh.regions)) == ((regions,), ["7"])


def test_ansys_shares_gmshs_suffix(save, volume):
    assert volume(read_mesh(save("square.msh", meshio.Mesh(POINTS, CELLS[1:]), file_format="ansys"))) == 2


def vtk(points, code, nodes):
    return (
        f"# vtk DataFile Version 4.2\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(points)} double\n"
        f"{' '.join(map(str, np.ravel(points)))}\nCELLS 1 {len(nodes) + 1}\n"
        f"{len(nodes)} {' '.join(map(str, nodes))}\nCELL_TYPES 1\n{code}\n"
    )


def test_quadratic_prism(write, volume):
    vertices = np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (0, 1)]])
    edges = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)]
    points = np.vstack([vertices, vertices[edges].mean(axis=1)])
    mesh = read_mesh(write(vtk(points, 26, range(15)), "prism.vtk"))
    assert volume(mesh) == 0.5
    assert mesh.notes == ("The mesh has prism cells, so it was split into 3 tetrahedra.",)


def test_polygons_of_four_sides_are_read_and_larger_ones_refused(write, refusal, volume):
    assert volume(read_mesh(write(vtk(POINTS, 7, range(4)), "mesh.vtk"))) == 2
    assert "is a polygon" in refusal(write(vtk([*POINTS, (-1, 0.5, 0)], 7, range(5)), "mesh.vtk"))


def test_a_node_that_is_not_listed(write, refusal):
    assert "element 0 (counting from 0) has a node" in refusal(write(vtk(POINTS, 5, (0, 1, 4)), "mesh.vtk"))


def test_cells_that_meshio_skips_are_not_lost_in_silence(save, write, refusal):
    text = save("square.vtu", meshio.Mesh(POINTS, CELLS), binary=False).read_text()
    head, types = text.split('Name="types"')
    assert "strip" in refusal(write(head + 'Name="types"' + types.replace("5", "6", 1), "square.vtu"))


def test_pieces_that_meshio_skips_are_not_lost_in_silence(save, write, refusal):
    text = save("square.vtu", meshio.Mesh(POINTS, CELLS), binary=False).read_text()
    piece = text[text.index("<Piece") : text.index("</UnstructuredGrid>")]
    assert "several pieces" in refusal(write(text.replace(piece, 2 * piece), "square.vtu"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("mesh.vtu", "<VTKFile"),
        ("mesh.med", "not HDF5"),
        ("mesh.msh", "(10 (1 1 4 1 2)(\n0 0\n"),
        ("mesh.off", "OFF\n"),
        ("mesh.ply", "ply\nformat ascii 1.0\n"),
        ("mesh.wkt", "TIN (" + "((0 0 0, 10.25 0 0, 0 10.25 0, 0 0 0)), " * 30),
        ("mesh.node", "# nothing\n"),
    ],
)
def test_meshio_neither_prints_exits_nor_hangs(write, refusal, name, content):
    cause = refusal(write(content, name))
    assert "could not be read as" in cause
    assert "damaged" not in cause


def test_gmsh_files_do_not_import_meshio(request, data):
    program = (
        "import pathlib, sys; from mlmcuq.meshes.files import read_mesh;"
        "read_mesh(pathlib.Path(sys.argv[1])); sys.exit('meshio' in sys.modules)"
    )
    subprocess.run(
        [sys.executable, "-c", program, data / "plate_41.msh"], cwd=request.config.rootpath, check=True
    )
