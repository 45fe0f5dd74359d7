"""What a result file holds."""

import functools
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlmcuq.arrays import Floats
from mlmcuq.estimators.estimate import Estimate
from mlmcuq.estimators.fields import FieldLevel
from mlmcuq.estimators.goal import Status
from mlmcuq.estimators.maps import Maps, maps_of
from mlmcuq.estimators.moments import Statistics
from mlmcuq.estimators.quantiles import Distribution
from mlmcuq.store.landmarks import Landmark
from mlmcuq.store.picture import Picture

SETUP_PHASES = ("mesh", "sampler", "projection", "model")
SAMPLE_PHASES = ("noise", "sampler", "projection", "solve", "quantities")
CORE_USES = ("startup", "setup", "sampling", "unused", "coordination")
INCIDENT = "incident: "
"""Starts the name of a term of the budget that is 1 in the samples where that happened, and else 0."""
BETWEEN_NODES = "between nodes: "
"""Starts that of a term which is the interpolation error of the quantity whose name follows."""
KEPT_SAMPLES = 2**24
"""A level keeps so many samples one by one, and only the moments of the rest."""


@dataclass(frozen=True)
class Batch:
    """Consecutive samples of one level."""

    level: int
    first: int
    fine: Floats
    """(samples, quantities)."""
    coarse: Floats
    """The same shape; zeros on level 0."""
    seconds: Floats = field(default_factory=lambda: np.zeros(len(SAMPLE_PHASES)))
    iterations: int = 0
    maps: Statistics | None = None
    """Of each value of the maps, if there are any."""
    moments: Statistics | None = None
    """In place of the samples, which then have no rows, past the first KEPT_SAMPLES."""
    budget: Statistics | None = None
    """Of the water budget's terms, whose samples are not kept."""

    @property
    def count(self) -> int:
        return self.moments.count if self.moments else len(self.fine)


def summarised(batches: Iterable[Batch]) -> Batch:
    """Consecutive batches as one that holds only their moments."""

    def moments(batch: Batch) -> Batch:
        nothing = np.empty((0, batch.fine.shape[1]))
        return replace(batch, fine=nothing, coarse=nothing, moments=Statistics.of(batch.fine, batch.coarse))

    def join(a: Batch, b: Batch) -> Batch:
        parts = {name: getattr(a, name) for name in ("seconds", "iterations", "maps", "moments", "budget")}
        return replace(
            a, **{name: part + getattr(b, name) for name, part in parts.items() if part is not None}
        )

    return functools.reduce(join, map(moments, batches))


@dataclass
class LevelResult:
    cells: int
    dofs: int
    degree: int
    statistics: Statistics
    target: int = 0
    """The count that the round in progress is to reach."""
    ranks: int = 1
    """How many ranks share one sample."""
    solver: str = ""
    iterations: int = 0
    setup_seconds: Floats = field(default_factory=lambda: np.zeros(len(SETUP_PHASES)))
    sample_seconds: Floats = field(default_factory=lambda: np.zeros(len(SAMPLE_PHASES)))
    """Core-seconds, summed over samples."""
    maps: FieldLevel | None = None
    budget: Statistics | None = None
    """It lacks the samples that a release without the water budget took."""

    @property
    def seconds_per_sample(self) -> float:
        count = self.statistics.count
        return float(self.sample_seconds.sum()) / count if count else np.nan


@dataclass(frozen=True)
class Provenance:
    config_text: str
    resolved: dict[str, Any]
    """The config with `--set` applied and defaults filled in."""
    identity: dict[str, Any]
    """All that decides the samples' values. A run resumes only a result with the same identity."""
    inputs: dict[str, str]
    """Each input file's SHA-256, by its name in the config."""
    versions: dict[str, str]
    sampler: dict[str, Any]
    """What was derived for the random field: κ, range and padding along each axis."""


@dataclass
class Result:
    provenance: Provenance
    names: list[str]
    levels: list[LevelResult]
    estimate: Estimate
    quantiles: Floats
    """(quantities, probabilities)."""
    status: Status = "incomplete"
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=lambda: {"total": 0.0, "setup": 0.0, "sampling": 0.0})
    """Wall time, summed over the runs that made the result."""
    core_seconds: dict[str, float] = field(default_factory=dict)
    """Likewise, summed over ranks: the `total`, and CORE_USES. The rest was idle."""
    ranks: int = 1
    run_id: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Ties a journal to its snapshot."""
    inference: dict[str, Any] = field(default_factory=dict)
    """Of Markov chains only: their lengths, acceptance and mixing."""
    distributions: dict[int, Distribution] = field(default_factory=dict)
    """By column, of the quantities that are numbers and have samples."""
    picture: Picture | None = None
    """One realisation, for the report."""
    landmarks: list[Landmark] = field(default_factory=list)
    map_extremes: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By quantity, of the maps that have samples."""
    budget: dict[str, list[float] | None] = field(default_factory=dict)
    """The mean inflow and the rmse of each term of the water budget, or None until they are known."""
    question: dict[str, Any] = field(default_factory=dict)
    """The findings under `sensitivity` or `event`, of those estimators."""

    @property
    def incidents(self) -> dict[str, list[int]]:
        """For each that the model watches for, how many of each level's samples had it."""
        return {
            name.removeprefix(INCIDENT): [
                round(level.budget.fine.mean[term] * level.budget.count) if level.budget else 0
                for level in self.levels
            ]
            for term, name in enumerate(self.budget)
            if name.startswith(INCIDENT)
        }

    @property
    def inflows(self) -> dict[str, list[float] | None]:
        """The budget without the terms that only travel with it."""
        return {
            name: figures
            for name, figures in self.budget.items()
            if not name.startswith((INCIDENT, BETWEEN_NODES))
        }

    def interpolation_errors(self, level: LevelResult) -> Statistics | None:
        """By quantity, with 0 for those that have none."""
        places = {name: term for term, name in enumerate(self.budget)}
        terms = [places.get(BETWEEN_NODES + name, -1) for name in self.names]
        return level.budget.columns(terms) if level.budget and max(terms) >= 0 else None

    @property
    def quantity_columns(self) -> dict[str, int]:
        return {name: q for q, name in enumerate(self.names)}

    @property
    def maps(self) -> Maps:
        return maps_of((self.provenance.resolved.get("quantities") or {}).values())

    @property
    def field_columns(self) -> list[int]:
        return sorted(column for columns in self.maps.values() for column in columns)
