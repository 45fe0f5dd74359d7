import numpy as np
import pytest
from scipy.special import erfc, exp1

from mlmcuq.config.errors import InputError
from mlmcuq.core.costs import Stopwatch
from mlmcuq.flow.model import solved
from mlmcuq.flow.reading.budget import budget
from mlmcuq.flow.solving import transient
from mlmcuq.flow.solving.schedule import schedule
from mlmcuq.rank_group import SERIAL
from tests.support import box, make_plan, on_ranks, simulation_of

MODELS = ("diffusion", "darcy")
FIELD = {"box": {"size": [2000, 2000], "cells": [20, 20], "origin": [500_000, 6_000_000]}}
WELL, PIEZOMETER = [501_000, 6_001_000], [501_200, 6_001_000]
AQUIFER = {"coefficient": 100, "storage": 1e-3, "time_steps": 4, "dirichlet": {"all": 300}}
BUSY = {
    "storage": "0.5 + x",
    "source": 0.3,
    "dirichlet": {"xmin": 1, "ymin": "1 - x"},
    "rivers": {"xmax": {"head": 2, "conductance": 3}},
    "wells": {
        "near": {"at": [0.05, 0.4], "rate": {0.05: -2, 0.15: 1}},
        "ymax": {"rate": {0: 1, 0.1: -3}},
    },
}
READINGS = {
    "out": {"kind": "flux", "boundary": "xmin", "time": [0.08, 0.2]},
    "top": {"kind": "flux", "boundary": "ymax", "time": [0.08, 0.2]},
    "fall": {"kind": "drawdown", "at": [0.6, 0.6], "time": 0.12},
}


def solve(folder, mesh, model, quantities, levels=1):
    """With no randomness, as {name: value on each level}, and a series under its members' names."""
    sections = {"levels": {"count": levels}, "sampler": {"kind": "constant"}}
    plan = make_plan(folder, mesh=mesh, model=model, quantities=quantities, **sections)
    simulation = simulation_of(plan)
    values = np.array([simulation.sample(level, 0, 1).fine[0] for level in range(levels)])
    return dict(zip(plan.names, values.T, strict=False))


def theis(rate, distance, time):
    return rate / (4 * np.pi * 100) * exp1(distance**2 * 1e-3 / (4 * 100 * time))


def rates(values, exact):
    errors = np.abs(values - exact)
    return np.log2(errors[:-1] / errors[1:])


def decayed(stretches, decay):
    """u at each stop, for u' = −decay · u from 1."""
    before = now = np.ones_like(decay)
    for stretch in stretches:
        for reach in stretch.reaches:
            before, now = now, (now + reach * (now - before)) / (1 + stretch.implicit * decay)
        yield stretch.end, now


@pytest.mark.parametrize(
    "times", [[1.0], [1e-3, 1, 1.0001, 50], np.arange(1, 31) / 10, np.geomspace(0.01, 10, 25)]
)
def test_steps_are_of_second_order_for_every_rate_of_decay(times):
    decay, errors = np.geomspace(1e-3, 1e9, 200), []
    for finer in (1, 4, 8, 16):
        found = decayed(schedule(list(times), [], 4, finer), decay)
        errors.append(max(np.abs(values - np.exp(-decay * time)).max() for time, values in found))
    assert errors[0] < 0.03
    assert np.log2(np.divide(errors[1:3], errors[2:])) == pytest.approx(2, abs=0.25)


def test_evenly_spaced_times_share_a_matrix():
    stretches = schedule(list(np.arange(1, 31) / 10), [], 4, 2)
    assert len({stretch.implicit for stretch in stretches}) <= 5


@pytest.mark.parametrize("kind", MODELS)
def test_drawdown_and_recovery_follow_theis(tmp_path, kind):
    wells = {"pw": {"at": WELL, "rate": {0: -500, 0.3: 0}, "radius": 0.1}}
    quantities = {
        "s": {"kind": "drawdown", "at": PIEZOMETER, "time": [0.3, 0.5]},
        "head": {"kind": "point", "at": PIEZOMETER},
        "level": {"kind": "well_head", "well": "pw", "time": 0.3},
    }
    found = solve(tmp_path, FIELD, AQUIFER | {"kind": kind, "wells": wells}, quantities, 4)
    exact = {"s@0.3": theis(500, 200, 0.3), "s@0.5": theis(500, 200, 0.5) - theis(500, 200, 0.2)}
    for name, value in exact.items():
        assert found[name][-1] == pytest.approx(value, rel=1e-2)
        assert rates(found[name], value)[-1] == pytest.approx(2, abs=0.3)
    assert found["head"] == pytest.approx(300 - found["s@0.5"], abs=1e-9)
    assert 300 - found["level"][-1] == pytest.approx(theis(500, 0.1, 0.3), rel=1e-4)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "hexahedron"])
def test_a_sudden_fall_at_a_boundary_spreads_as_the_error_function(tmp_path, kind, shape):
    extra = shape == "hexahedron"
    mesh = {"box": {"size": [2, 0.1] + [0.001] * extra, "cells": [20, 1] + [1] * extra, "cell": shape}}
    model = {"kind": kind, "coefficient": 3, "storage": 2, "initial": 11, "dirichlet": {"xmin": 10}}
    quantities = {
        "head": {"kind": "point", "at": [0.3, 0.05] + [0.0005] * extra, "time": 0.04},
        "out": {"kind": "flux", "boundary": "xmin", "per_area": True},
        "mean": {"kind": "mean"},
    }
    found, spread = solve(tmp_path, mesh, model, quantities, 3), np.sqrt(1.5 * 0.04)
    assert found["head"][-1] == pytest.approx(11 - erfc(0.15 / spread), abs=1e-3)
    assert found["out"][-1] == pytest.approx(3 / spread / np.sqrt(np.pi), rel=3e-3)
    assert rates(found["mean"], 11 - spread / np.sqrt(np.pi))[-1] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("kind", MODELS)
def test_a_closed_aquifer_loses_what_is_pumped(tmp_path, kind):
    wells = {"pw": {"at": [0.3, 0.6], "rate": {1: -2, 1.5: -1, 3: 0}}}
    model = {"kind": kind, "storage": 0.5, "initial": "20 + x", "source": 0.25, "wells": wells}
    found = solve(tmp_path, box("triangle"), model, {"mean": {"kind": "mean", "time": [0.5, 2, 4]}})
    assert np.ravel(list(found.values())) == pytest.approx([20.75, 18.5, 17.5], rel=1e-11)


@pytest.mark.parametrize("kind", MODELS)
def test_each_sample_goes_from_its_steady_flow_without_wells_to_that_with_them(tmp_path, kind):
    def samples(model, times):
        quantities = {
            "out": {"kind": "flux", "boundary": "xmin"},
            "head": {"kind": "point", "at": [0.6, 0.5]},
        }
        plan = make_plan(
            tmp_path,
            model={"kind": kind, "source": 1, "dirichlet": {"xmin": 1, "xmax": 0}} | model,
            quantities={name: part | times for name, part in quantities.items()},
        )
        return simulation_of(plan).sample(1, 0, 20).fine[:, : len(plan.names)]

    well = {"at": [0.05, 0.4], "rate": -2}
    both = samples({"storage": 1, "wells": {"pw": well | {"rate": {1: -2}}}}, {"time": [1, 1e9]})
    assert both[:, ::2] == pytest.approx(samples({}, {}))
    assert both[:, 1::2] == pytest.approx(samples({"wells": {"pw": well}}, {}))


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("start", [{}, {"initial": "x * y"}])
def test_the_budget_closes_with_storage(tmp_path, kind, start):
    hierarchy = make_plan(tmp_path, model=BUSY | start | {"kind": kind}, quantities=READINGS).hierarchy
    equation, level = hierarchy.equation, hierarchy.levels[0]
    system = equation.system(level, equation.domain(level))
    factor = np.random.default_rng(1).lognormal(size=(2, system.point_count, 8))
    latest = solved(equation.flow(system, level), factor, len(system.term_matrices))
    for time in (0.08, 0.12, 0.2):
        rows = {name: measure(latest.at(time)) for name, measure in budget(system).items()}
        assert np.abs(rows["storage"]).mean() > 0.1
        assert sum(rows.values()) == pytest.approx(0, abs=1e-11)


def _busy(group, folder, kind):
    folder = folder / str(group.rank)
    folder.mkdir(exist_ok=True)
    hierarchy = make_plan(folder, model=BUSY | {"kind": kind}, quantities=READINGS).hierarchy
    model, sites = hierarchy.equation.model(hierarchy.levels[1], group, Stopwatch())
    theta = np.sin(5 * sites.positions.reshape(-1, 2).sum(axis=1))[None, :, None] * np.arange(8) / 4
    return model.solver, model.evaluate({"theta": theta}, slice(0, 8), Stopwatch()).values[:, :5]


def _both_busy(group, folder):
    return [_busy(group, folder, kind) for kind in MODELS]


def test_kept_factors_agree_with_multigrid_and_with_a_group(tmp_path, monkeypatch):
    kept = _both_busy(SERIAL, tmp_path)
    monkeypatch.setattr(transient, "CHOLESKY_FILL", 0)
    monkeypatch.setattr("mlmcuq.solvers.choice.CHOLESKY_FILL", 0)
    others = {
        "multigrid": _both_busy(SERIAL, tmp_path),
        "boomeramg": on_ranks(2, tmp_path, _both_busy, tmp_path)[1],
    }
    for name, other in others.items():
        for (direct, expected), (solver, values) in zip(kept, other, strict=True):
            assert (direct, solver) == ("cholesky", name)
            assert values == pytest.approx(expected, abs=1e-7)
            assert values[0, 2:4] == pytest.approx([-1, 3])


def test_a_run_must_reach_cells_that_resolve_an_early_cone(tmp_path):
    def ladder(time, at):
        model = AQUIFER | {"kind": "diffusion", "wells": {"pw": {"at": WELL, "rate": -500}}}
        quantities = {"s": {"kind": "drawdown", "at": at, "time": time}}
        plan = make_plan(
            tmp_path, mesh=FIELD, sampler={"kind": "constant"}, model=model, quantities=quantities
        )
        return plan.hierarchy.ladder(3)

    early = ladder(1e-3, [501_010, 6_001_010])
    assert early.resolved == 3
    assert "cells under 20 wide" in early.unresolved
    assert ladder(1, [501_010, 6_001_010]).resolved == ladder(1e-3, [501_400, 6_001_000]).resolved == 0


def test_a_run_must_reach_cells_that_resolve_an_aquitard_s_skin(tmp_path):
    def ladder(time):
        clay = "where(y > 10, {}, {})".format
        model = {"coefficient": clay(1e-5, 10), "storage": clay(1e-3, 1e-5), "dirichlet": {"xmin": 0}}
        plan = make_plan(
            tmp_path,
            mesh={"box": {"size": [1000, 20], "cells": [10, 2], "cell": "quadrilateral"}},
            sampler={"kind": "constant"},
            model=model | {"kind": "diffusion", "initial": 1},
            quantities={"head": {"kind": "point", "at": [200, 5], "time": time}},
        )
        return plan.hierarchy.ladder(3)

    assert ladder(0.1).resolved >= 5
    assert "tight layers" in ladder(0.1).unresolved
    assert ladder(1e4).resolved == 0


@pytest.mark.parametrize("key", ["storage", "initial"])
def test_a_run_must_reach_cells_that_see_a_small_patch(tmp_path, key):
    def ladder(value):
        model = {"kind": "diffusion", "storage": 1, "dirichlet": {"xmin": 1}, key: value}
        plan = make_plan(tmp_path, model=model, quantities={"head": {"kind": "mean", "time": 1}})
        return plan.hierarchy.ladder(3)

    patchy = ladder("1 + 100 * exp(-((x - 0.37)**2 + (y - 0.61)**2) / 0.01**2)")
    assert patchy.resolved > 2
    assert f"model.{key}" in patchy.unresolved
    assert ladder("2 + sin(x) * y").resolved == 0


def test_a_series_takes_its_tolerance_and_thresholds_to_each_time(tmp_path):
    config = make_plan(
        tmp_path,
        model=BUSY | {"kind": "diffusion"},
        quantities=READINGS,
        estimator={"rmse": {"out@0.2": 0.5, "out": 0.1, "fall": 0.2}},
        distribution={"exceed": {"top": 1}},
    ).config
    assert config.estimator.rmse == {"out@0.08": 0.1, "out@0.2": 0.5, "fall": 0.2}
    assert config.distribution.exceed == {"top@0.08": [1], "top@0.2": [1]}


OBSERVED = {"points": [[0.5, 0.5]], "values": [0.5], "noise_sd": 0.1}


@pytest.mark.parametrize(
    ("model", "time", "sections", "words"),
    [
        ({"storage": None}, 1, {}, r"quantities.head.time.*Give model.storage"),
        ({}, None, {}, r"model.storage.*Give one a `time`"),
        ({}, [1, 0], {}, r"quantities.head.time.*after the start"),
        ({"storage": 0}, 1, {}, r"model.storage.*must be positive"),
        ({"storage": "x - 0.5"}, 1, {}, r"model.storage.*must be positive"),
        ({"storage": None, "initial": 0}, None, {}, r"model.initial.*Give model.storage"),
        ({"degree": 2}, 1, {}, r"model.degree.*must be 1"),
        ({"solver": "firedrake"}, 1, {}, r"model.solver.*unlike model.storage"),
        ({"unconfined": {"bottom": -5}}, 1, {}, r"unlike model.unconfined(?!.*kind darcy)"),
        ({"drains": {"xmax": {"head": 0, "conductance": 1}}}, 1, {}, r"model.storage.*unlike model.drains"),
        ({"rivers": {"xmax": {"head": 1, "conductance": 1, "bottom": 0}}}, 1, {}, r"unlike model.rivers"),
        ({}, 1, {"levels": {"kind": "degree"}}, r"model.storage.*unlike degree"),
        ({}, 1, {"levels": {"kind": "agglomerate"}}, r"agglomerate.*unlike model.storage"),
        (
            {"kind": "gmsfem"},
            1,
            {"levels": {"kind": "basis", "blocks": 2, "sizes": [1]}},
            "unlike model.storage",
        ),
        (
            {},
            1,
            {"estimator": {"kind": "mlmcmc", "samples": 8, "observations": OBSERVED}},
            "times: is missing",
        ),
    ],
)
def test_bad_input_is_refused_by_name(tmp_path, model, time, sections, words):
    model = {"kind": "diffusion", "storage": 1, "dirichlet": {"xmin": 1}} | model
    with pytest.raises(InputError, match=words):
        assert make_plan(
            tmp_path, model=model, quantities={"head": {"kind": "mean", "time": time}}, **sections
        ).estimation
