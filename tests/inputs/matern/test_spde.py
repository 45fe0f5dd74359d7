"""The sampler is linear, so feeding it unit vectors gives its covariance exactly."""

import math
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from scipy.special import gamma, kv

from mlmcuq import kernels
from mlmcuq.inputs.matern.axis import Axis, interpolation
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.embedding import Embedding, default_gaps
from mlmcuq.inputs.matern.sampler import SpdeSampler
from mlmcuq.inputs.matern.spde import GridField
from mlmcuq.inputs.matern.white_noise import noise_factors
from mlmcuq.inputs.matern.with_firedrake import FiredrakeField
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.meshes.shapes import TETRAHEDRON, TRIANGLE
from tests.support import as_rows, linear_maps

POINTS = np.array([[0, 0, 0], [0.5, 0.5, 0.5], [0.75, 0.5, 0.5], [0.5, 0.75, 0.25], [1, 0.5, 0.5], [1, 1, 1]])


def level(cells, refinements=0, degree=1):
    shape, ones = TRIANGLE if len(cells) == 2 else TETRAHEDRON, [1.0] * len(cells)
    return Level(RefinedMeshes.of_box(shape, ones, cells, [0.0] * len(cells)), refinements, degree)


def matern(smoothness, ranges, variance=2.0, mean=0.0):
    return Matern(smoothness, variance, mean, tuple(math.sqrt(8 * smoothness) / np.array(ranges)))


def fields(law, levels, kind=GridField, gaps=None, points=POINTS):
    dimension = law.dimension
    gaps = default_gaps(law) if gaps is None else np.full(dimension, gaps)
    embedding = Embedding(law, np.zeros(dimension), np.ones(dimension), gaps, levels[0])
    grids = ([Axis(ticks, level.degree) for ticks in embedding.ticks(level)] for level in levels)
    return [kind(law, axes, *interpolation(axes, embedding.scaled(points[:, :dimension]))) for axes in grids]


def coupled(halves, noise=noise_factors):
    with mock.patch("mlmcuq.inputs.matern.sampler.noise_factors", noise):
        return SpdeSampler(halves)


def exact_covariance(smoothness, ranges, variance=2.0):
    points = POINTS[:, : len(ranges)] / ranges
    r = np.maximum(math.sqrt(8 * smoothness) * np.linalg.norm(points[:, None] - points, axis=-1), 1e-14)
    return variance * 2 ** (1 - smoothness) / gamma(smoothness) * r**smoothness * kv(smoothness, r)


def covariance_error(smoothness, ranges, on, **options):
    """Its matrix comes from its transpose, which is checked on random normals: a far shorter way."""
    sampler = coupled(fields(matern(smoothness, ranges), [on], **options))
    factor = sampler.transposed(np.eye(len(POINTS), 8)[None])[0, :, : len(POINTS)]
    normals = kernels.normals(0, 0, 0, 1, sampler.noise_size)
    np.testing.assert_allclose(sampler(normals)[0][0], factor.T @ normals[0], atol=1e-10, rtol=0)
    return np.abs(factor.T @ factor - exact_covariance(smoothness, ranges)).max() / 2


def error_on_a_fine_grid(smoothness, ranges, on):
    """With one solve for each point: the operator is symmetric, and the noise has covariance M."""
    (field,) = fields(matern(smoothness, ranges), [on])
    field.window = [slice(None)] * 2
    count, deltas = len(POINTS), []
    for axis, places in zip(field.axes, (POINTS[:, :2] * field.matern.kappas).T, strict=True):
        found = (axis.locate(np.array([x])) for x in places)
        deltas.append(
            scipy.sparse.hstack([axis.scatter(cell, axis.basis(x)[..., None]) for cell, x in found])
        )
    chosen = np.zeros((1, count**2, 8))
    chosen[0, np.arange(count) * (count + 1), np.arange(count)] = 1  # a point in each lane
    responses = (
        field.matern.amplitude * field.smoother([*map(scipy.sparse.csr_array, deltas)])(chosen)[0].T[:count]
    )
    mass = scipy.sparse.kron(*(axis.matrix(0) for axis in field.axes))
    return (
        np.abs(responses @ (mass @ np.transpose(responses)) - exact_covariance(smoothness, ranges)).max() / 2
    )


@pytest.mark.parametrize(
    ("smoothness", "ranges", "degree", "cells", "order"),
    [
        (1, [0.6, 0.6], 1, 64, 1.5),
        (0.5, [0.8, 0.8], 1, 128, 0.9),
        (1.7, [1, 0.5], 1, 32, 1.7),
        (3, [0.7, 0.7], 2, 8, 3.5),
    ],
)
def test_the_covariance_converges_to_materns(smoothness, ranges, degree, cells, order):
    """Corners included. The error falls as h^min(2ν, 2p), with a logarithm where the two are equal."""
    errors = [error_on_a_fine_grid(smoothness, ranges, level([n, n], 0, degree)) for n in (cells, 4 * cells)]
    assert math.log2(errors[0] / errors[1]) / 2 > order
    assert errors[1] < 0.0004


@pytest.mark.parametrize(("smoothness", "limit"), [(0.5, 0.07), (1.5, 0.02), (2.5, 0.03)])
def test_the_covariance_in_3d(smoothness, limit):
    assert covariance_error(smoothness, [1.5, 1, 1.5], level([12] * 3)) < limit


def test_a_range_far_longer_than_the_domain():
    assert covariance_error(1, [100, 100], level([16, 16])) < 0.005


def test_a_gap_of_one_range_takes_the_foretold_variance_from_a_corner():
    law = matern(3, [0.5, 0.5])
    (factor,) = linear_maps(coupled(fields(law, [level([12, 12], 0, 3)], gaps=0.5)))
    missing = 1 - np.sum(factor[:, 0] ** 2) / law.variance
    foretold = Embedding(law, np.zeros(2), np.ones(2), np.full(2, 0.5), level([1, 1])).variance_error
    assert missing == pytest.approx(foretold, rel=0.05)


def ladder(kind, dimension):
    base = level([3] * dimension)
    return {
        "nested": [base, Level(base.meshes, 1, 1)],
        "non-nested": [base, level([7, 5, 4][:dimension])],
        "degree": [base, Level(base.meshes, 0, 2)],
    }[kind]


@pytest.mark.parametrize("smoothness", [0.5, 1])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("kind", ["nested", "non-nested", "degree"])
def test_each_half_has_exactly_the_law_of_its_level_alone(kind, dimension, smoothness):
    coarse, fine = fields(matern(smoothness, [0.9] * dimension), ladder(kind, dimension))
    both = linear_maps(coupled([fine, coarse]))
    for half, factor in zip((fine, coarse), both, strict=True):
        (alone,) = linear_maps(coupled([half]))
        np.testing.assert_allclose(factor.T @ factor, alone.T @ alone, atol=1e-11)
    # Halves with independent noise would pass all of the above, with no correlation.
    assert all(np.corrcoef(a, b)[0, 1] > 0.5 for a, b in zip(both[0].T, both[1].T, strict=True))


def test_non_nested_halves_close_in_on_each_other():
    law = matern(1, [0.6, 0.6])
    differences = []
    for coarse, fine in (([7, 9], [15, 17]), ([15, 17], [33, 31])):
        maps = linear_maps(coupled(fields(law, [level(coarse), level(fine)])[::-1]))
        differences.append(np.sum((maps[0] - maps[1]) ** 2))
    assert differences[0] / differences[1] > 2**1.7


@pytest.mark.parametrize(
    ("kind", "dimension", "smoothness"),
    [("nested", 2, 1), ("non-nested", 2, 0.5), ("degree", 2, 3), ("nested", 2, 3.4), ("nested", 3, 0.5)],
)
def test_fast_diagonalisation_equals_solves_in_firedrake(kind, dimension, smoothness):
    law = matern(smoothness, [0.5, 0.9, 0.7][:dimension], mean=-1)
    fast, plain = (
        coupled(fields(law, ladder(kind, dimension), k)[::-1]) for k in (GridField, FiredrakeField)
    )
    normals = kernels.normals(1, 0, 0, 1, fast.noise_size)
    np.testing.assert_allclose(fast(normals), plain(normals), atol=1e-9)


def errors_of_sampled_moments(noise):
    """Of the mean, and of the covariances with the centre, in standard errors."""
    sampler = coupled(fields(matern(3, [0.7, 0.7], mean=-1), [level([8, 8], 0, 2)]), noise)
    values = as_rows(sampler(kernels.normals(3, 0, 0, 2500, sampler.noise_size))[0]) + 1
    moments = np.hstack([values, values * values[:, 1:2] - exact_covariance(3, [0.7, 0.7])[1]])
    return np.abs(moments.mean(axis=0)) / moments.std(axis=0) * math.sqrt(len(values))


def test_samples_have_the_right_moments():
    assert errors_of_sampled_moments(noise_factors).max() < 4


def test_and_would_not_with_lumped_noise():
    def lumped(*halves):
        return [np.diag(np.sqrt(halves[0].matrix(0).diagonal()))]

    assert errors_of_sampled_moments(lumped).max() > 4
