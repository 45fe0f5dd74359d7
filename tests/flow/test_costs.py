import tracemalloc

import pytest

from mlmcuq.flow import costs
from tests.support import FLOW_CELL, box, make_plan

CUBE = {
    "mesh": box("tetrahedron", 8),
    "levels": {"count": 5},
    "sampler": {"kind": "spde", "smoothness": 0.5, "variance": 1, "correlation_length": 0.3},
}


def test_the_cube_of_two_million_nodes_fits_in_eight_gigabytes(tmp_path):
    make_plan(tmp_path, **CUBE).check_memory(1, 8e9)


@pytest.mark.parametrize(
    "change",
    [
        {"model": FLOW_CELL["model"] | {"coefficient": "where(x < 0.5, 1, 1e-9)"}},
        {"model": FLOW_CELL["model"] | {"dirichlet": {"xmin": 1, "xmax": 0, "ymin": 1}}},
        {"sampler": CUBE["sampler"] | {"variance": 25}},
        {"quantities": {"q": {"kind": "l2_squared"}}},
        {"mesh": {"box": {"size": [1, 1, 0.5], "cells": [8, 8, 8]}}},
    ],
)
def test_a_flow_that_may_need_more_is_left_the_room(tmp_path, change):
    assert make_plan(tmp_path, **CUBE | change).hierarchy.groups(5).bytes > 16e9


def test_the_plain_forecast_follows_what_a_level_holds_while_it_samples(tmp_path, monkeypatch):
    """The field's grids and the solver's arrays are about as large, and neither may outlast its turn.

    Some of the solver's have room for doubles but hold floats, and the rest is never touched.
    """
    monkeypatch.setattr(costs, "PLAIN_NODES", 0)
    monkeypatch.setattr("mlmcuq.core.costs.KEPT_BYTES", 0)  # holes are not traced
    plan = make_plan(tmp_path, **CUBE | {"levels": {"count": 3}})
    simulation = plan.settled().simulation()
    simulation.prepare(1)
    tracemalloc.start()
    try:
        simulation.prepare(2, coupled=False)
        tracemalloc.reset_peak()
        simulation.sample(2, 0, 16)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.95 < plan.hierarchy.cost(2).bytes / peak < 1.15
