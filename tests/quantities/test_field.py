"""Maps, against exact answers."""

import h5py
import meshio
import numpy as np
import pytest
from scipy import special, stats

import mlmcuq
from mlmcuq.config.errors import InputError, RunError
from mlmcuq.flow.particles import zone
from mlmcuq.flow.reading import gathering
from mlmcuq.report import paraview
from mlmcuq.report.figures.gallery import Gallery
from mlmcuq.report.figures.runs import Run
from mlmcuq.store import hdf5
from tests.support import FLOW_CELL, box, make_plan, run_here, simulation_of

MODELS = ["diffusion", "darcy"]
SQUARE = {"origin": [-1, -1], "size": [2, 2]}


def field(of, **keys):
    return {"kind": "field", "of": of, **keys}


def results_of(folder, **sections):
    run_here(folder, make_plan(folder, **sections))
    return mlmcuq.load(folder / "case.h5")


def certain(folder, mesh, model, quantities, levels=1):
    return results_of(
        folder,
        mesh={"box": mesh},
        sampler={"kind": "constant"},
        model=model,
        quantities=quantities,
        estimator={"samples": [8] * levels},
    )


def at_last(distance):
    return float(special.exp1(distance**2 / (4 * 0.03)))


@pytest.mark.parametrize("kind", MODELS)
def test_the_drawdown_is_that_of_theis_at_each_time(tmp_path, kind):
    well, times = np.array([0.013, 0.007]), [0.01, 0.03]
    model = {"kind": kind, "coefficient": 2, "storage": 2, "dirichlet": {"all": 30}}
    results = certain(
        tmp_path,
        SQUARE | {"cells": [16, 16], "cell": "quadrilateral"},
        model | {"wells": {"w": {"at": well.tolist(), "rate": -8 * np.pi}}},
        {
            "cone": field("drawdown", time=times),
            "head": field("head", time=0.01),
            "deep": field("drawdown", above=at_last(0.3)),
            "ring": field("head", above=30 - at_last(0.2), below=30 - at_last(0.4)),
        },
        levels=3,
    )
    for time in times:
        cone = results.field(f"cone@{time}")
        distance = np.linalg.norm(cone.points[:, :2] - well, axis=1)
        exact, away = special.exp1(distance**2 / (4 * time)), distance > 0.15
        assert np.abs(cone.mean - exact)[away].max() < 0.03 * exact[away].max()
        assert np.mean((np.abs(cone.mean - exact) < 1.96 * cone.rmse)[exact > 0.01]) > 0.95
    assert results.field("head").mean == pytest.approx(30 - results.field("cone@0.01").mean, abs=1e-8)
    assert 4 * results["deep"].mean == pytest.approx(np.pi * 0.3**2, rel=0.04)
    assert 4 * results["ring"].mean == pytest.approx(np.pi * (0.4**2 - 0.2**2), rel=0.04)


@pytest.mark.parametrize("kind", MODELS)
def test_the_peak_at_a_well_does_not_rule_the_bias_of_thiems_drawdown(tmp_path, monkeypatch, kind):
    """Near the well the sides act as a circle, whose radius is the square's conformal one."""
    well, radius, mesh = (
        np.array([0.0375, 0.025]),
        1.0787,
        SQUARE | {"cells": [16, 16], "cell": "quadrilateral"},
    )
    model = {"kind": kind, "dirichlet": {"all": 0}, "wells": {"w": {"at": well.tolist(), "rate": -2 * np.pi}}}
    results = certain(tmp_path, mesh, model, {"cone": field("drawdown")}, levels=3)
    cone = results.field("cone")
    distance = np.linalg.norm(cone.points[:, :2] - well, axis=1)
    to_image = np.linalg.norm(cone.points[:, :2] - well * radius**2 / (well @ well), axis=1)
    misses = np.abs(cone.mean - np.log(to_image * np.linalg.norm(well) / (radius * distance)))
    assert (misses < (2 / 64 / distance) ** 2)[distance < 0.3].all()  # of second order in the cells' width
    assert np.mean((misses < 1.96 * cone.rmse)[distance < 0.1]) > 0.8

    monkeypatch.setattr(gathering, "MOST_SINGULAR", 0)
    results.path.unlink()
    with_peak = certain(tmp_path, mesh, model, {"cone": field("drawdown")}, levels=3)
    assert results["cone"].bias < with_peak["cone"].bias / 2


def test_maps_of_the_coefficient_have_the_lognormal_law_within_their_errors(tmp_path):
    """In two zones, which differ ten thousandfold. A law with a fifth more k is told from it."""
    sd, low, high = 0.8, 1e-3, 10.0
    results = results_of(
        tmp_path,
        mesh=box("quadrilateral", 6),
        sampler=FLOW_CELL["sampler"] | {"variance": sd**2, "range": 1},
        model=FLOW_CELL["model"] | {"coefficient": f"where(x < 0.5, {low}, {high})"},
        quantities={
            "k": field("coefficient"),
            "log": field("log10_coefficient"),
            "over": field("coefficient", above=2 * high),
            "under": field("log10_coefficient", below=-3.2),
        },
        estimator={"samples": [8000, 2000, 64]},
    )
    log = results.field("log")
    median = np.where(log.points[log.cells, 0].mean(axis=1) < 0.5, low, high)

    def exact(median):
        law = stats.lognorm(sd, scale=median)
        return {
            "k": law.mean(),
            "log": np.log10(median),
            "over": law.sf(2 * high),
            "under": law.cdf(10**-3.2),
        }

    for name, truth in exact(median).items():
        found = results.field(name)
        misses = (found.mean - truth) / found.rmse
        assert found.on_cells
        assert np.mean(np.abs(misses) < 1.96) > 0.95
        assert np.sqrt(np.mean((found.mean - truth) ** 2)) < 1.3 * results[name].rmse
        assert results[name].rmse < 4 * np.sqrt(np.mean((found.mean - truth) ** 2))
    wrong = np.abs(log.mean - exact(1.2 * median)["log"]) / log.rmse
    assert np.mean(wrong < 1.96) < 0.2
    assert log.variance.mean() == pytest.approx((sd / np.log(10)) ** 2, rel=0.05)


def test_a_facies_that_equals_the_threshold_does_not_pass_it(tmp_path):
    plan = make_plan(
        tmp_path,
        levels={"count": 1},
        sampler=FLOW_CELL["sampler"] | {"facies": {"shares": [0.5, 0.5], "values": [0.1, 100]}},
        quantities={
            "over": field("coefficient", above=100),
            "under": field("coefficient", below=0.1),
            "between": field("log10_coefficient", above=-1, below=2),
            "coarse": field("coefficient", above=99),
        },
    )
    shares = simulation_of(plan).sample(0, 0, 400).fine
    assert not shares[:, :3].any()
    assert shares[:, 3].mean() == pytest.approx(0.5, abs=4 * shares[:, 3].std() / 20)


def in_uniform_flow(kind, well, rate):
    """The flux far away is 1, along x."""
    head = f"-x + {rate / (2 * np.pi)} * log(hypot(x - {well[0]}, y - {well[1]}))"
    return {
        "kind": kind,
        "porosity": 0.2,
        "dirichlet": {"all": head},
        "wells": {"w": {"at": well, "rate": -rate}},
    }


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("kind", MODELS)
def test_the_capture_zone_in_uniform_flow_is_bear_and_jacobs(tmp_path, kind, cell):
    well, rate, mesh = [0.41, 0.03], 0.9, SQUARE | {"cells": [32, 32], "cell": cell}
    results = certain(
        tmp_path, mesh, in_uniform_flow(kind, well, rate), {"zone": field("captured", well="w")}
    )
    found = results.field("zone")

    def inside(x, y):
        """The stream function is 0 on the zone's edge."""
        return np.abs(y - well[1]) < rate / (2 * np.pi) * np.abs(np.arctan2(y - well[1], x - well[0]))

    x, y, _ = found.points.T
    near = np.array([inside(x + dx / 16, y + dy / 16) for dx in (-1, 0, 1) for dy in (-1, 0, 1)])
    assert found.mean[near.all(axis=0)].min() > 0.999
    assert found.mean[~near.any(axis=0)].max() < 0.001
    share = inside(*np.meshgrid(*[np.linspace(-1, 1, 1001)] * 2)).mean()
    assert results["zone"].mean == pytest.approx(share, rel=0.02)


def test_in_a_closed_aquifer_each_well_captures_the_recharge_that_it_pumps(tmp_path):
    """Whatever the random field, so in each sample. One well is at a point, and one along a side."""
    wells = {"a": {"at": [0.63, 0.41], "rate": -0.3}, "xmin": {"rate": -0.2}}
    plan = make_plan(
        tmp_path,
        mesh=box("triangle", 24),
        levels={"count": 1},
        model={"kind": "darcy", "source": 1, "porosity": 0.3, "dirichlet": {"ymax": 0}, "wells": wells},
        quantities={name: field("captured", well=name) for name in wells},
    )
    shares = simulation_of(plan).sample(0, 0, 16).fine[:, :2]
    assert np.abs(shares - [0.3, 0.2]).max() < 0.015


@pytest.mark.parametrize("kind", MODELS)
def test_the_zone_of_a_travel_time_holds_the_water_that_is_pumped_in_that_time(tmp_path, kind):
    """In each sample, since the zone stays clear of the boundary."""
    model = {"kind": kind, "porosity": 0.25, "thickness": 2, "dirichlet": {"all": "-0.2 * x"}}
    plan = make_plan(
        tmp_path,
        mesh=box("quadrilateral", 40),
        levels={"count": 1},
        sampler=FLOW_CELL["sampler"] | {"variance": 0.3},
        model=model | {"wells": {"w": {"at": [0.52, 0.51], "rate": -0.5}}},
        quantities={f"{time}": field("captured", well="w", within=time) for time in (0.04, 0.1)},
    )
    areas = simulation_of(plan).sample(0, 0, 16).fine[:, :2] / [0.04, 0.1]
    assert np.abs(areas - 1).max() < 0.1
    assert areas.mean(axis=0) == pytest.approx(1, abs=0.02)


def test_many_stalled_particles_stop_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(zone, "NO_FLOW", 0)  # the fate of all that end
    with pytest.raises(RunError, match=r"quantities.zone: .* 100% of the domain stall"):
        certain(
            tmp_path,
            SQUARE | {"cells": [4, 4]},
            in_uniform_flow("darcy", [0.41, 0.03], 1),
            {"zone": field("captured", well="w")},
        )


PUMPED = FLOW_CELL["model"] | {"porosity": 0.2, "wells": {"w": {"at": [0.6, 0.45], "rate": -0.3}}}
SEVERAL = {
    "k": field("log10_coefficient"),
    "outflow": FLOW_CELL["quantities"]["outflow"],
    "plain": {"kind": "field"},
    "deep": field("drawdown", above=0.03),
    "again": field("log10_coefficient"),
    "zone": field("captured", well="w"),
}
MAPS = [name for name in SEVERAL if name != "outflow"]
LISTED = {"kind": "meshes", "finer": [box("quadrilateral", 7), box("triangle", 12)]}


@pytest.fixture(scope="module")
def several(tmp_path_factory):
    """In two runs, of which the second resumes the first."""
    folder = tmp_path_factory.mktemp("several")
    for samples in ([40, 16, 8], [64, 32, 16]):
        results = results_of(
            folder, model=PUMPED, levels=LISTED, quantities=SEVERAL, estimator={"samples": samples}
        )
    return results


@pytest.mark.parametrize("name", MAPS)
def test_a_map_among_others_and_resumed_is_as_it_is_alone(tmp_path, several, name):
    alone = results_of(
        tmp_path,
        model=PUMPED,
        levels=LISTED,
        quantities={name: SEVERAL[name]},
        estimator={"samples": [64, 32, 16]},
    )
    for part in ("mean", "variance", "standard_error", "rmse"):
        assert getattr(several.field(name), part) == pytest.approx(getattr(alone.field(name), part), abs=1e-9)
        assert getattr(several[name], part) == pytest.approx(getattr(alone[name], part), rel=1e-9)
    with h5py.File(alone.path) as file:
        assert file.attrs["format_version"] == (1 if name == "plain" else 2)


def test_every_map_is_in_every_output(tmp_path, several):
    result = hdf5.read(several.path)
    for index, level in enumerate(result.levels):
        level.maps = hdf5.read_maps(several.path, index)
    paraview.write_fields(tmp_path / "maps.vtu", result)
    mesh = meshio.read(tmp_path / "maps.vtu")
    for name in MAPS:
        found, quantity = several.field(name), several.summary["quantities"][name]
        arrays = (
            {key: values[0] for key, values in mesh.cell_data.items()} if found.on_cells else mesh.point_data
        )
        assert np.array_equal(arrays[f"{name}_mean"], found.mean)
        assert np.array_equal(arrays[f"{name}_rmse"], found.rmse)
        ends = {"least": found.mean.min(), "greatest": found.mean.max(), "largest_rmse": found.rmse.max()}
        assert quantity["map"] == pytest.approx(quantity["map"] | ends | {"domain_size": 1})
        assert name == "plain" or quantity["map"]["average"] == pytest.approx(quantity["mean"], rel=0.02)
    assert "largest ±" in repr(several)

    gallery = Gallery([Run(several.path, result, several.summary)])
    plots, files = {plot.title: plot for plot in gallery.mean_fields[0]}, dict(gallery.named())
    assert files["deep-map"] is plots["deep: Probability that the drawdown is above 0.03"]
    assert not [name for name in files if name.endswith("-2")]
    assert {
        "Mean head",
        "k: Mean log₁₀ conductivity or transmissivity",
        "deep: Numerical error of that probability",
    } < set(plots)
    image = plots["zone: Probability of capture by w"].figure().axes[0].images[0].get_array()
    assert image.mean() == pytest.approx(several["zone"].mean, abs=0.02)


GMSFEM = {
    "model": FLOW_CELL["model"] | {"kind": "gmsfem"},
    "levels": {"kind": "basis", "blocks": 2, "sizes": [1, 2]},
}
CAPTURED = field("captured", well="w")


@pytest.mark.parametrize(
    ("quantity", "sections", "message"),
    [
        ({"kind": "field", "above": 1}, {}, r"q.above.*needs `of`"),
        (field("head", above=2, below=1), {}, r"q.below.*must be more than `above`"),
        (field("coefficient", below=-4), {}, r"q.below.*log10_coefficient"),
        (field("captured"), {}, r"q.well.*is missing"),
        (field("head", well="w"), {}, r"q.well.*only for `of: captured`"),
        (field("head", within=50), {}, r"q.within.*only for `of: captured`"),
        (CAPTURED | {"above": 0.5}, {}, r"q.above.*a probability already"),
        (field("drawdown"), {}, r"q.of.*the model has none"),
        (field("captured", well="v"), {"model": PUMPED}, r"q.well.*'v'"),
        (CAPTURED, {"model": PUMPED | {"porosity": None}}, r"model.porosity.*is missing"),
        (CAPTURED | {"time": 1}, {"model": PUMPED | {"storage": 1}}, r"q.of.*steady flow"),
        (CAPTURED, {"model": PUMPED, "parallel": {"group_size": 2}}, r"group_size.*one rank"),
        (field("head"), {"levels": {"kind": "agglomerate"}}, r"q.of.*unlike agglomerate"),
        (field("coefficient"), GMSFEM, r"q.of.*unlike gmsfem"),
    ],
)
def test_a_map_that_cannot_be_given_is_refused(tmp_path, quantity, sections, message):
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, quantities={"q": quantity}, **sections)
