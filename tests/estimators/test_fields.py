import numpy as np
import pytest

from mlmcuq.estimators.estimate import estimate
from mlmcuq.estimators.fields import FieldLevel, Vertices, partial_sums, with_fields
from mlmcuq.estimators.maps import Map
from mlmcuq.estimators.moments import Moments, Statistics
from tests.estimators.synthetic import ladder


def test_a_field_has_the_mean_variance_and_errors_of_its_finest_level():
    """Two independent vertices, then a third between them that adds 0.5 and a noise of its own."""
    random, count = np.random.default_rng(0), 40_000
    coarse = Vertices(range(2), None, 1, np.array([2.0, 2.0]), np.empty((2, 0), dtype=int), np.empty((2, 0)))
    fine = Vertices(
        range(3), None, 1, np.array([1.0, 2, 1]), np.array([[0, 0], [0, 1], [1, 1]]), np.full((3, 2), 0.5)
    )
    alone, below = 1 + random.normal(size=(2, count, 2))
    step = [0, 1, 0] * (0.5 + random.normal(size=(count, 1)))
    halves = [(alone, alone[:, :0], alone), (fine.from_below(below) + step, below, step)]
    levels = [
        FieldLevel(where, Statistics(*map(Moments.of, samples)))
        for where, samples in zip((coarse, fine), halves, strict=True)
    ]
    np.testing.assert_allclose(
        partial_sums(levels)[-1][:2], [[1, 1.5, 1], [1, 1.5, 1]], atol=4 * 1.5 * (2 / count) ** 0.5
    )

    norms = [Statistics.of(samples[0][:, :1], 0 * samples[0][:, :1]) for samples in halves]
    answer = estimate(with_fields(norms, levels, {Map(): [0]}), ladder(2))
    assert answer.mean == pytest.approx(6.5**0.5, abs=4 * answer.standard_error[0])
    assert answer.standard_error == pytest.approx((6 / count) ** 0.5, rel=0.02)
    assert answer.variance == pytest.approx(5, rel=0.03)
    assert answer.bias == pytest.approx(0.5 * 2**0.5 / (2**0.5 - 1), rel=0.05)
