"""Quasi-random points that lead along the corrections' gradients."""

import numpy as np
import pytest

from mlmcuq.arrays import LANES
from mlmcuq.core.costs import Stopwatch
from mlmcuq.estimators.moments import Tally
from tests.inputs.test_directions import SPDE
from tests.support import box, make_plan

NEAR_A_WELL = {
    "mesh": box("triangle", 24),
    "levels": {"count": 2},
    "sampler": SPDE | {"range": 0.1, "variance": 0.2},
    "model": {
        "kind": "diffusion",
        "dirichlet": {"all": 0},
        "wells": {"W": {"at": [0.5, 0.5], "rate": -1, "radius": 0.001}},
    },
    "quantities": {"in_well": {"kind": "well_head", "well": "W"}},
}


def prepared(folder, level, directions="gradient", **sections):
    estimator = {"kind": "mlqmc", "rmse": 0.01, "directions": directions}
    simulation = (
        make_plan(folder, **{"levels": {"count": 2}} | sections, estimator=estimator).settled().simulation()
    )
    simulation.prepare(level)
    return simulation


def added(simulation, level):
    ready = simulation.ready[level]
    return ready.directions[-1].count - ready.simulator.samplers[-1].directions(ready.group).count


def test_a_head_in_a_well_keeps_its_mean_and_gains_what_long_waves_cannot_give(tmp_path):
    found = []
    for directions in ("waves", "gradient"):
        batch, tally = prepared(tmp_path, 0, directions, **NEAR_A_WELL).sample(0, 0, 2048), Tally(1, True)
        tally.add(batch.fine, batch.coarse)
        found.append(tally.statistics.correction)
    waves, gradient = found
    assert abs(waves.mean - gradient.mean) < 4 * np.hypot(waves.standard_error, gradient.standard_error)
    assert gradient.gain > 3 * waves.gain


def test_the_steered_normals_are_standard_and_lead_along_the_corrections_own_slope(tmp_path):
    simulation = prepared(tmp_path, 1)
    ready = simulation.ready[1]
    directions, size = ready.directions[-1], ready.simulator.samplers[-1].noise_size
    units = np.repeat(np.eye(directions.count + size)[..., None], LANES, axis=2)
    normals = units[:, directions.count :].copy()
    directions.steer(normals, units[:, : directions.count].copy())
    assert normals[..., 0].T @ normals[..., 0] == pytest.approx(np.eye(size), abs=1e-10)

    def corrections(step):
        nudged = step * units[directions.count :, directions.count :]
        fine, coarse = ready.simulator.evaluate([nudged], slice(0, LANES * size), Stopwatch())
        return (fine.values - coarse.values)[::LANES, 0]

    slope = corrections(1e-3) - corrections(-1e-3)
    assert normals[0, :, 0] == pytest.approx(slope / np.linalg.norm(slope), abs=1e-4)


def test_alike_quantities_share_a_direction_and_those_without_a_gradient_add_none(tmp_path):
    flux = {"kind": "flux", "boundary": "xmax"}
    quantities = {
        "square": {"kind": "l2_squared"},
        "out": flux,
        "log": flux | {"transform": "log"},
        "closed": {"kind": "flux", "boundary": "ymax"},
        "head": {"kind": "point", "at": [0.3, 0.6]},
    }
    assert added(prepared(tmp_path, 0, quantities=quantities), 0) == 2
    water_table = {"kind": "diffusion", "dirichlet": {"xmin": 2, "xmax": 1}, "unconfined": {"bottom": 0}}
    assert added(prepared(tmp_path, 0, model=water_table), 0) == 0
