import hashlib

import numpy as np
import pytest

from mlmcuq.config.errors import InputError
from mlmcuq.methods.modflow import allowed
from mlmcuq.methods.modflow.history import Factors
from mlmcuq.methods.modflow.program import Program
from mlmcuq.study.plan import load_plan
from tests.methods.modflow.models import (
    FIELD,
    config_of,
    heads_by_flopy,
    mf6,
    needs_mf6,
    plain,
    plan_of,
    samples_of,
    valley,
)

pytestmark = needs_mf6
HEAD = {"h": {"kind": "head", "cell": [2, 4, 7]}}


@pytest.mark.parametrize(("grid", "transient", "convertible"), [("dis", True, True), ("disv", True, False)])
def test_the_lanes_give_the_heads_and_budgets_of_mf6(tmp_path, grid, transient, convertible):
    simulation = valley(tmp_path, grid=grid, transient=transient, convertible=convertible)
    true = heads_by_flopy(simulation)
    quantities = {
        f"{period} {step}": {"kind": "budget", "package": "wel", "period": period, "step": step}
        for period, step in [(1, 1), (2, 1), (2, 2), (2, 3), (3, 1), (3, 2), (4, 1)][: len(true)]
    }
    hierarchy = plan_of(simulation, quantities, written=True).hierarchy
    rungs, random = hierarchy.rungs, np.random.default_rng(1)
    assert not hierarchy.why_mf6

    factors = np.exp(0.3 * random.normal(size=(6, 1, rungs.size, 8)))
    factors[..., 0] = 1
    names = ["supply", "riv_0", "drn_0", "rcha_0", "pond"]
    factors = Factors(factors[0], dict(zip(names, factors[1:], strict=True)))
    ours = rungs.flow(0)(factors, slice(0, 2))
    theirs = Program(rungs.study.simulation, rungs.study.steps)(factors, slice(0, 2))
    for step, heads in enumerate(true):
        heads = np.where(np.abs(heads) < 1e29, heads, np.nan).ravel()[rungs.grid.nodes]
        assert np.isnan(heads).any() == convertible
        np.testing.assert_allclose(theirs.heads[step][0, :, 0], heads, atol=1e-6)
        np.testing.assert_allclose(ours.heads[step][..., :2], theirs.heads[step][..., :2], atol=2e-5)
        np.testing.assert_allclose(ours.inflows[step][..., :2], theirs.inflows[step][..., :2], atol=5e-3)
    assert (np.abs([*theirs.inflows.values()]).max(axis=(0, 1, 3)) > 1).all()


def with_barrier(simulation):
    mf6.ModflowGwfhfb(simulation.get_model(), stress_period_data=[[(1, 3, 6), (1, 3, 7), 1e-5]])


def with_evaporation(simulation):
    mf6.ModflowGwfevta(simulation.get_model(), surface=40, rate=1e-3, depth=15)


def with_time_series(simulation):
    wells = mf6.ModflowGwfwel(
        simulation.get_model(), stress_period_data=[[(2, 5, 5), "q"]], filename="more.wel"
    )
    wells.ts.initialize(
        filename="../series.ts",
        timeseries=[(0, -100), (5, -200)],
        time_series_namerecord="q",
        interpolation_methodrecord="linear",
    )


def with_deep_well(simulation):
    mf6.ModflowGwfmaw(
        simulation.get_model(),
        nmawwells=1,
        packagedata=[[0, 0.1, -20, 30, "thiem", 1]],
        connectiondata=[[0, 0, (2, 5, 5), 5, -20, 0, 0]],
        perioddata=[[0, "rate", -80]],
    )


@pytest.mark.parametrize(
    ("options", "change", "word"),
    [
        ({"newtonoptions": "newton", "ims": {"linear_acceleration": "bicgstab"}}, None, "NEWTON"),
        ({}, with_barrier, "HFB"),
        ({}, with_evaporation, "EVTA"),
        ({}, with_time_series, "TS"),
        ({}, with_deep_well, "MAW"),
    ],
)
def test_any_other_option_goes_to_mf6_by_name(tmp_path, options, change, word):
    simulation = valley(tmp_path / "model", **options)
    if change:
        change(simulation)
    true = heads_by_flopy(simulation)[-1, 1, 3, 6]
    plan = plan_of(simulation, HEAD, written=True)
    assert word in plan.hierarchy.notes[0]
    assert samples_of(plan)["h"] == pytest.approx(true, abs=1e-7)


def test_one_of_two_flow_models_is_read(tmp_path):
    simulation = plain(tmp_path, 4)
    other = mf6.ModflowGwf(simulation, modelname="other")
    mf6.ModflowGwfdis(other, nrow=1, ncol=1, top=30, delr=300, delc=300)
    for package in (mf6.ModflowGwfic, mf6.ModflowGwfnpf, mf6.ModflowGwfoc):
        package(other)
    mf6.ModflowGwfchd(other, stress_period_data=[[(0, 0, 0), 28]])
    link = [[(0, 0, 1), (0, 0, 0), 1, 150, 150, 300]]
    mf6.ModflowGwfgwf(
        simulation, nexg=1, exgmnamea="plain", exgmnameb="other", exchangedata=link, save_flows=True
    )
    quantities = {name: {"kind": "budget", "package": name} for name in ("exchanges", "chd", "wel")}
    with pytest.raises(InputError, match="which flow model"):
        plan_of(simulation, quantities)
    inflows = samples_of(plan_of(simulation, quantities, {"name": "Plain"}, written=True))
    assert inflows["exchanges"] > 100
    assert sum(inflows.values()) == pytest.approx(0, abs=1e-3)


def test_the_comparison_finds_an_option_that_the_lanes_would_ignore(tmp_path, monkeypatch):
    simulation = valley(tmp_path, npf={"alternative_cell_averaging": "logarithmic"})
    monkeypatch.setitem(allowed.ALLOWED, "npf", allowed.ALLOWED["npf"] | {"alternative_cell_averaging"})
    hierarchy = plan_of(simulation, HEAD, sampler=FIELD).settled().hierarchy
    assert hierarchy.levels[-1].by_mf6
    assert "heads differed" in hierarchy.notes[0]


def test_an_option_that_flopy_would_lose_is_refused(tmp_path):
    config = config_of(plain(tmp_path, 4), {"q": {"kind": "budget", "package": "chd"}})
    file = tmp_path / "plain.npf"
    file.write_text(file.read_text().replace("BEGIN options", "BEGIN options\n  NEXT_YEARS_OPTION"))
    with pytest.raises(InputError, match="NEXT_YEARS_OPTION"):
        load_plan(config)


def test_the_users_files_are_never_written(tmp_path):
    """The model keeps its arrays in other files, a package outside its folder, and writes to a full path."""
    simulation = plain(tmp_path / "model", 6)
    model, output = simulation.get_model(), tmp_path / "watched.csv"
    model.get_package("wel").filename = "../outside.wel"
    model.name_file.list = str(tmp_path / "plain.lst")
    mf6.ModflowUtlobs(model, continuous={str(output): [("h", "head", (0, 2, 2))]})
    model.npf.k.store_as_external_file("k.bin", binary=True)
    model.get_package("chd").stress_period_data.store_as_external_file("sides.txt")
    true = heads_by_flopy(simulation)[-1, 0, 3, 3]
    output.write_text("mine")
    (tmp_path / "plain.lst").write_text("mine")
    head = {"h": {"kind": "head", "cell": [1, 4, 4]}}
    config = config_of(simulation, head, {"solver": "mf6", "multipliers": {"K": 2, "WEL": 2}}, written=True)

    def contents():
        return {path: hashlib.sha256(path.read_bytes()).digest() for path in tmp_path.rglob("*.*")}

    before, plan = contents(), load_plan(config)
    assert samples_of(plan)["h"] == pytest.approx(true, abs=1e-5)
    assert contents() == before
    assert {"k.bin", "../outside.wel"} <= set(plan.input_files)
