import itertools

import meshio
import numpy as np
import pytest

from mlmcuq.meshes.files import read_mesh

CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])


def boxes(*ticks):
    """The corners (cells, vertices, axes) of a grid with those lines."""
    corners = CORNERS[: 2 ** len(ticks), : len(ticks)]
    cells = itertools.product(*(itertools.pairwise(axis) for axis in ticks))
    return np.array([np.array(ends, dtype=float)[np.arange(len(ticks)), corners] for ends in cells])


def on_a_map(points):
    """Turned, stretched into thin layers, far from the origin, and rounded to the centimetre."""
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    return np.hstack([(50 * points[:, :2] @ turn + [512_000, 4_300_000]).round(2), 0.05 * points[:, 2:]])


@pytest.fixture
def save(tmp_path):
    def save(*parts, apart=lambda corners: 0, triangles=False):
        """Corners at one place are one node, unless `apart` gives them different numbers."""
        corners = np.vstack(parts)
        keys = np.dstack([corners, np.broadcast_to(apart(corners), corners.shape[:2])])
        points, cells = np.unique(keys.reshape(-1, keys.shape[2]), axis=0, return_inverse=True)
        cells, kind = cells.reshape(corners.shape[:2]), "quad" if corners.shape[1] == 4 else "hexahedron"
        if triangles:
            cells, kind = cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), "triangle"
        points = np.pad(on_a_map(points[:, :-1]), ((0, 0), (0, 4 - points.shape[1])))
        meshio.Mesh(points, [(kind, cells)]).write(tmp_path / "mesh.vtu")
        return tmp_path / "mesh.vtu"

    return save


@pytest.mark.parametrize("triangles", [False, True])
@pytest.mark.parametrize("ratio", [2, 3, 8])
def test_a_refined_corner(save, refusal, ratio, triangles):
    fine = np.linspace(0, 1, ratio + 1)
    path = save(boxes(range(4), range(4))[1:], boxes(fine, fine), triangles=triangles)
    assert f"has {2 * (ratio - 1)} hanging nodes" in refusal(path)


@pytest.mark.parametrize(("layers", "count"), [([0, 1], 4), ([0, 0.5, 1], 12)])
def test_a_refined_corner_in_3d(save, refusal, layers, count):
    halves = [0, 0.5, 1]
    coarse = boxes(range(3), range(3), range(len(layers)))[1:]
    assert f"has {count} hanging nodes" in refusal(save(coarse, boxes(halves, halves, layers)))


def test_blocks_that_are_meshed_each_in_its_own_way(save, refusal):
    assert "hanging nodes" in refusal(save(boxes([0, 1], [0, 3, 6]), boxes([1, 2], [0, 2, 4, 6])))


def banks(corners):
    """A slit along x = 2, from y = 1 up to the surface."""
    return (corners[..., 0] == 2) & (corners[..., 1] > 1) & (corners[..., 0].mean(axis=1, keepdims=True) > 2)


@pytest.mark.parametrize("layers", [[], [range(4)]])
def test_a_slit_is_no_fault(save, layers):
    (note,) = read_mesh(save(boxes(range(5), range(4), *layers), apart=banks)).notes
    assert "nodes coincide" in note


def test_a_slit_whose_banks_differ_gets_a_note(save):
    left, right = boxes(range(3), range(4)), boxes(range(2, 5), [0, 1, 1.5, 2.5, 3])
    assert "taken for a slit" in read_mesh(save(left, right, apart=banks)).notes[0]


def test_an_open_fracture_and_a_thin_layer_are_no_faults(save):
    left, right = boxes([0, 1], range(4), [0, 0.01]), boxes([1.001, 2], [0, 0.7, 3], [0, 0.01])
    assert read_mesh(save(left, right)).notes == ()


@pytest.mark.parametrize("together", [1, 2], ids=["cells", "columns"])
def test_separate_cells_are_joined_and_may_not_stand_in_steps(save, refusal, together):
    def each(corners):
        return np.arange(len(corners))[:, None] // together

    layers = boxes(range(4), range(3), range(3))
    mesh = read_mesh(save(layers, apart=each))
    assert (len(mesh.points), len(mesh.notes)) == (36, 1)
    layers[:4, :, 2] += 0.7
    assert "hanging nodes" in refusal(save(layers, apart=each))
