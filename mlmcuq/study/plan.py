"""All that is settled and checked before any sampling. It needs neither Firedrake nor MPI."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.config.document import Document
from mlmcuq.config.errors import InputError, Key
from mlmcuq.config.load import load_config
from mlmcuq.config.own_schema import AnyConfig
from mlmcuq.config.schema import Config
from mlmcuq.estimators.goal import Budget, FixedSamples, Goal, Ladder, Tolerance
from mlmcuq.flow.checks import check_data, check_mesh_fits
from mlmcuq.flow.coefficient import coefficient_grid
from mlmcuq.flow.grid_resolution import first_resolving, relative_tolerance
from mlmcuq.inputs.matern import input as field
from mlmcuq.levels.meshes import (
    KEPT_LEVELS,
    all_levels,
    cells_per_range,
    first_level,
    input_path,
    mesh_sections,
)
from mlmcuq.meshes.grids.placed import PlacedGrid
from mlmcuq.meshes.levels import Level
from mlmcuq.parallel.machine import memory_per_rank
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.groups import Groups, choose_groups
from mlmcuq.strategies.sampling import Job
from mlmcuq.study import costs

NOTABLE_VARIANCE_ERROR = 1e-3


@contextmanager
def located(document: Document) -> Iterator[None]:
    """Adds file and line to errors that name a config key."""
    try:
        yield
    except InputError as error:
        raise InputError(document.locate(error)) from None


def load_plan(path: Path, settings: Sequence[str] = ()) -> "Plan":
    return plan_of(*load_config(path, settings))


def plan_of(config: AnyConfig, document: Document) -> "Plan":
    # These all build on this module.
    from mlmcuq.methods.agglomerates.hierarchy import AgglomeratedPlan
    from mlmcuq.methods.cut_cells.equation import EmbeddedPlan
    from mlmcuq.methods.multiscale.hierarchy import BasisPlan
    from mlmcuq.methods.user_models.black_box import BlackBoxPlan
    from mlmcuq.methods.user_models.equation import EquationPlan

    if not isinstance(config, Config):
        return (EquationPlan if config.model.kind == "firedrake" else BlackBoxPlan)(config, document)
    if config.sampler.kind == "geometry" or config.model.kind == "embedded":
        return EmbeddedPlan(config, document)
    if config.levels.kind == "agglomerate" and (config.estimator.kind != "mc" or config.on_mesh):
        return AgglomeratedPlan(config, document)
    if config.levels.kind == "basis":
        return BasisPlan(config, document)
    return Plan(config, document)


class Plan:
    needs_firedrake = True
    grid: PlacedGrid | None = None

    def __init__(self, config: Config, document: Document) -> None:
        self.config, self.document = config, document
        self.identity: dict[str, Any] = {}
        """What fixes the levels, beside their kind and their meshes."""
        self.hashes: dict[str, str] = {}
        """Of what is known only once the levels are built, and a resumed run must find again."""
        self.choosing = False
        """Whether a pilot is still to say which of the levels pay."""
        with located(document):
            self._settle()

    def _settle(self) -> None:
        config, folder = self.config, self.document.path.parent
        levels = all_levels(config, folder)
        # Before a field that varies in space makes the mesh, to look at it.
        for level, key in zip(levels, mesh_sections(config), strict=False):
            check_mesh_fits(level, key)
        self.matern = field.matern(config.field, levels[0])
        self.expansion = field.expansion(config, levels)
        self.dropped = first_level(config, levels, self.matern)
        self.levels = levels[self.dropped :]
        """Those that may be used, coarsest first."""
        self.required = len(self.levels) if config.fixed_levels else min(KEPT_LEVELS, len(self.levels))
        self.embedding = field.embedding(config, self.matern, self.levels)
        self.grid, self._grid_notes = self._coefficient_grid()
        self._check_inputs(levels)

    def start(self, world: RankGroup = SERIAL) -> None:
        """Settles what only a user's own model can say, by running it. All the ranks call it together."""

    @property
    def random(self) -> bool:
        return bool(self.matern or self.expansion)

    @property
    def median(self) -> float:
        """Of exp(θ)."""
        law = self.expansion.section if self.expansion else self.matern
        return math.exp(law.mean if law else 0)

    @property
    def names(self) -> list[str]:
        return list(self.config.quantities)

    @property
    def input_files(self) -> dict[str, Path]:
        """By their names in the config."""
        sections = [*mesh_sections(self.config).values(), getattr(self.config.model, "coefficient", None)]
        names = (getattr(own, "file", None) for own in (*sections, self.config.estimator.observations))
        return {name: input_path(name, self.document.path.parent) for name in names if name}

    def half_seconds(self, index: int) -> float:
        level = self.levels[index]
        return costs.half_seconds(level, self.embedding) + costs.expansion_seconds(level, self.expansion)

    def work(self, count: int) -> list[float]:
        """Of one sample on each of so many levels, in any one unit."""
        halves = [self.half_seconds(index) for index in range(count)]
        return [fine + coarse for fine, coarse in zip(halves, [0.0, *halves], strict=False)]

    def half_bytes(self, index: int, ranks: int) -> float:
        return costs.level_bytes(self.levels[index], self.embedding, ranks, self.expansion)

    def groups(self, count: int, ranks: int = 1, memory: float = math.inf) -> Groups:
        """With so many levels in use, on ranks that have so many bytes each."""
        unknowns = [level.nodes for level in self.levels[:count]]
        return choose_groups(unknowns, self.half_bytes, self.config.parallel.group_size, ranks, memory)

    def memory(self, neighbours: int) -> float:
        """The bytes that each of so many ranks on this machine has, unless the config says."""
        return self.config.parallel.memory or memory_per_rank(neighbours)

    def check_memory(self, ranks: int, memory: float) -> None:
        if (needed := self.groups(self.required, ranks, memory).bytes) <= memory:
            return
        index, each = self.required - 1, f" on each of {ranks:,} ranks" * (ranks > 1)
        cause = (
            f"too large for memory: level {index} has {self.levels[index].cells:,} cells and needs about "
            f"{costs.readable_bytes(needed)}{each}, but {costs.readable_bytes(memory)} is free. "
            "Use fewer levels, a coarser mesh, or more machines."
        )
        key: Key = (
            ("mesh",) if self.groups(1, ranks, memory).bytes > memory and not self.dropped else ("levels",)
        )
        if "parallel" in self.document.data and ranks > max(self.config.parallel.group_size or [ranks]):
            cause, key = f"{cause} Or let larger groups share a sample.", ("parallel", "group_size")
        with located(self.document):
            raise InputError(cause, key)

    def job(self, ranks: int, memory: float) -> Job:
        """What the driver is to do, on so many ranks with so many bytes each."""
        counts = range(1, len(self.levels) + 1)
        groups = [self.groups(max(count, self.required), ranks, memory) for count in counts]
        fitting = max(self.required, len(list(itertools.takewhile(lambda own: own.bytes <= memory, groups))))
        limit = self._limit()
        if fitting < len(self.levels):
            needed = costs.readable_bytes(groups[fitting].bytes)
            limit = f"level {fitting} does not fit in memory: it needs about {needed} on each rank"
        levels, matern = self.levels[:fitting], self.matern
        coarse = sum(cells_per_range(level, matern) < 2 for level in levels) if matern else 0
        needs = [(coarse, Ladder.unresolved)]
        if self.grid:
            tolerance, adaptive = relative_tolerance(self.config), not self.config.fixed_levels
            needs.append(first_resolving(self.grid, self.levels, tolerance, adaptive))
        resolved, unresolved = max(needs)
        ladder = Ladder(
            work=tuple(self.work(fitting)),
            expected_rates=(math.nan, *itertools.starmap(self._expected_rate, itertools.pairwise(levels))),
            least=self.required,
            adaptive=not self.config.fixed_levels,
            pilot=32 if self.random else 8,
            resolved=resolved,
            unresolved=unresolved,
            limit=limit,
        )
        sizes = [(level.cells, level.dofs, level.degree) for level in levels]
        measured = self.config.estimator.cost == "measured"
        return Job(self.goal, ladder, sizes, [own.sizes for own in groups], measured, self.warnings)

    @property
    def goal(self) -> Goal:
        estimator = self.config.estimator
        if estimator.samples:
            return FixedSamples(tuple(estimator.samples))
        if estimator.budget:
            return Budget(estimator.budget)
        given = estimator.rmse or estimator.relative_rmse
        values = [given.get(name, math.inf) if isinstance(given, dict) else given for name in self.names]
        return Tolerance(np.array(values), relative=estimator.rmse is None)

    @property
    def notes(self) -> list[str]:
        notes = [note for level in self.levels for note in level.meshes.mesh(0).notes] + self._grid_notes
        if self.dropped and self.config.estimator.kind != "mc":
            times = "once" if self.dropped == 1 else f"{self.dropped} times"
            notes.append(
                f"Level 0 is the mesh refined {times}: coarser cells are wider than the field's range."
            )
        return list(dict.fromkeys(notes + (self.expansion.notes if self.expansion else [])))

    @property
    def warnings(self) -> list[str]:
        if not self.embedding or self.embedding.variance_error < NOTABLE_VARIANCE_ERROR:
            return []
        return [
            f"sampler.padding is small: the field's variance is off by up to "
            f"{self.embedding.variance_error:.1%} at the mesh's edge, and no error bar shows that. "
            "Leave it out for a safe gap."
        ]

    def _limit(self) -> str:
        """Why there is no level after the last."""
        limit = f"levels.max allows no finer level than {len(self.levels) - 1}"
        if self.matern and cells_per_range(self.levels[0], self.matern) < 1:  # level 0 would change
            return limit
        return f"{limit}. Raise it, and the samples are reused"

    def _coefficient_grid(self) -> tuple[PlacedGrid | None, list[str]]:
        return coefficient_grid(self.config.model, self.document.path.parent, self.levels[0])

    def _expected_rate(self, coarse: Level, fine: Level) -> float:
        """The bias falls as h^(2p), or as h^(2ν) if the field is rougher than that allows."""
        degree = 1 if self.embedding and self.embedding.mixed else coarse.degree
        order = 2 * min(degree, self.matern.smoothness if self.matern else math.inf)
        return order * halvings(coarse, fine)

    def _check_inputs(self, levels: list[Level]) -> None:
        for level, key in zip(levels, mesh_sections(self.config), strict=False):
            if any(level.meshes is used.meshes for used in self.levels):
                check_data(self.config, level, key)


def halvings(coarse: Level, fine: Level) -> float:
    """How often the spacing is halved from one to the other."""
    return max(float(np.log2(coarse.spacing / fine.spacing).mean()), 0.05)
