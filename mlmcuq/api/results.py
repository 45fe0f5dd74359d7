"""A result file as arrays."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlmcuq.arrays import Floats, Ints
from mlmcuq.config.errors import InputError, unknown
from mlmcuq.estimators.quantiles import Distribution
from mlmcuq.report import tables, terminal
from mlmcuq.report.summary import summarise
from mlmcuq.store import hdf5, maps


class Samples(NamedTuple):
    """Both halves of a level's samples, in order. `coarse` is zero on level 0."""

    fine: Floats
    coarse: Floats


@dataclass(frozen=True, eq=False)
class Field:
    """A map on the finest level, with a value for each of its points, or for each of its cells."""

    points: Floats
    """(vertices, 3)."""
    cells: Ints
    """(cells, vertices per cell), in VTK's order."""
    mean: Floats
    variance: Floats
    standard_error: Floats
    rmse: Floats | None = None
    """Of the mean at each place, with the bias if that is known."""
    on_cells: bool = False


@dataclass(frozen=True, eq=False)
class Answer:
    """Of one quantity. NaN stands for what cannot be estimated."""

    mean: float
    standard_error: float
    bias: float
    rmse: float
    variance: float
    interval: tuple[float, float]
    levels: dict[str, Floats]
    """The columns of the report's table by level."""


class Results:
    """What a result file held when it was loaded. `results[name]` gives a quantity's answer."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._result = result = hdf5.read(path)
        self.summary = summarise(result, str(path))
        """The JSON report."""
        self.status, self.warnings, self.names = result.status, result.warnings, list(result.quantity_columns)
        self.config: dict[str, Any] = result.provenance.resolved
        self.counts = np.array([level.statistics.count for level in result.levels])
        """Of each level's samples."""

    def __getitem__(self, name: str) -> Answer:
        self._column(name)
        reported, levels = (
            self.summary["quantities"][name],
            [row["quantities"][name] for row in self.summary["levels"]],
        )
        numbers = [reported[key] for key in ("mean", "standard_error", "bias", "rmse", "variance")]
        mean, error, bias, rmse, variance, low, high = np.array(
            numbers + reported["interval"], float
        ).tolist()
        columns = {key: np.array([level[key] for level in levels], float) for key in levels[0]}
        return Answer(mean, error, bias, rmse, variance, (low, high), columns)

    def __iter__(self) -> Any:
        return iter(self.names)

    def __repr__(self) -> str:
        return terminal.render(tables.answer(self.summary)).rstrip()

    def distribution(self, name: str) -> Distribution:
        if (q := self._column(name)) not in self._result.distributions:
            cause = "it is a field" if q in self._result.field_columns else "it has no samples yet"
            raise InputError(f"{self.path}: {name} has no distribution, since {cause}")
        return self._result.distributions[q]

    def samples(self, name: str, level: int) -> Samples:
        """Read from the file. They are those that it held when it was loaded, even if it has grown since."""
        q, levels = self._column(name), len(self.counts)
        if self._result.inference:
            raise InputError(f"{self.path}: holds chains, and no independent samples. Use chains().")
        if not -levels <= level < levels:
            raise IndexError(f"{self.path} has levels 0 to {levels - 1}, and no level {level}")
        with hdf5.opened(self.path) as file:
            if file.attrs["run_id"] != self._result.run_id:
                raise self._changed()
            group, count = file[f"levels/{level % levels}"], self.counts[level]
            return Samples(group["fine"][:count, q], group["coarse"][:count, q])

    def chains(self, name: str) -> Floats:
        """(chains, draws) of the finest level, after burn-in."""
        q, inference = self._column(name), self._result.inference
        if not inference:
            raise InputError(f"{self.path}: holds no chains; only estimator.kind mlmcmc makes them")
        if not inference["draws"]:
            return np.empty((inference["chains"], 0))
        with hdf5.opened(self.path) as file:
            if file.attrs["run_id"] != self._result.run_id or len(file["levels"]) != len(self.counts):
                raise self._changed()
            return np.asarray(file["chains/draws/values"][:, : inference["draws"], -1, q])

    def field(self, name: str) -> Field:
        from mlmcuq.report.paraview import CELLS  # meshio is slow to import

        if self._column(name) not in self._result.field_columns:
            raise InputError(f"{self.path}: {name} is a number, and not a quantity of kind field")
        found = maps.answers(self._result, lambda level: hdf5.read_maps(self.path, level)).get(name)
        now = hdf5.read(self.path)
        if (now.run_id, [level.statistics.count for level in now.levels]) != (
            self._result.run_id,
            self.counts.tolist(),
        ):
            raise self._changed()
        if not found:
            raise InputError(f"{self.path}: {name} has no samples yet")
        mesh = found.vertices
        order = CELLS[int(mesh.dimension), mesh.cells.shape[1]][1]
        values = found.mean, found.variance, found.standard_error, found.rmse
        return Field(mesh.points, mesh.cells[:, order], *values, found.asked.on_cells)

    def _column(self, name: str) -> int:
        if name not in self.names:
            raise KeyError(unknown("quantity", str(name), self.names))
        return self._result.quantity_columns[name]

    def _changed(self) -> InputError:
        return InputError(f"{self.path}: a run has changed this result since it was loaded. Load it again.")


def load(path: str | os.PathLike[str]) -> Results:
    """Opens a result, finished or not. It needs no Firedrake. Raises InputError if the file is no result."""
    return Results(Path(path).expanduser())
