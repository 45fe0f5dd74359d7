import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files import read_mesh
from mlmcuq.meshes.topology import simplex_volumes


@pytest.fixture
def data(request):
    return request.path.parent / "data"


@pytest.fixture
def write(tmp_path):
    """Writes a file of the given text or bytes."""

    def write(content, name="mesh.msh"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def gmsh_file(write):
    """Writes format 2.2. An element is (type, physical tag, nodes), with nodes counted from 0."""

    def gmsh_file(points, elements, names=()):
        points = np.pad(np.array(points, dtype=float), ((0, 0), (0, 3 - len(points[0]))))
        sections = {
            "PhysicalNames": names,
            "Nodes": [f"{row + 1} {x!r} {y!r} {z!r}" for row, (x, y, z) in enumerate(points.tolist())],
            "Elements": [
                f"{row + 1} {code} 2 {tag} 1 " + " ".join(str(node + 1) for node in nodes)
                for row, (code, tag, nodes) in enumerate(elements)
            ],
        }
        lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
        for name, entries in sections.items():
            lines += [f"${name}", str(len(entries)), *entries, f"$End{name}"]
        return write("\n".join(lines) + "\n")

    return gmsh_file


@pytest.fixture
def refusal(capfd):
    """The cause with which a file is refused, which must name the file and be all that is said."""

    def refusal(path):
        with pytest.raises(InputError) as caught:
            read_mesh(path)
        assert caught.value.key == ()
        assert caught.value.cause.startswith(f"{path}: ")
        assert capfd.readouterr() == ("", "")
        return caught.value.cause.removeprefix(f"{path}: ")

    return refusal


@pytest.fixture
def volume():
    """The volume of a mesh with plane faces, or of one of its regions."""

    def volume(mesh, region=None):
        cells = mesh.cells if region is None else mesh.cells[mesh.regions[region]]
        return pytest.approx(simplex_volumes(mesh.points[cells[:, mesh.shape.simplices]]).sum())

    return volume
