"""One heterogeneous aquifer with a well, a river, drains and a water table, here and in MODFLOW 6."""

import shutil

import numpy as np
import pytest

from tests.support import solve

pytestmark = pytest.mark.skipif(not shutil.which("mf6"), reason="needs MODFLOW 6")
CELLS, WIDTH = 125, 8.0
LOG_K = "2 + sin(x / 90 + y / 170) + 0.7 * cos(y / 70 - x / 210)"
STAGE, GROUND, BASE = "17 + y / 150", "21 + x / 2000", "x / 250"
WELL, POINTS = [500, 500], [[300, 700], [700, 300], [580, 500]]


@pytest.fixture(scope="module")
def modflow(tmp_path_factory):
    """Heads at the points and in the well, and the outflows through the given head and the river."""
    flopy, folder = pytest.importorskip("flopy"), tmp_path_factory.mktemp("modflow")
    x, y = np.meshgrid(*[(np.arange(CELLS) + 0.5) * WIDTH] * 2)

    def field(text):
        return eval(text, {"x": x, "y": y, "sin": np.sin, "cos": np.cos})

    k, stage, ground, base = np.exp(field(LOG_K)), field(STAGE), field(GROUND), field(BASE)
    simulation = flopy.mf6.MFSimulation(sim_ws=folder)
    flopy.mf6.ModflowTdis(simulation)
    flopy.mf6.ModflowIms(
        simulation, complexity="moderate", outer_dvclose=1e-7, inner_dvclose=1e-9, outer_maximum=200
    )
    model = flopy.mf6.ModflowGwf(simulation, modelname="m", save_flows=True)
    flopy.mf6.ModflowGwfdis(model, nrow=CELLS, ncol=CELLS, delr=WIDTH, delc=WIDTH, top=60, botm=base[None])
    flopy.mf6.ModflowGwfnpf(model, icelltype=1, k=k[None])
    flopy.mf6.ModflowGwfic(model, strt=20)
    flopy.mf6.ModflowGwfrcha(model, recharge=1e-3)
    rows, middle = range(CELLS), CELLS // 2
    # The given head is half a cell from the first centres.
    flopy.mf6.ModflowGwfghb(model, stress_period_data=[((0, row, 0), 20, 2 * 20 * k[row, 0]) for row in rows])
    beds = [((0, row, CELLS - 1), stage[row, -1], 0.2 * WIDTH, stage[row, -1] - 1) for row in rows]
    flopy.mf6.ModflowGwfriv(model, stress_period_data=beds)
    drains = [((0, *cell), ground[cell], 0.002 * WIDTH**2) for cell in np.ndindex(x.shape)]
    flopy.mf6.ModflowGwfdrn(model, stress_period_data=drains)
    flopy.mf6.ModflowGwfwel(model, stress_period_data=[((0, middle, middle), -400)])
    saved = [("HEAD", "ALL"), ("BUDGET", "ALL")]
    flopy.mf6.ModflowGwfoc(model, head_filerecord="m.hds", budget_filerecord="m.cbc", saverecord=saved)
    simulation.write_simulation(silent=True)
    assert simulation.run_simulation(silent=True)[0]

    heads, flows = model.output.head().get_data()[0], model.output.budget()
    assert 0 < (heads > ground).mean() < 1
    assert 0 < (heads[:, -1] < stage[:, -1] - 1).mean() < 1
    well = middle, middle
    drop = 400 / (np.pi * k[well]) * np.log(0.1985 * WIDTH / 0.2)  # Peaceman's, in the thickness squared
    return [
        *(heads[int(at[1] / WIDTH), int(at[0] / WIDTH)] for at in POINTS),
        base[well] + np.sqrt((heads[well] - base[well]) ** 2 - drop),
        *(-flows.get_data(text=name)[0]["q"].sum() for name in ("GHB", "RIV")),
    ]


@pytest.mark.parametrize("kind", ["diffusion", "darcy"])
def test_heads_and_flows_agree(tmp_path, modflow, kind):
    model = {
        "kind": kind,
        "coefficient": f"exp({LOG_K})",
        "source": 1e-3,
        "unconfined": {"bottom": BASE},
        "dirichlet": {"xmin": 20},
        "rivers": {"xmax": {"head": STAGE, "bottom": f"{STAGE} - 1", "conductance": 0.2}},
        "drains": {"everywhere": {"head": GROUND, "conductance": 0.002}},
        "wells": {"pw": {"at": WELL, "rate": -400, "radius": 0.2}},
    }
    quantities = {str(at): {"kind": "point", "at": at} for at in POINTS}
    quantities["inside"] = {"kind": "well_head", "well": "pw"}
    quantities |= {name: {"kind": "flux", "boundary": name} for name in ("xmin", "xmax")}
    mesh = {"box": {"size": [1000, 1000], "cells": [64, 64], "cell": "quadrilateral"}}
    found = np.ravel(list(solve(tmp_path, mesh, model, quantities).values()))
    assert found[:3] == pytest.approx(modflow[:3], abs=0.01)
    assert found[3] == pytest.approx(modflow[3], abs=0.01)
    assert found[4:] == pytest.approx(modflow[4:], abs=2)
