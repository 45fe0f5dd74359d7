"""What a config asks of its meshes, tried before any level is built."""

from dataclasses import replace
from typing import Any

from mlmcuq.config.errors import InputError, Key, dotted, unknown
from mlmcuq.config.grids import GridFile
from mlmcuq.config.schema import Config
from mlmcuq.flow import data as inputs
from mlmcuq.flow.balance import check_balance
from mlmcuq.flow.domain import check_pressure_is_fixed
from mlmcuq.flow.exchanges import all_conditions
from mlmcuq.flow.system import System
from mlmcuq.flow.tensors import rotations
from mlmcuq.flow.terms import storage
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
    conditions = all_conditions(mesh, model)
    check_pressure_is_fixed(mesh, model)
    for condition in conditions:
        corners = mesh.points[condition.facets]
        at_vertices = condition.kind == "dirichlet" and not model.mixed
        condition.formula(corners if at_vertices else corners.mean(axis=1))
    points = inputs.trial_points(mesh)
    if not isinstance(model.coefficient, GridFile):
        inputs.cell_values(mesh, model.coefficient, ("model", "coefficient"), points, "positive")
        rotations(mesh, model.coefficient, ("model", "coefficient"), points)
    inputs.cell_values(mesh, model.source, ("model", "source"), points)
    if model.storage:
        storage.check(mesh, model, points)
    for name, quantity in config.quantities.items():
        quantity.check(mesh, conditions, ("quantities", name))
        if check_study := getattr(quantity, "check_study", None):
            check_study(config, mesh, ("quantities", name))


def small_enough(level: Level) -> Level:
    """With as many of its refinements undone as it takes for every rank to check it whole."""
    while level.cells > CHECKED_CELLS and level.refinements:
        level = replace(level, refinements=level.refinements - 1)
    return level


def places_terms(config: Config) -> bool:
    """Whether `check_terms` has anything to try."""
    asked = any(_drawdown_key(part) or getattr(part, "well", None) for part in config.quantities.values())
    return asked or any(
        getattr(config.model, key) for key in ("wells", "rivers", "drains", "unconfined", "storage")
    )


def check_terms(config: Config, system: System, random: bool) -> None:
    """What only placed wells, rivers and drains can show. The system is that of a whole mesh."""
    check_balance(system)
    for name, quantity in config.quantities.items():
        key = ("quantities", name)
        if asking := _drawdown_key(quantity):
            _check_drawdown(system, (*key, asking))
        if (well := getattr(quantity, "well", None)) is not None and well not in system.wells:
            cause = (
                unknown("well", well, system.wells)
                if system.wells
                else "the model has no wells. Give model.wells"
            )
            raise InputError(cause, (*key, "well"))
        if "captured" in (quantity.kind, getattr(quantity, "of", None)):
            _check_it_pumps(system, str(well), key)
        if quantity.kind == "well_head":
            _check_well_head(system, str(well), key, random)


def _drawdown_key(quantity: Any) -> str | None:
    return next((key for key in ("kind", "of") if getattr(quantity, key, None) == "drawdown"), None)


def _check_drawdown(system: System, key: Key) -> None:
    if not system.wells:
        raise InputError("drawdown is what wells cause, and the model has none. Give model.wells", key)
    if system.section.by_firedrake:
        raise InputError("drawdown needs our own solver. Leave model.solver out", key)
    check_balance(system, wells=False)


def _check_it_pumps(system: System, name: str, key: Key) -> None:
    if (well := system.wells[name]).rate > 0 and not well.uncertain:
        cause = f"is positive, so the well puts water in and {dotted(key)} is 0. Write pumping as negative"
        raise InputError(cause, ("model", "wells", name, "rate"))


def _check_well_head(system: System, name: str, key: Key, random: bool) -> None:
    well, of_well = system.wells[name], ("model", "wells", name)
    if well.shape == "spread":
        return
    if well.shape == "points":
        cause = f"'{name}' is several points of the mesh, which have no one head. Give each its own name"
        raise InputError(cause, (*key, "well"))
    if well.shape == "point" and system.mesh.dimension == 3:
        raise InputError(
            f"is needed in 3D for the head in the well, which {dotted(key)} asks for", (*of_well, "screen")
        )
    if not well.radius:
        raise InputError(
            f"is needed for the head in the well, which {dotted(key)} asks for", (*of_well, "radius")
        )
    if well.shape == "screen" and random:
        raise InputError(
            "a screen shares its rate by the fixed coefficient, so in a random field its mean head is not "
            "the well's. Ask for a `point` or a `drawdown` beside it, or use a 2D model",
            (*key, "kind"),
        )
