import numpy as np
import pytest
from scipy.special import ndtri

from mlmcuq.estimators import randomisations
from mlmcuq.estimators.goal import RANDOMISATIONS
from mlmcuq.estimators.moments import Tally
from mlmcuq.simulation.sobol import SobolNormals
from tests.support import as_rows


def correction(samples, cuts=(), quasi_random=True):
    tally = Tally(samples.shape[1], quasi_random)
    for part in np.split(samples, cuts):
        tally.add(part, 0 * part)
    return tally.statistics.correction


def integrands(seed, count):
    """Each has the mean 0: a smooth one, a jump, and one that is mostly pseudo-random."""
    z = as_rows(SobolNormals(seed, 0, 0, 8)(0, count // 8))
    rest = np.random.default_rng(seed).normal(size=count)
    return np.column_stack(
        [np.exp(z.mean(axis=1)) - np.exp(1 / 16), np.sign(z[:, :2].sum(axis=1)), z[:, 0] + rest]
    )


@pytest.mark.parametrize("count", [2048, 1000])
def test_the_standard_error_is_the_spread_over_seeds(count):
    def ratios(quasi_random):
        found = [correction(integrands(seed, count), (), quasi_random) for seed in range(200)]
        return np.sum([answer.mean**2 for answer in found], axis=0) / sum(
            answer.standard_error**2 for answer in found
        )

    allowed = 4 * (2 / 200) ** 0.5
    assert ratios(True) == pytest.approx(1, abs=allowed)
    assert (ratios(False) < 1 - allowed).all()  # as if the points were independent


def test_the_interval_holds_for_a_log_normal_number_and_would_not_without_widening(monkeypatch):
    """One quantity for each seed, with a point in each of 64 strata."""
    seeds, strata = 3000, np.repeat(np.arange(64), RANDOMISATIONS)[:, None]
    shifts = np.tile(np.random.default_rng(1).random((RANDOMISATIONS, seeds)), (64, 1))
    samples = np.exp(1.2 * ndtri((strata + shifts) / 64)) - np.exp(1.2**2 / 2)

    def missing():
        found = correction(samples)
        return (np.mean(np.abs(found.mean) > 1.96 * found.standard_error) - 0.05) / (
            0.05 * 0.95 / seeds
        ) ** 0.5

    assert abs(missing()) < 3
    monkeypatch.setattr(randomisations, "_widening", lambda deviations: 1)
    assert missing() > 3


def test_the_gain_is_the_same_however_the_samples_are_cut():
    samples = 1e6 + integrands(1, 10_000)
    assert (correction(samples).gain == correction(samples, [5, 4096, 4100, 9001]).gain).all()
    assert correction(samples).gain == pytest.approx(correction(samples - 1e6).gain, rel=1e-6)


def test_randomisations_that_agree_by_chance_give_no_error_of_zero():
    step = np.repeat([0.0, 1.0], 8 * RANDOMISATIONS)[:, None]
    assert correction(step).gain == pytest.approx(4 * 16)
    assert correction(0 * step).standard_error == 0
