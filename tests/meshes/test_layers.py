"""Thin layers of tetrahedra, on a plan with obtuse triangles."""

from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.layers import is_layered
from mlmcuq.meshes.levels import RefinedMeshes
from mlmcuq.meshes.refine import refine
from mlmcuq.meshes.shapes import TETRAHEDRON
from mlmcuq.solvers import choice
from mlmcuq.study.provenance import provenance_of
from tests.support import distorted, make_plan, mesh_section, simulation_of


def aquifer(wobble=0.25, cells=(8, 6, 4)):
    """In map coordinates, sloping, and thicker in the east."""
    mesh = box_mesh(TETRAHEDRON, list(cells), list(cells), [0, 0, 0])
    x, y, z = mesh.points.T
    shifts = np.random.default_rng(1).uniform(-wobble, wobble, (2, 99, 99))[
        :, x.round().astype(int), y.round().astype(int)
    ]
    x, y = x + shifts[0] * (x % cells[0] > 0), y + shifts[1] * (y % cells[1] > 0)
    return replace(mesh, points=np.column_stack([5e5 + 200 * x, 54e5 + 200 * y, 2 * x + z * (4 + x / 4)]))


def share_in_columns(mesh):
    plan = mesh.points[mesh.cells][..., :2]
    distances = np.linalg.norm(plan[:, :, None] - plan[:, None], axis=-1) + np.eye(4)
    return np.mean(distances.min(axis=(1, 2)) < 1e-6)


def test_every_refined_cell_keeps_a_vertical_edge():
    assert share_in_columns(refine(refine(aquifer())[0])[0]) < 0.95
    assert share_in_columns(RefinedMeshes.of_mesh(aquifer()).mesh(2)) == 1


def test_other_meshes_are_refined_by_the_shortest_cut():
    assert not any(map(is_layered, [aquifer(wobble=0), distorted("tetrahedron"), distorted("triangle")]))


@pytest.mark.parametrize(("wobble", "changes"), [(0, False), (0.25, True)])
def test_only_a_layered_mesh_changes_a_results_identity(tmp_path, wobble, changes):
    plan = make_plan(tmp_path, mesh=mesh_section(tmp_path, aquifer(wobble)), sampler={"kind": "constant"})
    assert ("thin cells" in str(provenance_of(plan, plan.names).identity)) == changes


@pytest.mark.parametrize(("kind", "most"), [("diffusion", 15), ("darcy", 30)])
def test_multigrid_is_quick_and_gives_the_direct_solvers_flow(tmp_path, monkeypatch, kind, most):
    plan = make_plan(
        tmp_path,
        mesh=mesh_section(tmp_path, aquifer(cells=(10, 8, 4) if kind == "diffusion" else (6, 4, 3)))
        | {"refine": 1},
        levels={"count": 1},
        sampler={"kind": "spde", "smoothness": 0.5, "variance": 1, "range": [800, 800, 15]},
        model={"kind": kind, "coefficient": [5, 5, 0.5], "dirichlet": {"xmin": 100, "xmax": 98}},
    )
    monkeypatch.setattr(choice, "CHOLESKY_WORK", np.inf)
    direct = simulation_of(plan).sample(0, 0, 8)
    monkeypatch.setattr(choice, "CHOLESKY_FILL", 0)
    iterative = simulation_of(plan).sample(0, 0, 8)
    assert direct.iterations == 0 < iterative.iterations <= 8 * most
    np.testing.assert_allclose(iterative.fine, direct.fine, rtol=1e-7)
