import numpy as np
import pytest

from mlmcuq.inputs.matern.axis import Axis, interpolation, lean_interpolation
from mlmcuq.kernels import LaneMatrix, normals
from mlmcuq.kernels.multilinear import Multilinear


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("low", "high", "lean"), [(0.2, 0.6, True), (0.0, 0.6, False), (0.2, 1.0, False)])
def test_it_matches_the_sparse_matrix_and_gives_way_to_it_at_an_end(dimension, low, high, lean):
    axes = [Axis(np.linspace(0, 1, count) ** 1.5, 1) for count in (9, 14, 21)[:dimension]]
    points = np.random.default_rng(0).uniform(low, high, (200, dimension))
    (window, matrix), (same, found) = interpolation(axes, points), lean_interpolation(axes, points)
    assert (same, isinstance(found, Multilinear)) == (window, lean)
    plain, found = LaneMatrix(matrix), found if lean else LaneMatrix(found)
    nodal, slopes = normals(0, 0, 0, 2, matrix.shape[1]), normals(0, 1, 0, 2, len(points))
    np.testing.assert_allclose(found @ nodal, plain @ nodal, atol=1e-14)
    np.testing.assert_allclose(found.T @ slopes, plain.T @ slopes, atol=1e-14)
