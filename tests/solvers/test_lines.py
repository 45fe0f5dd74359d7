import numpy as np
import pytest
import scipy.sparse

from mlmcuq.kernels.scratch import SCRATCH
from mlmcuq.solvers import hierarchy
from mlmcuq.solvers.lines import Lines
from mlmcuq.solvers.multigrid import Multigrid
from tests.solvers.problems import cubes, error, simplices


def matrix_of(problem):
    return problem.operator.matrix(np.ones(problem.operator.coefficients))


def test_the_lines_of_a_thin_layer_are_its_columns():
    lines = Lines.of(matrix_of(cubes(6, 3, stretch=0.01)))
    np.testing.assert_array_equal(lines.starts, np.arange(0, 126, 5))
    assert (abs(np.diff(lines.order.reshape(25, 5))) == 25).all()


def test_a_ring_is_cut_where_it_closes():
    onward = scipy.sparse.csr_array(np.roll(np.eye(12), 1, axis=1))
    lines = Lines.of(3 * scipy.sparse.eye_array(12, format="csr") - onward - onward.T)
    assert sorted(lines.order) == list(range(12))
    assert list(lines.starts) == [0, 11, 12]


@pytest.mark.parametrize(
    "problem", [simplices(24, jitter=0.3), simplices(8, 3, 0.05, 0.2), cubes(8, degree=3, stretch=30)]
)
def test_any_lines_give_scipys_solution(problem, monkeypatch):
    monkeypatch.setattr(hierarchy, "COARSEST_SIZE", 20)
    prolongations = hierarchy.hierarchy(matrix_of(problem), problem.prolongations)
    samples = problem.samples(blocks=2)
    solution = Multigrid(problem.operator, prolongations, by_lines=True).attempt(*samples)
    assert not solution.failed.any()
    assert error(problem.operator, *samples, solution.values) < 1e-8


@pytest.mark.parametrize("by_lines", [False, True])
def test_what_another_solver_left_in_the_work_arrays_changes_nothing(by_lines):
    problem = simplices(8, 3, 0.05, 0.2)
    solver, samples = Multigrid(problem.operator, problem.prolongations, by_lines=by_lines), problem.samples()
    first = solver.attempt(*samples)
    SCRATCH.take(0).view(np.int64)[:] = -1  # NaN in either precision
    np.testing.assert_array_equal(solver.attempt(*samples).values, first.values)
    assert not first.failed.any()
