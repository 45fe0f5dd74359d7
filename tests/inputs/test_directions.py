"""Quasi-random normals must have the law of pseudo-random ones, and put the large scales first."""

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import qmc

from mlmcuq import kernels
from mlmcuq.estimators.goal import RANDOMISATIONS
from mlmcuq.rank_group import SERIAL
from mlmcuq.simulation.sobol import SobolNormals
from tests.support import FLOW_CELL, as_rows, box, make_plan, sampler_of, simulation_of

SPDE = FLOW_CELL["sampler"]
MIXED = SPDE | {"kind": "mixed_spde"}
CASES = {
    "spde": {"mesh": box("triangle", 8)},
    "3d": {"mesh": box("tetrahedron", 2), "sampler": SPDE | {"range": [1, 2, 3]}},
    "long range": {"mesh": box("triangle", 8), "sampler": SPDE | {"range": 20}},
    "degree": {"levels": {"kind": "degree", "count": 2}},
    "mixed": {"mesh": box("quadrilateral", 8), "sampler": MIXED},
    "kl": {"sampler": {"kind": "kl", "covariance": "gaussian", "variance": 1, "lengths": 0.2, "terms": 70}},
    "on the mesh": {
        "mesh": box("quadrilateral", 24),
        "levels": {"kind": "agglomerate", "count": 2},
        "sampler": MIXED | {"domain": "mesh"},
    },
}


def steered(directions, normals, coordinates):
    normals = normals.copy()
    directions.steer(normals, coordinates)
    return normals


@pytest.mark.parametrize("name", CASES)
def test_the_directions_are_orthonormal_and_hold_most_of_the_field(tmp_path, name):
    sampler = sampler_of(simulation_of(make_plan(tmp_path, **{"levels": {"count": 2}} | CASES[name])), 1)
    directions = sampler.directions(SERIAL)
    assert directions.count == 64
    units = np.ascontiguousarray(np.eye(64).reshape(8, 8, 64).swapaxes(1, 2))
    basis = as_rows(steered(directions, np.zeros((8, sampler.noise_size, 8)), units))
    assert basis @ basis.T == pytest.approx(np.eye(64), abs=1e-10)

    normals = kernels.normals(1, 0, 0, 8, sampler.noise_size)
    rest = steered(directions, normals, 0 * units)
    assert as_rows(rest) == pytest.approx(as_rows(normals) - as_rows(normals) @ basis.T @ basis, abs=1e-10)
    assert sampler(rest)[0].var() < 0.15 * sampler(normals)[0].var()


def test_each_randomisation_fills_every_coordinate_evenly():
    uniform = ndtr(as_rows(SobolNormals(1, 0, 3, 5)(0, 1024 * RANDOMISATIONS // 8)))
    cells = np.sort((1024 * uniform).astype(int).reshape(1024, RANDOMISATIONS, 5), axis=0)
    assert (cells == np.arange(1024)[:, None, None]).all()


def test_the_points_are_those_of_scipy_under_a_digital_shift():
    count, first = 70, 2**16 - 40
    sequence = qmc.Sobol(3 + count, bits=32, rng=np.random.default_rng([5, 2, 3])).fast_forward(first)
    theirs = (sequence.random(80)[:, 3:] * 2**32).astype(np.uint32)
    normals = as_rows(SobolNormals(5, 2, 3, count)(first * RANDOMISATIONS // 8, 80 * RANDOMISATIONS // 8))
    shifts = (ndtr(normals[::RANDOMISATIONS]) * 2**32).astype(np.uint32) ^ theirs
    assert (shifts == shifts[0]).all()


def test_a_sample_is_the_same_in_any_batch_and_order():
    points = SobolNormals(1, 2, 0, 4)
    whole = points(0, 5000)
    for block, blocks in [(4001, 3), (7, 2000), (1023, 2), (0, 1), (4999, 1)]:
        assert (points(block, blocks) == whole[block : block + blocks]).all()
        assert (SobolNormals(1, 2, 0, 4)(block, blocks) == whole[block : block + blocks]).all()


def test_over_seeds_a_point_is_standard_normal_and_the_randomisations_are_independent():
    def worst(rows):
        errors = rows.T @ rows / len(rows) - np.eye(rows.shape[1])
        return max(np.abs(errors).max() / 2**0.5, np.abs(rows.mean(axis=0)).max()) * len(rows) ** 0.5

    rows = np.array([as_rows(SobolNormals(seed, 0, 0, 2)(0, 8)) for seed in range(200)])
    assert worst(rows[:, :RANDOMISATIONS].reshape(200, -1)) < 4
    assert worst(rows[:, ::RANDOMISATIONS].reshape(200, -1)) > 4  # two points of one randomisation are not
