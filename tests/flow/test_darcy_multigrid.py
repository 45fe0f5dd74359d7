import numpy as np
import pytest

from mlmcuq.solvers import choice, hierarchy
from tests.support import make_plan, simulation_of


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize(("height", "aggregates"), [(1, False), (0.01, True)])
def test_multigrid_goes_through_the_vertices_unless_cells_are_stretched(
    tmp_path, monkeypatch, cell, height, aggregates
):
    plan = make_plan(
        tmp_path,
        mesh={"box": {"size": [1, height], "cells": [6, 6], "cell": cell}, "refine": 3},
        levels={"count": 1},
        model={"kind": "darcy", "dirichlet": {"xmin": 1, "xmax": 0}},
    )
    direct = simulation_of(plan).sample(0, 0, 8)
    calls, aggregation = [], hierarchy._smoothed_aggregation
    monkeypatch.setattr(hierarchy, "_smoothed_aggregation", lambda m: calls.append(m) or aggregation(m))
    monkeypatch.setattr(choice, "CHOLESKY_FILL", 0)
    iterative = simulation_of(plan).sample(0, 0, 8)
    assert bool(calls) == aggregates
    assert direct.iterations == 0 < iterative.iterations
    assert aggregates or iterative.iterations <= 8 * 16
    np.testing.assert_allclose(iterative.fine, direct.fine, rtol=1e-7)
