"""From a config to a MODFLOW model's levels: its files are read, and its inputs checked against them."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES, Floats
from mlmcuq.config import expressions
from mlmcuq.config.document import input_path
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.schema import Config
from mlmcuq.core.inputs import Input, Setting
from mlmcuq.core.models import SampleError
from mlmcuq.core.origin import Origin, as_given
from mlmcuq.core.parameters import PARAMETERS, ParameterInput
from mlmcuq.installation import find_program
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh
from mlmcuq.methods.modflow import fields
from mlmcuq.methods.modflow.allowed import beyond_the_lanes
from mlmcuq.methods.modflow.detail import with_detail
from mlmcuq.methods.modflow.hierarchy import ModflowHierarchy
from mlmcuq.methods.modflow.ladder import FIELD_COARSENINGS, Rungs
from mlmcuq.methods.modflow.model import Study
from mlmcuq.methods.modflow.network import Network, network_of
from mlmcuq.methods.modflow.program import GET_MF6
from mlmcuq.methods.modflow.questions import multipliers, questions
from mlmcuq.methods.modflow.reading import KEY, Simulation, given, unreadable
from mlmcuq.methods.modflow.section import Modflow

COUNTING = ("mc", "mlmc", "mlqmc")
"""The estimators that report incidents."""


class ModflowOrigin(Origin):
    def identity(self, hashes: Mapping[str, str]) -> dict[str, Any]:
        contents = {
            f"{number}: {path.name}": hashes[name] for number, (name, path) in enumerate(self.files.items())
        }
        return as_given(self.section, "solver", "simulation", "zones") | {"files": contents}


def modflow_hierarchy(config: Config, folder: Path) -> ModflowHierarchy:
    section = config.model
    assert isinstance(section, Modflow)
    simulation = Simulation(input_path(section.simulation, folder), section.name)
    if len(simulation.models) > 1 and not section.name:
        cause = f"is missing: say which flow model to vary and read, of {', '.join(simulation.models)}"
        raise InputError(cause, ("model", "name"))
    grid, scaled = simulation.grid, list(multipliers(config, simulation))
    study = Study(
        simulation,
        questions(config, simulation),
        scaled,
        list(config.parameters),
        config.estimator.kind in COUNTING,
    )
    extra = [input_path(section.zones, folder)] if section.zones else []
    zones = fields.read_zones(extra[0], grid) if extra else None
    plan_view = section.plan_view or not grid.is_layered
    inputs, grids = _inputs(config, study, fields.boxes_of(grid, zones, 2 if plan_view else 3), folder)

    reasons = beyond_the_lanes(simulation)
    why = "model.solver says so" if section.solver == "mf6" else ""
    why = f"our own solver lacks {', '.join(reasons)}" if reasons else why
    if why and not find_program("mf6"):
        raise InputError(
            f"needs the mf6 program, because {why}. {GET_MF6}", KEY if reasons else ("model", "solver")
        )
    files = {os.path.relpath(path, folder): path for path in [*simulation.files, *extra]}
    return ModflowHierarchy(
        config=config,
        levels=[],
        required=1,
        inputs=inputs,
        rungs=Rungs(study, _network(simulation, exact=not reasons), zones, exact=not reasons),
        grids=grids,
        source=ModflowOrigin(section, files),
    ).proposing(why)


def _network(simulation: Simulation, exact: bool) -> Network | None:
    if simulation.grid.kind == "disu":
        return None
    try:
        with np.errstate(all="ignore"):
            network = network_of(simulation)
        if not (np.isfinite(network.resistances).all() and (network.resistances.sum(axis=1) > 0).all()):
            raise ValueError("an active cell has no thickness, or no conductivity")
    except Exception as error:
        if exact:
            raise unreadable(simulation.path, error) from None
        return None  # with time series for numbers, say. It would only have been a coarse level
    return network


def _inputs(config: Config, study: Study, mesh: Mesh, folder: Path) -> tuple[dict[str, Input], list[Level]]:
    """And the field's grids, finest first."""
    sampler, simulation = config.sampler, study.simulation
    for part in [sampler, *getattr(sampler, "regions", {}).values()]:
        if part.kind == "mixed_spde":
            cause = "mixed_spde gives means over cells, and a MODFLOW model takes values at their centres"
            raise InputError(f"{cause}. Use spde", ("sampler",))
        if getattr(part, "on_mesh", False):
            raise InputError("a MODFLOW model has no mesh to sample on, so leave domain out", ("sampler",))
    if sampler.kind != "constant" and not simulation.grid.placed:
        raise InputError(
            "needs to know where the cells are, and the DISU package has no CELL2D", ("sampler",)
        )
    changes_k = sampler.kind != "constant" or any(names is None for _, names, _ in study.multipliers)
    if changes_k and "tvk_filerecord" in given(simulation.npf):
        raise InputError("has the TVK package, whose conductivities would replace the sample's", KEY)

    trial = [fields.Boxes(mesh, np.full(mesh.dimension, np.inf)).level]
    spacing = fields.fine_spacing(mesh, sampler.inputs(trial)["theta"].for_levels(trial, 1).facts)
    grids = [fields.Boxes(mesh, spacing * factor, factor == 1).level for factor in FIELD_COARSENINGS]
    theta = sampler.inputs(grids[::-1])["theta"].for_levels(grids[::-1], len(grids))
    theta = theta.for_model(Setting(folder, grids[0].meshes, partial(_conductivities, study)))
    unused = [name for name in config.parameters if not config.model.uses(name)]
    numbers: dict[str, Input] = (
        {PARAMETERS: ParameterInput(config.parameters, unused)} if config.parameters else {}
    )
    try:
        medians = np.array([*ParameterInput(config.parameters).at_normals().values()]).reshape(1, -1, 1)
        study.factors(np.zeros((1, len(mesh.cells), LANES)), medians, np.arange(len(mesh.cells)), slice(0, 1))
    except SampleError as error:
        raise InputError(error.cause, error.key) from None
    return numbers | {"theta": with_detail(theta)}, grids


def _conductivities(study: Study, mesh: Mesh, points: Floats, key: Key) -> Floats:
    """What exp(θ) multiplies where k was measured."""
    grid = study.simulation.grid
    if mesh.dimension == 2 and grid.is_layered:
        raise InputError("needs x, y and z to tell the layers apart, so leave model.plan_view out", key)
    cells = np.array([grid.cell_at(point) for point in points], int)
    found = np.where(cells >= 0, study.simulation.k[cells], 0)
    for value in (value for _, names, value in study.multipliers if names is None):
        if expressions.depends_on(value, study.parameters):
            raise InputError("cannot be honoured while the multiplier of k holds a parameter", key)
        found = found * expressions.evaluate(value, grid.centres[cells])
    return found
