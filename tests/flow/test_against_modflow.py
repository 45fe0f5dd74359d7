"""One heterogeneous aquifer, here and in MODFLOW 6: with a water table, in time, and with particles."""

import numpy as np
import pytest

from tests.flow import modflow
from tests.flow.modflow import CELLS, WIDTH, arrays, cell, field, grid, index, observed, stresses, table
from tests.support import solve

pytestmark = pytest.mark.skipif(not modflow.MF6, reason="needs MODFLOW 6, which `make install` fetches")
MODELS = pytest.mark.parametrize("kind", ["diffusion", "darcy"])
MESH = {"box": {"size": [1000, 1000], "cells": [64, 64], "cell": "quadrilateral"}}
K = "exp(2 + sin(x / 90 + y / 170) + 0.7 * cos(y / 70 - x / 210))"
STAGE, GROUND, BASE = "17 + y / 150", "21 + x / 2000", "x / 250"
WELL, POINTS = [500, 500], [[300, 700], [700, 300], [580, 500]]
THICKNESS, STORAGE, TIMES = 20, 0.002, [0.25, 1, 1.25, 2]
STARTS = [[100, 100], [100, 500], [204, 620], [100, 900], [700, 204]]


def given_head(column, head, thickness):
    """It is half a cell from those centres."""
    return [((row, column), head, 2 * thickness * k) for row, k in enumerate(field(K)[:, column])]


def confined(west, east):
    """The face that each given head is on, west or east, lets particles cross its cell."""
    heads = [(*row, 1) for row in given_head(0, west, THICKNESS)]
    heads += [(*row, 3) for row in given_head(CELLS - 1, east, THICKNESS)]
    return {
        "dis": grid(0, -THICKNESS),
        "npf": arrays(icelltype=0, k=field(K)),
        "ic": arrays(strt=0),
        "ghb": {"options": ["auxiliary iflowface"]} | stresses(heads),
    }


@pytest.fixture(scope="module")
def water_table(tmp_path_factory):
    """Heads at the points and in the well, and the outflows through the given head and the river."""
    folder = tmp_path_factory.mktemp("modflow")
    k, stage, ground, base = map(field, (K, STAGE, GROUND, BASE))
    beds = [((row, CELLS - 1), level, 0.2 * WIDTH, level - 1) for row, level in enumerate(stage[:, -1])]
    bank = [[1000 - WIDTH / 2, y] for y in (100, 900)]
    packages = {
        "dis": grid(60, base),
        "npf": arrays(icelltype=1, k=k),
        "ic": arrays(strt=20),
        "rch": stresses([(at, 1e-3) for at in np.ndindex(k.shape)]),
        "ghb": stresses(given_head(0, 20, 20)),
        "riv": stresses(beds),
        "drn": stresses([(at, ground[at], 0.002 * WIDTH**2) for at in np.ndindex(k.shape)]),
        "wel": stresses([(index(WELL), -400)]),
        "obs": observed([*POINTS, WELL, *bank]),
        "oc": {"options": ["budgetcsv fileout budget.csv"]},
    }
    modflow.run(folder, packages)
    *heads, in_cell, south, north = list(table(folder / "heads.csv")[0])[1:]
    flows, well = table(folder / "budget.csv")[0], index(WELL)
    # Both cut-offs act in some places, and not in others.
    assert flows["DRNDRN_OUT"] > 10
    assert in_cell < ground[well]
    assert south > stage[index(bank[0])] - 1
    assert north < stage[index(bank[1])] - 1
    drop = 400 / (np.pi * k[well]) * np.log(0.1985 * WIDTH / 0.2)  # Peaceman's, in the thickness squared
    return [
        *heads,
        base[well] + np.sqrt((in_cell - base[well]) ** 2 - drop),
        *(flows[f"{name * 2}_OUT"] - flows[f"{name * 2}_IN"] for name in ("GHB", "RIV")),
    ]


@MODELS
def test_heads_and_flows_agree(tmp_path, water_table, kind):
    model = {
        "kind": kind,
        "coefficient": K,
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
    found = np.ravel(list(solve(tmp_path, MESH, model, quantities).values()))
    assert found[:4] == pytest.approx(water_table[:4], abs=0.01)
    assert found[4:] == pytest.approx(water_table[4:], abs=2)


@pytest.fixture(scope="module")
def pumping_test(tmp_path_factory):
    """Drawdowns (points, times) in a day's pumping and a day's recovery.

    MODFLOW's steps are of first order, so two runs are extrapolated.
    """
    drawdowns = []
    for steps in (8, 16):
        folder = tmp_path_factory.mktemp("modflow")
        packages = confined(0, 0) | {
            "sto": arrays(iconvert=0, ss=STORAGE / THICKNESS) | {"period 1": ["transient"]},
            "wel": stresses(*([(index(WELL), -400 * (time <= 1))] for time in TIMES)),
            "obs": observed(POINTS),
        }
        modflow.run(folder, packages, [f"{length} {steps} 1" for length in np.diff(TIMES, prepend=0)])
        drawdowns.append(-np.array(table(folder / "heads.csv")[steps - 1 :: steps].tolist())[:, 1:].T)
    return 2 * drawdowns[1] - drawdowns[0]


@MODELS
def test_drawdown_and_recovery_agree(tmp_path, pumping_test, kind):
    """Drawdown in a confined aquifer does not depend on the regional flow, which only we have."""
    model = {"kind": kind, "coefficient": f"{THICKNESS} * {K}", "storage": STORAGE}
    model |= {"dirichlet": {"xmin": 20, "xmax": 15}, "wells": {"pw": {"at": WELL, "rate": {0: -400, 1: 0}}}}
    quantities = {
        f"s{number}_{turn}": {"kind": "drawdown", "at": at, "time": time}
        for number, at in enumerate(POINTS)
        for turn, time in enumerate(TIMES)
    }
    found = np.ravel(list(solve(tmp_path, MESH, model, quantities).values()))
    assert pumping_test.max() > 0.3
    assert found == pytest.approx(pumping_test.ravel(), abs=0.002)


@pytest.fixture(scope="module")
def particles(tmp_path_factory):
    """Each one's travel time by MODFLOW's PRT, and whether it ends in the well's cell."""
    folder = tmp_path_factory.mktemp("modflow")
    flow = confined(20, 15) | {"wel": stresses([(index(WELL), -300)])}
    starts = [f"{n} {cell(*index(at))} {at[0]} {at[1]} {-THICKNESS / 2}" for n, at in enumerate(STARTS, 1)]
    release = {
        "options": ["extend_tracking", "stop_at_weak_sink"],
        "dimensions": [f"nreleasepts {len(STARTS)}", "nreleasetimes 0"],
        "packagedata": starts,
        "period 1": ["first"],
    }
    output = {"options": ["trackcsv fileout ends.csv", "track_terminate"]}
    tracking = {"dis": flow["dis"], "mip": arrays(porosity=0.25), "prp": release, "oc": output}
    modflow.run(folder, flow, particles=tracking)
    ends = np.sort(table(folder / "ends.csv"), order="irpt")
    return ends["t"], np.hypot(ends["x"] - WELL[0], ends["y"] - WELL[1]) < WIDTH


@MODELS
def test_travel_times_and_capture_agree(tmp_path, particles, kind):
    model = {"kind": kind, "coefficient": f"{THICKNESS} * {K}", "thickness": THICKNESS, "porosity": 0.25}
    model |= {"dirichlet": {"xmin": 20, "xmax": 15}, "wells": {"pw": {"at": WELL, "rate": -300}}}
    quantities = {f"t{n}": {"kind": "travel_time", "from": at} for n, at in enumerate(STARTS)}
    quantities |= {f"c{n}": {"kind": "captured", "from": at, "well": "pw"} for n, at in enumerate(STARTS)}
    times, caught = np.reshape(list(solve(tmp_path, MESH, model, quantities).values()), (2, -1))
    assert 0 < particles[1].sum() < len(STARTS)
    assert caught == pytest.approx(1.0 * particles[1], abs=1e-9)
    assert times == pytest.approx(particles[0], rel=0.005)
