"""Single realisations on every level of agglomerates. A coarse one is shown on the mesh itself."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Lanes
from mlmcuq.config.errors import RunError
from mlmcuq.flow.system import System
from mlmcuq.methods.agglomerates.build import AgglomeratedBuilder
from mlmcuq.methods.agglomerates.coarse_flow import CoarseModel
from mlmcuq.methods.agglomerates.hierarchy import AgglomeratedPlan
from mlmcuq.methods.agglomerates.spaces import CoarseSpaces
from mlmcuq.rank_group import SERIAL
from mlmcuq.simulation.simulation import Stopwatch
from mlmcuq.store.result import SETUP_PHASES
from mlmcuq.study.plan import located
from mlmcuq.study.realisations import UNSOLVED, Arrays, Realisation, cell_arrays, solved


def realisations(plan: AgglomeratedPlan, samples: int) -> Iterator[Realisation]:
    """Each sample is one draw of the white noise, seen on each of the plan's levels."""
    watch = Stopwatch(SETUP_PHASES)
    with located(plan.document):
        builder = AgglomeratedBuilder(plan, SERIAL, math.inf, keep=True)
        last = len(plan.levels) - 1
        system = builder.system(last, watch)
        halves = [
            *(builder.build(index, watch, SERIAL) for index in range(last)),
            builder.half(last, system, watch),
        ]
    sampler = builder.sampler(halves[::-1])
    for first in range(0, samples, LANES):
        normals = kernels.normals(plan.config.seed, last, first, 1, sampler.noise_size)
        fields = sampler.at_points(sampler.on_grids(normals))[::-1]
        for level, (depth, half, theta) in enumerate(zip(plan.depths, halves, fields, strict=True)):
            if isinstance(half.model, CoarseModel) and builder.spaces:
                found = _prolonged(system, builder.spaces, depth, half.model, theta)
            else:
                found = solved(system, half, theta)
            for lane, arrays in zip(range(min(LANES, samples - first)), found, strict=False):
                yield Realisation(first + lane, level, system.mesh, *arrays)


def _prolonged(
    system: System, spaces: CoarseSpaces, depth: int, model: CoarseModel, theta: Lanes
) -> Iterator[Arrays]:
    hierarchy, factor = spaces.hierarchy, kernels.exp(theta.copy())
    solution, ancestors = model.flow.solve(factor), hierarchy.agglomeration.ancestors(depth)
    if solution.failed.any():
        raise RunError(UNSOLVED)
    slots, fine = hierarchy.prolonged(depth, model.flow.to_slots @ solution.values[0]), hierarchy.elements[0]
    integrals, volumes = fine.readouts[:, -2:].toarray().T
    # A coarse mixed pressure jumps between cells, so each gets nodes of its own.
    broken = copy.copy(system)
    broken.nodes = np.arange(system.nodes.size).reshape(system.nodes.shape)
    for values, own in zip(slots.T, theta[0, ancestors].T, strict=True):
        local = (spaces.layout.spread @ values).reshape(len(own), -1)[:, 2:]
        velocity = broken.velocities(np.repeat(np.exp(own), system.points.shape[1]), local.ravel())
        pressure = np.bincount(fine.holders, integrals * values) / volumes[fine.starts]
        on_cells = cell_arrays(system, own[:, None], velocity)
        yield {}, {"agglomerate": ancestors.astype(float), **on_cells, "pressure": pressure}
