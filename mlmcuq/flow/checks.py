"""What a config asks of its meshes, tried before any level is built."""

from typing import Any

from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.grids import GridFile
from mlmcuq.config.schema import Config
from mlmcuq.flow import data as inputs
from mlmcuq.flow.domain import check_pressure_is_fixed
from mlmcuq.meshes.levels import Level
from mlmcuq.meshes.mesh import Mesh

CHECKED_CELLS = 200_000
"""Data are checked beforehand on a level's own mesh if it is no larger, else on the unrefined one."""


def check_data(config: Config, level: Level, key: Key) -> None:
    """Evaluates the model's data and places the quantities, on the mesh of the section at `key`."""
    mesh = level.mesh if level.cells <= CHECKED_CELLS else level.meshes.mesh(0)
    try:
        _try_data(config, mesh)
    except InputError as error:
        which = "" if key == ("mesh",) else f" (on levels.finer.{key[-1]})"
        raise InputError(error.cause + which, error.key) from None


def _try_data(config: Config, mesh: Mesh) -> None:
    model: Any = config.model
    conditions = inputs.conditions(mesh, model)
    check_pressure_is_fixed(mesh, model)
    for condition in conditions:
        corners = mesh.points[condition.facets]
        at_vertices = condition.kind == "dirichlet" and not model.mixed
        condition.formula(corners if at_vertices else corners.mean(axis=1))
    points = inputs.trial_points(mesh)
    if not isinstance(model.coefficient, GridFile):
        inputs.cell_values(mesh, model.coefficient, ("model", "coefficient"), points, "positive")
    inputs.cell_values(mesh, model.source, ("model", "source"), points)
    for name, quantity in config.quantities.items():
        quantity.check(mesh, conditions, ("quantities", name))
