import math

import numpy as np
import pytest
import scipy.sparse

from mlmcuq.kernels import LaneMatrix, normals
from mlmcuq.kernels.matrix import BilinearForm, BlockMatrix

pytestmark = pytest.mark.parametrize(
    "kind", [np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.coo_array]
)


def half_full(rows, columns):
    return np.random.default_rng(0).standard_normal((rows, columns)).clip(0)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (0, 0), (1, 1), (6, 4), (11, 7), (26, 130)])
@pytest.mark.parametrize("blocks", [0, 1, 7])
def test_product_matches_numpy(kind, shape, blocks):
    matrix, x = half_full(*shape), normals(0, 0, 0, blocks, shape[1])
    np.testing.assert_allclose(LaneMatrix(kind(matrix)) @ x, matrix @ x, atol=1e-13, strict=True)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (40, 2), (26, 130)])
def test_a_bilinear_form_matches_numpy(kind, shape):
    matrix, left, right = half_full(*shape), normals(0, 0, 0, 3, shape[0]), normals(0, 1, 0, 3, shape[1])
    exact = np.einsum("brl,rc,bcl->bl", left, matrix, right)
    np.testing.assert_allclose(BilinearForm(kind(matrix))(left, right), exact, atol=1e-12, strict=True)


@pytest.mark.parametrize("grid", [(5, 7, 3), (4, 0, 2)])
@pytest.mark.parametrize("axis", [0, 1, 2, -1])
def test_product_along_an_axis_matches_numpy(kind, grid, axis):
    matrix, x = half_full(9, grid[axis]), normals(0, 0, 0, 3, math.prod(grid))
    place = axis % 3 + 1
    expected = np.moveaxis(np.tensordot(matrix, x.reshape(3, *grid, 8), (1, place)), 0, place)
    found = LaneMatrix(kind(matrix)).along(x, grid, axis)
    np.testing.assert_allclose(found, expected.reshape(3, expected[0].size // 8, 8), atol=1e-13, strict=True)


def test_product_does_not_depend_on_the_batch(kind):
    matrix, x = LaneMatrix(kind(half_full(11, 40))), normals(0, 0, 0, 5, 40)
    np.testing.assert_array_equal((matrix @ x)[1:2], matrix @ x[1:2])


def test_sizes_that_do_not_fit_are_refused(kind):
    matrix, x = LaneMatrix(kind(half_full(2, 3))), normals(0, 0, 0, 1, 12)
    with pytest.raises(ValueError, match=r"shape \(blocks, 3, 8\)"):
        matrix @ x
    with pytest.raises(ValueError, match="does not fit axis 1"):
        matrix.along(x, (3, 4), 1)
    with pytest.raises(ValueError, match=r"shape \(blocks, 15, 8\)"):
        matrix.along(x, (3, 5), 0)


@pytest.mark.parametrize("grid", [(5, 7, 3), (1, 7, 1)])
def test_a_product_with_blocks_matches_its_whole_matrix(kind, grid):
    after, blocks, before = half_full(6, 17), [half_full(15, 4), half_full(2, 5)], half_full(9, 7)
    ends = [scipy.sparse.csr_array(end) for end in (after, before)]
    found, x = BlockMatrix(ends[0], blocks, ends[1]), normals(0, 0, 0, 3, math.prod(grid))
    expected = LaneMatrix(kind(after @ scipy.sparse.block_diag(blocks) @ before))
    np.testing.assert_allclose(found.along(x, grid, 1), expected.along(x, grid, 1), atol=1e-12, strict=True)
    with pytest.raises(ValueError, match="do not fit between"):
        BlockMatrix(ends[0], blocks[:1], ends[1])


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_square_matrix_gives_the_same_in_place(kind, axis):
    end, blocks = scipy.sparse.csr_array(half_full(7, 7)), [half_full(4, 4), half_full(3, 3)]
    for matrix in LaneMatrix(kind(half_full(7, 7))), BlockMatrix(end, blocks, end):
        x = normals(0, 0, 0, 3, 7**3)
        expected = matrix.along(x, (7, 7, 7), axis)
        assert (matrix.along(x, (7, 7, 7), axis, spent=True) == expected).all()
