import numpy as np
import pytest

from mlmcuq.kernels.small import inverted


@pytest.mark.parametrize("shape", [(5, 4, 2, 2), (7, 3, 3), (0, 3, 3)])
def test_inverses_match_numpy(shape):
    matrices = np.random.default_rng(0).normal(size=shape).swapaxes(-1, -2)
    inverses, determinants = inverted(matrices)
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices), rtol=1e-11, strict=True)
    np.testing.assert_allclose(determinants, np.linalg.det(matrices), rtol=1e-11, strict=True)


def test_other_sizes_are_refused():
    with pytest.raises(ValueError, match="2 × 2 or 3 × 3"):
        inverted(np.ones((2, 4, 4)))
