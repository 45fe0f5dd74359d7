import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mlmcuq.kernels import normals
from mlmcuq.solvers import Operator
from mlmcuq.solvers.cholesky import Cholesky
from mlmcuq.solvers.elimination import Elimination
from tests.solvers.problems import error, simplices


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(size=st.integers(1, 60), cells=st.integers(0, 60), nodes=st.integers(1, 7))
def test_cholesky_matches_scipy_on_any_graph(size, cells, nodes):
    """From no edges at all, through forests, to a full matrix."""
    rng = np.random.default_rng([size, cells, nodes])
    alone = np.pad(np.arange(size)[:, None], ((0, 0), (0, nodes - 1)), constant_values=-1)
    unknowns = np.vstack([alone, rng.integers(-1, size, (cells, nodes))])
    roots = rng.standard_normal((len(unknowns), 1, nodes, nodes))
    operator = Operator.from_elements(size, unknowns, roots @ roots.mT + np.eye(nodes))
    coefficient, load = np.exp(normals(0, 0, 0, 1, len(unknowns))), normals(0, 1, 0, 1, size)
    assert error(operator, coefficient, load, Cholesky(operator).attempt(coefficient, load).values) < 1e-12


def test_column_counts_are_those_of_the_dense_factor():
    operator = simplices(12).operator
    elimination = Elimination.by_nested_dissection(operator.pattern)
    order = np.argsort(elimination.places)
    factor = np.linalg.cholesky(operator.matrix(np.ones(operator.coefficients)).toarray()[order][:, order])
    np.testing.assert_array_equal(elimination.counts, np.count_nonzero(factor, axis=0) - 1)


def test_nested_dissection_fills_far_less_than_a_band():
    assert Elimination.by_nested_dissection(simplices(64).operator.pattern).fill < 63**3 / 3
