"""Solved realisations of a flow, as arrays on its mesh."""

from collections.abc import Iterator

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats
from mlmcuq.config.errors import RunError
from mlmcuq.core.models import Inputs, Shown
from mlmcuq.flow.model import Flow, solved
from mlmcuq.flow.solving.picard import NonlinearFlow
from mlmcuq.flow.state import Pressures
from mlmcuq.flow.system import System
from mlmcuq.meshes.mesh import Mesh

UNSOLVED = "a realisation could not be solved: the coefficient's contrast is too high"


def realisations(system: System, flow: Flow, inputs: Inputs) -> Iterator[Shown]:
    mixed, mesh, theta = system.mixed, system.mesh, inputs["theta"]
    state = solved(flow, kernels.exp(theta.copy()), len(system.term_matrices))
    pressures = Pressures(system.pressures()[0] if mixed else system.at_vertices(), system.datum)(state)
    for lane in range(LANES):
        if state.failed[0, lane]:
            raise RunError(
                f"a realisation failed: {flow.advice}" if isinstance(flow, NonlinearFlow) else UNSOLVED
            )
        velocity = system.velocities(state.weights[0, : system.point_count, lane], state.solution[0, :, lane])
        if state.thickness is not None:
            velocity /= state.thickness[0, :, lane].reshape(len(velocity), -1).mean(axis=1, keepdims=True)
        on_cells = cell_arrays(system, theta[0, :, lane].reshape(len(mesh.cells), -1), velocity)
        pressure = {"pressure": pressures[0, :, lane]}
        yield (mesh, {}, on_cells | pressure) if mixed else (mesh, pressure, on_cells)


def cell_arrays(system: System, theta: Floats, velocity: Floats) -> dict[str, Floats]:
    """`theta` is (cells, points per cell), or (cells, 1) if it is constant on each."""
    mesh, coefficient = system.mesh, (system.coefficient * np.exp(theta)[..., None]).mean(axis=1)
    return {
        "theta": theta.mean(axis=1),
        "coefficient": coefficient[:, 0] if coefficient.shape[1] == 1 else _as_vectors(mesh, coefficient),
        "velocity": _as_vectors(mesh, velocity),
    }


def _as_vectors(mesh: Mesh, values: Floats) -> Floats:
    return values if mesh.dimension == 3 else np.insert(values, mesh.flat[0], 0, axis=1)
