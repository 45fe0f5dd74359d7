from dataclasses import replace

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.config.grids import GridFile
from mlmcuq.meshes.box import box_mesh
from mlmcuq.meshes.grids.placing import place
from mlmcuq.meshes.grids.read import read_grid
from mlmcuq.meshes.shapes import SHAPES


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes from a file whose name says nothing of its format."""

    def read(content, cells=(3, 2), **keys):
        path = tmp_path / "field"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_grid(path, GridFile(file="field", cells=cells, **keys))

    return read


@pytest.fixture
def refusal(read, tmp_path):
    def refusal(content, cells=(3, 2), **keys):
        with pytest.raises(InputError) as caught:
            read(content, cells, **keys)
        name, _, cause = caught.value.cause.partition(": ")
        assert (name, caught.value.key) == (str(tmp_path / "field"), ())
        return cause

    return refusal


@pytest.fixture
def lay(tmp_path):
    """Lays a file over a box from `low` to `high`. Gives the grid and its notes, as one text."""

    def lay(content, low, high, flat=2, name="field", **keys):
        path = tmp_path / name
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        shape = SHAPES["quadrilateral" if len(low) == 2 else "hexahedron"]
        mesh = box_mesh(shape, np.subtract(high, low).tolist(), [2] * len(low), list(low))
        mesh, section = replace(mesh, flat=(flat, 0.0)), GridFile(file=name, **keys)
        grid, notes = place(read_grid(path, section, np.array(mesh.bounds)), section, mesh)
        return grid, " ".join(notes)

    return lay
