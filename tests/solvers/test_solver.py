"""What every solver promises."""

import functools

import numpy as np
import pytest

from mlmcuq.solvers.boomeramg import BoomerAMG
from mlmcuq.solvers.cholesky import Cholesky
from mlmcuq.solvers.multigrid import Multigrid
from tests.solvers.problems import cubes, error, simplices

PROBLEMS = {
    "triangles": functools.partial(simplices, 16),
    "skewed tetrahedra": functools.partial(simplices, 8, 3, jitter=0.15),
    "stretched Q1": functools.partial(cubes, 16, stretch=100),
    "Q3": functools.partial(cubes, 4, degree=3),
    "Q2 in 3D": functools.partial(cubes, 3, 3, degree=2),
}


@pytest.fixture(params=["cholesky", "multigrid", "boomeramg"])
def make(request):
    if request.param == "boomeramg":
        pytest.importorskip("petsc4py")
        return lambda problem, **options: BoomerAMG(problem.operator, **options)
    if request.param == "multigrid":
        return lambda problem, **options: Multigrid(problem.operator, problem.prolongations, **options)
    return lambda problem: Cholesky(problem.operator)


@pytest.mark.parametrize("name", PROBLEMS)
def test_solver_matches_scipy_without_a_retry(make, name):
    problem = PROBLEMS[name]()
    solver, (coefficient, load) = make(problem), problem.samples(2, variance=9)
    solution = solver.attempt(coefficient, load)
    assert not solution.failed.any()
    assert (solution.iterations == 0) == (solver.name == "cholesky")
    assert error(problem.operator, coefficient, load, solution.values) < 1e-7


@pytest.mark.parametrize(("k", "f"), [(1e-15, 1), (1e-15, 1e-20), (1e15, 1e-15), (1, 1e-200), (1e100, 1e200)])
def test_scale_does_not_matter(make, k, f):
    problem = simplices(16)
    solver, (coefficient, load) = make(problem), problem.samples()
    scaled = solver.attempt(k * coefficient, f * load)
    assert not scaled.failed.any()
    np.testing.assert_allclose(scaled.values * k / f, solver.solve(coefficient, load).values, atol=1e-8)


def test_a_sample_depends_on_neither_other_lanes_nor_batch(make):
    problem = simplices(16)
    solver, (coefficient, load) = make(problem), problem.samples(2)
    expected = solver.solve(coefficient, load).values[1, :, 2]
    # Its new neighbours converge later, at once, or never.
    others, loads = problem.samples(variance=9, seed=1)
    others[0, :, 5], loads[0, :, 5] = coefficient[1, :, 2], load[1, :, 2]
    others[0, :, 4], loads[0, :, 6] = np.nan, 0
    np.testing.assert_array_equal(solver.solve(others, loads).values[0, :, 5], expected)


def test_a_zero_load_gives_zero(make):
    problem = simplices(8)
    coefficient, load = problem.samples()
    solution = make(problem).attempt(coefficient, 0 * load)
    assert not solution.values.any()
    assert not solution.failed.any()
    assert solution.iterations == 0


def test_an_indefinite_sample_is_retried_on_unchanged_inputs(make):
    problem = simplices(8)
    solver, (coefficient, load) = make(problem), problem.samples(2)
    coefficient[1, :64, 3] *= -1
    before = coefficient.copy(), load.copy()
    assert np.argwhere(solver.attempt(coefficient, load).failed).tolist() == [[1, 3]]
    solution = solver.solve(coefficient, load)
    assert not solution.failed.any()
    assert error(problem.operator, *before, solution.values) < 1e-8
    np.testing.assert_equal((coefficient, load), before)


@pytest.mark.parametrize("make", ["multigrid", "boomeramg"], indirect=True)
def test_samples_that_do_not_converge_are_retried(make):
    problem = simplices(16)
    solver, samples = make(problem, iteration_limit=2), problem.samples()
    assert solver.attempt(*samples).failed.all()
    solution = solver.solve(*samples)
    assert solution.iterations == 2 * 8
    assert not solution.failed.any()
    assert error(problem.operator, *samples, solution.values) < 1e-12


def test_only_samples_without_a_solution_are_marked(make):
    problem = simplices(8)
    solver, (coefficient, load) = make(problem), problem.samples(2)
    coefficient[0, 60, 1], coefficient[0, :, 2], coefficient[0, 60, 3] = np.nan, 0, np.inf
    load[0, 3, 6], load[0, 3, 7] = np.inf, np.nan
    solution = solver.solve(coefficient, load)
    assert np.flatnonzero(solution.failed).tolist() == [1, 2, 3, 6, 7]
    np.testing.assert_array_equal(np.isfinite(solution.values).all(axis=1), ~solution.failed)


def test_batches_that_do_not_fit_are_refused(make):
    problem = simplices(4)
    solver, (coefficient, load) = make(problem), problem.samples(2)
    with pytest.raises(ValueError, match="2 blocks of coefficients but 1"):
        solver.solve(coefficient, load[:1])
    with pytest.raises(ValueError, match=r"shape \(blocks, 32, 8\)"):
        solver.solve(load, load)
    with pytest.raises(ValueError, match=r"shape \(blocks, 9, 8\)"):
        solver.solve(coefficient, coefficient)
