import itertools

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from mlmcuq.estimators.moments import Moments, Tally

SAMPLES = np.random.default_rng(0).lognormal(size=(10_000, 2)) + np.array([0, 1e8])


def pieces(cuts):
    return [SAMPLES[start:end] for start, end in itertools.pairwise([0, *sorted(cuts), len(SAMPLES)])]


@given(st.lists(st.integers(0, len(SAMPLES)), max_size=6))
def test_merged_moments_are_those_of_the_whole_even_far_from_zero(cuts):
    merged = sum(map(Moments.of, pieces(cuts)), Moments.of(SAMPLES[:0]))
    centred = SAMPLES - [0, 1e8]
    assert merged.mean - [0, 1e8] == pytest.approx(centred.mean(axis=0), rel=1e-7)
    assert merged.variance == pytest.approx(centred.var(axis=0, ddof=1), rel=1e-7)
    assert merged.kurtosis == pytest.approx(scipy.stats.kurtosis(centred, fisher=False), rel=1e-7)


@given(st.lists(st.integers(0, len(SAMPLES)), max_size=6))
def test_a_tally_does_not_depend_on_the_batches(cuts):
    whole, cut = Tally(2), Tally(2)
    whole.add(SAMPLES, SAMPLES / 3)
    for piece in pieces(cuts):
        cut.add(piece, piece / 3)
    assert np.array_equal(whole.statistics.correction.table, cut.statistics.correction.table)


def test_equal_samples_have_no_variance_and_one_sample_an_unknown_one():
    assert Moments.of(np.full((7, 1), 0.1)).variance == 0
    assert np.isnan(Moments.of(np.ones((1, 1))).variance)
