import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.shapes import QUADRILATERAL
from mlmcuq.meshes.topology import submesh
from tests.support import make_plan, mesh_section


@pytest.mark.parametrize(("at", "in_hole"), [([0.5, 0.5], True), ([1.5, 0.5], False)])
def test_a_point_in_a_hole_is_not_blamed_on_the_bounding_box(tmp_path, at, in_hole):
    ring, _ = submesh(box_mesh(QUADRILATERAL, [1, 1], [3, 3], [0, 0]), np.delete(np.arange(9), 4))
    with pytest.raises(InputError, match="outside the mesh") as caught:
        make_plan(
            tmp_path, mesh=mesh_section(tmp_path, ring), quantities={"head": {"kind": "point", "at": at}}
        )
    assert ("in a hole" in str(caught.value), "bounding box" in str(caught.value)) == (in_hole, not in_hole)
