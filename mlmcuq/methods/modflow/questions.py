"""A config's quantities and multipliers, checked against the model and put in its terms."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmcuq.config.errors import InputError, Key, unknown
from mlmcuq.config.schema import Config
from mlmcuq.estimators.maps import Map
from mlmcuq.meshes.mesh import position
from mlmcuq.methods.modflow.program import SCALED
from mlmcuq.methods.modflow.reading import Simulation, given

WORDS = {"dis": "[layer, row, column]", "disv": "[layer, cell]", "disu": "[node]"}


@dataclass(frozen=True)
class Question:
    of: str
    """head, drawdown, coefficient, log10_coefficient, budget or parameter."""
    step: int
    cell: int | None = None
    names: tuple[str, ...] = ()
    """Of the packages, or the parameter."""
    mapped: Map | None = None


def questions(config: Config, simulation: Simulation) -> list[Question]:
    found = []
    for name, quantity in config.quantities.items():
        key = ("quantities", name.rpartition("@")[0] if quantity.time and "@" in name else name)
        found.append(question := _question(config, simulation, quantity, key))
        if question.of == "drawdown":
            check_drawdowns(simulation, key)
    return found


def check_drawdowns(simulation: Simulation, key: Key) -> None:
    if simulation.of_type("maw"):
        raise InputError("a drawdown cannot turn the wells of the MAW package off", key)
    if any(part.model_or_sim is not simulation.model for part in simulation.of_type("wel")):
        raise InputError("a drawdown cannot turn the wells of another flow model off", key)
    if not simulation.of_type("wel"):
        raise InputError("a drawdown needs wells, and the model has no WEL package", key)
    for package in simulation.of_type("wel"):
        _check_scalable(package, key)


def multipliers(config: Config, simulation: Simulation) -> Iterator[tuple[str, list[str] | None, Any]]:
    """Each one's word, its packages or None for k, and its value."""
    given_values: Mapping[str, Any] = dict(config.model)["multipliers"]
    for word, value in given_values.items():
        key = ("model", "multipliers", word)
        names = None if word.lower() == "k" else simulation.named(word, key, ("k",))
        for name in names or ():
            _check_scalable(simulation.flows[name], key)
        yield word, names, value


def _check_scalable(package: Any, key: Key) -> None:
    if package.package_type not in SCALED:
        cause = f"{package.filename} cannot be scaled. Only WEL, RCH, EVT, RIV, DRN and GHB can"
        raise InputError(cause, key)
    if {"ts_filerecord", "tas_filerecord"} & set(given(package)):
        raise InputError(f"{package.filename} cannot be scaled, because it takes time series", key)


def _question(config: Config, simulation: Simulation, quantity: Any, key: Key) -> Question:
    step, grid = step_of(simulation, quantity, key), simulation.grid
    if hasattr(quantity, "cell"):
        return Question(quantity.kind, step, named_cell(simulation, quantity.cell, (*key, "cell")))
    if quantity.kind == "budget":
        return Question("budget", step, names=tuple(simulation.named(quantity.package, (*key, "package"))))
    if quantity.kind == "parameter":
        if quantity.name not in config.parameters:
            raise InputError(unknown("parameter", quantity.name, config.parameters), (*key, "name"))
        return Question("parameter", step, names=(quantity.name,))
    if not grid.placed:
        raise InputError("needs to know where the cells are, and the DISU package has no CELL2D", key)
    if quantity.kind == "field":
        if quantity.of == "captured":
            raise InputError("particles cannot be tracked in a MODFLOW model", (*key, "of"))
        if quantity.layer and not (grid.domain[quantity.layer - 1 : quantity.layer] > 0).any():
            raise InputError(f"the model has no active cell in layer {quantity.layer}", (*key, "layer"))
        if grid.kind == "disu":
            raise InputError("a map needs a DIS or DISV grid", key)
        return Question(quantity.of or "head", step, mapped=Map.defined_by(dict(quantity)))
    if getattr(quantity, "component", None):
        raise InputError("of a MODFLOW model, only K itself is given; leave this out", (*key, "component"))
    cell = cell_holding(simulation, quantity.at, (*key, "at"))
    return Question("head" if quantity.kind == "point" else quantity.kind, step, cell)


def cell_holding(simulation: Simulation, point: Sequence[float], key: Key) -> int:
    grid = simulation.grid
    if (cell := grid.cell_at(np.array(point))) < 0:
        low, high = grid.centres.min(axis=0), grid.centres.max(axis=0)
        cause = f"is in no active cell. Their centres run from {position(low)} to {position(high)}"
        raise InputError(cause, key)
    return cell


def named_cell(simulation: Simulation, numbers: list[int], key: Key) -> int:
    grid = simulation.grid
    if len(numbers) != len(grid.shape) or (np.array(numbers) > grid.shape).any():
        cause = f"must be {WORDS[grid.kind]}, from 1 up to {list(grid.shape)}, not {numbers}"
        raise InputError(cause, key)
    if (cell := int(grid.cells[grid.nodes_of([np.array(numbers) - 1])[0]])) < 0:
        raise InputError(f"{numbers} is not active: its IDOMAIN is not positive", key)
    return cell


def step_of(simulation: Simulation, quantity: Any, key: Key) -> int:
    times, count = simulation.times, len(simulation.last_steps)
    if quantity.time:
        step = int(np.abs(times - quantity.time).argmin())
        if abs(times[step] - quantity.time) > 1e-5 * quantity.time:
            near = " and ".join(
                f"{time:.7g}" for time in np.sort(times[np.abs(times - quantity.time).argsort()[:2]])
            )
            raise InputError(
                f"no time step ends at {quantity.time:g}. The nearest end at {near}", (*key, "time")
            )
    else:
        if (period := getattr(quantity, "period", None) or count) > count:
            raise InputError(f"is {period}, but the model's last stress period is {count}", (*key, "period"))
        steps = np.flatnonzero(simulation.periods == period - 1)
        if (number := getattr(quantity, "step", None) or len(steps)) > len(steps):
            raise InputError(
                f"is {number}, but the last step of period {period} is {len(steps)}", (*key, "step")
            )
        step = int(steps[number - 1])
    if simulation.of_type("ats") and step not in simulation.last_steps:
        raise InputError("the model has adaptive time steps, so it can be read only at a period's end", key)
    return step
