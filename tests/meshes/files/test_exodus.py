import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

from mlmcuq.meshes.files import read_mesh

CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
STRIP = [(0, 0), (1, 0), (3, 0), (0, 1), (1, 1), (3, 1)]


def exodus(path, points, blocks, side_sets, hdf5=False):
    """Blocks are (name, type, nodes from 1), and side sets (name, elements, sides). Numbers are 10, 20..."""
    points = np.array(points, dtype=float)
    sizes = {"len_name": 33, "num_dim": points.shape[1], "num_nodes": len(points), "num_el_blk": len(blocks)}
    sizes |= {"num_elem": sum(len(nodes) for *_, nodes in blocks), "num_side_sets": len(side_sets)}
    tables = {f"coord{axis}": (["num_nodes"], values) for axis, values in zip("xyz", points.T, strict=False)}
    for prefix, count, entries in (("eb", "num_el_blk", blocks), ("ss", "num_side_sets", side_sets)):
        names = np.array([entry[0].encode() for entry in entries], dtype="S33").view("S1").reshape(-1, 33)
        tables[f"{prefix}_names"] = [count, "len_name"], names
        tables[f"{prefix}_prop1"] = [count], 10 * np.arange(1, len(entries) + 1, dtype="i4")
        tables[f"{prefix}_status"] = [count], np.ones(len(entries), dtype="i4")
    for i, (*_, nodes) in enumerate(blocks, start=1):
        sizes |= {f"num_el_in_blk{i}": len(nodes), f"num_nod_per_el{i}": len(nodes[0])}
        tables[f"connect{i}"] = list(sizes)[-2:], np.array(nodes, dtype="i4")
    for i, (_, elements, sides) in enumerate(side_sets, start=1):
        sizes[f"num_side_ss{i}"] = len(sides)
        tables[f"elem_ss{i}"] = [f"num_side_ss{i}"], np.array(elements, dtype="i4")
        tables[f"side_ss{i}"] = [f"num_side_ss{i}"], np.array(sides, dtype="i4")
    if hdf5:
        with h5py.File(path, "w") as file:
            file.update({name: values for name, (_, values) in tables.items()})
            for i, (_, kind, _) in enumerate(blocks, start=1):
                file[f"connect{i}"].attrs["elem_type"] = np.bytes_(kind)
        return path
    with netcdf_file(path, "w", version=2) as file:
        file.title, file.version, file.api_version = "test", np.float32(5.1), np.float32(5.1)
        file.floating_point_word_size, file.file_size = np.int32(8), np.int32(1)
        for name, size in ({"time_step": None} | sizes).items():
            file.createDimension(name, size)
        for name, (dimensions, values) in tables.items():
            file.createVariable(name, values.dtype, dimensions)[:] = values
        for i, (_, kind, _) in enumerate(blocks, start=1):
            file.variables[f"connect{i}"].elem_type = kind
    return path


@pytest.mark.parametrize("hdf5", [False, True])
@pytest.mark.parametrize(("kind", "first"), [("QUAD4", 1), ("SHELL4", 3)])
def test_blocks_are_regions_and_side_sets_boundaries(tmp_path, volume, hdf5, kind, first):
    blocks = [("silt", kind, [[1, 2, 5, 4]]), ("", kind, [[2, 3, 6, 5]])]
    side_sets = [("river", [2], [first + 1]), ("", [1, 2], [first, first])]
    mesh = read_mesh(exodus(tmp_path / "strip.exo", STRIP, blocks, side_sets, hdf5))
    assert (volume(mesh, "silt"), volume(mesh, "20"), mesh.region_numbers["10"]) == (1, 2, "silt")
    assert mesh.points[mesh.boundaries["river"], 0].tolist() == [[3, 3]]
    assert mesh.points[mesh.boundaries["20"], 1].tolist() == [[0, 0], [0, 0]]


@pytest.mark.parametrize("sides", [[1, 2], [3, 4]])
def test_triangles_in_space_number_their_sides_in_either_way(tmp_path, sides):
    side_sets = [("south", [1], sides[:1]), ("east", [1], sides[1:])]
    mesh = read_mesh(exodus(tmp_path / "one.e", CUBE[:3], [("", "TRI3", [[1, 2, 3]])], side_sets))
    assert {name: facets.tolist() for name, facets in mesh.boundaries.items()} == {
        "south": [[0, 1]],
        "east": [[1, 2]],
    }


@pytest.mark.parametrize(
    ("kind", "corners", "count"),
    [
        ("TETRA", [0, 1, 3, 4], 4),
        ("PYRAMID5", range(5), 5),
        ("WEDGE", [0, 1, 3, 4, 5, 7], 5),
        ("HEX8", range(8), 6),
    ],
)
def test_sides_are_those_of_the_exodus_library(tmp_path, kind, corners, count):
    peer = pytest.importorskip("vtkmodules.vtkIOExodus").vtkExodusIIReader()
    side_sets = [(f"side{side}", [1], [side]) for side in range(1, count + 1)]
    blocks = [("rock", kind, [range(1, len(corners) + 1)])]
    path = exodus(tmp_path / "cell.exo", np.array(CUBE)[list(corners)], blocks, side_sets)
    mesh = read_mesh(path)
    peer.SetFileName(str(path))
    peer.UpdateInformation()
    for name, *_ in side_sets:
        peer.SetSideSetArrayStatus(name, 1)
    peer.Update()
    for index, (name, *_) in enumerate(side_sets):
        side = peer.GetOutput().GetBlock(4).GetBlock(index)
        theirs = {side.GetPoint(point) for point in range(side.GetNumberOfPoints())}
        assert set(map(tuple, mesh.points[mesh.boundaries[name].ravel()].tolist())) == theirs


@pytest.mark.parametrize(("element", "side", "cause"), [(3, 1, "not listed"), (1, 5, "no such side")])
def test_a_side_that_is_not_there(tmp_path, refusal, element, side, cause):
    blocks = [("", "QUAD", [[1, 2, 5, 4], [2, 3, 6, 5]])]
    assert cause in refusal(exodus(tmp_path / "strip.exo", STRIP, blocks, [("river", [element], [side])]))
