"""The heads or drawdowns of a config, each with the quantity that predicts it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mlmcuq.config import traits
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.parts import QuantitySection
from mlmcuq.quantities.drawdown import Drawdown
from mlmcuq.quantities.point import Point
from mlmcuq.strategies.chains.measurements import Measurement, read_measurements
from mlmcuq.strategies.chains.section import Observations
from mlmcuq.study.plan import Plan

KEY: Key = ("estimator", "observations")

Observation = tuple[Measurement, QuantitySection]


class OnMesh:
    cell: tuple[str, ...] = ()
    steady = "needs a flow with model.storage"

    def __init__(self, plan: Plan, drawdowns: bool) -> None:
        self._mesh, self._drawdowns = plan.hierarchy.levels[-1].meshes.mesh(0), drawdowns
        self.axes, self.timed = self._mesh.axes, bool(getattr(plan.config.model, "storage", None))

    def located(self, measured: Measurement) -> Observation:
        quantity = (Drawdown if self._drawdowns else Point)(at=list(measured.point), time=measured.time)
        quantity.check(self._mesh, [], ())
        return measured, quantity


class InCells:
    """Of a MODFLOW model."""

    axes = "xy"
    steady = "needs a model with several time steps"

    def __init__(self, plan: Plan, drawdowns: bool) -> None:
        hierarchy: Any = plan.hierarchy
        self._model = hierarchy.observing(drawdowns, (*KEY, "of"))
        self.cell, self.timed = self._model.words, self._model.timed

    def located(self, measured: Measurement) -> Observation:
        try:
            quantity, centre, time = self._model.located(measured.point, measured.numbers, measured.time)
        except InputError as error:
            subject = [f"the {word}" for word in error.key if word != "time"]
            raise InputError(" ".join([*subject, error.cause])) from None
        return replace(measured, point=centre, time=time), quantity


def observations(plan: Plan, given: Observations, file: Path | None) -> list[Observation]:
    kind = InCells if traits.MODFLOW_CELLS in plan.config.model.offers else OnMesh
    model, found = kind(plan, given.of == "drawdown"), []
    for index, measured in enumerate(_with_noise(_read(model, given, file), given, file)):
        try:
            found.append(model.located(measured))
        except InputError as error:
            key = ("file",) if file else ("cells" if given.cells else "points", index)
            cause = f"{file}, " * bool(file) + f"row {measured.row}: {error.cause}"
            raise InputError(cause, (*KEY, *key)) from None
    return found


def _read(model: OnMesh | InCells, given: Observations, file: Path | None) -> list[Measurement]:
    if file:
        try:
            return read_measurements(
                file, model.axes, given.decimal, given.of or "head", model.timed, model.cell
            )
        except InputError as error:
            raise InputError(error.cause, (*KEY, "file")) from None
    if model.timed != bool(given.times):
        cause = "is missing, and the flow is transient" if model.timed else model.steady
        raise InputError(cause, (*KEY, "times"))
    found = []
    for index, value in enumerate(given.values or []):
        point, cell = (places[index] if places else [] for places in (given.points, given.cells))
        if cell and len(cell) != len(model.cell):
            raise InputError(f"must be [{', '.join(model.cell)}], not {cell}", (*KEY, "cells", index))
        time = given.times[index] if given.times else None
        numbers = dict(zip(model.cell, map(int, cell), strict=False))
        found.append(Measurement(index + 1, tuple(point), value, None, time, numbers))
    return found


def _with_noise(found: list[Measurement], given: Observations, file: Path | None) -> list[Measurement]:
    if found[0].noise_sd:
        if given.noise_sd:
            raise InputError(f"is a column of {file} too; keep one of the two", (*KEY, "noise_sd"))
        return found
    if not given.noise_sd:
        raise InputError(f"is missing, and {file} has no column of that name", (*KEY, "noise_sd"))
    widths = given.noise_sd if isinstance(given.noise_sd, list) else [given.noise_sd] * len(found)
    if len(widths) != len(found):
        raise InputError(f"has {len(widths)} numbers for {len(found)} observations", (*KEY, "noise_sd"))
    return [replace(measured, noise_sd=width) for measured, width in zip(found, widths, strict=True)]
