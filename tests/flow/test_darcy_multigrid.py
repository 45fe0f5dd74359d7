import numpy as np
import pytest

from mlmcuq.solvers import choice, hierarchy
from tests.support import make_plan, simulation_of


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize(("height", "most"), [(1, 16), (0.01, 30)])
def test_multigrid_goes_through_the_vertices_but_for_stretched_quadrilaterals(
    tmp_path, monkeypatch, cell, height, most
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
    assert bool(calls) == (height < 1 and cell == "quadrilateral")
    assert direct.iterations == 0 < iterative.iterations
    assert iterative.iterations <= 8 * most
    np.testing.assert_allclose(iterative.fine, direct.fine, rtol=1e-7)


def test_thin_tetrahedra_take_few_iterations(tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "CHOLESKY_FILL", 0)
    plan = make_plan(
        tmp_path,
        mesh={"box": {"size": [3000, 2000, 40], "cells": [3, 2, 3]}, "refine": 2},
        levels={"count": 1},
        sampler={"kind": "spde", "smoothness": 0.5, "variance": 1.33, "range": [500, 500, 10]},
        model={"kind": "darcy", "dirichlet": {"xmin": 1, "xmax": 0}},
    )
    assert 0 < simulation_of(plan).sample(0, 0, 8).iterations <= 8 * 20
