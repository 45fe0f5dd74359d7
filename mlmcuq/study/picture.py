"""One realisation on a small mesh, which a result keeps because a report cannot solve."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mlmcuq import kernels
from mlmcuq.meshes.levels import Level, RefinedMeshes
from mlmcuq.methods.cut_cells.equation import EmbeddedPlan
from mlmcuq.store.picture import Picture, section
from mlmcuq.store.result import SETUP_PHASES
from mlmcuq.study.plan import Plan

MODELS = ("diffusion", "darcy", "gmsfem", "embedded", "firedrake")
VERTICES = 6000
"""The most that a picture's mesh has if there is a choice."""
FILE_CELLS = 40_000
"""A mesh file cannot be coarsened, and may have so many. They take about a second."""


def picture_of(plan: Any) -> Picture | None:
    """None for a model with no mesh, or if only a large mesh would do. No run fails for want of a picture."""
    try:
        return drawn(plan) if plan.config.model.kind in MODELS else None
    except Exception:
        return None


def drawn(plan: Plan) -> Picture | None:
    # Without its agglomerates, a field that is sampled on the mesh has the right law only on a box.
    if not (level := small_level(plan)) or (plan.config.on_mesh and not plan.config.mesh.box):
        return None
    mesh, at_points, on_cells = _realisation(_alone(plan, level))
    points = mesh.in_space(mesh.points)
    if "coefficient" not in on_cells:  # the equation is the user's, and only its random field is ours
        return section(points, mesh.cells, mesh.dimension, {}, on_cells) if plan.random else None
    coefficient = on_cells["coefficient"]
    if coefficient.ndim > 1:  # one for each axis
        coefficient = coefficient[:, "xyz".index(mesh.axes[0])]
    pressure = {"pressure": (at_points | on_cells)["pressure"]}
    at_points, on_cells = (pressure, {}) if "pressure" in at_points else ({}, pressure)
    return section(points, mesh.cells, mesh.dimension, at_points, on_cells | {"coefficient": coefficient})


def small_level(plan: Plan) -> Level | None:
    for level in _ever_coarser(plan):
        if _vertices(level) <= VERTICES:
            return level
    return level if level.cells <= FILE_CELLS else None


def _ever_coarser(plan: Plan) -> Iterator[Level]:
    """From a little past the levels that every run builds. Refinement stands in for a higher degree."""
    for own in plan.levels[: plan.required + 1 + isinstance(plan, EmbeddedPlan)][::-1]:
        refinements = own.refinements + own.degree.bit_length() - 1
        yield Level(own.meshes, refinements, 1, own.mixed)
    for fewer in reversed(range(refinements)):
        yield Level(own.meshes, fewer, 1, own.mixed)
    if box := plan.config.mesh.box:
        (low, high), cells = own.meshes.bounds, np.array(box.cells)
        while cells.max() > 1:
            cells = np.where(2 * cells > cells.max(), (cells + 1) // 2, cells)
            refined = RefinedMeshes.of_box(own.shape, (high - low).tolist(), cells.tolist(), low.tolist())
            yield Level(refined, 0, 1, own.mixed)


def _vertices(level: Level) -> int:
    return level.meshes.nodes(1 << level.refinements)


def _alone(plan: Plan, level: Level) -> Plan:
    """The same problem on that level only, with nothing to measure and no form to compile."""
    alone, model = copy.copy(plan), plan.config.model.model_copy(update={"solver": "auto"})
    alone.config = plan.config.model_copy(update={"model": model, "quantities": {}})
    alone.levels, alone.required = [level], 1
    alone.embedding = plan.embedding and replace(plan.embedding, first=level)
    if isinstance(alone, EmbeddedPlan):
        alone.model = alone.model.model_copy(update={"solver": "auto"})
    return alone


def _realisation(plan: Plan) -> Any:
    """The mesh, and the values at its points and on its cells."""
    # A command that only checks, or starts ranks, need not wait for these.
    from mlmcuq.simulation.simulation import Stopwatch
    from mlmcuq.study.build import Builder
    from mlmcuq.study.kinds import realisations_of
    from mlmcuq.study.realisations import solved

    if plan.config.model.kind in ("embedded", "firedrake"):
        one = next(realisations_of(plan, 1))
        return one.mesh, one.at_points, one.on_cells
    builder, watch = Builder(plan), Stopwatch(SETUP_PHASES)
    system = builder.system(0, watch)
    half = builder.half(0, system, watch)
    sampler = builder.sampler([half])
    normals = kernels.normals(plan.config.seed, 0, 0, 1, sampler.noise_size)
    return system.mesh, *next(solved(system, half, sampler.at_points(sampler.on_grids(normals))[0]))
