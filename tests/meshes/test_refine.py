import numpy as np
import pytest

from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.refine import refine
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.meshes.topology import cell_volumes, exterior_facets, find
from tests.support import distorted


def cell_centres(mesh):
    return sorted(map(tuple, mesh.points[mesh.cells].mean(axis=1).round(6).tolist()))


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_refined_box_is_the_box_with_more_cells(shape):
    size, origin = [1, 2, 3][: shape.dimension], [512000, 5403000, 0][: shape.dimension]
    twice = refine(refine(box_mesh(shape, size, [2] * shape.dimension, origin))[0])[0]
    assert cell_centres(twice) == cell_centres(box_mesh(shape, size, [8] * shape.dimension, origin))


@pytest.mark.parametrize("name", SHAPES)
def test_boundaries_and_regions_follow(name):
    mesh = distorted(name)
    mesh.regions["first"] = np.array([0, 2])
    fine, prolongation = refine(mesh)
    exterior = exterior_facets(fine)
    assert sorted(find(fine.boundaries["all"], exterior)) == list(range(len(exterior)))
    assert (fine.points[fine.boundaries["xmax"], 0] == 1).all()
    assert cell_volumes(fine)[fine.regions["first"]].sum() == pytest.approx(
        cell_volumes(mesh)[[0, 2]].sum(), rel=0.1 if name == "hexahedron" else 1e-12
    )
    assert prolongation @ mesh.points[:, 0] == pytest.approx(fine.points[:, 0])


def test_tetrahedra_do_not_flatten():
    def worst(mesh):
        corners = mesh.points[mesh.cells]
        longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=-1).max(axis=(1, 2))
        return (cell_volumes(mesh) / longest**3).min()

    once = refine(distorted("tetrahedron", 2))[0]
    assert worst(refine(refine(once)[0])[0]) >= 0.99 * worst(once)


@pytest.mark.parametrize("name", SHAPES)
def test_sizes_are_foretold(name):
    shape = SHAPES[name]
    ones = [1] * shape.dimension
    for refined in (
        RefinedMeshes.of_mesh(distorted(name, 2)),
        RefinedMeshes.of_box(shape, ones, [2] * len(ones), ones),
    ):
        level = Level(refined, 2, 1)
        assert (level.cells, level.dofs) == (len(level.mesh.cells), len(level.mesh.points))
        assert Level(refined, 1, 3).dofs == 13**shape.dimension
        assert level.spacing == pytest.approx(1 / 8, rel=0.1)
