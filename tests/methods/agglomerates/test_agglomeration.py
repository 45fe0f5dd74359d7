from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.shapes import QUADRILATERAL, SHAPES, TRIANGLE
from mlmcuq.meshes.topology import cell_components, submesh
from mlmcuq.methods.agglomerates.agglomeration import BLOCK, Agglomeration
from tests.support import distorted


def pieces(mesh, agglomerates):
    """How many connected pieces the agglomerates fall into, once the mesh is cut between them."""
    apart = agglomerates[:, None] * len(mesh.points) + mesh.cells
    cut = replace(mesh, cells=np.unique(apart, return_inverse=True)[1].reshape(apart.shape))
    return cell_components(cut, mesh.dimension - 1).max() + 1


@pytest.mark.parametrize("shape", SHAPES)
def test_agglomerates_are_connected_and_of_the_size_asked_for(shape):
    mesh = distorted(shape, {"tetrahedron": 10, "hexahedron": 18}.get(shape, 72))
    assert len(mesh.cells) > BLOCK
    found = Agglomeration(mesh, 8)
    assert found.counts[-1] == 1
    for depth, parents in enumerate(found.parents, 1):
        assert pieces(mesh, found.ancestors(depth)) == found.counts[depth]
        assert np.bincount(parents).max() <= 20
        assert len(parents) < 64 or 7 < len(parents) / found.counts[depth] < 9
        assert found.volumes[depth].sum() == pytest.approx(found.volumes[0].sum())
    assert Agglomeration(mesh, 8).digest() == found.digest() != Agglomeration(mesh, 6).digest()


def test_a_mesh_full_of_holes_and_islands_coarsens_to_its_pieces():
    whole = box_mesh(QUADRILATERAL, [1, 1], [70, 70], [0, 0])
    mesh = submesh(whole, np.flatnonzero(np.random.default_rng(0).random(4900) < 0.62))[0]
    found = Agglomeration(mesh, 8)
    assert found.counts[-1] == connected_components(found.graphs[0])[0] > 20
    assert (np.diff(found.counts) < 0).all()
    for depth in found.depths:
        assert pieces(mesh, found.ancestors(depth)) == found.counts[depth]


@pytest.mark.parametrize("factor", [2, 3.5, 50])
def test_other_factors(factor):
    found = Agglomeration(box_mesh(TRIANGLE, [1, 1], [50, 50], [0, 0]), factor)
    cells = [found.counts[depth] for depth in found.depths]
    assert cells[0] / cells[1] == pytest.approx(factor, rel=0.25)
    assert max(np.bincount(parents).max() for parents in found.parents) <= 20


def test_ranks_get_even_shares_and_most_cells_stay_with_their_agglomerate():
    found = Agglomeration(box_mesh(TRIANGLE, [1, 1], [64, 64], [0, 0]), 8)
    fine, coarse = found.owners(0, 6), found.owners(1, 6)
    assert np.ptp(np.bincount(fine)) <= 1
    assert (coarse[found.parents[0]] == fine).mean() > 0.98
    assert (found.owners(1, 2) == coarse // 3).all()
