"""Realisations on agglomerates, shown on the mesh itself."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from mlmcuq import kernels
from mlmcuq.config.errors import RunError
from mlmcuq.core.models import Inputs, Shown
from mlmcuq.flow.system import System
from mlmcuq.flow.viewing import UNSOLVED, cell_arrays
from mlmcuq.methods.agglomerates.spaces import CoarseSpaces


def prolonged(
    system: System, spaces: CoarseSpaces, depth: int, model: Any, inputs: Inputs
) -> Iterator[Shown]:
    hierarchy, theta = spaces.hierarchy, inputs["theta"]
    solution = model.flow.solve(kernels.exp(theta.copy()))
    ancestors = hierarchy.agglomeration.ancestors(depth)
    if solution.failed.any():
        raise RunError(UNSOLVED)
    slots, fine = hierarchy.prolonged(depth, model.flow.to_slots @ solution.values[0]), hierarchy.elements[0]
    integrals, volumes = fine.readouts[:, -2:].toarray().T
    # A coarse mixed pressure jumps between cells, so each gets nodes of its own.
    broken = copy.copy(system)
    broken.nodes = np.arange(system.nodes.size).reshape(system.nodes.shape)
    for values, on_mesh in zip(slots.T, theta[0, ancestors].T, strict=True):
        local = (spaces.layout.spread @ values).reshape(len(on_mesh), -1)[:, 2:]
        velocity = broken.velocities(np.repeat(np.exp(on_mesh), system.points.shape[1]), local.ravel())
        pressure = np.bincount(fine.holders, integrals * values) / volumes[fine.starts]
        on_cells = cell_arrays(system, on_mesh[:, None], velocity)
        yield system.mesh, {}, {"agglomerate": ancestors.astype(float), **on_cells, "pressure": pressure}
