import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlmcuq.inputs.matern.axis import Axis, interpolation
from mlmcuq.inputs.matern.rational import inverse_power
from mlmcuq.inputs.matern.white_noise import noise_factors


@given(st.floats(0.5, 4), st.floats(0.1, 16))
def test_the_rational_approximation_holds_over_the_whole_spectrum(power, decades):
    values = np.logspace(0, decades, 999)
    approximation = inverse_power(power, values[-1])
    assert np.abs(approximation(values) * values**power - 1).max() < 1e-6
    assert all(shift > 0 for shift in approximation.shifts)


def test_a_whole_power_needs_no_fractions():
    assert inverse_power(2.0, 1e6).shifts == ()


@pytest.mark.parametrize("degrees", [(1, 1), (3, 2)])
def test_noise_on_unrelated_meshes_has_their_mixed_mass_matrix_for_covariance(degrees):
    ticks = np.array([0, 0.1, 0.35, 0.5 + 1e-15, 0.8, 1]), np.array([0, 0.3, 0.5, 1])
    halves = [Axis(*pair) for pair in zip(ticks, degrees, strict=True)]
    midpoints = (np.arange(20_000)[:, None] + 0.5) / 20_000
    values = np.hstack([interpolation([half], midpoints)[1].toarray() for half in halves])
    factors = np.vstack([factor.toarray() for factor in noise_factors(*halves)])
    np.testing.assert_allclose(factors @ factors.T, values.T @ values / len(midpoints), atol=1e-7)
