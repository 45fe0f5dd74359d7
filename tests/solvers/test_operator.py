import numpy as np
import pytest

from mlmcuq.solvers import Operator
from tests.solvers.problems import simplices


@pytest.mark.parametrize("width", [3, 4, 6])
@pytest.mark.parametrize("view", [np.asarray, np.asfortranarray, lambda x: np.broadcast_to(x[-1], x.shape)])
def test_operator_is_the_sum_of_its_elements(width, view):
    rng = np.random.default_rng(0)
    # Some nodes are fixed, some cells hold an unknown twice, and the last unknown is in no cell.
    unknowns, k = rng.integers(-1, 12, (30, width)), rng.random((30, 3))
    tensors = rng.standard_normal((30, 3, width, width))
    tensors = view(tensors + tensors.mT)
    expected = np.zeros((14, 14))
    np.add.at(expected, (unknowns[:, :, None], unknowns[:, None]), np.einsum("cq,cqab->cab", k, tensors))
    found = Operator.from_elements(13, unknowns, tensors).matrix(k.ravel())
    np.testing.assert_allclose(found.toarray(), expected[:-1, :-1], atol=1e-13)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize(("noise", "stencil"), [(1e-15, 5), (1e-11, 7)])
def test_only_rounding_errors_are_dropped(scale, noise, stencil):
    problem = simplices(6)
    found = Operator.from_elements(25, problem.unknowns, scale * (problem.tensors + noise))
    assert np.diff(found.matrix(np.ones(72)).indptr).max() == stencil


@pytest.mark.parametrize(
    ("unknowns", "tensors", "message"),
    [
        ([[0, 2]], np.ones((1, 1, 2, 2)), "from −1 to 1"),
        ([[0, -2]], np.ones((1, 1, 2, 2)), "from −1 to 1"),
        ([[0.0, 1.0]], np.ones((1, 1, 2, 2)), "integers"),
        ([[0, 1]], np.ones((1, 2, 2)), "shape"),
        ([[0, 1]], np.ones((2, 1, 2, 2)), "shape"),
        ([[0, 1]], np.full((1, 1, 2, 2), np.nan), "finite"),
    ],
)
def test_elements_that_do_not_fit_are_refused(unknowns, tensors, message):
    with pytest.raises(ValueError, match=message):
        Operator.from_elements(2, np.array(unknowns), tensors)
