import json
import subprocess

import flopy
import numpy as np
import pytest
from click.testing import CliRunner

from mlmcuq.cli.new import new
from mlmcuq.cli.report import report
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.core.costs import Stopwatch
from mlmcuq.estimators.estimate import consistency
from mlmcuq.installation import find_program
from mlmcuq.methods.modflow import hierarchy, planning
from mlmcuq.rank_group import SERIAL
from mlmcuq.report.summary import summarise
from mlmcuq.study.plan import load_plan
from mlmcuq.study.provenance import provenance_of
from tests.methods.modflow.models import (
    FIELD,
    config_of,
    heads_by_flopy,
    needs_mf6,
    plain,
    plan_of,
    samples_of,
    valley,
)
from tests.support import run_here

HEAD = {"h": {"kind": "head", "cell": [1, 3, 3]}}


@pytest.fixture(scope="module")
def layered(tmp_path_factory):
    simulation = valley(tmp_path_factory.mktemp("valley"), transient=True)
    simulation.write_simulation(silent=True)
    return simulation


def test_maps_mark_the_cells_that_flopy_places(layered):
    found = {mark.kind: mark.pieces[:, 0, :2] for mark in plan_of(layered, HEAD).hierarchy.landmarks}
    model = layered.get_model()
    centres = np.stack([model.modelgrid.xcellcenters, model.modelgrid.ycellcenters], axis=-1)
    assert found["point"][0] == pytest.approx(centres[2, 2])
    cells = sorted({cell[1:] for cell in model.get_package("riv").stress_period_data.get_data(0)["cellid"]})
    assert found["river"] == pytest.approx(np.array([centres[cell] for cell in cells]))
    assert "well" in found


@pytest.mark.parametrize(("units", "expected"), [("HOURS", "hours"), ("unknown", None), (None, None)])
def test_times_are_in_the_models_units(tmp_path, units, expected):
    simulation = plain(tmp_path, 6)
    simulation.tdis.time_units = units
    assert provenance_of(plan_of(simulation, HEAD), []).resolved["time_unit"] == expected


def test_levels_give_the_mean_of_the_models_own_grid(tmp_path):
    simulation = plain(tmp_path)
    quantities = {"h": {"kind": "head", "cell": [1, 13, 13]}, "map": {"kind": "field", "of": "head"}}
    laws = {"demand": {"distribution": "uniform", "min": 0.5, "max": 2}}
    common = {"sampler": FIELD, "parameters": laws, "model": {"multipliers": {"wel": "demand"}}}
    result = run_here(tmp_path, plan_of(simulation, quantities, estimator={"rmse": {"h": 0.03}}, **common))
    assert result.status == "converged"
    assert result.levels[0].cells < result.levels[-1].cells == 24**2
    assert not result.estimate.bias.any()
    assert all(
        consistency(*(level.statistics for level in pair))[0] < 1
        for pair in zip(result.levels, result.levels[1:], strict=False)
    )
    alone = samples_of(plan_of(simulation, quantities, **common), 200)["h"]
    error = np.hypot(alone.std() / 200**0.5, result.estimate.rmse[0])
    assert abs(result.estimate.mean[0] - alone.mean()) < 3.5 * error


def test_a_well_that_goes_dry_is_counted_and_keeps_cells_from_merging(tmp_path):
    quantities = {"q": {"kind": "budget", "package": "WEL"}, "h": {"kind": "head", "cell": [1, 7, 7]}}
    sections = {"sampler": FIELD, "estimator": {"samples": [64]}}
    plan = plan_of(simulation := plain(tmp_path, 12, rate=-1500), quantities, **sections)
    result, samples = run_here(tmp_path, plan), samples_of(plan, 64)
    dry = int((samples["q"] == 0).sum())
    assert 0 < dry < 64
    assert (samples["h"][samples["q"] == 0] == 0).all()
    assert list(summarise(result, "")["incidents"].values()) == [[0], [dry], [dry]]
    assert any(f"{dry} of the 64 samples" in text and "well" in text for text in result.warnings)
    assert set(summarise(result, "")["budget"]) == {"chd_0", "wel_0"}
    chosen = plan_of(simulation, quantities, sampler=FIELD, estimator={"rmse": 1}).settled().hierarchy.levels
    assert not any(level.depth for level in chosen)


@needs_mf6
def test_a_sample_that_does_not_converge_is_counted(tmp_path):
    plan = plan_of(plain(tmp_path, 6, outer_maximum=2), HEAD, {"solver": "mf6"}, estimator={"samples": [2]})
    assert any(
        "2 of the 2 samples" in text and "converge" in text for text in run_here(tmp_path, plan).warnings
    )


@needs_mf6
def test_in_a_rare_event_it_is_named_with_advice(tmp_path):
    estimator = {"kind": "rare_event", "event": "h < 3", "relative_rmse": 0.3}
    simulation = plain(tmp_path, 6, outer_maximum=2)
    plan = plan_of(
        simulation, HEAD, {"solver": "mf6"}, sampler=FIELD, levels={"count": 1}, estimator=estimator
    )
    with pytest.raises(RunError, match=r"sample 0 of level 0 failed: mf6 did not converge.*OUTER_MAXIMUM"):
        run_here(tmp_path, plan)


@needs_mf6
def test_a_written_realisation_is_the_sample(layered, tmp_path):
    quantities = {
        "h": {"kind": "head", "cell": [3, 4, 7], "time": [31, 61]},
        "k": {"kind": "coefficient", "at": [500_000, 4_100_100, -10]},
    }
    plan = plan_of(
        layered,
        quantities,
        {"multipliers": {"rch": "wet", "k": "1 + (z < 5)"}},
        written=True,
        sampler=FIELD | {"range": [900, 900, 200]},
        parameters={"wet": {"distribution": "uniform", "min": 0.5, "max": 2}},
    )
    samples, folder = samples_of(plan, 2), tmp_path / "second"
    list(plan.hierarchy.write_realisations([tmp_path / "first", folder]))
    subprocess.run([find_program("mf6")], cwd=folder, check=True, capture_output=True)
    model = flopy.mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0).get_model()
    with model.output.head() as file:
        heads = file.get_alldata()[[3, 4], 2, 3, 6]
    assert [samples["h@31"][1], samples["h@61"][1]] == pytest.approx(heads, abs=2e-5)
    assert samples["k"][1] == pytest.approx(
        model.npf.k.array[2][model.modelgrid.intersect(500_000, 4_100_100)]
    )


@needs_mf6
def test_drawdowns_reach_a_gis_in_map_coordinates(tmp_path):
    without = heads_by_flopy(unpumped := valley(tmp_path / "off", rate=0))[-1]
    true = without - heads_by_flopy(simulation := valley(tmp_path))[-1]
    quantities = {
        "cone": {"kind": "field", "of": "drawdown", "layer": 2},
        "top": {"kind": "field", "of": "head"},
    }
    run_here(tmp_path, plan_of(simulation, quantities, written=True))
    assert not CliRunner().invoke(report, [str(tmp_path / "case.h5"), "--format", "geojson"]).exception
    features = json.loads((tmp_path / "case-maps.geojson").read_text())["features"]
    assert len(features) == 79
    for feature in features:
        middle = np.mean(feature["geometry"]["coordinates"][0][:4], axis=0)
        place, values = unpumped.get_model().modelgrid.intersect(*middle), feature["properties"]
        assert values["cone_mean"] == (None if place == (5, 4) else pytest.approx(true[1][place], abs=2e-5))
        wet = np.abs(without[:, *place]) < 1e29
        assert values["top_mean"] == pytest.approx((without - true)[wet.argmax(), *place], abs=2e-5)


def test_each_layer_has_its_own_field_which_honours_a_measurement(layered):
    grid = layered.get_model().modelgrid
    places = [[*map(float, (grid.xcellcenters[3, 4], grid.ycellcenters[3, 4])), z] for z in (35, 12.5, -7.5)]
    field = FIELD | {"range": [900, 900, 200]}
    regions = {
        "layer_1": field | {"measured": {"points": places[:1], "values": [17]}},
        "layer_2": {"kind": "constant"},
        "layer_3": field,
    }
    quantities = {f"k{i}": {"kind": "coefficient", "at": at} for i, at in enumerate(places)}
    plan = plan_of(layered, quantities, written=True, sampler={"kind": "zones", "regions": regions})
    samples, given = samples_of(plan, 16), layered.get_model().npf.k.array[:, 3, 4]
    assert samples["k0"] == pytest.approx(17, rel=0.1)
    assert samples["k1"] == pytest.approx(given[1])
    assert 0.25 < np.log(samples["k2"]).std() < 0.9


def test_a_rough_field_has_its_variogram_between_neighbours(layered):
    field = {"kind": "spde", "smoothness": 0.5, "variance": 2, "range": [1000, 1000, 200]}
    found = plan_of(layered, HEAD, written=True, sampler=field).hierarchy
    theta, built = found.inputs["theta"], found.build(0, SERIAL, Stopwatch()).fields["theta"]
    random, draws = np.random.default_rng(1), []
    for sampler in (theta.couple([built]), theta.source.couple([built.source])):
        (values,) = sampler(random.normal(size=(8, sampler.noise_size, 8)))
        draws.append(values)
    centres = found.rungs.grid.centres
    gaps = np.linalg.norm(np.diff(centres, axis=0) / field["range"], axis=1)
    true = 2 * 2 * (1 - np.exp(-2 * gaps[gaps < 0.15])).mean()
    whole, gridded = ((np.diff(values, axis=1)[:, gaps < 0.15] ** 2).mean() / true for values in draws)
    assert whole == pytest.approx(1, abs=0.1)
    assert gridded < 0.8


@pytest.mark.parametrize(
    ("quantity", "model", "words"),
    [
        ({"kind": "head", "cell": [1, 9, 1]}, {}, r"cell.*up to \[3, 8, 10\]"),
        ({"kind": "head", "cell": [1, 1, 1]}, {}, "not active"),
        ({"kind": "head", "cell": [2, 2, 2], "time": 60}, {}, "nearest end at 31 and 61"),
        ({"kind": "budget", "package": "riv", "period": 2, "step": 4}, {}, "last step of period 2 is 3"),
        ({"kind": "budget", "package": "lak"}, {}, "package 'lak'"),
        ({"kind": "drawdown", "at": [0, 0]}, {}, "in no active cell"),
        ({"kind": "flux", "boundary": "xmin"}, {}, "MODFLOW model"),
        (HEAD["h"], {"multipliers": {"west": 2}}, "cannot be scaled"),
        (HEAD["h"], {"multipliers": {"k": 0}}, "must be positive"),
        (HEAD["h"], {"simulation": "valley.nam"}, "must be the mfsim.nam"),
        (HEAD["h"], {"zones": "valley.ic"}, "whole numbers"),
    ],
)
def test_bad_input_is_refused(layered, quantity, model, words):
    with pytest.raises(InputError, match=words):
        plan_of(layered, {"q": quantity}, model, written=True)


def test_without_mf6_the_lanes_run_and_other_models_are_refused(tmp_path, monkeypatch):
    for module in (hierarchy, planning):
        monkeypatch.setattr(module, "find_program", lambda name: None)
    simulation = plain(tmp_path, 4)
    assert "no mf6" in plan_of(simulation, HEAD).settled().hierarchy.notes[0]
    simulation.get_model().npf.perched = True
    with pytest.raises(InputError, match=r"needs the mf6 program.*PERCHED"):
        plan_of(simulation, HEAD)


def test_a_result_is_not_resumed_with_another_model_or_field(tmp_path):
    run_here(tmp_path, plan_of(plain(tmp_path, 4), HEAD, sampler=FIELD))
    for simulation, field in (
        (plain(tmp_path, 4), FIELD | {"variance": 1}),
        (plain(tmp_path, 4, -99), FIELD),
    ):
        with pytest.raises(InputError, match="--overwrite"):
            run_here(tmp_path, load_plan(config_of(simulation, HEAD, sampler=field)))


def test_a_config_to_start_from_is_valid(layered, tmp_path):
    arguments = ["--from", str(layered.sim_path / "mfsim.nam"), "-o", str(tmp_path)]
    assert not CliRunner().invoke(new, arguments).exception
    assert load_plan(tmp_path / "modflow.yaml").names == ["head", "west", "riv_0", "drn_0", "ghb_0"]
