import numpy as np
import pytest
import scipy.sparse.linalg

from mlmcuq import kernels
from mlmcuq.methods.agglomerates import ragged
from mlmcuq.solvers import choice
from tests.support import make_plan


@pytest.mark.parametrize("rough", [False, True])
def test_multigrid_on_agglomerates(tmp_path, monkeypatch, rough):
    """The rough cube has flat cells and high contrasts."""
    np.savetxt(tmp_path / "grid.txt", np.exp(4 * np.random.default_rng(0).normal(size=16**3)))
    coefficient = {"file": "grid.txt", "cells": [16] * 3} if rough else 1
    plan = make_plan(
        tmp_path,
        mesh={"box": {"size": [1, 1, 0.05 if rough else 1], "cells": 16, "cell": "hexahedron"}},
        levels={"kind": "agglomerate", "count": 2},
        model={"kind": "darcy", "coefficient": coefficient, "dirichlet": {"xmin": 1, "xmax": 0}},
        sampler={"kind": "constant"},
    )
    part = plan.settled().hierarchy.parts[0, 1]
    count, size = len(part.share.cells), len(part.share.unknowns)
    arrays = count, part.elements.holders, part.elements.nodes, part.elements.forms[0]
    factor, load = kernels.exp(kernels.normals(0, 0, 0, 1, count)), kernels.normals(0, 1, 0, 1, size)

    monkeypatch.setitem(choice.CHOLESKY_SIZE, 3, 0)
    solution = ragged.InFaceModes(*arrays, 3).solve(factor, load)
    matrix = ragged.ragged_operator(size, *arrays).matrix(factor[0, :, 5])
    exact = scipy.sparse.linalg.spsolve(matrix.tocsc(), load[0, :, 5])
    assert solution.values[0, :, 5] == pytest.approx(exact, abs=1e-7 * np.abs(exact).max())
    if not rough:
        assert 1 < solution.iterations / 8 < 30
    else:
        monkeypatch.setattr(ragged, "_face_modes", lambda *_: scipy.sparse.eye_array(size, format="csr"))
        assert solution.iterations < 0.6 * ragged.InFaceModes(*arrays, 3).solve(factor, load).iterations
