import numpy as np
import pytest

from mlmcuq.methods.multiscale.galerkin import BlockProducts, product_places
from mlmcuq.solvers import Operator
from mlmcuq.solvers.inverse import Inverse

BOUNDS = np.array([0, 5, 75])


def chains(random):
    cells = np.array([[i, i + 1] for i in range(BOUNDS[-1] - 1) if i + 1 not in BOUNDS])
    roots = random.normal(size=(len(cells), 1, 2, 3))
    return Operator.from_elements(BOUNDS[-1], cells, roots @ roots.swapaxes(2, 3))


@pytest.mark.parametrize(("width", "batches", "lanes"), [(4, 2, ()), (12, 3, ()), (12, 1, (8,))])
def test_block_products_match_dense_ones(width, batches, lanes):
    random = np.random.default_rng(0)
    operator = chains(random)
    coefficient = random.random((batches, operator.coefficients, 8))
    basis = random.normal(size=(operator.size, width + 1, *lanes))
    found = BlockProducts(operator, BOUNDS)(coefficient, basis).reshape(batches, 2, -1, 8)
    for batch, block, lane in np.ndindex(batches, 2, 8):
        rows = slice(*BOUNDS[block : block + 2])
        local = basis[rows, :, lane] if lanes else basis[rows]
        product = local.T @ operator.matrix(coefficient[batch, :, lane]).toarray()[rows, rows] @ local
        assert found[batch, block, :, lane] == pytest.approx(product[product_places(width)], abs=1e-11)


def test_a_kept_factor_solves_many_loads():
    random = np.random.default_rng(1)
    operator = chains(random)
    coefficient, loads = 1 + random.random(operator.coefficients), random.normal(size=(operator.size, 16))
    inverse = Inverse(operator.pattern)
    inverse.factorise(operator.assembly @ coefficient)
    assert operator.matrix(coefficient) @ (inverse @ loads) == pytest.approx(loads, abs=1e-10)
