"""All that is settled and checked before any chain starts. It needs neither Firedrake nor MPI."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlmcuq.arrays import LANES
from mlmcuq.config.document import input_path
from mlmcuq.config.errors import InputError, unknown
from mlmcuq.config.load import located
from mlmcuq.core.hierarchy import REUSED, Hierarchy
from mlmcuq.estimators.mixing import FEWEST_DRAWS
from mlmcuq.meshes.mesh import position
from mlmcuq.report.document import Document, Table, number
from mlmcuq.store.chains import ChainStore
from mlmcuq.store.result import Result
from mlmcuq.strategies.chains.observations import KEY, observations
from mlmcuq.strategies.chains.picture import picture_of_states
from mlmcuq.strategies.chains.quick import QuickAnswer
from mlmcuq.strategies.chains.rounds import ChainJob, ChainRounds
from mlmcuq.strategies.chains.section import Mlmcmc
from mlmcuq.strategies.chains.state import Problem
from mlmcuq.strategies.chains.tuning import Choices
from mlmcuq.strategies.driver import Driver
from mlmcuq.study.estimation import Estimation, Job
from mlmcuq.study.plan import Plan, plan_of

CHAINS, PATIENCE = 32, 20_000


class Posterior(Estimation):
    store = ChainStore
    plan: Plan

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        assert isinstance(plan.config.estimator, Mlmcmc)
        assert plan.config.estimator.observations
        self.estimator, self._given = plan.config.estimator, plan.config.estimator.observations
        self.chains = self.estimator.chains or CHAINS
        self.most_ranks, self._named = self.chains // LANES, self._given.quantities or {}
        self.file = input_path(self._given.file, plan.document.path.parent) if self._given.file else None
        self.files = {str(self._given.file): self.file} if self.file else {}
        self._check_levels()
        found = observations(plan, self._given, self.file) if self.estimator.at_points else []
        self.measurements = [measured for measured, _ in found]
        self._readings = [quantity for _, quantity in found]
        if plan.names:
            self._check_names()

    def hierarchy(self) -> Hierarchy:
        """With a quantity for each observation, after the config's own."""
        if not self.measurements:
            return self.plan.hierarchy
        config, quantities = self.plan.config, dict(self.plan.config.quantities)
        for measured, reading in zip(self.measurements, self._readings, strict=True):
            name = f"the observation in row {measured.row}"
            while name in quantities:
                name += "'"
            quantities[name] = reading
        return plan_of(config.model_copy(update={"quantities": quantities}), self.plan.document).hierarchy

    @property
    def problem(self) -> Problem:
        with located(self.plan.document):
            self._check_names()
        values, noise_sd = np.array([(row["observed"], row["noise_sd"]) for row in self.rows]).T
        walk = self.estimator.proposal == "random_walk"
        return Problem(
            self.plan.config.seed,
            len(self.plan.names),
            values,
            noise_sd,
            walk,
            tuple(map(self.plan.names.index, self._named)),
        )

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Each observation, as the report lists it."""
        at_points = [
            {
                "name": measured.name or f"row {measured.row}",
                "at": list(measured.point),
                "time": measured.time,
            }
            | {"observed": measured.value, "noise_sd": measured.noise_sd, "row": measured.row}
            | reading.model_dump(include={"cell"})
            for measured, reading in zip(self.measurements, self._readings, strict=True)
        ]
        return at_points + [
            {"name": name, "at": None, "time": None, "observed": given.value, "noise_sd": given.noise_sd}
            for name, given in self._named.items()
        ]

    @property
    def choices(self) -> Choices:
        """A list of samples, the paper's M_l, says how many states of each subchain count."""
        estimator = self.estimator
        counts = [math.ceil(count / self.chains) for count in estimator.samples or []]
        lengths = [2 * math.ceil(coarse / fine) - 1 for coarse, fine in itertools.pairwise(counts)]
        return Choices(estimator.step, estimator.widths, estimator.subchains or lengths or None)

    @property
    def identity(self) -> dict[str, Any]:
        """All that decides the chains' steps. Observations count by their numbers, wherever they stand."""
        rows = enumerate(self.measurements, start=1)
        identity = {
            "kind": "mlmcmc",
            "observations": {
                str(index): [*measured.point, measured.value, measured.noise_sd] for index, measured in rows
            },
            "proposal": self.estimator.chosen_proposal,
            "chains": self.chains,
            "burn_in": self.estimator.burn_in,
            "levels": self.plan.config.fixed_levels,
            **vars(self.choices),
        }
        further = {
            "times": [measured.time for measured in self.measurements if measured.time],
            "of": self.estimator.of_drawdowns and "drawdown",
            "quantities": {name: [given.value, given.noise_sd] for name, given in self._named.items()},
            "approximate": self.estimator.approximate,
        }
        return {"estimator": identity | {key: value for key, value in further.items() if value}}

    def kept_keys(self, earlier: Callable[[], Mapping[str, Any]]) -> dict[str, Any]:
        """A config that names no proposal goes on with pcn, which used to be the default."""
        by_default = not self.estimator.proposal and self.estimator.chosen_proposal != "pcn"
        was_pcn = by_default and earlier().get("estimator", {}).get("proposal") == "pcn"
        return {"proposal": "pcn"} if was_pcn else {}

    def surplus(self, earlier: Result) -> str:
        draws, wanted = earlier.inference["draws"], self.estimator.samples
        more = (
            wanted
            and not self.estimator.approximate
            and draws > max(math.ceil(wanted[-1] / self.chains), FEWEST_DRAWS)
        )
        return f"{draws * self.chains:,} samples" * bool(more)

    def strategy(self, job: Job, store: ChainStore, driver: Driver, progress: Any) -> ChainRounds:
        job = replace(job, ladder=replace(job.ladder, limit=job.ladder.limit.replace(REUSED, ". Raise it")))
        seconds = [self.plan.hierarchy.cost(index).seconds for index in range(len(job.sizes))]
        burn_in, patience = self.estimator.burn_in, self.estimator.patience or PATIENCE
        task = ChainJob(
            job,
            self.problem,
            self.choices,
            seconds,
            self.chains,
            burn_in,
            patience,
            self.estimator.chosen_proposal == "informed",
            self.rows,
            partial(picture_of_states, self.plan.hierarchy),
        )
        kind = QuickAnswer if self.estimator.approximate else ChainRounds
        return kind(task, store, driver, progress.line)

    def overview(self) -> Document:
        ranks, proposal = self.most_ranks, self.estimator.chosen_proposal
        timed = any(measured.time for measured in self.measurements)
        columns = [
            "row",
            "cell" if "cell" in self.rows[0] else "point",
            *["time"] * timed,
            "value",
            "noise_sd",
        ]
        rows = [
            [
                str(row.get("row") or row["name"]),
                str(row.get("cell") or position(np.array(row["at"]))) if row["at"] else "",
                *[number(row["time"], 10) if row["time"] else ""] * timed,
                number(row["observed"], 10),
                number(row["noise_sd"], 10),
            ]
            for row in self.rows
        ]
        plan = f"{self.chains:,} chains with {proposal} proposals keep up to {ranks:,} ranks busy."
        return [
            Table(f"Observations{f' in {self.file}' if self.file else ''}", columns, rows),
            "The answer will be approximate, from an ensemble on one rank."
            if self.estimator.approximate
            else plan,
        ]

    def _check_levels(self) -> None:
        plan, config, estimator = self.plan, self.plan.config, self.estimator
        if not plan.hierarchy.random:
            raise InputError("has nothing random for mlmcmc to condition on the observations", ("sampler",))
        count = config.fixed_levels
        lists = {
            "widths": (estimator.widths, 0),
            "subchains": (estimator.subchains, 1),
            "samples": (estimator.samples, 0),
        }
        for name, (given, fewer) in lists.items():
            if not given or (len(given) == 1 and name != "widths"):
                continue
            if not count:
                raise InputError("a list by level needs levels.count", ("estimator", name))
            if len(given) != count - fewer:
                each = "each level" + " below the finest" * fewer
                cause = f"has {len(given)} numbers, but takes one for {each}, and there are {count} levels"
                raise InputError(cause, ("estimator", name))
        if estimator.samples and (config.levels.max or count) != count:
            raise InputError("with estimator.samples, give count in its place", ("levels", "max"))
        has_field = any(quantity.is_map for quantity in config.quantities.values())
        if has_field and not count and not estimator.budget and not plan.hierarchy.from_finest:
            raise InputError("mlmcmc cannot estimate a field's bias, so give levels.count", ("levels",))

    def _check_names(self) -> None:
        """Those of a user's model are known only once it is settled."""
        for name in self._named:
            if name not in self.plan.names:
                raise InputError(unknown("quantity", name, self.plan.names), (*KEY, "quantities", name))
            if (quantity := self.plan.config.quantities.get(name)) and quantity.is_map:
                raise InputError(
                    "is a map, and only single numbers can be observed", (*KEY, "quantities", name)
                )
