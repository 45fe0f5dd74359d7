"""Particles against exact paths."""

import numpy as np
import pytest
from scipy.stats import norm

from mlmcuq.config.errors import InputError, RunError
from mlmcuq.flow.particles import cloud
from tests.support import box, distorted, make_plan, mesh_section, simulation_of, solve

MODELS = pytest.mark.parametrize("kind", ["diffusion", "darcy"])
PLANE = pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
ALONG_X = {"porosity": 0.25, "dirichlet": {"xmin": 1, "xmax": 0}}


def time_from(*start):
    return {"kind": "travel_time", "from": list(start)}


@MODELS
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_uniform_flow_is_exact(tmp_path, kind, shape):
    mesh = box(shape) if shape == "hexahedron" else mesh_section(tmp_path, distorted(shape))
    more = [0.4] * shape.endswith("hedron")
    model = {"kind": kind, "coefficient": 2, "porosity": 0.25, "dirichlet": {"all": "-x - 0.2*y"}}
    quantities = {"inside": time_from(0.1, 0.3, *more), "edge": time_from(0, 1 / 3, *more)}
    times = solve(tmp_path, mesh, model, quantities)
    assert [times["inside"][0], times["edge"][0]] == pytest.approx([0.9 / 8, 1 / 8], rel=1e-5)


@MODELS
@PLANE
def test_layers_keep_their_own_speeds(tmp_path, kind, shape):
    model = {"kind": kind, "coefficient": "where(y < 0.5, 1e-6, 1)", "thickness": 3} | ALONG_X
    times = solve(tmp_path, box(shape, 4), model, {"slow": time_from(0, 0.4), "wall": time_from(0, 1)})
    assert [times["slow"][0], times["wall"][0]] == pytest.approx([0.75e6, 0.75], rel=1e-6)


@MODELS
@PLANE
@pytest.mark.parametrize(
    ("model", "exact"),
    [
        ({"source": 2, "dirichlet": {"xmax": 0}}, np.log(1 / 0.3) / 2),
        ({"neumann": {"xmin": 2}, "rivers": {"xmax": {"head": 0, "conductance": 3}}}, 0.7 / 2),
        # By Dupuit, h² = 4 − 3x and the discharge is 1.5.
        ({"unconfined": {"bottom": 0}, "dirichlet": {"xmin": 2, "xmax": 1}}, (3.1**1.5 - 1) / 6.75),
    ],
)
def test_recharge_rivers_and_a_water_table(tmp_path, kind, shape, model, exact):
    model = {"kind": kind, "porosity": 1} | model
    times = solve(tmp_path, box(shape, 32), model, {"t": time_from(0.3, 0.43)})
    assert times["t"][0] == pytest.approx(exact, rel=0.01)


@MODELS
@PLANE
def test_radial_flow_to_a_well_converges(tmp_path, kind, shape):
    model = {
        "kind": kind,
        "porosity": 0.2,
        "dirichlet": {"all": "log((x - 0.5)**2 + (y - 0.47)**2) / (4*pi)"},
    }
    model["wells"] = {"pw": {"at": [0.5, 0.47], "rate": -1, "radius": 0.1}}
    starts = {
        f"t{turn}": time_from(0.5 + 0.4 * np.cos(turn).item(), 0.47 + 0.4 * np.sin(turn).item())
        for turn in range(6)
    }
    times = np.array(list(solve(tmp_path, box(shape, 8), model, starts, levels=4).values()))
    errors = np.abs(times / (np.pi * 0.2 * (0.4**2 - 0.1**2)) - 1).mean(axis=0)
    assert errors[-1] < min(0.01, errors[0] / 6)


@MODELS
@PLANE
def test_the_capture_zone_in_uniform_flow(tmp_path, kind, shape):
    """At 0.4 upstream, the dividing streamline y = 0.3 (π − atan(y / 0.4)) / 2π is at 0.1345."""
    head = "-x + 0.3 * log((x - 0.51)**2 + (y - 0.5)**2) / (4*pi)"
    wells = {"idle": {"at": [0.3, 0.6], "rate": 0}, "pw": {"at": [0.51, 0.5], "rate": -0.3}}
    model = {"kind": kind, "porosity": 0.2, "dirichlet": {"all": head}, "wells": wells}
    asked = {"in": (0.119, "pw"), "out": (0.15, "pw"), "other": (0.1, "idle")}
    asked |= {"just_in": (0.128, "pw"), "just_out": (0.141, "pw")}  # within half a cell
    quantities = {
        name: {"kind": "captured", "from": [0.11, 0.5 + y], "well": well} for name, (y, well) in asked.items()
    }
    caught = np.ravel(list(solve(tmp_path, box(shape, 64), model, quantities).values()))
    assert caught[:3] == pytest.approx([1, 0, 0], abs=1e-9)
    assert 0 < caught[4] < 1 / 3 < 2 / 3 < caught[3] < 1


@MODELS
def test_the_probability_of_capture_converges_with_smaller_steps(tmp_path, kind):
    """A strip 1 wide has a uniform log-normal k. Far upstream of its well the flow is k + 0.25, so the
    capture zone is 1 / (k + 0.25) wide, and holds a start 0.3 off the axis if k < 1 / 0.6 − 0.25."""
    model = {"kind": kind, "porosity": 0.25, "dirichlet": {"xmin": 4, "xmax": 0}}
    model["wells"] = {"pw": {"at": [3, 0.5], "rate": -1}}
    quantities = {"caught": {"kind": "captured", "from": [0.7, 0.8], "well": "pw"}}
    mesh = {"box": {"size": [4, 1], "cells": [14, 3]}}
    simulation = simulation_of(
        make_plan(tmp_path, mesh=mesh, levels={"count": 4}, model=model, quantities=quantities)
    )
    conductivities = np.exp(norm.ppf((np.arange(256) + 0.5) / 256)).reshape(-1, 1, 8)
    models = [simulation.ready[level].simulator.models[0] for level in range(4)]
    shares = np.array(
        [model.quantities(model.solve(conductivities.repeat(model.width, 1)))[:, 0] for model in models]
    )
    errors, steps = np.abs(shares.mean(axis=1) - norm.cdf(np.log(1 / 0.6 - 0.25))), np.diff(shares, axis=0)
    assert errors[-1] < min(0.003, errors[0] / 16)
    assert steps[-1].var() < steps[-2].var() / 2
    assert 0 < np.abs(steps[-1]).max() < 0.5


@MODELS
def test_smoothing_does_not_reach_into_other_ground(tmp_path, monkeypatch, kind):
    """The well takes all the water that enters the sand, and the clay's seeps away from it."""
    layers = "where(y < 0.5, 1e-6, 1)"
    model = {"kind": kind, "coefficient": layers, "porosity": 0.25, "neumann": {"xmin": layers}}
    model |= {"dirichlet": {"xmax": 0, "ymin": -9}, "wells": {"pw": {"at": [0.8, 0.8], "rate": -1}}}
    starts = {"by_the_clay": [0.2, 0.51], "by_the_outline": [0.2, 0.999]}
    quantities = {name: {"kind": "captured", "from": at, "well": "pw"} for name, at in starts.items()}
    caught = solve(tmp_path, box("quadrilateral", 8), model, quantities)
    assert np.ravel(list(caught.values())) == pytest.approx(1)
    monkeypatch.setattr(cloud, "JUMP", np.inf)
    assert solve(tmp_path, box("quadrilateral", 8), model, quantities)["by_the_clay"] < 0.7


@MODELS
def test_the_mean_time_by_flow_is_the_pore_volume_over_the_flow(tmp_path, kind):
    """That holds in any field, but only if every cell balances."""
    model = {"kind": kind, "porosity": 0.25, "neumann": {"xmin": 1}, "dirichlet": {"xmax": 0}}
    starts = {f"t{row}": time_from(0, (row + 0.5) / 200) for row in range(200)}
    plan = make_plan(tmp_path, mesh=box("triangle", 8), levels={"count": 1}, model=model, quantities=starts)
    times = simulation_of(plan).sample(0, 0, 16).fine[:, :200]
    assert times.std(axis=1).min() > 0.01
    assert times.mean() == pytest.approx(0.25, rel=0.02)


@MODELS
@pytest.mark.parametrize(("source", "cause"), [(0, "no water flows"), (-1, "negative source")])
def test_a_stall_is_reported(tmp_path, kind, source, cause):
    model = {"kind": kind, "porosity": 0.25, "source": source, "dirichlet": {"all": 1}}
    with pytest.raises(RunError, match=f"quantities.t.*stalls near.*{cause}"):
        solve(tmp_path, box("quadrilateral", 5), model, {"t": time_from(0.1, 0.3)})


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"porosity": None}}, "model.porosity.*Give one"),
        ({"model": {"porosity": 25}}, "model.porosity.*percentage"),
        ({"model": {"degree": 2}}, "model.degree"),
        ({"levels": {"kind": "degree"}}, "levels.kind"),
        ({"parallel": {"group_size": 2}}, "parallel.group_size"),
        ({"quantities": {"t": time_from(2, 0.5)}}, "quantities.t.from.*outside the mesh"),
        ({"quantities": {"t": {"kind": "captured", "from": [0.5, 0.5], "well": "pw"}}}, "quantities.t.well"),
        (
            {
                "model": {"wells": {"pw": {"at": [0.7, 0.5], "rate": 1}}},
                "quantities": {"t": {"kind": "captured", "from": [0.5, 0.5], "well": "pw"}},
            },
            "model.wells.pw.rate.*pumping as negative",
        ),
        ({"quantities": {"t": {"kind": "travel_time", "at": [0.5, 0.5]}}}, "Did you mean 'from'"),
        ({"model": {"transmissivity": 100}}, "Did you mean 'coefficient'"),
    ],
)
def test_bad_input_names_its_key(tmp_path, sections, message):
    model = {"kind": "diffusion"} | ALONG_X | sections.get("model", {})
    with pytest.raises(InputError, match=message):
        make_plan(tmp_path, **{"quantities": {"t": time_from(0.1, 0.5)}} | sections | {"model": model})


@MODELS
def test_a_particle_that_spirals_into_a_well_on_a_vertex_is_captured(tmp_path, kind):
    model = {"kind": kind, "porosity": 0.25, "dirichlet": {"all": 0}}
    model["wells"] = {"pw": {"at": [0.5, 0.5], "rate": -1}}
    sampler = {"kind": "spde", "smoothness": 1, "variance": 9, "range": 0.3}
    quantities = {"caught": {"kind": "captured", "from": [0.2, 0.6], "well": "pw"}}
    sections = {"levels": {"count": 1}, "sampler": sampler, "model": model, "quantities": quantities}
    simulation = simulation_of(make_plan(tmp_path, mesh=box("triangle", 12), **sections))
    assert simulation.sample(0, 0, 1000).fine[:, 0].mean() == pytest.approx(1, abs=0.005)


@MODELS
def test_leakage_over_a_region_feeds_the_flow(tmp_path, kind):
    """The head is 1 − cosh(x) / cosh(1), so the particle's speed is sinh(x) / cosh(1)."""
    points = "\n".join(f"{n + 1} {n // 2 / 32} {n % 2 / 8} 0" for n in range(66))
    cells = "\n".join(f"{n + 1} 3 2 1 1 {2 * n + 1} {2 * n + 3} {2 * n + 4} {2 * n + 2}" for n in range(32))
    parts = {"MeshFormat": "2.2 0 8", "PhysicalNames": '1\n2 1 "lake"', "Nodes": f"66\n{points}"}
    parts["Elements"] = f"32\n{cells}"
    (tmp_path / "a.msh").write_text("".join(f"${name}\n{text}\n$End{name}\n" for name, text in parts.items()))
    model = {"kind": kind, "porosity": 1, "dirichlet": {"xmax": 0}}
    model["rivers"] = {"lake": {"head": 1, "conductance": 1}}
    times = solve(tmp_path, {"file": "a.msh"}, model, {"t": time_from(0.3, 0.05)})
    assert times["t"][0] == pytest.approx(np.cosh(1) * np.log(np.tanh(0.5) / np.tanh(0.15)), rel=0.005)
