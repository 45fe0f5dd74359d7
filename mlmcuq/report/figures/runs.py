"""What is plotted of one result."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.estimators.map_errors import MapAnswer
from mlmcuq.report.document import with_unit
from mlmcuq.report.outcomes import featured
from mlmcuq.report.summary import Summary
from mlmcuq.store import hdf5, maps
from mlmcuq.store.result import Result

MOST_QUANTITIES = 12


@dataclass(frozen=True)
class Run:
    path: Path
    result: Result
    summary: Summary

    @property
    def file(self) -> str:
        return str(self.summary["file"])

    @property
    def config(self) -> Summary:
        return self.result.provenance.resolved

    @property
    def time_unit(self) -> str | None:
        return self.config.get("time_unit")

    @property
    def solution(self) -> str:
        """What the model solves for."""
        return "solution" if "object" in self.config["model"] else "head"

    @property
    def coefficient(self) -> str:
        """What k is. A 2D mesh may be a plan or a section, unless it has wells or a thickness."""
        model, picture = self.config["model"], self.result.picture
        if "object" in model:
            return "coefficient"
        if model.get("unconfined") or "simulation" in model or (picture and picture.dimension == 3):
            return "hydraulic conductivity"
        in_plan = picture and (model.get("wells") or model.get("thickness"))
        return "transmissivity" if in_plan else "conductivity or transmissivity"

    def definition(self, name: str) -> Summary:
        """A quantity's section of the config. A user's own model has none."""
        return (self.config.get("quantities") or {}).get(name) or {}

    def axis_label(self, name: str, shown: str | None = None) -> str:
        """A quantity's label, or else its name as `shown`, with its unit."""
        quantity = self.summary["quantities"][name]
        return with_unit(quantity["label"] or shown or name, quantity["unit"])

    def by_level(self, key: str, name: str | None = None) -> Floats:
        """A figure of each level, or of one quantity on it, with NaN for unknown."""
        levels = self.summary["levels"]
        return np.array(
            [(level["quantities"][name] if name else level)[key] for level in levels], dtype=float
        )

    def maps(self) -> dict[str, MapAnswer]:
        """Those that can be drawn: agglomerates have no mesh."""
        found = maps.answers(self.result, lambda level: hdf5.read_maps(self.path, level))
        return {name: answer for name, answer in found.items() if len(answer.vertices.cells)}


def plotted_names(runs: Sequence[Run], wanted: Sequence[str]) -> list[str]:
    names = all_names(runs)
    for name in wanted:
        if name not in names:
            raise InputError(f"--quantity {name}: there is no such quantity, only {', '.join(names)}")
    return (
        list(dict.fromkeys(wanted))
        or list(dict.fromkeys(name for run in runs for name in featured(run.summary)))[:MOST_QUANTITIES]
    )


def all_names(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run.result.quantity_columns))


def having(runs: Sequence[Run], name: str) -> list[tuple[int, Run]]:
    """The runs that have that quantity, each with its place among all, which gives its colour."""
    return [(place, run) for place, run in enumerate(runs) if name in run.result.names]
