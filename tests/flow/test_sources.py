import math

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.config.values import ByRegion
from mlmcuq.flow import sources
from mlmcuq.flow.data import conditions
from mlmcuq.flow.section import Diffusion
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.pieces import piece_of
from mlmcuq.meshes.shapes import SHAPES
from mlmcuq.meshes.topology import cell_volumes
from mlmcuq.rank_group import SERIAL
from mlmcuq.spaces.lagrange import Space
from tests.support import box, distorted, on_ranks, solve

EAST, NORTH = 512_000, 5_403_000
WELL = f"hypot(x - {EAST + 412}, y - {NORTH + 563})"
OUTFLOW = {"q": {"kind": "flux", "boundary": "xmax"}}


def aquifer(name, refinements=0):
    count = SHAPES[name].dimension
    sides = [1000, 800, 20][:count], [5, 4, 2][:count], [EAST, NORTH, -20][:count]
    return Level(RefinedMeshes.of_box(SHAPES[name], *sides), refinements, 1)


@pytest.mark.parametrize(
    ("name", "source", "total", "error"),
    [
        ("triangle", f"{WELL} < 0.1", math.pi * 0.01, 2e-5),
        ("quadrilateral", f"exp(-{WELL}^2 / 4)", math.pi * 4, 2e-5),
        ("triangle", f"({WELL} < 30) / {WELL}", math.pi * 60, 5e-5),
        ("quadrilateral", f"abs(x - {EAST + 412}) < 0.35 and abs(y - {NORTH + 563}) < 0.05", 0.07, 2e-5),
        ("tetrahedron", f"{WELL} < 0.2 and -17 < z < -6", math.pi * 0.04 * 11, 2e-3),
        ("hexahedron", f"exp(-{WELL}^2 - (z + 9)^2)", math.pi**1.5, 3e-4),
    ],
)
def test_a_well_has_its_rate_and_its_place_in_map_coordinates(name, source, total, error):
    mesh = aquifer(name, refinements=1).mesh
    assert sources.cell_totals(mesh, cell_volumes(mesh), source).sum() == pytest.approx(total, rel=error)
    loads = sources.nodal_loads(space := Space(mesh, 1), source)
    assert loads.sum() == pytest.approx(total, rel=error)
    centre = (loads[space.nodes] / np.bincount(mesh.cells.ravel())[mesh.cells]).ravel() @ mesh.points[
        mesh.cells.ravel()
    ]
    np.testing.assert_allclose(centre[:2] / loads.sum(), [EAST + 412, NORTH + 563], atol=0.01, rtol=0)


@pytest.mark.parametrize(("kind", "degree"), [("diffusion", 1), ("diffusion", 2), ("darcy", 1)])
def test_the_outflow_is_a_small_source_and_a_small_inflow_on_every_level(tmp_path, kind, degree):
    model = {"kind": kind, "degree": degree, "dirichlet": {"xmax": 0}}
    model["source"] = "1 + 2 / (pi * 0.004^2) * (hypot(x - 0.41, y - 0.56) < 0.004)"
    model["neumann"] = {"xmin": "4000 if 0.7 < y < 0.701 else 0"}
    found = solve(tmp_path, box("triangle"), model, OUTFLOW, levels=2)["q"]
    np.testing.assert_allclose(found, 7, rtol=2e-5)


@pytest.mark.parametrize(("kind", "name"), [("diffusion", "tetrahedron"), ("darcy", "hexahedron")])
def test_a_small_inflow_through_a_face(tmp_path, kind, name):
    model = {"kind": kind, "dirichlet": {"xmax": 0}, "neumann": {"zmax": "hypot(x - 0.4, y - 0.6) < 0.002"}}
    found = solve(tmp_path, box(name, 2), model, OUTFLOW, levels=2)["q"]
    np.testing.assert_allclose(found, math.pi * 0.002**2, rtol=5e-5)


def test_a_source_by_regions_stops_at_the_region_that_wins():
    mesh = distorted("quadrilateral", 4)
    inner = np.flatnonzero((np.abs(mesh.points[mesh.cells].mean(axis=1) - 0.5) < 0.25).all(axis=1))
    mesh.regions.update(field=np.arange(16), pond=inner)
    wells = "(hypot(x - 0.1, y - 0.1) < 0.001) + (hypot(x - 0.45, y - 0.45) < 0.002)"
    totals = sources.cell_totals(mesh, cell_volumes(mesh), ByRegion(regions={"field": wells, "pond": 0}))
    assert totals.sum() == pytest.approx(math.pi * 1e-6, rel=1e-4)


def test_a_source_with_no_value_in_a_small_place_is_refused():
    mesh = distorted("triangle")
    with pytest.raises(InputError, match=r"must be finite, but is nan at \(0.4"):
        sources.cell_totals(mesh, cell_volumes(mesh), "sqrt(hypot(x - 0.45, y - 0.56) - 0.003)")


def loads_of_cells(group):
    mesh, piece = piece_of(aquifer("triangle", 2), group)
    totals = sources.cell_totals(mesh, cell_volumes(mesh), f"({WELL} < 90) + sin(y / 50)")
    space, model = Space(mesh, 1), Diffusion(dirichlet={"xmax": 0}, neumann={"xmin": f"y < {NORTH + 3}"})
    inflows = [given for given in conditions(mesh, model) if given.kind == "neumann"]
    inflow = sum(sources.nodal_inflows(space, given.facets, given).sum() for given in inflows)
    return dict(zip(piece.numbers.tolist(), totals, strict=True)), inflow


def test_each_rank_finds_what_one_alone_does_in_every_cell(tmp_path):
    alone, inflow = loads_of_cells(SERIAL)
    shared = on_ranks(2, tmp_path, loads_of_cells)
    for totals, _ in shared:
        assert len(totals) < len(alone)
        np.testing.assert_allclose([*totals.values()], [alone[cell] for cell in totals], rtol=1e-12)
    assert max(found for _, found in shared) == pytest.approx(inflow, rel=1e-12)
