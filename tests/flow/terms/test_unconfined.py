"""The water table, against Dupuit's solutions."""

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from tests.support import box, make_plan, run_here, simulation_of, solve

MODELS = [{"kind": "diffusion"}, {"kind": "darcy"}]
STRIP = {"box": {"size": [1000, 50], "cells": [32, 2]}}
QUANTITIES = {
    "q": {"kind": "flux", "boundary": "xmax", "per_area": True},
    "h": {"kind": "point", "at": [500, 25]},
}


@pytest.mark.parametrize("model", [*MODELS, {"degree": 2}])
@pytest.mark.parametrize(("left", "right"), [(20, 15), (0, 0)])
def test_the_square_of_the_thickness_is_a_parabola(tmp_path, model, left, right):
    given = {"unconfined": {"bottom": 300}, "dirichlet": {"xmin": 300 + left, "xmax": 300 + right}}
    found = solve(tmp_path, STRIP, model | given | {"coefficient": 10, "source": 0.001}, QUANTITIES, levels=2)
    close = 1e-4 if left else 1e-2
    assert found["h"][1] - 300 == pytest.approx(np.sqrt((left**2 + right**2) / 2 + 25), rel=close)
    assert found["q"][1] == pytest.approx((left**2 - right**2) / 200 + 0.5, rel=close)


@pytest.mark.parametrize("model", MODELS)
def test_above_its_top_the_aquifer_is_confined(tmp_path, model):
    """∫ b dp falls linearly, from 12 · 20 − 12² / 2 to 5² / 2."""
    given = {"unconfined": {"bottom": 0, "top": 12}, "dirichlet": {"xmin": 20, "xmax": 5}}
    assert solve(tmp_path, STRIP, model | given, QUANTITIES)["q"] == pytest.approx(0.1555, rel=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_a_ridge_above_the_water_is_dry_and_bars_the_flow(tmp_path, model):
    given = {"unconfined": {"bottom": "30 - abs(x - 500) / 10"}, "dirichlet": {"xmin": 20, "xmax": 15}}
    found = solve(tmp_path, STRIP, model | given, QUANTITIES | {"west": {"kind": "point", "at": [200, 25]}})
    assert abs(found["q"]) < 1e-4
    assert found["west"] == pytest.approx(20, abs=0.01)
    assert found["h"] == pytest.approx(30, abs=2.5)


@pytest.mark.parametrize("model", MODELS)
def test_a_well_follows_dupuit_and_thiem(tmp_path, model):
    """b² = 100 + (rate / π k) ln(r / 100)."""
    given = {
        "unconfined": {"bottom": 0},
        "coefficient": 5,
        "dirichlet": {"all": "sqrt(100 + 150 / (10 * pi) * log(((x - 93)**2 + (y - 100)**2) / 1e4))"},
        "wells": {"pw": {"at": [93, 100], "rate": -150, "radius": 0.1}},
    }
    quantities = {"inside": {"kind": "well_head", "well": "pw"}, "near": {"kind": "point", "at": [143, 100]}}
    found = solve(
        tmp_path, {"box": {"size": [200, 200], "cells": [16, 16]}}, model | given, quantities, levels=2
    )
    assert found["inside"] == pytest.approx(np.sqrt(100 + 30 / np.pi * np.log(1e-3)), abs=1e-3)
    assert found["near"][1] == pytest.approx(np.sqrt(100 + 30 / np.pi * np.log(0.5)), abs=5e-3)


@pytest.mark.parametrize("model", MODELS)
def test_recharge_runs_down_a_steep_base_as_a_thin_sheet(tmp_path, model):
    given = {
        "unconfined": {"bottom": "30 - x / 30"},
        "dirichlet": {"xmax": 2},
        "coefficient": 10,
        "source": 1e-4,
    }
    found = solve(tmp_path, STRIP, model | given, QUANTITIES)
    assert found["q"] == pytest.approx(0.1, rel=1e-5)
    assert found["h"] == pytest.approx(30 - 500 / 30 + 0.15, abs=0.5)  # a cell's bottom is level


@pytest.mark.parametrize(("rate", "dry"), [(-1, False), (-100, True)])
def test_a_well_that_runs_dry_shows_the_bottom_and_is_warned_of(tmp_path, rate, dry):
    wells = {"pw": {"at": [500, 25], "rate": rate, "radius": 0.1}}
    model = {"kind": "diffusion", "unconfined": {"bottom": 3}, "dirichlet": {"xmin": 23}, "wells": wells}
    quantities = {"inside": {"kind": "well_head", "well": "pw"}}
    sections = {"mesh": STRIP, "sampler": {"kind": "constant"}, "levels": {"count": 1}}
    simulation = simulation_of(make_plan(tmp_path, model=model, quantities=quantities, **sections))
    assert any("pw runs dry" in warning for warning in simulation.built(0)[0].model.warnings) == dry
    assert (simulation.sample(0, 0, 1).fine[0, 0] == pytest.approx(3)) == dry


@pytest.mark.parametrize(
    ("mesh", "aquifer", "cause"),
    [
        (box("hexahedron"), {"bottom": 0}, "is for plan view"),
        (STRIP, {"bottom": 5, "top": "x / 100"}, r"unconfined\.top.*is not above the bottom"),
    ],
)
def test_bad_input_is_refused(tmp_path, mesh, aquifer, cause):
    with pytest.raises(InputError, match=cause):
        solve(tmp_path, mesh, {"unconfined": aquifer, "dirichlet": {"xmin": 9}}, {"h": {"kind": "mean"}})


@pytest.mark.parametrize("read", [True, False])
def test_the_samples_in_which_a_well_runs_dry_are_counted(tmp_path, read):
    """By Dupuit the strip can bring 10 k to its middle. A narrow well takes up a little less."""
    wells = {"pw": {"at": [500, 25], "rate": -12, "radius": 0.1}, "in": {"at": [5, 5], "rate": 1}}
    model = {"kind": "diffusion", "coefficient": "k / 2", "unconfined": {"bottom": 3}, "wells": wells}
    plan = make_plan(
        tmp_path,
        mesh={"box": {"size": [1000, 50], "cells": [20, 2], "cell": "quadrilateral"}},
        sampler={"kind": "constant"},
        levels={"count": 1},
        parameters={"k": {"distribution": "uniform", "min": 0.9, "max": 2.5}},
        model=model | {"dirichlet": {"xmin": 23}},
        quantities={"k": {"kind": "parameter", "name": "k"}}
        | ({"inside": {"kind": "well_head", "well": "pw"}} if read else {}),
        estimator={"samples": [48]},
    )
    drawn = simulation_of(plan).sample(0, 0, 48).fine
    result = run_here(tmp_path, plan)
    (dry,), (never,) = result.incidents.values()
    assert 0 < (drawn[:, 0] < 1.15).sum() <= dry <= (drawn[:, 0] < 1.4).sum() < 24
    assert not never
    assert not read or dry == np.isclose(drawn[:, 1], 3).sum()
    assert [text for text in result.warnings if " dry " in text] == [
        f"In {dry} of the 48 samples of level 0, the well pw ran dry but kept its rate, so the heads and "
        "flows round it are not real. They all count in the answer."
    ]
