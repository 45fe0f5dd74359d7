import numpy as np
import pytest

from mlmcuq.meshes.files import read_mesh
from mlmcuq.meshes.topology import exterior_facets, find


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("mesh.msh", "", "empty"),
        ("mesh.vtu", "\ufeff\n", "empty"),
        ("mesh.geo", "Include 'other.geo';", "`gmsh -2 mesh.geo`"),
        ("mesh.msh", "Point(1) = {0, 0, 0};", "geometry, not a mesh"),
        ("mesh.msh", "version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("mesh.msh", "$NOD\n0\n$ENDNOD\n", "format 1"),
        ("mesh.msh", "<html>", "neither a Gmsh mesh"),
        ("mesh.msh.gz", b"\x1f\x8b\x08\x00", "cannot be read"),
        ("mesh.step", "ISO-10303-21;", "Known: "),
    ],
)
def test_files_that_are_not_meshes(write, refusal, name, content, cause):
    assert cause in refusal(write(content, name))


def test_folder_and_missing_file(tmp_path, write, refusal):
    write("", "aquifer.msh")
    assert "folder" in refusal(tmp_path)
    assert refusal(tmp_path / "aquifre.msh") == "there is no such file. Did you mean 'aquifer.msh'?"
    assert refusal(tmp_path / "nowhere" / "mesh.msh") == "there is no such file."


def test_example_aquifer_is_enclosed_by_its_boundaries(request):
    mesh = read_mesh(request.config.rootpath / "configs" / "aquifer.msh")
    assert list(mesh.boundaries) == ["recharge", "river", "bedrock"]
    assert list(mesh.regions) == ["gravel", "silt"]
    exterior = exterior_facets(mesh)
    assert sorted(find(np.vstack(list(mesh.boundaries.values())), exterior)) == list(range(len(exterior)))


@pytest.mark.parametrize(
    ("name", "shape", "cells", "axes", "boundaries"),
    [
        ("firedrake_cube_hex.msh", "hexahedron", 768, "xyz", 0),
        ("firedrake_stokes-control.msh", "triangle", 746, "xy", 5),
        ("flow123d_03_mesh.msh", "triangle", 1226, "yz", 3),
        ("flow123d_square_2frac_2d.msh", "triangle", 2718, "xy", 6),
        ("mfem_quad_binary_compress.vtu", "quadrilateral", 9, "xy", 0),
        ("skfem_annulus.msh", "triangle", 98, "xy", 2),
        ("skfem_beams.msh", "tetrahedron", 851, "xyz", 1),
        ("skfem_internal.msh", "triangle", 274, "xy", 5),
        ("skfem_mixedtriquad.msh", "triangle", 88, "xy", 1),
        ("skfem_oriented_squares.msh", "triangle", 266, "xy", 2),
        ("skfem_quadratic_tri.msh", "triangle", 119, "xy", 0),
    ],
)
def test_meshes_of_other_projects(request, name, shape, cells, axes, boundaries):
    folder = request.config.rootpath.parent / "shared" / "data" / "meshes"
    if not folder.is_dir():
        pytest.skip("the meshes of other projects are not here")
    mesh = read_mesh(folder / name)
    assert (mesh.shape.name, len(mesh.cells), mesh.axes) == (shape, cells, axes)
    assert len(mesh.boundaries) == boundaries
