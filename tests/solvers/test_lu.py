"""LU in lanes, against LAPACK."""

import numpy as np
import pytest
import scipy.sparse as sp

from mlmcuq.solvers import Operator
from mlmcuq.solvers.lu import LU, Pivots
from mlmcuq.solvers.pattern import Pattern


def lane_solver(terms, typical):
    """For the sum of those dense matrices, each times a coefficient."""
    pattern = Pattern.of(sp.csr_array(sum(abs(term) + abs(term.T) for term in terms)))
    below, above = (
        sp.csr_array(np.stack([term[first, second] for term in terms], axis=1))
        for first, second in ((pattern.rows, pattern.columns), (pattern.columns, pattern.rows))
    )
    pivots = Pivots(pattern, below @ typical, above @ typical)
    return LU(Operator(pattern, below), above, pivots.elimination(), pivots.scales)


def grid_terms(side=12):
    step, one = np.eye(side) - np.eye(side, k=1), np.eye(side)
    gradient = np.vstack([np.kron(step, one), np.kron(one, step)])
    return gradient, np.kron(step - step.T, one)


def convection():
    gradient, skew = grid_terms()
    return [gradient.T @ gradient, 30 * skew]


def waves():
    gradient, _ = grid_terms()
    return [gradient.T @ gradient, -np.eye(gradient.shape[1])]


def saddle():
    """With fluxes and pressures in units that lie far apart."""
    gradient, _ = grid_terms()
    zero = np.zeros((gradient.shape[1],) * 2)
    mass = np.block([[1e12 * np.eye(len(gradient)), 0 * gradient], [0 * gradient.T, zero]])
    return [mass, np.block([[np.zeros((len(gradient),) * 2), gradient], [gradient.T, zero]])]


@pytest.mark.parametrize("make", [convection, waves, saddle])
def test_each_lane_is_solved(make):
    terms, random = make(), np.random.default_rng(1)
    coefficient, load = random.lognormal(size=(2, 2, 8)), random.normal(size=(2, len(terms[0]), 8))
    solution = lane_solver(terms, np.ones(2)).solve(coefficient, load)
    assert not solution.failed.any()
    for block, lane in np.ndindex(2, 8):
        exact = np.linalg.solve(np.tensordot(coefficient[block, :, lane], terms, 1), load[block, :, lane])
        assert solution.values[block, :, lane] == pytest.approx(exact, abs=1e-9 * abs(exact).max())


def test_a_tiny_pivot_is_refined_or_fails_in_its_own_lane():
    terms = [np.eye(3), np.array([[0, 1.1, 0.7], [0.3, 0, 1.3], [0.9, 0.6, 0]])]
    coefficient, load = np.ones((1, 2, 8)), np.tile(np.array([1.0, 2, 3])[:, None], (1, 1, 8))
    coefficient[0, 0] = 3, 1e-8, 1e-30, 0, np.nan, 3, 3, 3
    solution = lane_solver(terms, np.array([3.0, 1])).solve(coefficient, load)
    assert np.flatnonzero(solution.failed).tolist() == [2, 3, 4]
    assert np.isnan(solution.values[0, :, 2:5]).all()
    assert (solution.values[0, :, 0] == solution.values[0, :, 7]).all()
    exact = np.linalg.solve(1e-8 * terms[0] + terms[1], load[0, :, 1])
    assert solution.values[0, :, 1] == pytest.approx(exact, rel=1e-12)
