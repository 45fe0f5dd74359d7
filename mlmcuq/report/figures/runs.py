"""What is plotted of one result."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.config.errors import InputError
from mlmcuq.estimators.fields import partial_sums, sampled_fields
from mlmcuq.report.summary import Summary
from mlmcuq.store import hdf5
from mlmcuq.store.picture import Picture, section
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

    def definition(self, name: str) -> Summary:
        """A quantity's section of the config. A user's own model has none."""
        return (self.config.get("quantities") or {}).get(name) or {}

    def by_level(self, key: str, name: str | None = None) -> Floats:
        """A figure of each level, or of one quantity on it, with NaN for unknown."""
        levels = self.summary["levels"]
        return np.array([(own["quantities"][name] if name else own)[key] for own in levels], dtype=float)

    def mean_field(self) -> Picture | None:
        """The mean and standard deviation of a `field` quantity, on the finest level that has samples."""
        indices = range(len(self.result.levels))
        holding = indices[-1:] if self.result.inference else indices  # chains keep the whole sum there
        levels = sampled_fields([hdf5.read_pressure(self.path, index) for index in holding])
        if not levels or not len((finest := levels[-1].vertices).cells):  # agglomerates have no mesh
            return None
        mean, variance, _ = partial_sums(levels)[-1]
        values = {"mean": mean, "deviation": np.sqrt(np.maximum(variance, 0))}
        return section(finest.points, finest.cells, int(finest.dimension), values, {})


def plotted_names(runs: Sequence[Run], wanted: Sequence[str]) -> list[str]:
    names = all_names(runs)
    for name in wanted:
        if name not in names:
            raise InputError(f"--quantity {name}: there is no such quantity, only {', '.join(names)}")
    return list(dict.fromkeys(wanted)) or names[:MOST_QUANTITIES]


def all_names(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in run.result.names))


def having(runs: Sequence[Run], name: str) -> list[tuple[int, Run]]:
    """The runs that have that quantity, each with its place among all, which gives its colour."""
    return [(place, run) for place, run in enumerate(runs) if name in run.result.names]
