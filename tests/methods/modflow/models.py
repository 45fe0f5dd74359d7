"""Small MODFLOW models, built with FloPy."""

import flopy
import numpy as np
import pytest
import yaml

from mlmcuq.installation import find_program
from mlmcuq.study.plan import load_plan

needs_mf6 = pytest.mark.skipif(not find_program("mf6"), reason="needs MODFLOW 6")
mf6 = flopy.mf6
ROWS, COLUMNS = 8, 10
FIELD = {"kind": "spde", "smoothness": 1, "variance": 0.3, "range": 900}
PERIODS = [(1, 1, 1), (30, 3, 1.5), (60, 2, 1), (10, 1, 1)]


def valley(
    folder, *, grid="dis", transient=False, convertible=True, npf=None, ims=None, rate=-300, **options
):
    """Three layers on a turned map, with every package of the lanes. It is not written yet.

    The top layer's bottom rises to the east, where it goes dry.
    """
    random, periods = np.random.default_rng(3), PERIODS if transient else PERIODS[:1]
    simulation = mf6.MFSimulation(sim_ws=folder, exe_name=find_program("mf6") or "mf6", verbosity_level=0)
    mf6.ModflowTdis(simulation, nper=len(periods), perioddata=periods)
    closure = {"outer_dvclose": 1e-8, "inner_dvclose": 1e-10, "outer_maximum": 300, "inner_maximum": 300}
    mf6.ModflowIms(simulation, **closure | (ims or {}))
    model = mf6.ModflowGwf(simulation, modelname="valley", **options)
    shape = (3, ROWS, COLUMNS) if grid == "dis" else (3, ROWS * COLUMNS)
    bottom = np.ones((3, ROWS, COLUMNS)) * np.reshape([20, 5, -20], (3, 1, 1))
    bottom[0, :, -2:] = 45
    domain = np.ones(bottom.shape, int)
    domain[0, 0, :2], domain[1, 5, 4], domain[:, -1, -1] = 0, -1, 0
    place = {"xorigin": 500_000, "yorigin": 4_100_000, "angrot": 30, "nlay": 3, "top": 50}
    place |= {"botm": bottom.reshape(shape), "idomain": domain.reshape(shape)}
    widths = np.linspace(60, 140, COLUMNS)
    if grid == "dis":
        mf6.ModflowGwfdis(model, nrow=ROWS, ncol=COLUMNS, delr=widths, delc=80, **place)
    else:
        mf6.ModflowGwfdisv(model, **_skewed(widths, random), **place)

    def cell(layer, row, column):
        return (layer, row, column) if grid == "dis" else (layer, row * COLUMNS + column)

    def later(first, others):
        return {0: first} | (others if transient else {})

    k = 5 * np.exp(0.5 * random.normal(size=shape))
    types = [int(convertible), int(convertible), 0]
    mf6.ModflowGwfic(model, strt=48)
    mf6.ModflowGwfnpf(
        model, icelltype=types, k=k, **{"k22": 0.4 * k, "k33": 0.1, "k33overk": True} | (npf or {})
    )
    if transient:
        states = {"steady_state": {0: True, 3: True}, "transient": {1: True}}
        mf6.ModflowGwfsto(model, iconvert=types, ss=1e-3, sy=0.1, **states)
    west = [[cell(1, row, 0), 30 + 0.1 * row] for row in range(ROWS)]
    mf6.ModflowGwfchd(model, stress_period_data=later(west, {2: west[:4]}), pname="west")
    wells = [[cell(2, 3, 6), rate, 0.5], [cell(1, 1, 0), rate // 6, 1]]
    mf6.ModflowGwfwel(
        model,
        stress_period_data=later(wells, {1: [[cell(1, 6, 7), rate, 2]], 2: []}),
        auxiliary="share",
        auxmultname="share",
        pname="Supply",
    )
    mf6.ModflowGwfriv(
        model, stress_period_data=[[cell(0, row, 3), 33, 40, 30 + row / 3] for row in range(ROWS)]
    )
    mf6.ModflowGwfdrn(
        model, stress_period_data=[[cell(0, 2, column), 20 + 2.5 * column, 30] for column in (4, 5, 6, 7)]
    )
    mf6.ModflowGwfghb(model, stress_period_data={len(periods) // 2: [[cell(2, 0, 9), 36, 20]]})
    mf6.ModflowGwfrcha(model, recharge=later(1e-3 * random.random(shape[1:]), {2: 2e-3}))
    mf6.ModflowGwfrch(
        model,
        stress_period_data=[[cell(0, 4, 9), 4e-3], [cell(0, 4, 2), 1e-3]],
        pname="pond",
        filename="pond.rch",
    )
    mf6.ModflowGwfoc(model, head_filerecord="valley.hds", saverecord=[("head", "all")])
    return simulation


def _skewed(widths, random):
    x, y = np.meshgrid(np.append(0, widths.cumsum()), 80.0 * np.arange(ROWS, -1, -1))
    points = np.column_stack([x.ravel(), y.ravel()]) + random.uniform(-15, 15, (x.size, 2))
    first = np.arange(x.size).reshape(x.shape)[:-1, :-1].ravel()
    rings = first[:, None] + [0, 1, COLUMNS + 2, COLUMNS + 1]
    return {
        "ncpl": len(rings),
        "vertices": [[number, *point] for number, point in enumerate(points.tolist())],
        "cell2d": [[number, *points[ring].mean(axis=0), 4, *ring] for number, ring in enumerate(rings)],
    }


def plain(folder, size=24, rate=-100, **ims):
    """One convertible layer between two fixed heads, with a well."""
    simulation = mf6.MFSimulation(sim_ws=folder, exe_name=find_program("mf6") or "mf6", verbosity_level=0)
    mf6.ModflowTdis(simulation)
    mf6.ModflowIms(simulation, **{"outer_dvclose": 1e-7, "inner_dvclose": 1e-9, "outer_maximum": 200} | ims)
    model = mf6.ModflowGwf(simulation, modelname="plain")
    mf6.ModflowGwfdis(model, nrow=size, ncol=size, delr=1200 / size, delc=1200 / size, top=30, botm=0)
    mf6.ModflowGwfic(model, strt=20)
    mf6.ModflowGwfnpf(model, icelltype=1, k=5)
    sides = [[(0, row, column), head] for row in range(size) for column, head in ((0, 20), (size - 1, 15))]
    mf6.ModflowGwfchd(model, stress_period_data=sides)
    mf6.ModflowGwfwel(model, stress_period_data=[[(0, size // 2, size // 2), rate]])
    mf6.ModflowGwfoc(model, head_filerecord="plain.hds", saverecord=[("head", "all")])
    return simulation


def config_of(simulation, quantities, model=None, written=False, **sections):
    if not written:
        simulation.write_simulation(silent=True)
    config = {
        "model": {"kind": "modflow", "simulation": str(simulation.sim_path / "mfsim.nam")} | (model or {}),
        "sampler": {"kind": "constant"},
        "quantities": quantities,
        "estimator": {"kind": "mc", "samples": [8]},
    }
    path = simulation.sim_path / "case.yaml"
    path.write_text(yaml.safe_dump(config | sections, sort_keys=False))
    return path


def plan_of(*arguments, **sections):
    return load_plan(config_of(*arguments, **sections))


def samples_of(plan, count=1):
    """By quantity, of the finest level with no comparison before."""
    simulation, level = plan.simulation(), len(plan.hierarchy.levels) - 1
    simulation.prepare(level)
    return dict(zip(plan.names, simulation.sample(level, 0, count).fine.T, strict=True))


def heads_by_flopy(simulation):
    """(steps, layers, ...), from the model as its owner would run it."""
    simulation.write_simulation(silent=True)
    assert simulation.run_simulation(silent=True)[0]
    with simulation.get_model().output.head() as file:
        return file.get_alldata()
