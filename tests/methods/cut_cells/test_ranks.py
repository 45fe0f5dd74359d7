"""One sample over several real ranks."""

import numpy as np
import psutil
import pytest

from mlmcuq.arrays import LANES
from mlmcuq.config.errors import RunError
from mlmcuq.rank_group import SERIAL
from tests.methods.cut_cells.cases import (
    CIRCLE,
    FIELD,
    MEAN,
    SQUARE,
    flux,
    half,
    mean_on,
    mean_over,
    point,
)
from tests.support import on_ranks

BLOB = {"source": "1 + x", "dirichlet": {"embedded": "x*y"}}
PLATE = {"dirichlet": {"xmax": "1 + y", "ymax": 0}, "neumann": {"xmin": 1}}
# A hook is held only through another rank's cells, and an island that nothing holds lies across the ranks.
HOOK = "union(x - 0.2, 0.85 - y, box(0.3, 0.5, 0.95, 0.6), box(0.85, 0.5, 0.95, 1), box(0.28, 0.1, 0.8, a))"
# Its roots lie across the ranks' borders, in thin parts as well as thick ones.
WAVES = "sin(17*x + 9*a) * sin(13*y + 4*z) + 0.4*sin(41*x*y) + a"
CASES = [
    (WAVES, [48, 20], BLOB),
    (WAVES, [48, 20], BLOB | {"aggregation": False}),
    (WAVES, [36, 7, 5], BLOB | {"coefficient": [1, "1 + x", 3]}),
    (HOOK, [48, 24], PLATE),
    ("-sphere(0.5, 0.4, 0.2, a)", [8, 6, 6], PLATE | {"source": 1}),
    ("box(0.25, 0.25, 0.5, 0.75)", [8, 8], BLOB),
    ("circle(0.1, 0.5, a / 4)", [40, 16], BLOB),
    ("y - 0.6 - a*x", [2, 9], PLATE | {"coefficient": ["1 if x < 0.62 else a", 3]}),
]


def outcomes(group):
    found = []
    for level_set, cells, data in CASES:
        rest = [0.5] * (len(cells) - 2)
        quantities = [MEAN, SQUARE, FIELD, mean_on("all"), mean_over([0.03, 0.3, *rest], [0.7, 0.3, *rest])]
        quantities += [flux(name) for name in ("embedded", "xmin", "xmax", "ymax")]
        quantities += [point(0.5, 0.55)] * (level_set == HOOK)
        model = half(level_set, cells, quantities, group=group, **data)
        factor = np.exp(np.sin(30 * model.points[:, 0] * model.points[:, 1]))
        outcome = model.sample(np.array([[0.21], [0.3]]), np.tile(factor[None, :, None], LANES))
        found.append((outcome.values, outcome.pressures))
    return found


def failures(group):
    """Each shows on one rank only, or none."""
    messages = []
    for level_set, data in [
        ("-1", {"coefficient": "0.9 - x", "dirichlet": {"xmin": 0}}),
        ("sqrt(x - 0.01) - 2", {"dirichlet": {"xmin": 0}}),
        ("union(x - 0.2, circle(0.9, 0.5, a))", {"source": 1, "dirichlet": {"xmin": 0}}),
        ("1", BLOB),
    ]:
        model = half(level_set, [64, 32], group=group, **data)
        with pytest.raises(RunError) as caught:
            group.run(lambda model=model: model.sample(np.array([[0.08]])))
        messages.append(str(caught.value))
    return messages


def memory(group):
    """The growth in bytes for each sample, and the share of the grid that this rank holds."""
    model, sizes = half(CIRCLE, [96, 24], group=group, solver="firedrake", **BLOB), []
    for count in (4, 12):
        model.sample(np.full((count, 1), 0.4))
        sizes.append(psutil.Process().memory_info().rss)
    return (sizes[1] - sizes[0]) / 12, len(model.system(np.array([[0.4]])).cut.level_set) / model.dofs


def everything(group):
    return group.run(lambda: outcomes(group)), failures(group), memory(group)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_one_fail_together_and_keep_to_their_share(tmp_path, ranks):
    shared, messages, memories = zip(*on_ranks(ranks, tmp_path, everything), strict=True)
    for (values, pressures), *parts in zip(outcomes(SERIAL), *shared, strict=True):
        for on_rank, _ in parts:
            np.testing.assert_allclose(on_rank, values, rtol=1e-7, atol=1e-8)
        np.testing.assert_allclose(np.hstack([on_rank for _, on_rank in parts]), pressures, atol=1e-7)
    assert list(messages) == [failures(SERIAL)] * ranks
    for growth, share in memories:
        assert growth < 40_000  # a solver that was kept would add several times as much
        assert share < 1 / ranks + 0.2
