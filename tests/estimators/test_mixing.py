import numpy as np
import pytest
from scipy.signal import lfilter

from mlmcuq.estimators.mixing import effective_samples, nested_r_hat, split_r_hat, standard_error


def autoregressive(correlation, chains, draws, seed=1):
    noise = np.random.default_rng(seed).standard_normal((chains, draws + 200))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 200:]


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_effective_samples_are_those_of_an_autoregression(correlation):
    series = autoregressive(correlation, 16, 4000)
    assert effective_samples(series) == pytest.approx(64_000 * (1 - correlation) / (1 + correlation), rel=0.1)
    assert split_r_hat(series) < 1.01


def test_error_bars_cover_where_those_for_independent_samples_do_not():
    runs = [autoregressive(0.9, 8, 500, seed) for seed in range(200)]
    assert 0.9 < np.mean([abs(series.mean()) < 1.96 * standard_error(series) for series in runs]) < 0.99
    assert np.mean([abs(series.mean()) < 1.96 * series.std() / np.sqrt(series.size) for series in runs]) < 0.5


def test_r_hat_sees_a_shift_a_drift_another_spread_and_chains_that_never_move():
    series, first = autoregressive(0, 4, 1000), np.arange(4)[:, None] == 0
    for wrong in (
        series + first,
        series + np.linspace(0, 1, 1000),
        series * (1 + 2 * first),
        0 * series + first,
    ):
        assert split_r_hat(wrong) > 1.02


def test_a_constant_has_no_error_and_no_r_hat():
    assert standard_error(np.ones((4, 100))) == 0
    assert np.isnan(split_r_hat(np.ones((4, 100))))


def test_short_chains_are_told_from_a_shared_drift_by_their_groups_and_from_a_stray_one_by_one():
    noise = np.random.default_rng(1).standard_normal((32, 600))
    series = lfilter([0.6], [1, -0.8], noise)[:, 200:]
    assert nested_r_hat(series) < 1.01 < split_r_hat(series) < 1.05
    drifting, stray = series + np.linspace(0, 0.6, 400), series + 5 * (np.arange(32) == 7)[:, None]
    assert split_r_hat(drifting) < 1.05
    assert nested_r_hat(drifting) > 1.01
    assert split_r_hat(stray) > 1.05
