import numpy as np
import pytest
import scipy.sparse

from mlmcuq.kernels import normals
from mlmcuq.solvers import Operator, hierarchy
from mlmcuq.solvers.hierarchy import build_multigrid
from mlmcuq.solvers.multigrid import Multigrid
from tests.solvers.problems import cubes, error, simplices


@pytest.fixture(autouse=True)
def _deep_hierarchies_on_small_meshes(monkeypatch):
    monkeypatch.setattr(hierarchy, "COARSEST_SIZE", 60)


def iterations(problem, solver):
    solution = solver.attempt(*problem.samples())
    assert not solution.failed.any()
    return solution.iterations / 8


@pytest.mark.parametrize(
    ("family", "sizes"),
    [
        (simplices, (32, 128)),
        (lambda cells: simplices(cells, 3), (16, 32)),
        (lambda cells: cubes(cells, degree=3), (8, 32)),
    ],
)
def test_iterations_do_not_grow_with_refinement(family, sizes):
    coarse, fine = (iterations(p, build_multigrid(p.operator, p.prolongations)) for p in map(family, sizes))
    assert fine <= min(coarse + 2.5, 18)


@pytest.mark.parametrize("known", [0, 1])
def test_aggregation_goes_on_where_the_geometry_ends(known):
    problem = simplices(192, jitter=0.2)
    matrix = problem.operator.matrix(np.ones(problem.operator.coefficients))
    prolongations = hierarchy.hierarchy(matrix, problem.prolongations[:known])
    assert prolongations[-1].shape[1] <= 60
    assert (prolongations[0].shape == problem.prolongations[0].shape) == bool(known)
    assert iterations(problem, Multigrid(problem.operator, prolongations)) < 25


@pytest.mark.parametrize(
    "problem", [simplices(64, stretch=100), cubes(16, degree=3, stretch=100), cubes(16, 3, stretch=0.01)]
)
def test_stretched_cells_take_few_iterations(problem):
    assert iterations(problem, Multigrid(problem.operator, problem.prolongations)) > 80
    assert iterations(problem, build_multigrid(problem.operator, problem.prolongations)) < 30


@pytest.mark.parametrize("degree", [1, 2])
def test_lines_solve_thin_cells_as_quickly_as_points_solve_well_shaped_ones(degree):
    thin, fat = (cubes(16 // degree, 3, degree, stretch) for stretch in (0.01, 1))
    solver = build_multigrid(thin.operator, thin.prolongations)
    assert iterations(thin, solver) <= iterations(fat, build_multigrid(fat.operator, fat.prolongations)) + 3
    coefficient, load = thin.samples()
    values = solver.attempt(coefficient, load).values[0, :, 3]
    assert thin.operator.matrix(coefficient[0, :, 3]) @ values == pytest.approx(load[0, :, 3], abs=1e-6)


@pytest.mark.parametrize("problem", [simplices(32, jitter=0.2), simplices(8, 3), cubes(8, degree=3)])
def test_well_shaped_cells_are_smoothed_point_by_point(problem):
    chosen = build_multigrid(problem.operator, problem.prolongations)
    matrix = problem.operator.matrix(np.ones(problem.operator.coefficients))
    by_points = Multigrid(problem.operator, hierarchy.hierarchy(matrix, problem.prolongations))
    np.testing.assert_array_equal(*(s.attempt(*problem.samples()).values for s in (chosen, by_points)))


def test_aggregation_is_the_same_every_time():
    problem = simplices(32, jitter=0.2)
    first, second = (build_multigrid(problem.operator, []).attempt(*problem.samples()) for _ in range(2))
    np.testing.assert_array_equal(first.values, second.values)
    assert error(problem.operator, *problem.samples(), first.values) < 1e-8


def test_a_matrix_with_nothing_to_aggregate_is_solved():
    operator = Operator.from_elements(100, np.arange(100)[:, None], np.ones((100, 1, 1, 1)))
    coefficient, load = np.exp(normals(0, 0, 0, 1, 100)), normals(0, 1, 0, 1, 100)
    solution = build_multigrid(operator, []).attempt(coefficient, load)
    np.testing.assert_allclose(solution.values, load / coefficient)


def test_a_coarse_unknown_that_reaches_nothing_is_left_out():
    problem = simplices(16)
    padded = scipy.sparse.hstack([problem.prolongations[0], scipy.sparse.csr_array((225, 1))])
    assert iterations(problem, build_multigrid(problem.operator, [padded])) < 14


def test_a_prolongation_of_the_wrong_size_is_refused():
    problem = simplices(16)
    with pytest.raises(ValueError, match="49 rows, not 225"):
        build_multigrid(problem.operator, problem.prolongations[1:])


@pytest.mark.parametrize("by_lines", [False, True])
@pytest.mark.parametrize("contrast", [1e3, 1e6, 1e9, 1e60])
def test_a_contrast_too_high_for_single_precision_costs_no_accuracy_and_few_iterations(contrast, by_lines):
    """The body conducts best if it is shut in, where rounding matters most. No float holds the last."""
    problem = simplices(32)
    solver = Multigrid(problem.operator, problem.prolongations[:2], by_lines=by_lines)
    coefficient, load = problem.samples()
    plain = solver.attempt(coefficient, load)
    body = (abs(problem.centres - 0.5) < 0.25).all(axis=1)
    coefficient[0, body, 1::2] *= contrast if contrast < 1e10 else 1 / contrast
    solution = solver.attempt(coefficient, load)
    assert not solution.failed.any()
    assert solution.iterations < 1.5 * plain.iterations
    assert error(problem.operator, coefficient, load, solution.values) < (1e-4 if contrast == 1e9 else 1e-7)
    np.testing.assert_array_equal(solution.values[..., ::2], plain.values[..., ::2])
