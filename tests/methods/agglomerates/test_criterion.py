import itertools

import numpy as np
import pytest

from mlmcuq.methods.agglomerates.criterion import MARGIN, levels_that_pay, root_cost, variance_table

CELLS = [8**k for k in range(6, 0, -1)]


def pilot(rate, scale, levels, samples=20_000):
    """Q on the coarsest levels, with independent corrections of the variance c₂ M^(−β)."""
    random = np.random.default_rng(0)
    steps = [
        random.normal(size=samples) * np.sqrt(scale * cells**-rate) for cells in CELLS[::-1][: levels - 1]
    ]
    return np.cumsum([random.normal(size=samples), *steps], axis=0)[::-1, :, None]


@pytest.mark.parametrize("rate", [2 / 3, 1.1])
def test_the_variances_of_finer_levels_follow_the_power_law_of_the_coarse_ones(rate):
    values = pilot(rate, 0.2, 3)
    table = variance_table(CELLS, np.dstack([values, 5 * values, 0 * values + 1]), 3)
    expected = 0.2 * np.array(CELLS[1:], dtype=float) ** -rate / values[0].var()
    assert np.diagonal(table, 1) == pytest.approx(expected, rel=0.1)
    assert table[0, -1] == pytest.approx(expected.sum(), rel=0.05)


def test_the_root_cost_is_the_papers():
    table = np.array([[9, 0.25, 7], [0, 9, 1], [0, 0, 4]])
    assert root_cost([0, 1, 2], table, [60, 4, 5]) == pytest.approx(np.sqrt(0.25 * 64) + 3 + np.sqrt(20))


def test_a_level_is_added_while_it_pays():
    table = variance_table(CELLS, pilot(2 / 3, 0.5, 6), 3)
    work = np.array(CELLS, dtype=float)
    assert levels_that_pay(table, work, 20) == [0, 1, 2, 3, 4, 5]
    assert len(levels_that_pay(table, work, 3)) == 3
    # Latency, as on ranks with too few cells, makes the coarsest levels no cheaper than those above.
    assert levels_that_pay(table, np.maximum(work, work[3]), 20) == [0, 1, 2, 3]
    assert 1 not in levels_that_pay(table, work * [1, 8, 1, 1, 1, 1], 20)
    assert levels_that_pay(0 * table, work, 20) == [0]


def test_no_other_sum_is_cheaper():
    random = np.random.default_rng(1)
    for _ in range(20):
        table, work = random.random((6, 6)) ** 4, np.sort(random.lognormal(0, 3, 6))[::-1]
        sums = ([0, *rest] for count in range(6) for rest in itertools.combinations(range(1, 6), count))
        best = min(
            sums, key=lambda chosen, given=(table, work): root_cost(chosen, *given) * MARGIN ** len(chosen)
        )
        assert levels_that_pay(table, work, 6) == best
