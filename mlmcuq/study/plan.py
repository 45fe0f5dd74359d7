"""All that is checked before any sampling. Making a plan needs neither Firedrake nor MPI."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mlmcuq.config import derived
from mlmcuq.config.document import Document
from mlmcuq.config.errors import InputError
from mlmcuq.config.load import load_config, located
from mlmcuq.config.schema import Config
from mlmcuq.config.values import SectionError
from mlmcuq.core.costs import readable_bytes
from mlmcuq.core.hierarchy import Hierarchy
from mlmcuq.estimators.goal import Budget, FixedSamples, Goal, Tolerance
from mlmcuq.parallel.machine import memory_per_rank
from mlmcuq.rank_group import SERIAL, RankGroup
from mlmcuq.simulation.simulation import Simulation
from mlmcuq.solvers.petsc import has_petsc
from mlmcuq.study.estimation import Estimation, Job


@dataclass(frozen=True, eq=False)
class Plan:
    config: Config
    document: Document
    hierarchy: Hierarchy

    @cached_property
    def estimation(self) -> Estimation:
        with located(self.document):
            return self.config.estimator.implemented(self)

    @property
    def names(self) -> list[str]:
        """Of the quantities. With a user's model there are none before it is settled."""
        listed, measured = list(self.config.quantities), self.hierarchy.config.quantities
        if "quantities" not in self.config.model.without:
            return listed
        named = [name for name in self.hierarchy.names if name not in measured]
        return self.hierarchy.names and (listed + named if measured else named + listed)

    @property
    def input_files(self) -> dict[str, Path]:
        """By their names in the config."""
        return {**self.hierarchy.files, **self.estimation.files}

    @property
    def paths_read(self) -> list[Path]:
        """Those, and the config. Nothing may be written over one."""
        return [self.document.path, *self.input_files.values()]

    @property
    def facts(self) -> dict[str, Any]:
        """What was derived for the random inputs."""
        return {key: value for part in self.hierarchy.inputs.values() for key, value in part.facts.items()}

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

    def memory(self, neighbours: int) -> float:
        """The bytes that each of so many ranks on this machine has, unless the config says."""
        return self.config.parallel.memory or memory_per_rank(neighbours)

    def check_memory(self, ranks: int, memory: float) -> None:
        with located(self.document):
            self.hierarchy.check_memory(ranks, memory)

    def settled(self, world: RankGroup = SERIAL, memory: float = math.inf) -> "Plan":
        """Ready to be built. All the `world`'s ranks settle theirs together, and each has so many bytes."""
        hierarchy = self.estimation.hierarchy()
        with located(self.document):
            plan = replace(self, hierarchy=hierarchy.settle(world, memory))
            plan._check_names()
        return plan

    def _check_names(self) -> None:
        """Those of a user's model are known only now."""
        for name in self.config.quantities:
            if self.names.count(name) > 1:
                raise InputError("is also one of the model's own quantities; rename it", ("quantities", name))
        try:
            self.config.check_names(self.names)
        except SectionError as error:
            raise InputError(str(error), error.key) from None

    def simulation(self, probed: bool = False) -> Simulation:
        """Of a settled plan."""
        by_gradient = self.config.estimator.by_gradient
        return Simulation(self.hierarchy, self.document, probed, self.config.quantities, by_gradient)

    def _local(self) -> tuple[int, ...]:
        """The columns that are read at a point, or follow from one that is."""
        quantities = self.config.quantities
        local = {name for name, quantity in quantities.items() if quantity.is_local}
        for name in derived.in_order(quantities):
            if local & {*derived.sources(name, quantities, self.names).values()}:
                local.add(name)
        return tuple(q for q, name in enumerate(self.names) if name in local)

    def job(self, ranks: int, memory: float) -> Job:
        """What a strategy is to do, on so many ranks with so many bytes each."""
        hierarchy, required = self.hierarchy, self.hierarchy.required
        groups = [
            hierarchy.groups(max(index + 1, required), ranks, memory)
            for index in range(len(hierarchy.levels))
        ]
        fitting = max(required, len(list(itertools.takewhile(lambda found: found.bytes <= memory, groups))))
        steps = (q for q, quantity in enumerate(self.config.quantities.values()) if quantity.is_probability)
        ladder = replace(hierarchy.ladder(fitting), probabilities=tuple(steps), local=self._local())
        if fitting < len(groups):
            needed = readable_bytes(groups[fitting].bytes)
            limit = f"level {fitting} does not fit in memory: it needs about {needed} on each rank"
            if ranks > 1 and not has_petsc() and self.config.group_sizes is None:
                limit += ". With PETSc, which `make install` brings, ranks could share its samples"
            ladder = replace(ladder, limit=limit)
        sizes = [(level.cells, level.dofs, level.degree) for level in hierarchy.levels[:fitting]]
        measured = self.config.estimator.cost == "measured"
        return Job(
            self.goal,
            ladder,
            sizes,
            [found.sizes for found in groups],
            measured,
            hierarchy.warnings,
            self.config.model.costly_calls,
        )


def plan_of(config: Config, document: Document) -> Plan:
    of_model = config.model_copy(update={"quantities": config.measured})
    with located(document):
        return Plan(config, document, config.model.hierarchy(of_model, document.path.parent))


def load_plan(path: Path, settings: Sequence[str] = ()) -> Plan:
    return plan_of(*load_config(path, settings))
