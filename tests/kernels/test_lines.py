import numpy as np
import pytest

from mlmcuq.kernels import normals
from mlmcuq.kernels.lines import Lines


@pytest.mark.parametrize("rows", [1, 9])
@pytest.mark.parametrize("window", [slice(None), slice(2, 6), slice(0, 1)])
def test_solutions_match_numpy(rows, window):
    random = np.random.default_rng(0)
    diagonal, beside = random.uniform(2, 3, (rows, 5)), random.uniform(-1, 1, (rows - 1, 5))
    matrices = [
        np.diag(d) + np.diag(b, 1) + np.diag(b, -1) for d, b in zip(diagonal.T, beside.T, strict=True)
    ]
    loads = normals(0, 0, 0, 3, rows * 5)
    expected = np.linalg.solve(matrices, loads.reshape(3, rows, 5, 8).swapaxes(1, 2)).swapaxes(1, 2)[
        :, window
    ]
    found = Lines(diagonal, beside).solve(loads, window)
    np.testing.assert_allclose(found.ravel(), expected.ravel(), atol=1e-13, strict=True)
