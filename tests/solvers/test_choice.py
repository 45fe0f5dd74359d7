import tracemalloc

import numpy as np
import pytest

from mlmcuq.kernels import empty
from mlmcuq.kernels.scratch import SCRATCH
from mlmcuq.solvers import Operator, choice, choose_solver, solver_bytes
from tests.solvers.problems import cubes, simplices


def unwanted():
    pytest.fail("only multigrid needs prolongations")


@pytest.mark.parametrize(("cells", "dimension"), [(2, 2), (128, 2), (8, 3)])
def test_a_cheap_factor_means_cholesky(cells, dimension):
    assert choose_solver(simplices(cells, dimension).operator, dimension, unwanted).name == "cholesky"


def test_a_dear_factor_means_multigrid_even_for_fewer_unknowns():
    problem = simplices(16, 3)
    assert choose_solver(problem.operator, 3, lambda: problem.prolongations).name == "multigrid"


def test_beyond_the_lanes_memory_is_boomeramg(monkeypatch):
    pytest.importorskip("petsc4py")
    monkeypatch.setattr(choice, "LANE_SIZE", 40)
    assert choose_solver(simplices(8).operator, 2, unwanted).name == "boomeramg"


@pytest.mark.parametrize("cells", [0, 2])
def test_no_unknowns_is_no_failure(cells):
    operator = Operator.from_elements(0, np.full((cells, 3), -1), np.ones((cells, 1, 3, 3)))
    assert operator.matrix(np.ones(cells)).shape == (0, 0)
    solution = choose_solver(operator, 2, unwanted).solve(np.ones((3, cells, 8)), empty(3, 0))
    assert solution.values.shape == (3, 0, 8)
    assert not solution.failed.any()


@pytest.mark.parametrize("problem", [simplices(100), simplices(32, 3), cubes(4, 3, degree=3)])
def test_the_memory_estimate_is_within_a_factor_of_two(problem):
    dimension, coefficient = problem.centres.shape[1], np.ones((1, problem.tensors[..., 0, 0].size, 8))
    SCRATCH.release()
    tracemalloc.start()
    try:
        solver = choose_solver(problem.operator, dimension, lambda: problem.prolongations)
        solver.solve(coefficient, np.ones((1, problem.operator.size, 8)))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 0.5 < solver_bytes(problem.operator.size, problem.tensors.size, dimension) / peak < 2


@pytest.mark.parametrize(("stretch", "name"), [(1, "multigrid"), (100, "cholesky")])
def test_on_a_large_level_multigrid_comes_first_if_it_is_brisk(monkeypatch, stretch, name):
    monkeypatch.setattr(choice, "MULTIGRID_FIRST", 2000)
    problem = simplices(64, stretch=stretch)
    assert choose_solver(problem.operator, 2, lambda: problem.prolongations).name == name
