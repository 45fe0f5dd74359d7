import numpy as np
import pytest
import scipy.sparse as sp

from mlmcuq.inputs.matern.axis import Axis
from mlmcuq.inputs.matern.covariance import Matern
from mlmcuq.inputs.matern.mixed import CellAxis
from mlmcuq.inputs.matern.spde import GridField
from mlmcuq.kernels import normals
from mlmcuq.kernels.matrix import BlockMatrix


def graded(cells, lean=0.0):
    return np.sinh(np.linspace(-2, 2 + lean, cells + 1))


def matrices(axis):
    if isinstance(axis, Axis):
        return axis.matrix(1).toarray(), axis.matrix(0).toarray()
    hats, steps = Axis(axis.ticks, 1).matrix(0).toarray(), np.diff(np.eye(axis.size), axis=0)
    return steps.T @ np.linalg.solve(hats, steps), np.diag(axis.widths)


@pytest.mark.parametrize(
    ("axis", "folded"),
    [
        (Axis(graded(44), 1), True),
        (Axis(graded(45), 1), True),
        (Axis(graded(16), 3), True),
        (Axis(graded(44, 1e-6), 1), False),
        (CellAxis(graded(44)), True),
        (CellAxis(graded(45)), True),
    ],
)
@pytest.mark.parametrize("window", [slice(None), slice(5, 30), slice(1, 4)])
def test_the_modes_solve_the_axis_own_equation(axis, folded, window):
    modes = axis.modes(window)
    down, loads = modes.to_modes(sp.eye_array(axis.size, format="csr")), normals(0, 0, 0, 5, axis.size)
    assert isinstance(down, BlockMatrix) == folded
    assert (np.diff(modes.eigenvalues) >= 0).all()
    found = modes.from_modes(window) @ (down @ loads / (1 + modes.eigenvalues[:, None]))
    np.testing.assert_allclose(found, np.linalg.solve(sum(matrices(axis)), loads)[:, window], atol=1e-10)


@pytest.mark.parametrize(("smoothness", "cells"), [(1, [9, 44]), (0.5, [6, 5, 7])])
def test_solves_along_the_first_axis_give_the_grids_own_solution(smoothness, cells):
    axes, window = [Axis(graded(count), 1) for count in cells], [slice(1, 4)] * len(cells)
    law = Matern(smoothness, 1.0, 0.0, (1.0,) * len(cells))
    field = GridField(law, axes, window, sp.eye_array(3 ** len(cells)))
    matrix = mass = np.ones((1, 1))
    for stiffness, axis_mass in map(matrices, axes):
        matrix, mass = np.kron(matrix, axis_mass) + np.kron(mass, stiffness), np.kron(mass, axis_mass)
    loads = normals(0, 0, 0, 2, len(mass))
    expected = np.linalg.solve(matrix, loads).reshape(2, *(axis.size for axis in axes), 8)[:, *window]
    found = field.smoother([sp.eye_array(axis.size, format="csr") for axis in axes])(loads)
    np.testing.assert_allclose(found.ravel(), expected.ravel(), atol=1e-10)
