"""Jumps and high contrasts in the coefficient of a cut domain, against flow through layers."""

import numpy as np
import pytest

from mlmcuq.methods.cut_cells import resolution
from mlmcuq.methods.cut_cells.section import Embedded, Geometry
from tests.methods.cut_cells.cases import UNIT, flux, level, solve
from tests.support import box, make_plan, simulation_of

CHANNEL = "abs(y - 0.5) - 0.25"
ALONG_X = {"dirichlet": {"xmin": 1, "xmax": 0}}


@pytest.mark.parametrize("cells", [(4, 4), (8, 8), (4, 4, 2)])
def test_a_contact_off_the_nodes_gives_the_series_and_the_parallel_flow(cells):
    a = np.array([0.05, 0.9])
    for axis, exact in (("x", 0.5 / (0.37 + 0.63 / a)), ("y", 0.12 + 0.38 * a)):
        found = solve(CHANNEL, cells, [flux("xmax")], a, coefficient=f"1 if {axis} < 0.37 else a", **ALONG_X)
        assert found[:, 0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    ("coefficient", "changed"),
    [("1 if x < 0.37 else a", True), ("1 if x < 0.25 else a", False), ("exp(a * x)", False)],
)
def test_the_identity_changes_only_where_cells_are_upscaled(coefficient, changed):
    geometry = Geometry(parameters={"a": UNIT}, level_set=CHANNEL)
    found = resolution.identity(geometry, Embedded(coefficient=coefficient, **ALONG_X), [level((4, 4))])
    assert found == ({"upscaled_at_jumps": "model.coefficient"} if changed else {})


@pytest.mark.parametrize(("contrast", "warned"), [(1e6, False), (1e9, False), (1e13, True)])
def test_a_flow_that_rounding_spoils_is_warned_of(tmp_path, contrast, warned):
    walls = f"{1 / contrast} if 0.25 < abs(x - 0.5) < 0.375 else 1"
    plan = make_plan(
        tmp_path,
        mesh=box("quadrilateral", 16),
        levels={"count": 1},
        sampler={"kind": "geometry", "parameters": {"a": UNIT}, "level_set": CHANNEL},
        model={"kind": "embedded", "coefficient": walls, "dirichlet": {"xmin": 212, "xmax": 205}},
        quantities={"q": {"kind": "flux", "boundary": "xmin"}},
    )
    simulation = simulation_of(plan)
    error = abs(simulation.sample(0, 0, 1).fine[0, 0] * (0.75 + contrast / 4) / -3.5 - 1)
    assert bool(simulation.ready[0].info.warnings) == (error > 1e-3) == warned
