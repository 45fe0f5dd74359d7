import pickle

import numpy as np
import pytest
import scipy.sparse

from mlmcuq.kernels import LaneMatrix, empty, exp, normals


@pytest.mark.parametrize("size", [1, 2, 3, 100, 10**5])
def test_empty_starts_on_a_cache_line(size):
    lanes = empty(3, size)
    assert lanes.shape == (3, size, 8)
    assert lanes.ctypes.data % 64 == 0


@pytest.mark.parametrize("kernel", [exp, lambda x: LaneMatrix(np.eye(4)) @ x])
@pytest.mark.parametrize(
    ("lanes", "error", "message"),
    [
        (np.zeros((1, 4, 8), np.float32), TypeError, "float64"),
        ([[[0.0] * 8] * 4], TypeError, "float64"),
        (np.zeros((4, 8)), ValueError, "shape"),
        (np.zeros((1, 4, 4)), ValueError, "shape"),
        (np.zeros((1, 8, 8))[:, ::2], ValueError, "contiguous"),
    ],
)
def test_kernels_refuse_what_is_not_lanes(kernel, lanes, error, message):
    with pytest.raises(error, match=message):
        kernel(lanes)


@pytest.mark.parametrize("kernel", [exp, lambda x: LaneMatrix(np.tri(9)) @ x])
def test_kernels_accept_unaligned_lanes(kernel):
    aligned = normals(0, 0, 0, 4, 9)
    shifted = empty(5, 9).ravel()[1 : aligned.size + 1].reshape(aligned.shape)
    shifted[:] = aligned
    np.testing.assert_array_equal(kernel(shifted), kernel(aligned))


def test_a_sparse_matrix_that_points_outside_itself_is_refused():
    with pytest.raises(ValueError, match="indices"):
        LaneMatrix(scipy.sparse.csr_array(([1.0], [5], [0, 1]), shape=(1, 2)))


def test_a_pickled_matrix_points_to_its_own_arrays():
    original = LaneMatrix(scipy.sparse.eye_array(5))
    copy, x = pickle.loads(pickle.dumps(original)), normals(0, 0, 0, 1, 5)
    assert copy._sparse.address != original._sparse.address
    np.testing.assert_array_equal(copy @ x, x)
