"""Single realisations and their solutions, on every level at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mlmcuq import kernels
from mlmcuq.arrays import LANES, Floats, Lanes
from mlmcuq.config.errors import RunError
from mlmcuq.flow.darcy import DarcySystem
from mlmcuq.flow.system import System
from mlmcuq.inputs.matern.mixed import Refinement
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.quantities.forms import Pressures
from mlmcuq.simulation.pipeline import Simulation
from mlmcuq.simulation.simulation import Stopwatch
from mlmcuq.store.result import SETUP_PHASES
from mlmcuq.study.build import Half
from mlmcuq.study.plan import Plan, located

UNSOLVED = "a realisation could not be solved: the coefficient's contrast is too high"
Arrays = tuple[dict[str, Floats], dict[str, Floats]]
"""By name, the values at a mesh's points and those on its cells."""


@dataclass(frozen=True)
class Realisation:
    sample: int
    level: int
    mesh: Mesh
    at_points: dict[str, Floats]
    on_cells: dict[str, Floats]


def realisations(plan: Plan, samples: int) -> Iterator[Realisation]:
    """Each sample is one draw of the white noise, seen on each of the plan's levels."""
    simulation, watch = Simulation(plan), Stopwatch(SETUP_PHASES)
    with located(plan.document):
        systems = [simulation.builder.system(index, watch) for index in range(len(plan.levels))]
        halves = [simulation.builder.half(index, system, watch) for index, system in enumerate(systems)]
    sampler = simulation.builder.sampler(halves[::-1])
    for first in range(0, samples, LANES):
        normals = _normals(simulation, halves, first // LANES, sampler.noise_size)
        fields = sampler.at_points(sampler.on_grids(normals))[::-1]
        for level, (system, half, theta) in enumerate(zip(systems, halves, fields, strict=True)):
            for lane, arrays in zip(
                range(min(LANES, samples - first)), solved(system, half, theta), strict=False
            ):
                yield Realisation(first + lane, level, system.mesh, *arrays)


def _normals(simulation: Simulation, halves: list[Half], block: int, size: int) -> Lanes:
    """The mixed sampler adds detail level by level, so more levels leave the coarser ones as they were."""
    embedding = simulation.plan.embedding
    if not embedding or not embedding.mixed or simulation.plan.config.levels.kind != "refine":
        return simulation.noise.leading(len(halves) - 1, block, 1, size)
    grids = [half.field.axes for half in halves]
    draws = [
        simulation.noise.leading(i, block, 1, np.prod([axis.size for axis in axes]).item())
        for i, axes in enumerate(grids)
    ]
    normals = draws[0]
    for coarse, fine, detail in zip(grids, grids[1:], draws[1:], strict=False):
        normals = Refinement(fine, coarse).refine(normals, detail)
    return normals


def solved(system: System, half: Half, theta: Lanes) -> Iterator[Arrays]:
    mixed = isinstance(system, DarcySystem)
    factor = kernels.exp(theta.copy())
    solution = half.model.flow.solve(factor)
    readout = system.pressures()[0] if mixed else system.at_vertices()
    pressures = Pressures(readout, system.datum)(factor, solution.values)
    for lane in range(LANES):
        if solution.failed[0, lane]:
            raise RunError(UNSOLVED)
        velocity = system.velocities(factor[0, :, lane], solution.values[0, :, lane])
        on_cells = cell_arrays(system, theta[0, :, lane].reshape(len(system.mesh.cells), -1), velocity)
        pressure = {"pressure": pressures[0, :, lane]}
        yield ({}, on_cells | pressure) if mixed else (pressure, on_cells)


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
