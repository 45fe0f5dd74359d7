import codecs
import gzip
import struct

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.files import read_mesh

TEXT = ["22", "22_parametric", "40", "41", "41_all_parametric", "41_partitioned"]
BINARY = ["22_binary", "22_parametric_binary", "41_binary", "41_cubic"]


@pytest.fixture
def assert_plate(volume):
    def assert_plate(mesh):
        assert (len(mesh.points), len(mesh.cells)) == (21, 28)
        assert volume(mesh) == 2
        assert volume(mesh, "all") == 2
        assert volume(mesh, "sand") == 1
        assert mesh.points[mesh.cells[mesh.regions["sand"]], 0].max() == 1
        assert mesh.region_numbers == {"1": "sand", "2": "all"}
        assert mesh.boundary_numbers == {"1": ".left", "2": "Río Grande", "3": "ends", "4": "fault", "5": "5"}
        for name, places in {".left": [0], "Río Grande": [2], "ends": [0, 2], "fault": [1]}.items():
            assert len(mesh.boundaries[name]) == 2 * len(places)
            assert np.unique(mesh.points[mesh.boundaries[name], 0]).tolist() == places
        assert mesh.unusable == {"well": "a group of points"}
        assert mesh.notes == ()

    return assert_plate


@pytest.mark.parametrize("form", TEXT + BINARY)
def test_every_form_gives_the_same_mesh(data, assert_plate, form):
    assert_plate(read_mesh(data / f"plate_{form}.msh"))


SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "latin-1": lambda text: text.encode("latin-1"),
    "combining accent": lambda text: text.replace("í", "i\u0301").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "loose spacing": lambda text: text.replace("\n", " \n\n\t").rstrip().encode(),
    "fortran": lambda text: (
        text.replace(" 2 1 0\n", " 0.2D+01 1 0\n").replace("\n2 1 0\n", "\n2d0 1 0\n").encode()
    ),
    "extra sections": lambda text: (
        f'$Comments\n$Nodes follow\n$EndComments\n{text}$NodeData\n1\n"head"\n$EndNodeData\n'
    ).encode(),
}


@pytest.mark.parametrize("form", ["22", "41"])
@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_editors_change_nothing(data, write, assert_plate, form, saved_as):
    original = (data / f"plate_{form}.msh").read_bytes()
    content = SAVED_AS[saved_as](original.decode())
    assert content != original
    assert_plate(read_mesh(write(content)))


def test_save_all_in_format_2_explains_its_empty_groups(data):
    mesh = read_mesh(data / "plate_22_all.msh")
    assert (len(mesh.cells), mesh.boundaries, mesh.regions) == (28, {}, {})
    assert "SaveAll" in mesh.unusable[".left"]


def test_sparse_and_unordered_node_numbers(write):
    text = (
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        "$Nodes\n4\n9000000000 0 3 0\n7 0 0 0\n5 9 9 9\n40 2 0 0\n$EndNodes\n"
        "$Elements\n1\n77 2 0 7 40 9000000000\n$EndElements\n"
    )
    mesh = read_mesh(write(text))
    assert mesh.points[mesh.cells].tolist() == [[[0, 0], [2, 0], [0, 3]]]


@pytest.mark.parametrize("order", "<>")
def test_binary_format_2_with_several_elements_under_one_header(write, volume, order):
    nodes = b"".join(struct.pack(f"{order}i3d", 1 + n, n % 2, n // 2, 0) for n in range(4))
    elements = struct.pack(f"{order}13i", 2, 2, 1, 1, 7, 1, 2, 3, 2, 8, 2, 3, 4)
    content = (
        b"$MeshFormat\n2.2 1 8\n%b\n$EndMeshFormat\n"
        b"$Nodes\n4\n%b\n$EndNodes\n$Elements\n2\n%b\n$EndElements\n"
    )
    mesh = read_mesh(write(content % (struct.pack(f"{order}i", 1), nodes, elements)))
    assert volume(mesh, "7") == 0.5
    assert volume(mesh, "8") == 0.5


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2.2 0 8", "3.0 0 8", "line 2, in $MeshFormat: format 3 cannot be read"),
        ("2.2 0 8", "2.2 1 8", "says that it is binary"),
        ("2 1 0 0", "2 1,5 0 0", "line 10, in $Nodes: '1,5' is not a number"),
        ("2 1 0 0", "2.5 1 0 0", "line 10, in $Nodes: 2.5 stands where a whole number"),
        ("2 1 0 0", "2 nan 0 0", "node 2 has a coordinate that is not finite"),
        ("2 1 0 0", "2 1e999 0 0", "node 2 has a coordinate that is not finite"),
        ("2 1 0 0", "1 1 0 0", "node 1 is listed twice"),
        ("$Nodes\n3", "$Nodes\n4", "in $Nodes: the section holds less"),
        ("$Nodes\n3", "$Nodes\n2", "line 11, in $Nodes: the section holds more"),
        ("$Elements\n1", "$Elements\n2", "It has 1 elements, not 2"),
        ("1 1 2 3\n", "1 1 2 9\n", "element 1 has node 9, which is not listed"),
        ("1 2 2 0 1", "1 34 2 0 1", "line 15, in $Elements: the element type 34"),
        ("$EndElements", "", "line 13: $Elements has no $EndElements"),
        ("$PhysicalNames\n0", "$PhysicalNames\n1\nriver", "line 6, in $PhysicalNames: expected"),
    ],
)
def test_damage_is_located(gmsh_file, write, refusal, old, new, cause):
    text = gmsh_file([(0, 0), (1, 0), (0, 1)], [(2, 0, (0, 1, 2))]).read_text().replace(".0", "")
    assert cause in refusal(write(text.replace(old, new)))


@pytest.mark.parametrize("form", TEXT + BINARY)
def test_truncated_files_are_refused(data, write, refusal, form):
    content = (data / f"plate_{form}.msh").read_bytes()
    for length in np.linspace(0, content.index(b"$EndElements"), 25, dtype=int):
        refusal(write(content[:length]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", TEXT + BINARY)
def test_random_damage_raises_only_input_errors(data, write, form):
    content = (data / f"plate_{form}.msh").read_bytes()
    random = np.random.default_rng(1)
    scraps = [b"", b"-", b"9", b" ", b"\n", b"\xff", b"\x7f", b"99999999999999999999"]
    refused = 0
    for place in random.integers(len(content), size=60):
        try:
            read_mesh(write(content[:place] + scraps[random.integers(len(scraps))] + content[place + 1 :]))
        except InputError:
            refused += 1
    assert refused > 10
