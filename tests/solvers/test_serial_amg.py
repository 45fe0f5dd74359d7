import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from mlmcuq.solvers.serial_amg import solve_by_amg


def layered(cells):
    """Five-point flow with conductances that span six powers of ten."""
    difference = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(cells + 1, cells))
    gradient = sp.vstack([sp.kron(difference, sp.eye_array(cells)), sp.kron(sp.eye_array(cells), difference)])
    conductances = 10 ** (3 * np.sin(np.linspace(0, 40, gradient.shape[0])))
    return sp.csr_array(gradient.T @ sp.diags_array(conductances) @ gradient)


@pytest.mark.parametrize(("cells", "units"), [(5, 1), (70, 1), (70, 1e-15)])
def test_the_solution_is_that_of_lu_in_few_iterations(cells, units):
    matrix, load = units * layered(cells), np.random.default_rng(1).normal(size=cells**2)
    values, iterations, converged = solve_by_amg(matrix, load)
    expected = spsolve(matrix, load)
    assert converged
    assert iterations < 50
    assert (values - expected) @ matrix @ (values - expected) < 1e-18 * (expected @ load)


def test_no_load_gives_zero():
    values, _, converged = solve_by_amg(layered(5), np.zeros(25))
    assert converged
    assert not values.any()


@pytest.mark.parametrize("entries", [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[1, 0], [0, np.inf]]])
def test_a_matrix_that_is_not_positive_definite_does_not_converge(entries):
    assert not solve_by_amg(sp.csr_array(np.array(entries, float)), np.array([1.0, -1.0]))[2]
