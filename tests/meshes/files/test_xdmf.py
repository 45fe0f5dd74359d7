import h5py
import numpy as np
import pytest

from mlmcuq.meshes.files import read_mesh

POINTS = np.array([(0, 0), (1, 0), (3, 0), (0, 1), (1, 1), (3, 1)]) + np.array([512_000.01, 4_300_000.01])
CELLS = np.array([[0, 1, 4, 3], [1, 2, 5, 4]])
SHARED = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'


def item(values):
    values = np.array(values)
    number = ' NumberType="Int"' * (values.dtype.kind == "i")
    shape, text = (" ".join(map(str, numbers)) for numbers in (values.shape, values.flat))
    return f'<DataItem Dimensions="{shape}"{number}>{text}</DataItem>'


def geometry(data):
    return f'<Geometry GeometryType="XY">{data}</Geometry>'


def grid(name, points, cells, tags=None, kind="Quadrilateral"):
    values = f'<Attribute Name="{name}" Center="Cell">{item(tags)}</Attribute>' if tags else ""
    return (
        f'<Grid Name="{name}">{points}<Topology TopologyType="{kind}">{item(cells)}</Topology>{values}</Grid>'
    )


def xdmf(*grids):
    return f'<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>{"".join(grids)}</Domain></Xdmf>'


def collection(kind, *grids):
    return f'<Grid GridType="Collection" CollectionType="{kind}">{"".join(grids)}</Grid>'


@pytest.mark.parametrize(
    "again",
    [SHARED, geometry(item(POINTS)), '<Geometry Reference="XML">/Xdmf/Domain/Grid[1]/Geometry</Geometry>'],
    ids=["included", "repeated", "referred to"],
)
def test_tags_in_grids_of_their_own(write, volume, again):
    text = xdmf(
        grid("mesh", geometry(item(POINTS)), CELLS),
        grid("colour", again, CELLS, [7, 7]),
        grid("cell_tags", again, CELLS[::-1], [7, 8]),
        grid("facet_tags", again, [[5, 2]], [7], "PolyLine"),
    )
    mesh = read_mesh(write(text, "mesh.xdmf"))
    assert np.array_equal(mesh.points, POINTS)
    assert (len(mesh.cells), volume(mesh, "7"), volume(mesh, "8")) == (2, 2, 1)
    assert mesh.boundaries["7"].tolist() == [[2, 5]]
    assert mesh.notes == ("Groups were taken from the cell data 'cell_tags', not from 'colour'.",)


def test_pieces_are_joined_and_rival_meshes_refused(write, refusal):
    pieces = [
        grid(name, geometry(item(POINTS[cell])), [range(4)]) for name, cell in zip("ab", CELLS, strict=True)
    ]
    assert len(read_mesh(write(xdmf(collection("Spatial", *pieces)), "mesh.xdmf")).points) == 6
    assert len(read_mesh(write(xdmf(collection("Temporal", *pieces)), "mesh.xdmf")).cells) == 1
    assert "several meshes, each with its own points: 'a', 'b'" in refusal(write(xdmf(*pieces), "mesh.xdmf"))


def test_every_file_that_is_read_is_reported(write, tmp_path, refusal):
    with h5py.File(tmp_path / "mesh.h5", "w") as file:
        file["points"] = POINTS
    part = write(geometry('<DataItem Format="HDF" Dimensions="6 2">mesh.h5:/points</DataItem>'), "points.xml")
    path = write(xdmf(grid("mesh", '<xi:include href="points.xml"/>', CELLS)), "mesh.xdmf")
    assert read_mesh(path).companions == (part, tmp_path / "mesh.h5")
    (tmp_path / "mesh.h5").unlink()
    assert "mesh.h5, and there is no such file" in refusal(path)


def test_references_that_lead_nowhere(write, refusal):
    assert "leads nowhere" in refusal(write(xdmf(grid("mesh", SHARED, CELLS)), "mesh.xdmf"))
    circle = '<Geometry Reference="/Xdmf/Domain/Grid/Geometry"/>'
    assert "circle" in refusal(write(xdmf(grid("mesh", circle, CELLS)), "mesh.xdmf"))
