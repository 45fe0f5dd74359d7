from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.shapes import QUADRILATERAL
from tests.support import make_plan, mesh_section


def resolved(folder, size, cells, degrees, field_range):
    mesh, (cos, sin) = (
        box_mesh(QUADRILATERAL, size, cells, [0, 0]),
        (f(np.radians(degrees)) for f in (np.cos, np.sin)),
    )
    mesh = replace(mesh, points=mesh.points @ [[cos, sin], [-sin, cos]])
    sampler = {"kind": "spde", "smoothness": 1, "variance": 1, "range": field_range}
    sections = {
        "model": {"kind": "diffusion", "dirichlet": {"all": 0}},
        "quantities": {"p": {"kind": "mean"}},
    }
    plan = make_plan(
        folder, mesh=mesh_section(folder, mesh), sampler=sampler, levels={"count": 8}, **sections
    )
    return plan.hierarchy.ladder(8)


@pytest.mark.parametrize("degrees", [0, 30])
def test_a_square_needs_two_cells_in_a_range_at_any_angle(tmp_path, degrees):
    assert resolved(tmp_path, [100, 100], [10, 10], degrees, 6).resolved == 2


def test_a_slanted_strip_waits_for_the_fields_own_grid(tmp_path):
    """Its 50 cells of 10 would do after three halvings, but the grid has only 20 along each side of 354."""
    assert resolved(tmp_path, [500, 0.01], [50, 1], 0, 3).resolved == 3
    ladder = resolved(tmp_path, [500, 0.01], [50, 1], 45, 3)
    assert ladder.resolved == 4
    assert "whose grid" in ladder.unresolved
