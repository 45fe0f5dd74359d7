import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mlmcuq.meshes.files import read_mesh
from mlmcuq.meshes.topology import cell_volumes, distinct, exterior_facets

ROOT = Path(__file__).parents[2]
COMMITTED = ROOT / "configs" / "crooked-pipe.msh"


def write(path, *options):
    subprocess.run([sys.executable, ROOT / "scripts" / "crooked_pipe.py", path, *options], check=True)
    return path


def test_the_script_writes_the_committed_mesh(tmp_path):
    assert write(tmp_path / "pipe.msh").read_text().splitlines() == COMMITTED.read_text().splitlines()


@pytest.mark.parametrize(("resolution", "cells"), [(1, 540), (3, 14_580)])
def test_the_mesh_fills_the_polygonal_prism(tmp_path, resolution, cells):
    mesh = read_mesh(write(tmp_path / "pipe.msh", f"--resolution={resolution}"))
    assert (mesh.shape.name, len(mesh.cells), mesh.notes) == ("hexahedron", cells, ())
    assert np.array_equal(mesh.bounds, [[0.5, 0.5, 0.5], [2.5, 2.5, 7.5]])

    sectors = 4 * resolution
    unit_area = sectors * np.sin(np.pi / 2 / sectors) / 2
    volumes = cell_volumes(mesh)
    assert volumes.sum() == pytest.approx(unit_area * 2**2 * 7, rel=1e-8)
    bores, chamber, plug = 0.5**2 * 5, 1.5**2 * 2, 1**2 * 1
    assert volumes[mesh.regions["pipe"]].sum() == pytest.approx(
        unit_area * (bores + chamber - plug), rel=1e-8
    )
    assert sorted([*mesh.regions["pipe"], *mesh.regions["wall"]]) == list(range(cells))

    named = np.vstack([mesh.boundaries[name] for name in ("inflow", "outflow", "sides")])
    exterior = exterior_facets(mesh)
    assert len(named) == len(exterior) == len(distinct(np.vstack([named, exterior])))
    assert np.all(mesh.points[mesh.boundaries["inflow"], 2] == 0.5)
    assert np.all(mesh.points[mesh.boundaries["outflow"], 2] == 7.5)


def test_the_boundary_layer_is_stretched():
    mesh = read_mesh(COMMITTED)
    corners = mesh.points[mesh.cells]
    edges = np.linalg.norm(corners[:, [1, 2, 4]] - corners[:, :1], axis=-1)
    assert 12 < (edges.max(axis=1) / edges.min(axis=1)).max() < 16
